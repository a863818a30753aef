"""Answers from general optimisers and enumeration, against `wnv solve --json`."""

import json
from pathlib import Path

import pytest

from commands import wnv_json

CASES = {
    path.stem: json.loads(path.read_text())
    for path in sorted(Path(__file__).with_name("cases").glob("*.json"))
}


@pytest.fixture(scope="module")
def outcomes():
    solved = {}
    for baseline in {answer["baseline"] for answer in CASES.values()}:
        names = [name for name, answer in CASES.items() if answer["baseline"] == baseline]
        files = [Path(__file__).with_name("cases") / f"{name}.toml" for name in names]
        solved |= dict(zip(names, wnv_json("solve", *files, "--baseline", baseline), strict=True))
    return solved


def check(expected, found, key):
    if isinstance(expected, dict) and "at_least" in expected:
        assert found >= expected["at_least"] * (1 - 1e-3), key
    elif isinstance(expected, dict):
        for name, value in expected.items():
            check(value, found[name], f"{key}.{name}")
    elif isinstance(expected, list):
        for index, pair in enumerate(zip(expected, found, strict=True)):
            check(*pair, f"{key}.{index}")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-3, abs=1.0 if key.endswith("_hz") else 1e-6), key
    else:
        assert (found, type(found)) == (expected, type(expected)), key


@pytest.mark.parametrize("name", CASES)
def test_case(name, outcomes):
    check(CASES[name], outcomes[name], name)


def test_users_share_out_their_operators_bandwidth_and_power(outcomes):
    for operator, count in zip(outcomes["kelly_power"]["operators"], (4, 3, 2), strict=True):
        assert len(operator["users"]) == count
        for key in ("bandwidth_hz", "power_w"):
            assert sum(user[key] for user in operator["users"]) == pytest.approx(operator[key])
