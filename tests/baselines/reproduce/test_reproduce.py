"""`reproduce`, and the market pages that must keep up with the code."""

import json
import re
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from PIL import Image
from pydantic import BaseModel
from scipy.optimize import minimize_scalar

import wnv_baselines
import wnv_env
from wnv_baselines.reproduce import auction, exchange, reproduce
from wnv_baselines.reproduce.drops import settling_rounds
from wnv_baselines.reproduce.results import UNEXPLAINED, near, rises

DOCS = Path(__file__).parents[3] / "docs"
FIGURES = {
    "kelly": range(3, 14),
    "auction": range(6, 16),
    "stackelberg": range(3, 5),
    "trilevel": range(2, 5),
    "exchange": range(4, 11),
}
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


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out, messages = tmp_path_factory.mktemp("reproduce") / "new" / "folder", []
    return reproduce(out=out, on_progress=messages.append), out, messages


def find(claims, market, words):
    (claim,) = (claim for claim in claims if claim.market == market and words in claim.paper)
    return claim


def test_every_result_figure_is_drawn(run):
    _, out, messages = run
    expected = {f"{market}_fig{number:02}.png" for market, numbers in FIGURES.items() for number in numbers}
    assert {path.name for path in out.glob("*.png")} == expected | {"exchange_table04.png"}
    assert sum("drew" in message for message in messages) == len(expected) + 1
    for path in out.glob("*.png"):
        with Image.open(path) as image:
            pixels = np.asarray(image.convert("RGB"))
        assert (np.ptp(pixels, axis=2) > 60).sum() > 200, f"{path.name} has no coloured data"


def test_every_figure_has_a_claim(run):
    for market, numbers in FIGURES.items():
        sources = " ".join(
            claim.source for claim in run[0] if claim.market == market and "Fig" in claim.source
        )
        assert set(map(int, re.findall(r"\d+", sources))) == set(numbers)


def test_claims_are_saved(run):
    claims, out, _ = run
    assert json.loads((out / "claims.json").read_text("utf-8")) == [asdict(claim) for claim in claims]


def test_disagreements_and_only_they_have_a_known_cause(run):
    for claim in run[0]:
        assert claim.cause != UNEXPLAINED, claim
        assert bool(claim.cause) != claim.agrees, claim


def test_the_docs_hold_the_present_verdicts(run):
    def verdicts(path):
        rows = [line.split(" | ") for line in path.read_text("utf-8").splitlines()]
        return [(row[0], row[1], row[3]) for row in rows if len(row) == 4]

    made = verdicts(run[1] / "claims.md")
    assert len(made) == len(run[0]) + len(FIGURES)
    assert verdicts(DOCS / "reproduction.md") == made, "copy claims.md from `wnv reproduce` into the page"


def test_verdicts_follow_the_measurement(run, tmp_path, monkeypatch):
    """Far stronger channels bring the price to the paper's, as the stated cause says they should."""
    loud = tmp_path / "loud.toml"
    loud.write_text('base = "exchange/paper"\ntx_power_dbm = 80.0\n')
    monkeypatch.setattr(exchange, "_TASK", str(loud))
    claims = reproduce(["exchange", "exchange"], tmp_path)
    assert {claim.market for claim in claims} == {"exchange"}
    assert find(claims, "exchange", "about 0.17").agrees
    assert not find(run[0], "exchange", "about 0.17").agrees


def test_trilevel_utilities_are_those_of_the_closed_form(run):
    """The disagreement over Fig. 4 lies in the paper's model, and not in our solver."""

    def utility(mvno, inp):
        def loss(y):
            return -inp * y * np.exp(-y) * (1 - mvno * y) / mvno + (1 - inp) * np.expm1(-y)

        return -200 * np.expm1(-minimize_scalar(loss, bounds=(0, min(1 / mvno, 2)), method="bounded").x)

    shown = find(run[0], "trilevel", "MVNOs weigh revenue, the lower users' utility").ours.rpartition(
        "it is "
    )[2]
    expected = [utility(weight, 0.4) for weight in (0.2, 0.4, 0.6, 0.8)]
    assert [float(number) for number in shown.split(",")] == pytest.approx(expected, abs=0.51)


def test_proposals_are_those_of_textbook_deferred_acceptance():
    played, quota, counts = auction._nine_sites(6, "deferred_acceptance", 100), 6, []
    for snr, needs in zip(played["snr"], played["user_needs"], strict=True):
        wishes = [list(np.argsort(column)) for column in snr.T]
        held, cutoff, free, count = [[] for _ in snr], np.zeros(len(snr)), list(range(100)), 0
        while free:
            user = free.pop()
            if not wishes[user]:
                continue
            site, count = wishes[user].pop(), count + 1
            if snr[site, user] < cutoff[site]:
                free.append(user)
                continue
            held[site] = sorted([*held[site], user], key=lambda other, site=site: -snr[site, other])
            while needs[site, held[site]].sum() > quota:
                free.append(held[site].pop())
                cutoff[site] = snr[site, free[-1]]
        counts.append(count)
    ours = auction._match(6, "deferred_acceptance").proposals[auction._SIZES.index(100)]
    assert ours == pytest.approx(np.mean(counts))


def test_the_judges_can_say_no():
    assert near([1.0, 2.01], [1.0, 2.0], 0.01) and not near([1.0, 2.03], [1.0, 2.0], 0.01)
    assert rises([1, 1, 2]) and rises([1, 2, 1.98], 0.02)
    assert not any(map(rises, ([1, 1, 1], [1, 3, 2], [[1, 2], [2, 1]], [1, np.nan, 2])))
    assert not rises([1, 2, 1.97, 1.94], 0.02)  # small dips add up
    errors = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])
    assert settling_rounds(errors, 0.5).tolist() == [3, np.inf, 1]


def test_an_unknown_market_is_refused_before_any_work(tmp_path):
    with pytest.raises(wnv_env.InputError, match=r"'auktion'.*Did you mean 'auction'"):
        reproduce(["kelly", "auktion"], tmp_path / "out", pytest.fail)
    assert not (tmp_path / "out").exists()


def test_a_file_in_place_of_the_folder_is_refused_before_any_work(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(wnv_env.InputError, match=r"notes: cannot write"):
        reproduce(["kelly"], tmp_path / "notes", pytest.fail)
    assert (tmp_path / "notes").read_text() == "mine"


def test_matplotlib_is_loaded_late_and_pyplot_never(tmp_path):
    code = (
        "import sys; from wnv_baselines.reproduce import reproduce; assert 'matplotlib' not in sys.modules;"
        "reproduce('stackelberg'); assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert (tmp_path / "reproduced" / "stackelberg_fig04.png").is_file()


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


@pytest.mark.parametrize("market", FIGURES)
def test_a_market_page_has_the_common_sections_and_its_figure(market):
    sections = page(market)
    assert list(sections) == SECTIONS
    assert f"(../images/{market}.png)" in sections["Figure"]
    assert (DOCS / "images" / f"{market}.png").is_file()


@pytest.mark.parametrize("market", FIGURES)
def test_a_market_page_names_all_that_the_market_has(market):
    tasks = tasks_of(market)
    roles = [role for task in tasks for role in wnv_env.load_market(task).roles.values()]
    names = {
        "Agents and stages": {role.name for role in roles},
        "Actions": stems(move.name for role in roles for move in role.moves),
        "Observations": stems(feature for role in roles for feature in role.features),
        "Scenarios": {task.split("/")[1] for task in tasks} | own_keys(type(wnv_env.load_scenario(market))),
        "Baselines": set(wnv_baselines.list_baselines(market)).union(
            *(json_keys(wnv_baselines.solve(task).to_dict()) for task in tasks)
        ),
    }
    sections = page(market)
    missing = {heading: own - words_in_code(sections[heading]) for heading, own in names.items()}
    assert not any(missing.values()), f"docs/markets/{market}.md lacks {missing}"


@pytest.mark.parametrize("market", FIGURES)
def test_a_market_page_names_no_feature_that_is_gone(market):
    roles = [role for task in tasks_of(market) for role in wnv_env.load_market(task).roles.values()]
    real = stems(name for role in roles for name in [*role.features, *(move.name for move in role.moves)])
    sections = page(market)
    rows = [line.split("|") for line in (sections["Actions"] + sections["Observations"]).splitlines()]
    named = {word for row in rows if len(row) > 3 for word in words_in_code(re.sub(r"<\w+>", "", row[2]))}
    assert named and named <= real
