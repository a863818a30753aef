import json

import numpy as np
import pytest

import wnv_baselines
from commands import jobs_in_this_process, wnv
from wnv_env import InputError
from wnv_training import benchmark

TASK, SMALL = "kelly/varied", {"episodes": 4, "rounds": 4}
COMMAND = "bench", TASK, "--algo", "plain_ppo", "--steps", 4000, "--episodes", 4, "--set", "rounds=4"


def test_every_policy_is_trained_and_scored_in_the_role_alone(tmp_path):
    with jobs_in_this_process():
        printed = wnv(*COMMAND, "--role", "mvno", "--out", tmp_path).stdout
    rows = {row["policy"]: row for row in json.loads((tmp_path / "results.json").read_text())["leaderboard"]}
    (run,) = (tmp_path / "runs").iterdir()
    assert [path.name for path in run.glob("*.npz")] == ["mvno.npz"]
    for name, policy in {"plain_ppo": run, "constant": "constant"}.items():
        whole = wnv_baselines.evaluate(TASK, {"mvno": policy}, **SMALL)
        assert rows[name]["settled_regret"] == pytest.approx(whole.roles["mvno"]["settled_regret"])
        assert rows[name]["settled_regret"] < whole.settled_regret
    gains = wnv_baselines.exploit(TASK, {"mvno": "constant"}, quick=True, **SMALL)
    assert rows["constant"]["lasting_gain"] == pytest.approx(gains.roles["mvno"]["lasting_gain"], rel=0.2)
    assert rows["heuristic"]["kind"] == "local" and rows["gkm"]["kind"] == "informed"
    assert "the role mvno" in " ".join(printed.split())
    assert "`role`" in wnv(*COMMAND, "--out", tmp_path, status=2).stderr


def test_own_policies_play_only_their_part_in_the_role(tmp_path):
    def idle(observations):
        return np.zeros((len(observations), 1))

    policies = {"bare": idle, "both": {"mvno": idle, "inp": "random"}}
    rows = benchmark(TASK, tmp_path, policies=policies, algos=[], role="mvno", **SMALL)
    expected = wnv_baselines.evaluate(TASK, {"mvno": idle}, **SMALL).roles["mvno"]["settled_regret"]
    own = [row["settled_regret"] for row in rows if row["kind"] == "own"]
    assert own == pytest.approx([expected, expected])


@pytest.mark.parametrize(
    ("role", "policies", "words"),
    [("mvnos", {}, "has no role 'mvnos'"), ("mvno", {"mine": {"inp": "random"}}, "no policy for the role")],
)
def test_a_role_that_cannot_be_played_is_refused_before_anything_is_written(tmp_path, role, policies, words):
    with pytest.raises(InputError, match=words):
        benchmark(TASK, tmp_path, policies=policies, algos=[], role=role, **SMALL)
    assert not list(tmp_path.iterdir())
