"""What a release wrote must open in every later one. Never write the files in `stored/` anew.

Commit 2e49d40 made these, with the commands below. TensorBoard's logs and the lock files were left out.

    finished_run    wnv train stackelberg/varied --steps 4096 --set rounds=4
    killed_run      wnv train kelly/classic --steps 8192 --set rounds=4    (killed after one cycle of four)
    killed_bench    wnv bench kelly/classic --seeds 2 --steps 6144 --episodes 4 --set rounds=4
                    (killed after the first cycle of seed 1)
    default_bench   wnv bench    (killed as its first learner began)

Commit 615221d made this one.

    killed_pg_run   train("auction/varied", steps=8192, rounds=4)    (killed after one cycle of four)
"""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import wnv_baselines
import wnv_training
from commands import jobs_in_this_process, wnv, wnv_json
from wnv_env import InputError, load_scenario
from wnv_env.tasks import load_market
from wnv_training.bench import workers
from wnv_training.files import claim_folder
from wnv_training.learner.checkpoints import Checkpoint
from wnv_training.learner.pg.mirrored_learner import Learner

STORED = Path(__file__).with_name("stored")
BENCH = "bench", "kelly/classic", "--seeds", 2, "--steps", 6144, "--episodes", 4, "--set", "rounds=4"


@pytest.fixture
def stored(tmp_path):
    return lambda name: shutil.copytree(STORED / name, tmp_path / name)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def test_a_run_of_format_1_still_plays_the_equilibrium():
    (scores,) = wnv_json("eval", "--run", STORED / "run_v1", "--episodes", 10)
    assert 0.0 < scores["settled_regret"] < 1e-3


def test_a_finished_run_is_recognised_and_left_alone(stored):
    folder = stored("finished_run")
    assert wnv_training.train("stackelberg/varied", folder, steps=4096, rounds=4)["finished"]
    assert contents(folder) == contents(STORED / "finished_run")
    with pytest.raises(InputError, match=r"`scenario.rounds` is 4 there and 5 here"):
        wnv_training.train("stackelberg/varied", folder, steps=4096, rounds=5)


def test_a_killed_run_goes_on_from_its_checkpoint(stored):
    folder = stored("killed_run")
    with zipfile.ZipFile(folder / "checkpoint.zip") as checkpoint:
        (first,) = json.loads(checkpoint.read("progress.json"))["curve"]
    record = wnv_training.train("kelly/classic", folder, steps=8192, rounds=4)
    assert record["curve"][0] == first
    assert [point["steps"] for point in record["curve"]] == [2048, 4096, 6144, 8192]
    assert wnv_baselines.evaluate("kelly/classic", folder, 4, rounds=4).regret > 0.0


def test_a_killed_pg_run_goes_on_from_the_policy_that_it_had(stored):
    folder, market = stored("killed_pg_run"), load_market("auction/varied")
    killed = Checkpoint.load(folder)
    seen = market.observe(market.start(1, np.random.default_rng(0)), "mvno")[0]
    restored = Learner.restored(market, "mvno", killed.models["mvno"])
    np.testing.assert_allclose(restored.network(seen).clip(-1.0, 1.0), killed.actors["mvno"](seen), atol=1e-5)
    first, *_, last = wnv_training.train("auction/varied", folder, steps=8192, rounds=4)["curve"]
    assert [first] == killed.curve
    assert last["steps"] == 8192 and last["settled_regret"] < first["settled_regret"]


def test_a_run_with_the_released_default_steps_is_recognised(stored):
    class Begun(Exception):
        pass

    def stop(done, regret):
        raise Begun

    folder = stored("default_bench") / "runs" / "0-kelly-varied-ppo-0"
    with pytest.raises(Begun):
        wnv_training.train("kelly/varied", folder, on_progress=stop)
    assert json.loads((folder / "run.json").read_text())["steps"] == 4_000_000


def test_a_key_that_a_record_lacks_counts_as_its_default(tmp_path):
    old = json.loads((STORED / "default_bench" / "bench.json").read_text())["scenarios"][1]
    assert "interference_dbm_per_hz" not in old

    def claim(scenario):
        with claim_folder(tmp_path, "run.json", {"scenario": scenario}, {}) as record:
            return record["scenario"]

    claim(old)
    assert claim(load_scenario("auction/varied").model_dump()) == old
    for key, value in {"interference_dbm_per_hz": -150.0, "objective_weight": 0.25}.items():
        with pytest.raises(InputError, match=key):
            claim(load_scenario("auction/varied", **{key: value}).model_dump())


def test_a_cut_model_is_named_when_its_run_plays(stored):
    model = stored("finished_run") / "mvno.zip"
    model.write_bytes(model.read_bytes()[:5000])
    with pytest.warns(UserWarning, match=r"mvno.zip: this model is damaged"):
        wnv_baselines.evaluate("stackelberg/varied", model.parent, 1, rounds=1)


def test_a_killed_benchmark_goes_on_and_gains_the_new_baselines(stored):
    folder = stored("killed_bench")
    with jobs_in_this_process() as ran:
        printed = wnv(*BENCH, "--out", folder).stdout
        assert [(job.algo, job.seed, job.baselines) for job in ran if not job.stored] == [
            ("ppo", 1, ()),
            (None, 0, ("heuristic",)),
        ]
        ran.clear()
        assert wnv(*BENCH, "--out", folder).stdout == printed
        assert not ran
    assert contents(STORED / "killed_bench" / "jobs").items() < contents(folder / "jobs").items()
    rows = {row["policy"]: row for row in json.loads((folder / "results.json").read_text())["leaderboard"]}
    assert rows.keys() == {"ppo", *wnv_baselines.list_baselines("kelly")} - {"numerical"}
    assert rows["ppo"]["seeds"] == 2
    assert rows["heuristic"]["turnover"] == pytest.approx(rows["constant"]["turnover"])
    assert all(row["ci95"]["regret"][0] >= 0.0 for row in rows.values())
    assert "Scored by an earlier" in printed
    assert rows["ppo"]["lasting_gain"] > 0.0 and rows["constant"]["lasting_gain"] > 0.0


def test_a_seed_that_an_old_benchmark_had_not_begun_is_trained_like_the_others(stored):
    folder = stored("killed_bench")
    shutil.rmtree(folder / "runs" / "0-kelly-classic-ppo-1")
    with jobs_in_this_process():
        wnv(*BENCH, "--out", folder)
    assert [json.loads(path.read_text())["algo"] for path in folder.glob("runs/*/run.json")] == ["ppo"] * 2


def test_a_bare_benchmark_goes_on_with_the_tasks_that_it_began_with(stored, monkeypatch):
    folder, due = stored("default_bench"), []
    monkeypatch.setattr(workers, "run_locally", lambda jobs, _: due.extend(jobs) or [])
    assert "was begun without queues/varied" in wnv("bench", "--out", folder).stderr
    tasks = json.loads((folder / "bench.json").read_text())["tasks"]
    assert {job.task: job.algo for job in due if job.algo} == dict.fromkeys(tasks, "ppo")
    due[:] = [job for job in due if not job.stored]
    assert [job.baselines for job in due if job.task == "kelly/varied" and not job.algo] == [("heuristic",)]
    due.clear()
    wnv("bench", "--out", folder.with_name("new"))
    assert {job.task for job in due} == {*tasks, "queues/varied"}
    assert {job.algo for job in due} == {None, "plain_ppo", "pg"}
