"""`check_market` passes sound markets, and names the method of each fault."""

from typing import ClassVar

import numpy as np
import pytest

import wnv_env
from commands import wnv, wnv_json
from variants import Habit, Sla, Watchful, paid
from wnv_baselines import Baseline, check_market, evaluate, solve
from wnv_baselines.markets import BUILT_IN, KellyBaselines, QueuesBaselines
from wnv_baselines.registry import baselines_of
from wnv_env.markets import KellyMarket, QueuesMarket
from wnv_env.tasks import load_market


@pytest.mark.parametrize(
    "task", [*(f"{name}/varied" for name in BUILT_IN), "kelly/dynamic", "sla", "watchful"]
)
def test_sound_markets_have_no_faults(register, task):
    register(Sla)
    register(Watchful)
    assert check_market(task, rounds=6) == []


class Broken(KellyMarket):
    name = "broken"


class InPlace(Broken):
    def clear(self, state):
        state["penalties"] *= 1.01
        return super().clear(state)


class Unseeded(Broken):
    def draw(self, state, rng):
        return super().draw(state, rng) | {"luck": np.random.default_rng().random(len(state["round"]))}


class DrawsOnce(Broken):
    def __init__(self, scenario):
        super().__init__(scenario)
        self.rate_scale *= 1.0 + np.random.default_rng().random()


class Remembers(Broken):
    fee = 0.0

    def clear(self, state):
        return paid(super().clear(state), -self.fee)

    def carry(self, state, rng):
        self.fee = state["mvno.moves"].mean()
        return super().carry(state, rng)


class Mixes(Broken):
    def clear(self, state):
        state = super().clear(state)
        return paid(state, state["mvno.reward"].mean())


class Misshapen(Broken):
    def clear(self, state):
        state = super().clear(state)
        return state | {"mvno.reward": state["mvno.reward"].sum(axis=1)}


class Undefined(Broken):
    def clear(self, state):
        state = super().clear(state)
        return paid(state, np.log(state["mvno.moves"][:, :, 0]))


class Raises(Broken):
    def post(self, state, role):
        return state["nothing"]


class DrawsByMoves(Broken):
    def carry(self, state, rng):
        rng.random((state["shares"] > 0.3).sum())
        return super().carry(state, rng)


class Unlisted(Broken):
    def clear(self, state):
        return super().clear(state) | {"spare": state["snr"]}


class Misspelt(Broken):
    def clear(self, state):
        return super().clear(state) | {"mvno.rewards": state["mvno.moves"][:, :, 0]}


class Guesses(Broken):
    def clear(self, state):
        return paid(super().clear(state), -state["bids"])


class Unpaid(Broken):
    def clear(self, state):
        state = super().clear(state)
        return state | {"shares": 0.8 * state["shares"] + 0.05}


class Unpicklable(Broken):
    def __init__(self, scenario):
        super().__init__(scenario)
        self.bonus = lambda share: share


class Glaring(Broken):
    def refresh(self, state):
        state = super().refresh(state)
        return state | {"mvno.view": state["mvno.view"] + 50.0}


class Seatless(Broken):
    seats: ClassVar = {"inp": "paper"}


class WrongAlone(Sla):
    name = "broken"
    payoffs_alone = KellyMarket.payoffs_alone


class Forgets(Habit):
    name, is_memoryless, state_keys = "broken", True, {}


class WrongBeside(QueuesMarket):
    name = "broken"

    def clear_beside(self, state, cleared):
        return self.clear(state)


class SameQueues(QueuesMarket):
    name = "broken"


class Timid(KellyBaselines):
    def best_responses(self, state, role):
        return 0.7 * super().best_responses(state, role)


class Greedy(KellyBaselines):
    def ideal_payoffs(self, state, role):
        return state["mvno.reward"] + 1.0


class NoEquilibrium(KellyBaselines):
    table: ClassVar = {"kelly": Baseline({"mvno": KellyBaselines.price_taking_bids})}


class Low(QueuesBaselines):
    def best_in_hindsight(self, rounds, role):
        return 0.0 * super().best_in_hindsight(rounds, role)


class High(QueuesBaselines):
    def best_in_hindsight(self, rounds, role):
        return 1.2 * super().best_in_hindsight(rounds, role)


@pytest.mark.parametrize(
    ("market", "baselines", "fault"),
    [
        (InPlace, None, "`InPlace.clear` writes to `penalties` in place. Return"),
        (Unseeded, None, "`Unseeded.draw` gives another `luck`"),
        (DrawsOnce, None, "`DrawsOnce.__init__` draws"),
        (Remembers, None, "`Remembers.clear` pays otherwise"),
        (Mixes, None, "`Mixes.clear` or `post` mixes"),
        (Misshapen, None, "`Misshapen.clear` must set `mvno.reward`"),
        (Undefined, None, "`Undefined.clear` gives mvno a NaN"),
        (Raises, None, "`Raises.post` fails at"),
        (DrawsByMoves, None, "`DrawsByMoves.carry` draws more or less"),
        (Unlisted, None, "`Unlisted.state_keys`, `spare` is not listed"),
        (Misspelt, None, "`mvno.rewards` is not listed (is it `mvno.reward`?)"),
        (Guesses, None, "mvno.moves, mvno.reward"),
        (Unpaid, None, "`Unpaid.clear` changes `shares`, but pays what its parent paid"),
        (Unpicklable, None, "`Unpicklable` cannot be pickled"),
        (Glaring, None, "Have `Glaring` give finite features"),
        (Seatless, None, "`Seatless.seats` lacks 'mvno'"),
        (WrongAlone, None, "`WrongAlone.payoffs_alone` gives"),
        (Forgets, None, "`Forgets.is_memoryless` is true"),
        (WrongBeside, None, "`WrongBeside.clear_beside` gives"),
        (Broken, Timid, "`Timid.best_responses` is not the best"),
        (Broken, Greedy, "`Greedy.ideal_payoffs` holds"),
        (Broken, NoEquilibrium, "`NoEquilibrium.reference` is no equilibrium"),
        (SameQueues, Low, "`Low.best_in_hindsight` is less than"),
        (SameQueues, High, "`High.best_in_hindsight` is not the most"),
    ],
)
def test_each_fault_is_named(register, market, baselines, fault):
    register(market, baselines)
    (found,) = check_market("broken" if issubclass(market, QueuesMarket) else "broken/classic", rounds=6)
    assert fault in found


def test_a_bonus_is_no_part_of_a_valuation(register):
    register(Sla)
    old, new = (solve(task, "kelly")["operators"][0] for task in ("kelly/classic", "sla/classic"))
    assert new["valuation"] == pytest.approx(old["payoff"] + old["payment"])
    assert new["payoff"] > old["payoff"]


def test_a_fault_in_an_api_is_found_by_its_library(register, monkeypatch):
    register(Broken)
    step = wnv_env.MarketParallelEnv.step
    monkeypatch.setattr(wnv_env.MarketParallelEnv, "step", lambda *given: (*step(*given)[:4], None))
    assert "parallel_api_test" in "".join(check_market("broken/classic", rounds=3))


@pytest.mark.parametrize(("market", "baselines"), [(WrongAlone, None), (Broken, Timid)])
def test_a_wrong_short_cut_is_caught_at_first_use_and_left_out(register, market, baselines):
    register(market, baselines)
    register(Sla)
    with pytest.warns(UserWarning, match="the rules are used instead"):
        scores = evaluate("broken/classic", "constant", 4, rounds=1)
        baselines_of(opened := load_market("broken/classic"))
    truth = evaluate("kelly/classic" if baselines else "sla/classic", "constant", 4, rounds=1)
    assert scores.regret == pytest.approx(truth.regret, rel=1e-4)
    assert baselines or opened.payoffs_alone({}, "mvno", None) is None


def test_the_command_prints_faults_and_sets_its_status(register):
    register(InPlace)
    assert "no faults" in wnv("check", "kelly/classic", "--set", "rounds=3").stdout
    assert "writes to `penalties`" in wnv("check", "broken/classic", status=1).stdout
    assert len(wnv_json("check", "broken/classic", status=1)[0]["faults"]) == 1
    assert "no file" in wnv("--import", "missing.py", "check", "sla", status=2).stderr
