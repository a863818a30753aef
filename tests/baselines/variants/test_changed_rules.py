"""Regret under changed rules is what brute force finds by play, and `numerical` finds the equilibrium."""

import warnings
from itertools import product

import numpy as np
import pytest

import variants
import wnv_env
from variants import Cliff, FirstPrice, Habit, Sla, paid
from wnv_baselines import ScoreWarning, evaluate, make_policy, solve
from wnv_baselines.markets import KellyBaselines
from wnv_baselines.policies import make_players
from wnv_env import Market, Measures, Move, Role
from wnv_env.engine.rounds import Round
from wnv_env.markets import KellyMarket
from wnv_env.numerics.arrays import take
from wnv_env.radio import Network


def on_a_grid(entries, points):
    return np.array(list(product(np.linspace(-1, 1, points), repeat=entries)))


def brute_gain(played, role, agent, grid, players):
    """Return the most that an agent gains in the first row on a grid, and on finer ones around its best."""
    market, stage = played.market, played.market.stage_of[role]
    rows, centre = np.zeros(len(grid), int), 0.0
    for width in (1.0, 0.1, 0.01):
        actions = {name: played.actions[name][rows].astype(float) for name in market.stages[stage]}
        actions[role][:, agent] = points = np.clip(centre + width * grid, -1, 1)
        again = Round(market, tuple(take(own, rows) for own in played.states[: stage + 1]), {}, {})
        payoffs = again.after(actions).finish(players).cleared[f"{role}.reward"][:, agent]
        centre = points[payoffs.argmax()]
    return max(payoffs.max() - played.cleared[f"{role}.reward"][0, agent], 0.0)


def brute_and_scored(task, policy, role, grid, rounds=1, **keys):
    batch = wnv_env.batch_env(task, rounds=rounds, **keys)
    batch.reset(seed=3)
    market, state, brute = batch.market, batch.state, 0.0
    players = make_players(market, policy)
    for _ in range(rounds):
        played = Round.play(market, state, players)
        agents = range(len(market.roles[role].agents))
        brute += sum(brute_gain(played, role, agent, grid, players) for agent in agents)
        state = market.next_round(played.cleared, batch.rng)
    with warnings.catch_warnings(action="ignore", category=ScoreWarning):
        scores = evaluate(task, policy, 1, 3, rounds=rounds, **keys)
    return brute / rounds / scores.turnover, scores


@pytest.mark.parametrize(
    ("market", "preset", "old", "entries", "rounds"),
    [
        (Sla, "classic", "kelly", 1, 1),
        (Cliff, "classic", "kelly", 1, 1),
        (Habit, "classic", "kelly", 1, 3),
        (variants.Energy, "varied", "stackelberg", 1, 1),
        (variants.Taxed, "varied", "stackelberg", 2, 1),
        (variants.Subsidy, "varied", "equilibrium_price", 1, 1),
        (variants.Costly, "varied", "myopic", 1, 3),
    ],
)
def test_the_old_equilibrium_has_the_regret_that_brute_force_finds(
    register, market, preset, old, entries, rounds
):
    register(market)
    grid = on_a_grid(entries, 401 if entries == 1 else 61)
    brute, scores = brute_and_scored(f"{market.name}/{preset}", old, "mvno", grid, rounds)
    assert brute > 0.001
    assert scores.roles["mvno"]["regret"] == pytest.approx(brute, rel=0.01)
    assert not any("too weak" in note for note in scores.notes)


def test_first_prices_leave_regret_and_say_so(register):
    register(FirstPrice)
    sellers = 2.0 * np.eye(3) - 1.0
    bids = on_a_grid(2, 51)
    batch = wnv_env.batch_env("first_price/varied", rounds=1)
    batch.reset(seed=3)
    played = Round.play(batch.market, batch.state, make_players(batch.market, "vcg"))
    grid = np.array([[*scores, *bid] for scores in sellers for bid in bids])
    brute = sum(brute_gain(played, "mvno", agent, grid, {}) for agent in range(len(batch.agents["mvno"])))
    scores = evaluate("first_price/varied", "vcg", 1, 3, rounds=1)
    assert scores.regret * scores.turnover == pytest.approx(brute, rel=0.03)
    assert scores.regret > 0.1
    with pytest.warns(ScoreWarning, match="found no equilibrium here: it leaves a regret of"):
        evaluate("first_price/varied", "vcg", 8, rounds=1)


class Landlord(KellyMarket):
    """The InP wants the first MVNO's bid."""

    name = "landlord"

    def clear(self, state):
        return paid(super().clear(state), 0.3 * state["mvno.moves"][:, :1, 0], "inp")


@pytest.mark.parametrize("baselines", [None, KellyBaselines])
def test_a_leaders_regret_is_searched_for_anew(register, baselines):
    register(Landlord, baselines)
    brute, scores = brute_and_scored("landlord/varied", "gkm", "inp", on_a_grid(2, 41), num_operators=2)
    assert brute > 0.001
    assert scores.roles["inp"]["regret"] == pytest.approx(brute, rel=0.01)


def test_the_parents_baselines_registered_anew_are_no_equilibrium(register):
    register(Sla, KellyBaselines)
    brute, scores = brute_and_scored("sla/classic", "reference", "mvno", on_a_grid(1, 401))
    assert scores.regret == pytest.approx(brute, rel=0.01)
    assert brute > 0.001
    assert any("not worked out for these rules" in note for note in scores.notes)
    with pytest.warns(ScoreWarning, match="not worked out"):
        solve("sla/classic")


def test_changed_queues_say_that_regret_is_not_in_hindsight(register):
    register(variants.Costly)
    with pytest.warns(ScoreWarning, match="not in hindsight"):
        evaluate("costly", "heuristic", 2, rounds=3)


@pytest.mark.parametrize(("market", "rounds"), [(Sla, 1), (Habit, 3)])
def test_brute_force_finds_nothing_against_the_new_equilibrium(register, market, rounds):
    register(market)
    brute, scores = brute_and_scored(f"{market.name}/classic", "reference", "mvno", on_a_grid(1, 401), rounds)
    assert max(brute, scores.regret) < 1e-8


def test_a_bonus_that_jumps_may_have_no_equilibrium(register):
    register(Cliff)
    with pytest.warns(ScoreWarning, match="found no equilibrium") as caught:
        scores = evaluate("cliff/classic", episodes=16, rounds=1)
    assert f"{100 * scores.regret:.3g}%" in str(caught[0].message)


@pytest.mark.parametrize("task", ["kelly/classic", "kelly/varied", "stackelberg/varied", "trilevel/varied"])
def test_numerical_agrees_with_the_formulas(task):
    scores = evaluate(task, "numerical", 2, rounds=2)
    assert scores.regret < 5e-4
    assert abs(scores.welfare_lost) < 2e-3
    assert scores.notes == []


def test_numericals_bids_are_the_unique_equilibriums_whatever_the_batch():
    batch = wnv_env.batch_env("kelly/classic", 20)
    observations = batch.reset(seed=0)
    found, exact = (make_policy(name, batch)(observations)["mvno"] for name in ("numerical", "kelly"))
    assert found == pytest.approx(exact, abs=1e-5)
    alone = make_players(batch.market, "numerical")["mvno"](take(batch.state, [7]))
    assert np.array_equal(alone[0], found[7])


class Duopoly(Market):
    """Stackelberg's: each firm earns `(12 − q₁ − q₂)·q`. It has rules, and nothing else."""

    name, scenario_type, presets = "duopoly", KellyMarket.scenario_type, KellyMarket.presets
    seats = dict.fromkeys(("first", "second"), "paper")

    def __init__(self, scenario):
        super().__init__(scenario)
        self.network, self.parties = Network(scenario, 1.0), ["first_0", "second_0"]
        for role in self.seats:
            self.add_stage(Role(role, 1, [Move("quantity", 0.0, 10.0)], []))

    def refresh(self, state):
        return state

    def clear(self, state):
        state = state | {"sold": np.hstack([state[f"{role}.moves"][:, 0] for role in self.seats])}
        payoffs = (12.0 - state["sold"].sum(axis=1, keepdims=True)) * state["sold"]
        return state | {"first.reward": payoffs[:, :1], "second.reward": payoffs[:, 1:]}

    def measures(self, state):
        return Measures(*[state["sold"].sum(axis=1)] * 3, state["sold"] / 20.0, state["sold"])


@pytest.mark.filterwarnings("ignore:The duopoly market reports no")
def test_a_new_market_needs_no_baselines(register):
    register(Duopoly)
    scores = evaluate("duopoly", {"second": "reference", "first": lambda seen: 0.0 * seen}, 2, rounds=2)
    # The leader's best is 6, which earns 18. It plays 5, the follower 3.5, and it earns 17.5.
    assert scores.roles["first"]["reference_payoff"] == pytest.approx(18.0, rel=1e-4)
    assert scores.turnover == pytest.approx(9.0, rel=1e-2)
    assert scores.regret * scores.turnover == pytest.approx(0.5, rel=1e-2)


def test_a_variant_keeps_its_parents_equilibrium_while_that_is_one(register):
    same = type(
        "Same",
        (variants.markets.AuctionMarket,),
        {"name": "same", "clear": variants.markets.AuctionMarket.clear},
    )
    register(same)
    scores = evaluate("same/varied", "vcg", 4, rounds=1)
    assert (scores.regret, scores.welfare_lost) == pytest.approx((0.0, 0.0), abs=1e-6)


def test_a_variant_that_says_it_has_no_memory_gets_the_same_equilibrium(register):
    register(Sla)
    register(type("Quick", (Sla,), {"name": "quick", "is_memoryless": True}))
    slow, quick = (
        evaluate(f"{name}/varied", {"inp": "random"}, 1, rounds=3, num_operators=2)
        for name in ("sla", "quick")
    )
    assert quick.roles == slow.roles
