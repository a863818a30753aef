"""The baseline `heuristic` of every market."""

import numpy as np
import pytest

import wnv_env
from wnv_baselines import evaluate, list_baselines, make_policy
from wnv_baselines.registry import baselines_of


@pytest.mark.parametrize("task", wnv_env.list_tasks())
def test_each_agent_reads_its_own_observation_and_nothing_else(task):
    batch = wnv_env.batch_env(task, 5)
    assert list_baselines(batch.market.name)["heuristic"] is False
    policy, observations = make_policy("heuristic", batch), batch.reset(seed=1)
    rng = np.random.default_rng(0)
    for _ in range(3 * len(batch.market.stages)):
        for name in batch.movers:
            baselines, key = baselines_of(batch.market), f"{name}.view"  # new ones remember nothing
            strategy, view = baselines.table["heuristic"].strategies[name], batch.state[key]
            moves = strategy(baselines, batch.state).reshape(view[..., 0].size, -1)
            # The state holds only observations, and these are dealt anew among all rows and agents.
            dealt = rng.integers(len(moves), size=view.shape[:2])
            seen = {key: view.reshape(len(moves), -1)[dealt]}
            np.testing.assert_allclose(strategy(baselines, seen), moves[dealt], rtol=1e-9, atol=1e-12)
        observations = batch.step(policy(observations))[0]


@pytest.mark.parametrize(
    ("task", "most"),
    [
        ("kelly/varied", 5e-4),
        ("kelly/power", 5e-4),
        ("auction/varied", 1e-3),
        ("auction/bundles", 5e-3),
        ("trilevel/paper", 1e-5),
        ("trilevel/varied", 2e-3),
        ("stackelberg/paper", 1e-5),
        ("stackelberg/dynamic", 1e-5),
        ("exchange/varied", 1e-4),
    ],
)
def test_it_settles_near_the_equilibrium(task, most):
    assert evaluate(task, "heuristic", episodes=8, seed=3, rounds=10).settled_regret < most
