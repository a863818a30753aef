"""The keys of a measured series take effect once, however often a scenario is stored and loaded."""

import json

import pytest

from commands import wnv, wnv_json
from loading import refusal
from wnv_baselines.runs import run_scenario
from wnv_env import load_scenario
from wnv_env.scenario import Measured
from wnv_env.series import SeriesWarning
from wnv_env.tasks import validate_scenario

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore::wnv_env.series.GapWarning"),
]

RATIOS = [10, 65535, 1000, 100, 1]
KEYS = {"unit": "linear", "missing": [65535, "no signal"], "rows": [0.0, 0.8]}
SNR_DB = [10.0, 10.0, 30.0, 20.0]


@pytest.fixture
def from_file(tmp_path):
    path = tmp_path / "log.txt"
    path.write_text("".join(f"{time} 7 {ratio}\n" for time, ratio in enumerate(RATIOS)))
    return {"file": str(path), "column": 3, "where": {2: 7}} | KEYS


@pytest.fixture(params=["file", "inline"])
def scenario(request, from_file):
    return load_scenario(
        "kelly", measured={"snr": from_file if request.param == "file" else {"values": RATIOS} | KEYS}
    )


def test_the_keys_take_effect_and_are_kept(scenario):
    series = scenario.model_dump()["measured"]["snr"]
    assert series["values"] == SNR_DB
    assert {key: series[key] for key in KEYS} == KEYS


def test_a_stored_scenario_is_the_same_without_its_file(scenario, tmp_path):
    (tmp_path / "log.txt").unlink()
    stored = json.loads(json.dumps(scenario.model_dump(), allow_nan=False))
    assert validate_scenario(stored, "stored") == scenario
    assert load_scenario("kelly", measured=stored["measured"]).measured == scenario.measured
    assert load_scenario("exchange", measured=scenario.measured).measured == scenario.measured
    assert load_scenario(scenario, rounds=3).measured == scenario.measured


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("rows", [0.8, 1.0], [0.0]),
        ("rows", None, [*SNR_DB, 0.0]),
        ("missing", [65535, 1000], [10.0, 10.0, 10.0, 20.0]),
        ("values", [100, 100, 10, 10, 1], [20.0, 20.0, 10.0, 10.0]),
    ],
)
def test_an_override_starts_again_from_what_was_measured(scenario, key, value, expected):
    assert load_scenario(scenario, **{f"measured.snr.{key}": value}).measured.snr.values == expected


def test_a_key_may_be_added_to_a_loaded_series():
    whole = load_scenario("kelly", measured={"load": {"values": [1, 2, 3, 4]}})
    assert load_scenario(whole, **{"measured.load.rows": [0.5, 1]}).measured.load.values == [3.0, 4.0]


def test_a_scenario_built_in_python_applies_the_keys():
    assert Measured.model_validate({"snr": {"values": RATIOS} | KEYS}).snr.values == SNR_DB


def test_a_run_folder_keeps_the_keys_and_is_scored_on_another_part(from_file, tmp_path):
    task, run = tmp_path / "cell.toml", tmp_path / "run"
    task.write_text(
        'base = "kelly/varied"\nrounds = 2\n[measured.snr]\nfile = "log.txt"\ncolumn = 3\nwhere = { 2 = 7 }\n'
        + "".join(f"{key} = {json.dumps(value)}\n" for key, value in KEYS.items())
    )
    wnv("train", task, "--out", run, "--steps", 1)
    assert run_scenario(run).measured == load_scenario("kelly", measured={"snr": from_file}).measured
    scoring = "eval", "--run", run, "--episodes", 2, "--set"
    (held_out,) = wnv_json(*scoring, "measured.snr.rows=[0.8, 1.0]")
    (inline,) = wnv_json(*scoring, "measured.snr={values=[0.0]}")
    assert held_out["roles"] == inline["roles"]


def test_a_column_is_judged_by_its_use_whatever_its_name(from_file):
    series = {"file": from_file["file"], "column": 3}
    assert 'unit = "linear"' in refusal("kelly", measured={"snr": series})
    assert "`unit` is for an SNR only" in refusal("kelly", measured={"load": series | {"unit": "linear"}})


def test_inline_values_that_cannot_be_right_open_with_one_warning():
    with pytest.warns(SeriesWarning, match="measured.snr: `values`, entry 2: 2147483647"):
        scenario = load_scenario("kelly", measured={"snr": {"values": [12, 2147483647]}})
    assert load_scenario(scenario, rounds=3).measured.snr.values == [12, 2147483647]
