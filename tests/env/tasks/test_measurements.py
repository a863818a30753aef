"""Measured SNR and load: how a scenario finds them, and how a market replays them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wnv_env
from loading import refusal
from wnv_env import load_scenario
from wnv_env.tasks import registry

MEASURED = """\
base = "kelly/classic"

[measured]
snr = { file = "data/drive.csv", column = "SNR" }
load = { file = "data/cells.csv", column = "internet", where = { square = 7 } }
"""


def network_history(task, rounds, **overrides):
    """Return a batch of 64 after some rounds, and its state in each of them."""
    batch = wnv_env.batch_env(task, 64, rounds=rounds, **overrides)
    observations, history = batch.reset(seed=0), []
    while not batch.truncated:
        history += [batch.state] * (batch.stage == 0)
        shapes = {
            role: (*observations[role].shape[:2], *batch.action_spaces[role].shape) for role in batch.movers
        }
        rewards = batch.step({role: np.zeros(shape) for role, shape in shapes.items()})[1]
        assert all(np.isfinite(values).all() for values in rewards.values())
    return batch, history


@pytest.fixture
def measured(write, tmp_path, monkeypatch):
    """A scenario file with its data beside it, and another working folder."""
    write("time,SNR\n0,3\n1,12.5\n2,-4\n", "data/drive.csv")
    write("square,internet\n7,20\n8,999\n7,80\n", "data/cells.csv")
    monkeypatch.chdir(write("SNR,RSRP\n1,-90\n2,-95\n", "elsewhere/drive.csv").parent)
    return write(MEASURED)


def test_measured_paths_are_relative_to_the_scenario_file(measured):
    for task in (measured, "../cell.toml"):
        series = load_scenario(task).measured
        assert (series.snr.values, series.load.values) == ([3.0, 12.5, -4.0], [20.0, 80.0])


def test_a_quoted_dotted_key_too_is_relative_to_the_scenario_file(measured, write):
    path = write('base = "kelly"\n"measured.snr" = { file = "data/drive.csv", column = "SNR" }')
    assert load_scenario(path).measured.snr.values == [3.0, 12.5, -4.0]


def test_measured_paths_in_overrides_are_relative_to_the_working_folder(measured):
    for overrides in (
        {"measured": {"snr": {"file": Path("drive.csv"), "column": "SNR"}}},
        {"measured.snr": {"file": "drive.csv", "column": "SNR"}},
        {"measured.snr.file": "drive.csv"},
    ):
        series = load_scenario(measured, **overrides).measured
        assert (series.snr.values, series.load.values) == ([1.0, 2.0], [20.0, 80.0])


def test_overriding_a_column_or_a_filter_reads_the_same_file_again(measured):
    overrides = {"measured.snr.column": "time", "measured.load.where.square": 8}
    for task in (measured, load_scenario(measured)):
        series = load_scenario(task, **overrides).measured
        assert (series.snr.values, series.load.values) == ([0.0, 1.0, 2.0], [999.0])


def test_an_override_may_replace_a_series_whose_file_is_missing(measured):
    (measured.parent / "data/drive.csv").unlink()
    assert load_scenario(measured, **{"measured.snr.file": "drive.csv"}).measured.snr.values == [1.0, 2.0]


def test_a_loaded_scenario_needs_its_files_no_more(measured):
    scenario = load_scenario(measured)
    for path in (measured.parent / "data").iterdir():
        path.unlink()
    assert load_scenario(scenario, rounds=3).measured == scenario.measured


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("data/drive.csv", "data/drvie.csv", "Did you mean 'drive.csv'?"),
        ('"SNR"', '"SINR"', "SNR"),
        ('column = "SNR"', 'colum = "SNR"', "measured.snr.colum: unknown key. Did you mean 'column'?"),
        (', column = "SNR"', "", "measured.snr: write {"),
        (
            '{ file = "data/drive.csv", column = "SNR" }',
            '"data/drive.csv"',
            "measured.snr: should be a table",
        ),
        ("square = 7", "square = 9", "measured.load"),
        (
            '"data/cells.csv", column = "internet", where = { square = 7 }',
            '"data/drive.csv", column = "SNR"',
            "negative",
        ),
    ],
)
def test_a_bad_series_is_explained(measured, write, old, new, expected):
    message = refusal(write(MEASURED.replace(old, new)))
    assert message.startswith(f"{measured}: ")
    assert expected in message


@pytest.mark.parametrize("dynamics", [None, {}], ids=["frozen", "moving"])
@pytest.mark.parametrize("market", registry.market_names())
def test_each_user_replays_the_snr_from_a_random_row(market, dynamics):
    values = np.array([3.0, 12.5, -4.0, 20.0])
    _, history = network_history(market, 6, dynamics=dynamics, measured={"snr": {"values": values}})
    snr_db = 10.0 * np.log10([state["snr"] for state in history])
    first_rows = np.abs(snr_db[0][..., None] - values).argmin(axis=-1)
    assert_allclose(snr_db, [values[(first_rows + count) % 4] for count in range(6)])
    assert set(first_rows.ravel()) == {0, 1, 2, 3}
    assert (first_rows[..., 0] != first_rows[..., 1]).any()


@pytest.mark.parametrize("market", registry.market_names())
def test_load_scaled_to_its_peak_is_the_share_of_active_users(market):
    users = {"auction": {"users": 8}, "exchange": {"inp.users": 8, "operators.users": 8}}
    load = {"load": {"values": [50.0, 200.0, 0.0, 100.0]}}
    batch, history = network_history(market, 6, measured=load, **users.get(market, {"operators.users": 8}))
    active = np.array([batch.market.network.by_party(state["users"]) for state in history])
    expected = np.array([2, 8, 1, 4])  # at least one
    first_rows = (active[0, :, :1] == expected).argmax(axis=1)
    for count, counts in enumerate(active):
        assert_array_equal(counts, np.broadcast_to(expected[(first_rows + count) % 4, None], counts.shape))
    assert set(first_rows) == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("market", "bandwidth_hz", "sharers"),
    [("kelly", 10e6, 1), ("stackelberg", 180e3, 1), ("exchange", 50e3, 1), ("trilevel", 15e3, 1200)],
)
def test_a_measured_snr_is_that_at_the_nominal_power(market, bandwidth_hz, sharers):
    """A gain that gives 15 dB at the documented power makes the same market as a measured 15 dB."""
    scenario = load_scenario(market)
    gain_db = (
        15.0 - scenario.tx_power_dbm + scenario.noise_dbm_per_hz + 10.0 * np.log10(bandwidth_hz * sharers)
    )
    given = {"operators.gain_db": gain_db} | ({"inp.gain_db": gain_db} if market == "exchange" else {})
    modelled = network_history(market, 1, **given)[0]
    replayed = network_history(market, 1, measured={"snr": {"values": [15]}})[0]
    assert_allclose(modelled.state["snr"], 10.0**1.5)
    assert_allclose(replayed.reward("mvno"), modelled.reward("mvno"))
