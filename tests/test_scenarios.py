"""Scenario files and overrides: what is accepted, and what an error says."""

import codecs
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wnv_env
from wnv_env import InputError, limits, load_scenario, registry

CELL = """\
market = "kelly"
description = "Zürich, 5 MHz"
bandwidth_hz = 5e6

[[operators]]
users = 3

[[operators]]
gain_db = [-110.0, -120.5]
"""


@pytest.fixture
def write(tmp_path):
    def write(text, name="cell.toml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


def refusal(task, **overrides):
    with pytest.raises(InputError) as caught:
        load_scenario(task, **overrides)
    return str(caught.value)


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


# Tasks


@pytest.mark.parametrize("market", registry.market_names())
def test_a_market_has_the_three_presets_and_its_name_means_paper(market):
    assert {f"{market}/{name}" for name in ("paper", "varied", "dynamic")} <= set(wnv_env.list_tasks())
    assert load_scenario(market) == load_scenario(f"{market}/paper")


@pytest.mark.parametrize("task", wnv_env.list_tasks())
def test_a_scenario_object_is_a_task(task):
    scenario = load_scenario(task)
    assert scenario.description
    assert load_scenario(scenario, rounds=7) == load_scenario(task, rounds=7) != scenario


def test_a_file_is_named_by_text_or_by_path(write, monkeypatch):
    path = write(CELL)
    monkeypatch.chdir(path.parent)
    scenario = load_scenario("cell.toml")
    assert scenario == load_scenario(path) == load_scenario(str(path))
    assert (scenario.bandwidth_hz, scenario.operators[1].gain_db) == (5e6, [-110.0, -120.5])


@pytest.mark.parametrize(
    ("task", "expected"),
    [
        ("kely", "Did you mean 'kelly'?"),
        ("kelly/clasic", "Did you mean 'kelly/classic'?"),
        ("absent.toml", "absent.toml does not exist"),
        ("", "neither a task nor a scenario file"),
        (7, "not int"),
    ],
)
def test_an_unknown_task_is_explained(task, expected):
    assert expected in refusal(task)


# Errors


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("bandwidth_hz", "bandwith_hz", "bandwith_hz: unknown key. Did you mean 'bandwidth_hz'?"),
        ("users = 3", "user = 3", "operators.0.user: unknown key. Did you mean 'users'?"),
        ("[[operators]]", "[[operator]]", "operator: unknown key. Did you mean 'operators'?"),
        ("market =", "markte =", "markte: unknown key. Did you mean 'market'?"),
        ('market = "kelly"', 'bsae = "kelly"', "bsae: unknown key. Did you mean 'base'?"),
        ("5e6", '5e6\nbsae = "kelly"', "bsae: unknown key. Did you mean 'base'?"),
        ("bandwidth_hz", "BANDWIDTH_HZ", "Did you mean 'bandwidth_hz'?"),
        ("5e6", "5e6\ndynamics = { chrun = 0.2 }", "dynamics.chrun: unknown key. Did you mean 'churn'?"),
        ("5e6", "5e6\nmeasured = { snrr = {} }", "measured.snrr: unknown key. Did you mean 'snr'?"),
        ("5e6", '5e6\ndynamics = { fading = "corelated" }', "Did you mean 'correlated'?"),
        ("users = 3", "users = 3\nrounds = 5", "operators.0.rounds: unknown key here. Move it above"),
        ("5e6", "-5e6", "bandwidth_hz: should be greater than or equal to 1, but is -5000000.0"),
        ("5e6", "nan", "bandwidth_hz: should be a finite number, but is nan"),
        ("5e6", "inf", "bandwidth_hz: should be a finite number, but is inf"),
        ("-120.5", "nan", "operators.1.gain_db.1: should be a finite number"),
        ("5e6", '"5 MHz"', "bandwidth_hz: should be a valid number, but is '5 MHz'"),
        ("5e6", "true", "bandwidth_hz: should be a valid number, but is True"),
        ("5e6", "5,5e6", "line 3"),
        ("users = 3", "users = 0", "operators.0.users: should be greater than or equal to 1"),
        ("users = 3", "users = 2.5", "operators.0.users: should be a valid integer"),
        ("users = 3", "users = [5, 2]", "operators.0.users: a range is two numbers"),
        ("users = 3", "", "operators.0: needs at least one user"),
        ("[[operators]]\nusers = 3", "", "operators: at least 2 operators are needed"),
        ('"kelly"', '"kely"', "Did you mean 'kelly'?"),
        ('market = "kelly"', "", "set the key `market`"),
        ("5e6", "5e6\nmin_distance_m = 900", "`min_distance_m` must not exceed `cell_radius_m`"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_mend(write, old, new, expected):
    path = write(CELL.replace(old, new))
    first_line = refusal(path).splitlines()[0]
    assert first_line.startswith(f"{path}: ")
    assert expected in first_line


# Overrides and `base`


def test_overrides_reach_keys_tables_and_entries():
    scenario = load_scenario(
        "kelly/dynamic",
        bandwidth_hz=2_000_000,
        dynamics={"churn": 0.5},
        **{"dynamics.round_s": 3.0, "operators.users": 4, "operators.1.users": (5, 6)},
    )
    assert (scenario.bandwidth_hz, scenario.dynamics.churn, scenario.dynamics.round_s) == (2e6, 0.5, 3.0)
    assert [operator.users for operator in scenario.operators[:3]] == [4, [5, 6], 4]
    assert scenario.operators[0].gain_offset_db == load_scenario("kelly/varied").operators[0].gain_offset_db
    assert load_scenario("kelly/dynamic", dynamics=None).dynamics is None


def test_overrides_may_be_numpy_values_and_are_not_changed():
    operators = [{"gain_db": np.array([-100.0, -110.0])}, {"users": np.int64(2)}]
    scenario = load_scenario("kelly", operators=operators, rounds=np.int32(5), **{"operators.1.users": 3})
    assert (scenario.operators[0].gain_db, scenario.operators[1].users) == ([-100.0, -110.0], 3)
    assert scenario.rounds == 5
    assert operators[1] == {"users": 2}


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"bandwith_hz": 1e6}, "Did you mean 'bandwidth_hz'?"),
        ({"bandwidth_hz": float("nan")}, "bandwidth_hz: should be a finite number"),
        ({"operators": [{"users": 3}]}, "at least 2 operators"),
        ({"operators.9.users": 3}, "operators.9.users: there are only 4 entries"),
        ({"operators.usres": 3}, "Did you mean 'users'?"),
        ({"rayleigh_fading.on": True}, "rayleigh_fading.on"),
        ({"rounds": 0}, "rounds: should be greater than or equal to 1"),
        ({"base": "kelly/varied"}, "base: only a scenario file can have this key"),
    ],
)
def test_a_bad_override_is_explained(overrides, expected):
    assert expected in refusal("kelly", **overrides)


def test_a_file_changes_only_the_named_keys_of_its_base(write):
    path = write(
        'base = "stackelberg/dynamic"\nsubchannels = 60\n"operators.1.users" = 4\n[dynamics]\nchurn = 0.5'
    )
    changes = {"subchannels": 60, "operators.1.users": 4, "dynamics.churn": 0.5, "description": ""}
    assert load_scenario(path) == load_scenario("stackelberg/dynamic", **changes)
    assert load_scenario(path, subchannels=90).subchannels == 90


def test_dotted_keys_need_no_quotes_in_a_file_with_a_base(write):
    path = write('base = "stackelberg/varied"\noperators.users = 3\noperators.1.users = 4')
    assert [operator.users for operator in load_scenario(path).operators] == [3, 4, 3]


def test_a_file_replaces_a_list_of_its_base(write):
    scenario = load_scenario(write(CELL.replace('market = "kelly"', 'base = "kelly/classic"')))
    assert scenario.fixed_penalties
    assert scenario.operators == load_scenario(write(CELL)).operators


def test_a_misspelt_base_gets_the_nearest_task(write):
    assert "base: no task 'kelly/vaired'. Did you mean 'kelly/varied'?" in refusal(
        write('base = "kelly/vaired"')
    )


# Files as editors save them


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"], ids=["lf", "crlf", "cr"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
    ],
)
def test_a_file_survives_its_encoding_and_line_ends(write, mark, encoding, line_end):
    saved = load_scenario(write(mark + CELL.replace("\n", line_end).encode(encoding), "saved.toml"))
    assert saved.description == "Zürich, 5 MHz"
    assert saved == load_scenario(write(CELL))


@pytest.mark.parametrize(
    ("word", "encoding"), [("Zürich", "cp1252"), ("Москва", "cp1251"), ("表示", "cp932")]
)
def test_a_code_page_is_accepted_in_comments_but_not_guessed_in_values(write, word, encoding):
    plain = CELL.replace("Zürich", "Town")
    assert load_scenario(write(f"# {word}\n{plain}".encode(encoding))) == load_scenario(write(plain))
    message = refusal(write(plain.replace("Town", word).encode(encoding)))
    assert "line 2 is in an unknown code page. Save the file as UTF-8." in message


# Measurements

MEASURED = """\
base = "kelly/classic"

[measured]
snr = { file = "data/drive.csv", column = "SNR" }
load = { file = "data/cells.csv", column = "internet", where = { square = 7 } }
"""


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


@pytest.mark.parametrize("preset", ["paper", "dynamic"])
@pytest.mark.parametrize("market", registry.market_names())
def test_each_user_replays_the_snr_from_a_random_row(market, preset):
    values = np.array([3.0, 12.5, -4.0, 20.0])
    _, history = network_history(f"{market}/{preset}", 6, measured={"snr": {"values": values}})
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


# Limits

CROWD = [{"users": limits.MAX_USERS}]


@pytest.mark.parametrize(
    ("task", "arguments", "key"),
    [
        ("kelly", {"operators.0.users": limits.MAX_USERS + 1}, "operators.0: `users`"),
        ("kelly", {"operators.0.users": [1, 10**30]}, "operators.0.users"),
        ("trilevel", {"operators.0.users": limits.MAX_CLASS_USERS + 1}, "operators.0.users"),
        ("auction", {"users": limits.MAX_USERS + 1}, "users"),
        ("exchange", {"inp.users": limits.MAX_USERS + 1}, "inp: `users`"),
        ("stackelberg", {"operators": [{"users": 1}] * (limits.MAX_OPERATORS + 1)}, "operators"),
        ("auction", {"inps": [{}] * (limits.MAX_INPS + 1)}, "inps"),
        ("auction", {"inps.0.channels": limits.MAX_AUCTION_CHANNELS + 1}, "inps.0.channels"),
        ("exchange", {"subchannels": limits.MAX_SUBCHANNELS + 1}, "subchannels"),
        ("kelly", {"rounds": limits.MAX_ROUNDS + 1}, "rounds"),
        ("kelly", {"num_envs": limits.MAX_ENVS + 1}, "`num_envs`"),
        ("kelly", {"threads": limits.MAX_THREADS + 1}, "`threads`"),
        (
            "kelly",
            {"operators": CROWD * limits.MAX_OPERATORS},
            "`users`, `operators` and `channels` together",
        ),
        ("kelly", {"operators": CROWD * 100, "num_envs": 1000}, "`num_envs`"),
        ("auction", {"users": limits.MAX_USERS, "inps": [{}] * 100, "num_envs": 1000}, "`num_envs`"),
    ],
)
def test_input_beyond_a_limit_is_refused_before_allocation(task, arguments, key):
    load_scenario(task)  # builds the validator, which is not what is measured
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as caught:
            wnv_env.batch_env(task, **arguments)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert key in str(caught.value)
    assert peak < 2 * limits.MAX_SCENARIO_BYTES  # reading a preset reserves a buffer of that limit


def test_input_at_a_limit_is_accepted():
    assert load_scenario("kelly", rounds=limits.MAX_ROUNDS, operators=CROWD * 2).rounds == limits.MAX_ROUNDS
    assert len(load_scenario("kelly", operators=[{"users": 1}] * limits.MAX_OPERATORS).operators) == 1000


def test_a_huge_file_is_refused_unread(write):
    path = write(CELL)
    with path.open("ab") as file:
        file.truncate(limits.MAX_SCENARIO_BYTES + 1)
    assert "over the limit of 8 MB" in refusal(path)
