"""The learner of markets in which actions have a future."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stable_baselines3 import PPO

import wnv_env
from wnv_baselines import evaluate
from wnv_env.markets.stackelberg.market import StackelbergMarket
from wnv_training import train
from wnv_training.learner.pg.patient_twins import play_twins

SHORT = {"rounds": 16}


def by_queue(seen):
    return 0.15 * wnv_env.load_market("queues").roles["mvno"].read(seen, "log_queued")[:, None] - 0.8


def test_a_twin_is_the_episode_had_one_agent_alone_taken_the_opposite_noise():
    market = wnv_env.load_market("queues/budget", rounds=10)
    twins = play_twins(market, {"mvno": by_queue}, 3, 0.1, np.random.default_rng(0))["mvno"]
    actions = (twins.means + 0.1 * twins.draws).reshape(10, 3, 4, 1)

    def replay(deviates):
        batch, payoffs = wnv_env.batch_env("queues/budget", 3, rounds=10), []
        batch.rng = np.random.default_rng(0)
        batch.rng.standard_normal(twins.draws.shape, np.float32)
        seen = batch.reset()["mvno"]
        for now, own in enumerate(actions.copy()):
            if deviates:
                assert_allclose(seen[:, 2], twins.seen[1, now, 2::4], atol=1e-6)
                own[:, 2] = by_queue(seen[:, 2]) - 0.1 * twins.draws[now, 2::4]
            observations, rewards, _ = batch.step({"mvno": own})
            seen = observations["mvno"]
            payoffs.append(rewards["mvno"][:, 2])
        return np.array(payoffs)

    assert np.abs(twins.gaps).max() > 0.01
    assert_allclose(twins.gaps[:, 2::4], replay(False) - replay(True), atol=1e-6)


def test_twins_meet_the_same_chance_where_the_network_moves():
    market = wnv_env.load_market("stackelberg/dynamic", rounds=4)
    policies = {"mvno": lambda seen: np.zeros((len(seen), 1))}
    quiet, noisy = (play_twins(market, policies, 2, noise, np.random.default_rng(0)) for noise in (0.0, 0.1))
    assert_allclose(quiet["mvno"].gaps, 0.0, atol=1e-6)
    assert noisy["mvno"].gaps.all()


def test_patience_is_the_default_and_beats_myopia(tmp_path):
    record = train("queues", tmp_path / "patient", steps=400_000, **SHORT)
    train("queues", tmp_path / "myopic", steps=400_000, gamma=0.0, **SHORT)
    assert (record["algo"], record["gamma"]) == ("pg", 0.999)
    patient, myopic, baseline = (
        evaluate("queues", policy, 200, **SHORT).regret
        for policy in (tmp_path / "patient", tmp_path / "myopic", "myopic")
    )
    assert patient < 0.75 * min(myopic, baseline)
    model = PPO.load(tmp_path / "patient" / "mvno.zip")
    assert evaluate("queues", {"mvno": model}, 200, **SHORT).regret == pytest.approx(patient, rel=1e-3)


def test_the_unit_of_money_changes_nothing_that_is_learned(tmp_path):
    regrets = []
    for unit in (1.0, 1024.0):
        keys = {"standing_bid": 0.2 * unit, "operators": [{"users": 2, "value_per_mbit": 2.0 * unit}] * 2}
        regrets.append(train("queues", tmp_path / str(unit), steps=20_000, **keys)["curve"][-1]["regret"])
    assert regrets[0] == pytest.approx(regrets[1], rel=1e-3)


def test_a_stopped_run_resumes_and_ends_like_an_unbroken_one(tmp_path):
    def stop(done, _):
        if done > 0.6:
            raise KeyboardInterrupt

    arguments, progress = {"steps": 20_000, **SHORT}, []
    with pytest.raises(KeyboardInterrupt):
        train("queues/budget", tmp_path / "stopped", on_progress=stop, **arguments)
    train(
        "queues/budget", tmp_path / "stopped", on_progress=lambda done, _: progress.append(done), **arguments
    )
    train("queues/budget", tmp_path / "whole", **arguments)
    assert progress[0] >= 0.5
    for name in ("mvno.npz", "curve.csv"):
        assert (tmp_path / "stopped" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


@pytest.mark.parametrize("role", [None, "inp"])
def test_any_market_with_a_discount_can_use_it(role, tmp_path, monkeypatch):
    monkeypatch.setattr(StackelbergMarket, "discount", 0.5)
    curve = train("stackelberg/varied", tmp_path, steps=100_000, role=role, rounds=2)["curve"]
    assert curve[-1]["regret"] < 0.7 * curve[0]["regret"]


def test_a_market_in_which_nothing_can_be_earned_gives_a_finite_policy(tmp_path):
    with pytest.warns(UserWarning, match="hardly trades"):
        train("queues", tmp_path, steps=3_000, operators=[{"users": 1, "budget": 0.0}], **SHORT)
    with np.load(tmp_path / "mvno.npz") as file:
        assert np.isfinite(file["weights_0"]).all()
