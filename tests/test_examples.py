"""Every example runs as it stands, with the real library."""

import json
import os
import re
import runpy
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import wnv_baselines
from wnv_env.tasks import load_market

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
CUSTOM = EXAMPLES / "custom_market"


def run(name):
    """Run an example, and return its variables."""
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def python(*arguments, cwd, path=()):
    """Run Python in a process of its own, where a new market cannot reach other tests. Return its output."""
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_example_is_run_here_and_named_in_the_docs():
    docs = (ROOT / "docs/libraries.md").read_text(encoding="utf-8")
    for example in EXAMPLES.glob("*.py"):
        assert f'"{example.name}"' in Path(__file__).read_text(encoding="utf-8")
        assert example.name in docs


@pytest.mark.extra("compat")
def test_the_second_environment_has_the_oldest_supported_versions():
    required = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    for name in ("gymnasium", "pettingzoo"):
        assert f"{name}>={version(name)}" in required


def test_a_handwritten_policy_lies_between_constant_and_reference():
    regrets = {
        name: result.settled_regret for name, result in run("handwritten_policy.py")["results"].items()
    }
    assert regrets["reference"] < regrets["by hand"] < regrets["constant"] / 3


@pytest.mark.parametrize(
    "name",
    [
        "sb3_seat.py",
        pytest.param("torchrl_ppo.py", marks=pytest.mark.extra("dev")),
        pytest.param("tianshou_seat.py", marks=pytest.mark.extra("compat")),
    ],
)
def test_a_learner_is_far_better_than_the_best_constant_guess(name):
    result = run(name)["result"]
    constant = wnv_baselines.evaluate("kelly/classic", "constant", seed=result.seed)
    assert not result.informed
    assert result.settled_regret < constant.settled_regret / 3


@pytest.mark.extra("dev")
def test_supersuit_trains_both_roles_as_one_policy():
    example = run("supersuit_padded.py")
    task, result = example["TASK"], example["result"]
    # A new SB3 policy plays about zero.
    untrained = {
        name: lambda observations, role=role: np.zeros((len(observations), len(role.moves)))
        for name, role in load_market(task).roles.items()
    }
    start = wnv_baselines.evaluate(task, untrained, seed=result.seed, rounds=result.rounds)
    assert set(result.roles) == {"inp", "mvno"}
    assert not result.informed
    assert result.settled_regret < start.settled_regret


@pytest.mark.extra("compat")
def test_rllib_checks_and_samples_without_starting_ray(monkeypatch):
    import ray

    monkeypatch.setattr(ray, "init", lambda *args, **kwargs: pytest.fail("Ray must not be started"))
    example = run("rllib_sampling.py")
    assert not ray.is_initialized()
    agents, rounds = {"inp_0", "mvno_0", "mvno_1", "mvno_2"}, example["ROUNDS"]
    for view, steps in (("parallel", 2 * rounds), ("aec", len(agents) * rounds)):
        assert [len(episode) for episode in example["episodes"][view]] == [steps, steps]
        for episode in example["episodes"][view]:
            assert episode.is_truncated
            assert not episode.is_terminated
            assert set(episode.agent_episodes) == agents
            assert episode.agent_episodes["inp_0"].get_return() > 0.0


# A market from outside


def test_a_custom_market_plays_through_env_id_solve_and_evaluate(tmp_path):
    output = python(CUSTOM / "play.py", cwd=tmp_path)
    through_parallel, through_seat = map(float, re.findall(r"earns (\S+)", output))
    regrets = {name: float(percent) for name, percent in re.findall(r"(\w+) has regret (\S+)%", output)}
    assert through_parallel == through_seat > 0.0
    assert regrets.pop("nash") == 0.0
    assert regrets.keys() == {"lease_all", "constant", "random"}
    assert min(regrets.values()) > 1.0


@pytest.fixture
def installed(tmp_path):
    """The folders that make the example count as installed, with the entry points of its pyproject.toml."""
    groups = tomllib.loads((CUSTOM / "pyproject.toml").read_text())["project"]["entry-points"]
    record = tmp_path / "site" / "cournot_market-0.1.0.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: cournot-market\nVersion: 0.1.0\n")
    lines = [f"[{group}]\n{name} = {module}" for group in groups for name, module in groups[group].items()]
    (record / "entry_points.txt").write_text("\n".join(lines))
    return [record.parent, CUSTOM]


def test_the_command_finds_an_installed_market(tmp_path, installed):
    # Two equal firms of value v lease v / (3 · full_price) each. An SNR of 63 makes v = 6.
    gain_db = 10.0 * np.log10(63.0) - 147.0
    operators = f"{{ gain_db = [{gain_db}] }}, " * 2
    (tmp_path / "duopoly.toml").write_text(f'market = "cournot"\noperators = [{operators}]')
    wnv = "-c", "from wnv_training.cli import main; main()"
    solution = json.loads(python(*wnv, "solve", "duopoly.toml", "--json", cwd=tmp_path, path=installed))
    assert solution["shares"] == pytest.approx([1 / 6, 1 / 6])
    assert solution["price"] == pytest.approx(4.0)
    assert "cournot" in python(*wnv, "list", cwd=tmp_path, path=installed)


def test_the_checks_in_the_docs_pass_on_an_installed_market(tmp_path, installed):
    page = (ROOT / "docs/extending.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"## Check it\n.*?```python\n(.*?)```", page, re.DOTALL)
    assert "Passed API test" in python("-c", code, cwd=tmp_path, path=installed)


def test_the_radio_model_in_the_docs_runs(tmp_path):
    page = (ROOT / "docs/extending.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"## A radio model\n.*?```python\n(.*?)```", page, re.DOTALL)
    code += "\nenv.reset(seed=0)\nprint(env.batch.state['fading'].var())"
    assert 0.1 < float(python("-c", code, cwd=tmp_path)) < 0.4  # 1 / 4, where Rayleigh fading has 1
