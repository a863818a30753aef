"""Programs written against the first release, commit 2e49d40, keep working.

`tests/released` holds copies from that commit, which must never be brought up to date.
"""

import json
import runpy
import tomllib
from pathlib import Path
from pkgutil import resolve_name

import pytest

from commands import python

RELEASED = Path(__file__).with_name("released")
THEN = json.loads((RELEASED / "surface.json").read_text(encoding="utf-8"))
CUSTOM = RELEASED / "custom_market"


@pytest.fixture(scope="module")
def now():
    return runpy.run_path(str(RELEASED / "surface.py"))["describe"]()


def test_every_name_attribute_id_baseline_and_flag_is_still_there(now):
    gone = {kind: set(names) - set(now["names"][kind]) for kind, names in THEN["names"].items()}
    assert not {kind: names for kind, names in gone.items() if names}


def takes_old_calls(then, now):
    """Return whether every call that fitted one list of parameters fits another, with the same meaning."""

    def split(parameters):
        named = [own.partition("=") for own in parameters if not own.startswith("*")]
        ordered = parameters.index("*") if "*" in parameters else len(named)
        return [name for name, _, _ in named[:ordered]], {name: default for name, _, default in named}

    (old_order, old), (new_order, new) = split(then), split(now)
    return (
        new_order[: len(old_order)] == old_order
        and old.keys() <= new.keys()
        and all(default or old.get(name) == "" for name, default in new.items())
        # A default of None leaves the choice to the function.
        and all(new[name] in (default, "None") for name, default in old.items() if default)
        and then[-1].startswith("**") <= now[-1].startswith("**")
    )


def test_every_function_and_method_takes_its_old_calls(now):
    pairs = {path: (then, now["parameters"][path]) for path, then in THEN["parameters"].items() if then}
    del pairs["env.__init__"]  # only `wnv_env.env` calls it, which is checked
    assert not {path: pair for path, pair in pairs.items() if not takes_old_calls(*pair)}


@pytest.mark.parametrize(
    "changed",
    [
        ["seed=0", "task", "**keys"],
        ["task", "*", "seed=0", "**keys"],
        ["task", "seed=1", "**keys"],
        ["task", "seed=0", "*", "out", "**keys"],
        ["task", "seed=0"],
    ],
)
def test_a_changed_signature_is_found_out(changed):
    then = ["task", "seed=0", "**keys"]
    assert takes_old_calls(then, ["task", "seed=0", "*", "out=None", "**keys"])
    assert not takes_old_calls(then, changed)


def test_the_entry_point_and_the_imports_of_the_benchmarks_stay():
    project = tomllib.loads((RELEASED.parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["scripts"]["wnv"] == "wnv_training.cli:main"
    assert callable(resolve_name("wnv_training.speed:best_rates"))
    assert resolve_name("wnv_training.speed:play_batch")("kelly", 2)() > 0


def test_the_handwritten_policy_scores_as_it_did():
    results = runpy.run_path(str(RELEASED / "handwritten_policy.py"))["results"]
    assert results["by hand"].settled_regret == pytest.approx(0.0011, abs=5e-5)
    assert results["constant"].settled_regret == pytest.approx(0.0775, abs=5e-5)


NEW_OPTIONS = """
import warnings

import numpy as np

warnings.filterwarnings("ignore", "The cournot market reports no `payment`")
seat = gymnasium.make("wnv/CournotMvno-v0", rounds=2, metrics=True, reward="regret", bins=5)
seat.reset(seed=0)
for _ in range(2):
    _, reward, _, _, info = seat.step(0)  # leases nothing, and so forgoes the reference's payoff
tables = wnv_baselines.trace("cournot", "nash", rounds=2)
payoff, turnover = tables["agents"]["payoff"][0], tables["rounds"]["turnover"][0]
assert payoff > 0.0 == info["payoff"] and np.isclose(info["regret"], payoff)
assert np.isclose(reward, -payoff / turnover)
assert np.isclose(wnv_baselines.score_episodes(seat).regret, payoff / turnover)
assert np.allclose(tables["agents"]["payment"], tables["agents"]["shares"] * tables["rounds"]["price"][0])

env = wnv_env.parallel_env("cournot", dynamics={}, metrics=True, reward="regret", bins=5)
env.reset(seed=0)
_, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, 4))
assert max(rewards.values()) < 0.0 and np.isclose(sum(own["share"] for own in infos.values()), 1.0)
"""


def test_the_custom_market_and_the_manual_run_unchanged_and_with_the_new_options(tmp_path):
    play, manual = (path.read_text(encoding="utf-8") for path in (CUSTOM / "play.py", RELEASED / "manual.py"))
    (tmp_path / "program.py").write_text(play + NEW_OPTIONS + manual, encoding="utf-8")
    output = python("program.py", cwd=tmp_path, path=[CUSTOM])
    assert output.startswith((RELEASED / "custom_market.txt").read_text(encoding="utf-8"))
    assert "Passed API test" in output
