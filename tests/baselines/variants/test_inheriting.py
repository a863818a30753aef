"""What a subclass of a market inherits, and what it does not."""

import pickle
from typing import ClassVar

import gymnasium
import numpy as np
import pytest

import wnv_env
from variants import Costly, Sla, Watchful, paid
from wnv_baselines import evaluate, list_baselines, solve
from wnv_baselines.registry import baselines_of, usual_baselines
from wnv_env import Market
from wnv_env.markets import KellyMarket
from wnv_env.tasks import load_market
from wnv_training import train
from wnv_training.learner.pg.mirrored_learner import Learner
from wnv_training.learner.pg.symmetric import SymmetricNetwork


class FeeScenario(KellyMarket.scenario_type):
    fee: float = 0.25


class Fee(KellyMarket):
    name = "fee"
    scenario_type = FeeScenario

    def clear(self, state):
        return paid(super().clear(state), -self.scenario.fee)


def test_presets_and_ids_play_the_variant_with_its_own_keys(register, tmp_path):
    register(Fee)
    presets = {task.split("/")[1] for task in wnv_env.list_tasks() if task.startswith("fee/")}
    assert presets == {task.split("/")[1] for task in wnv_env.list_tasks() if task.startswith("kelly/")}
    (tmp_path / "mine.toml").write_text('base = "fee/classic"')
    made = FeeScenario(operators=[{"users": 2}, {"users": 3}])
    for task in ("fee", "fee/classic", tmp_path / "mine.toml", made):
        assert type(load_market(task)) is type(load_market(task, fee=1.0)) is Fee
    assert "wnv/FeeInpClassic-v0" not in gymnasium.registry
    rewards = []
    for name, keys in (("Kelly", {}), ("Fee", {"fee": 2.0})):
        env = gymnasium.make(f"wnv/{name}MvnoClassic-v0", others="random", **keys)
        env.reset(seed=0)
        rewards.append(env.step(np.zeros(1, np.float32))[1])
    assert rewards[0] - rewards[1] == pytest.approx(2.0)


def test_a_folder_of_its_own_adds_to_the_parents_presets(register, tmp_path):
    (tmp_path / "short.toml").write_text('base = "kelly/classic"\nrounds = 3\nfee = 1.0')
    register(type("Short", (Fee,), {"name": "short", "presets": tmp_path}))
    assert {"short/short", "short/varied"} <= set(wnv_env.list_tasks())
    assert load_market("short/short").name == "short"


class Bonus:
    def clear(self, state):
        return paid(super().clear(state), 1.0)


@pytest.mark.parametrize(
    ("bases", "members", "keeps"),
    [
        ((KellyMarket,), {"price_label": "bid", "report": lambda self, state: {}, "helper": 1}, True),
        ((KellyMarket,), {"clear": Bonus.clear}, False),
        ((KellyMarket,), {"ladders": lambda self, state: None}, False),
        ((KellyMarket,), {"__init__": lambda self, scenario: None}, False),
        ((Bonus, KellyMarket), {}, False),
        ((Sla,), {}, False),
        ((KellyMarket,), {"draw": KellyMarket.draw, "keeps_short_cuts": True}, True),
        ((Sla,), {"keeps_short_cuts": True}, False),
    ],
)
def test_short_cuts_last_as_long_as_the_rules(bases, members, keeps):
    kind = type("Variant", bases, members)
    assert kind.payoffs_alone is (KellyMarket if keeps else Market).payoffs_alone
    assert kind.is_memoryless == keeps != kind.changes_rules()
    assert not type("Again", (kind,), {"carry": Market.carry}).is_memoryless


def test_the_reference_is_numerical_only_under_new_rules(register):
    register(Sla)
    register(type("Same", (KellyMarket,), {"name": "same"}))
    assert list_baselines("sla") == list_baselines("same") == list_baselines("kelly")
    assert [solve(f"{name}/classic")["baseline"] for name in ("sla", "same")] == ["numerical", "kelly"]
    entered = ["numerical" in usual_baselines(load_market(name)) for name in ("sla", "same", "kelly")]
    assert entered == [True, False, False]


def test_a_feature_alone_keeps_regret_in_hindsight(register):
    register(Watchful)
    assert "numerical" not in list_baselines("watchful")
    scores = [evaluate(name, "heuristic", 2, rounds=6) for name in ("watchful", "queues")]
    assert scores[0].regret == scores[1].regret > 0.0
    assert scores[0].notes == []
    batches = [wnv_env.batch_env(name, 8) for name in ("watchful", "queues")]
    for batch in batches:
        batch.reset(seed=0)
    for _ in range(12):
        new, old = (
            batch.step({"mvno": -np.ones(batch.action_shapes["mvno"])})[0]["mvno"] for batch in batches
        )
    assert np.array_equal(new[..., :-1], old)
    shown = batches[0].market.roles["mvno"].read(new, "lost_mbit")
    assert shown.max() > 0.0
    assert shown == pytest.approx(batches[1].state["lost_bits"] / 1e6)


class Seeing(Sla):
    name = "seeing"
    extra_features: ClassVar = {"mvno": ["huge"], "inp": ["huge"]}

    def huge(self, state):
        return 1e9


def test_a_variants_seat_pickles_mid_episode_and_its_features_stay_in_bounds(register):
    register(Seeing)
    env = gymnasium.make("wnv/SeeingMvnoClassic-v0", metrics=True, rounds=3).unwrapped
    assert env.reset(seed=0)[0][-1] == 10.0
    env.step(np.zeros(1, np.float32))
    copy = pickle.loads(pickle.dumps(env))
    one, other = (own.step(np.full(1, 0.2, np.float32)) for own in (env, copy))
    assert one[1:] == other[1:]
    assert one[0] in env.observation_space


def test_changed_queues_lose_their_twins_short_cut_and_hindsight(register):
    register(Costly)
    market = load_market("costly")
    assert market.clear_beside({}, {}) is None
    assert not baselines_of(market).in_hindsight


class Dear(KellyMarket):
    name = "dear"

    def clear(self, state):
        return paid(super().clear(state), -2.0 * state["mvno.moves"][:, :, 0])


def test_pg_learns_the_new_game_and_not_the_short_cuts(register, tmp_path):
    register(Dear)
    train("dear/classic", tmp_path, steps=30_000, rounds=2)
    learned, old = (evaluate("dear/classic", own, 8, rounds=2).regret for own in (tmp_path, "kelly"))
    assert learned < old / 20.0


def test_a_variants_leader_may_treat_its_parties_differently(register):
    register(Dear)
    for name, is_symmetric in (("kelly", True), ("dear", False)):
        market, rng = load_market(name), np.random.default_rng(0)
        sample = market.observe(market.start(4, rng), "inp")[:, 0]
        learner = Learner.restored(market, "inp", Learner.untrained(market, "inp", sample, rng).stored()[0])
        assert isinstance(learner.network, SymmetricNetwork) == is_symmetric
