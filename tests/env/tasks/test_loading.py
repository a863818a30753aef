"""Scenario files and overrides: what is accepted, and what an error says."""

import codecs

import numpy as np
import pytest

import wnv_env
from loading import CELL, refusal
from wnv_env import load_scenario

# Tasks


@pytest.mark.parametrize("market", ["kelly", "auction", "stackelberg", "trilevel", "exchange"])
def test_a_papers_market_has_the_three_presets_and_its_name_means_paper(market):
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
        ("5e6", '"5e6"', "but is the text '5e6'. Write it without quotes"),
        ("5e6", "\xa05e6", "Replace the no-break space"),
        ("-120.5", "−120.5", "Replace the minus sign"),
        ('"kelly"', "“kelly”", "Replace the left double quotation mark"),
        ("market =", "```toml\nmarket =", "Remove the lines of backticks"),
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
