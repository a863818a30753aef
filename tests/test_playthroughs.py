"""A recorded episode of every task, which catches a silent change of its rules.

After a change made on purpose, record anew with `make playthroughs`, and read the diff.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wnv_baselines
import wnv_env

FOLDER = Path(__file__).with_name("playthroughs")
SEED = 1
# The spread of the noise on the reference's actions in each round. Random actions alone would seldom trade.
NOISE = (0.0, 0.1, 1.0)
TOLERANCE = 1e-4  # positions pass through single-precision sines, whose last bits differ between platforms


def path_of(task):
    return FOLDER / f"{task.replace('/', '_')}.json"


def play(task, choose):
    """Return what an episode shows, by label. `choose(env, label, movers)` gives the movers' actions."""
    env = wnv_env.parallel_env(task, rounds=len(NOISE))
    shown = {f"features {name}": list(role.features) for name, role in env.batch.market.roles.items()}
    observations, infos = env.reset(seed=SEED)
    while True:
        label = f"round {env.batch.round}"
        movers = [agent for agent, info in infos.items() if info["is_acting"]]
        shown |= {f"{label} observation {agent}": observations[agent] for agent in movers}
        if not env.agents:
            return shown | {"final state": env.state()}
        actions = choose(env, label, movers)
        shown |= {f"{label} action {agent}": actions[agent] for agent in movers}
        observations, rewards, _, _, infos = env.step(actions)
        if env.batch.stage == 0:
            shown[f"{label} rewards"] = list(rewards.values())


def record(task):
    rng = np.random.default_rng(SEED)

    def near_reference(env, label, movers):
        best, spread = wnv_baselines.make_policy("reference", env)(None), NOISE[env.batch.round]
        return {a: np.clip(rng.normal(best[a].astype(float), spread), -1.0, 1.0).round(3) for a in movers}

    lines = []
    for label, values in play(task, near_reference).items():
        short = values if label.startswith("features") else [float(f"{value:.7g}") for value in values]
        lines.append(f"{json.dumps(label)}: {json.dumps(short)}")
    path_of(task).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def check(task, recorded):
    played = play(task, lambda env, label, movers: {a: recorded[f"{label} action {a}"] for a in movers})
    assert list(played) == list(recorded)
    for label, values in played.items():
        if label.startswith("features"):
            assert values == recorded[label]
        else:
            assert_allclose(values, recorded[label], TOLERANCE / 10, TOLERANCE, err_msg=f"{label}. {__doc__}")


@pytest.mark.parametrize("task", wnv_env.list_tasks())
def test_the_task_plays_as_recorded(task):
    check(task, json.loads(path_of(task).read_text()))


def test_there_is_a_recording_for_each_task_and_no_other():
    assert set(FOLDER.iterdir()) == set(map(path_of, wnv_env.list_tasks()))


def test_a_tenth_of_a_decibel_is_noticed():
    louder = wnv_env.load_scenario("kelly/paper").tx_power_dbm + 0.1
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        check(
            wnv_env.load_scenario("kelly", tx_power_dbm=louder),
            json.loads(path_of("kelly/paper").read_text()),
        )


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for stale in FOLDER.glob("*.json"):
        stale.unlink()
    for name in wnv_env.list_tasks():
        record(name)
