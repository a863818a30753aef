"""The benchmark's column `lasting_gain`."""

import csv
import json
import shutil

import pytest

import wnv_baselines
from commands import jobs_in_this_process, wnv
from wnv_env import load_scenario
from wnv_training.bench.lasting import with_gains

BENCH = "bench", "kelly/classic", "--steps", 2000, "--episodes", 3, "--seed", 5, "--set", "rounds=3"


def table(folder):
    with (folder / "results.csv").open(encoding="utf-8-sig") as file:
        return {row["policy"]: row for row in csv.DictReader(file)}


def test_the_column_is_that_of_a_quick_search_and_can_be_filled_in_later(tmp_path):
    with jobs_in_this_process() as ran:
        assert "lasting gain" in wnv(*BENCH, "--out", tmp_path).stdout
        rows = table(tmp_path)
        found = wnv_baselines.exploit("kelly/classic", "constant", 3, 5, quick=True, rounds=3)
        assert float(rows["constant"]["lasting_gain"]) == pytest.approx(found.lasting_gain)
        assert float(rows["constant"]["lasting_gain_high"]) == pytest.approx(found.ci95["lasting_gain"][1])
        assert (tmp_path / "lasting_gain.png").is_file()

        (path,) = tmp_path.glob("jobs/*-pg-5.json")
        job = json.loads(path.read_text())
        score = job["scores"]["pg"]
        del score["lasting_gain"], score["ci95"]["lasting_gain"], score["lasting_notes"]
        path.write_text(json.dumps(job))
        ran.clear()
        wnv(*BENCH, "--out", tmp_path)
        assert table(tmp_path) == rows
        assert [bool(job.stored) for job in ran] == [True]

        for folder in ("runs", "jobs/with-gains"):
            shutil.rmtree(tmp_path / folder)
        assert "run folder is gone" in wnv(*BENCH, "--out", tmp_path).stdout
        assert table(tmp_path)["pg"]["lasting_gain"] == "" and len(ran) == 1


def test_a_slow_baseline_is_left_out_with_a_note():
    scores = with_gains({"nested_de": {}}, {"nested_de": "nested_de"}, load_scenario("trilevel"), 2, 0, print)
    assert scores["nested_de"]["lasting_gain"] is None
    assert "wnv exploit" in scores["nested_de"]["lasting_notes"][0]
