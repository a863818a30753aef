"""The markets' pages must keep up with the code."""

import re
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

import wnv_baselines
import wnv_env

DOCS = Path(__file__).parents[1] / "docs"
MARKETS = ["kelly", "auction", "stackelberg", "trilevel", "exchange", "queues"]
SECTIONS = [
    "Agents and stages",
    "Actions",
    "Observations",
    "Payoffs",
    "Scenarios",
    "Baselines",
    "Where we depart from the paper",
    "Figure",
]


def page(market):
    """Return a market page's sections by heading."""
    parts = re.split(
        r"^## (.+)\n", (DOCS / "markets" / f"{market}.md").read_text("utf-8"), flags=re.MULTILINE
    )
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def stems(names):
    """Return the parts of dotted names, without those that name an agent."""
    return {part for name in names for part in name.split(".") if not re.fullmatch(r"[a-z]+_\d+", part)}


def words_in_code(section):
    return {word for span in re.findall(r"`([^`\n]+)`", section) for word in re.findall(r"\w+", span)}


def tasks_of(market):
    return [task for task in wnv_env.list_tasks() if task.startswith(f"{market}/")]


def own_keys(annotation):
    """Return the keys of a scenario class and of its tables, but for those that all markets share."""
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return set().union(*map(own_keys, get_args(annotation)))
    if annotation is wnv_env.scenario.Series:
        return set()
    common = wnv_env.Scenario if issubclass(annotation, wnv_env.Scenario) else wnv_env.Users
    shared = common.model_fields if issubclass(annotation, common) else {}
    own = {
        key: field
        for key, field in annotation.model_fields.items()
        if key != "market" and (key not in shared or field.default != shared[key].default)
    }
    return set(own).union(*(own_keys(field.annotation) for field in own.values()))


def json_keys(value):
    if isinstance(value, dict):
        return set(value).union(*map(json_keys, value.values()))
    return set().union(*map(json_keys, value)) if isinstance(value, list) else set()


@pytest.mark.parametrize("market", MARKETS)
def test_a_market_page_has_the_common_sections_and_its_figure(market):
    sections = page(market)
    without_paper = [*SECTIONS[:-2], "Results", "Limits", "Figure"]
    assert list(sections) == (without_paper if market == "queues" else SECTIONS)
    assert f"(../images/{market}.png)" in sections["Figure"]
    assert (DOCS / "images" / f"{market}.png").is_file()


@pytest.mark.parametrize("market", MARKETS)
def test_a_market_page_names_all_that_the_market_has(market):
    tasks = tasks_of(market)
    roles = [role for task in tasks for role in wnv_env.load_market(task).roles.values()]
    names = {
        "Agents and stages": {role.name for role in roles},
        "Actions": stems(move.name for role in roles for move in role.moves),
        "Observations": stems(feature for role in roles for feature in role.features),
        "Scenarios": {task.split("/")[1] for task in tasks} | own_keys(type(wnv_env.load_scenario(market))),
        "Baselines": (wnv_baselines.list_baselines(market).keys() - {"numerical"}).union(
            *(json_keys(wnv_baselines.solve(task).to_dict()) for task in tasks)
        ),
    }
    sections = page(market)
    missing = {heading: own - words_in_code(sections[heading]) for heading, own in names.items()}
    assert not any(missing.values()), f"docs/markets/{market}.md lacks {missing}"


@pytest.mark.parametrize("market", MARKETS)
def test_a_market_page_names_no_feature_that_is_gone(market):
    roles = [role for task in tasks_of(market) for role in wnv_env.load_market(task).roles.values()]
    real = stems(name for role in roles for name in [*role.features, *(move.name for move in role.moves)])
    sections = page(market)
    rows = [line.split("|") for line in (sections["Actions"] + sections["Observations"]).splitlines()]
    named = {word for row in rows if len(row) > 3 for word in words_in_code(re.sub(r"<\w+>", "", row[2]))}
    assert named and named <= real
