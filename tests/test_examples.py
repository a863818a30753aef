"""Every example runs with the real library. Those that train do so for fewer steps."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import wnv_baselines
import wnv_env

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
CUSTOM = EXAMPLES / "custom_market"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A function that runs an example, checks that it leaves no file behind, and returns its variables."""

    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        variables = runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        assert not list(tmp_path.iterdir())
        return variables

    return run


def python(*arguments, cwd, path=()):
    """Run Python in a process of its own, where a new market cannot reach other tests. Return its output."""
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_example_is_run_here_and_named_in_the_docs():
    docs = "".join(
        (ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in ("libraries", "extending")
    )
    for example in EXAMPLES.glob("*.py"):
        assert f'"{example.name}"' in Path(__file__).read_text(encoding="utf-8")
        assert example.name in docs


@pytest.mark.extra("compat")
def test_the_second_environment_has_the_oldest_supported_versions():
    required = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    for name in ("gymnasium", "pettingzoo"):
        assert f"{name}>={version(name)}" in required


def test_a_handwritten_policy_lies_between_constant_and_reference(run):
    regrets = {
        name: result.settled_regret for name, result in run("handwritten_policy.py")["results"].items()
    }
    assert regrets["reference"] < regrets["by hand"] < regrets["constant"] / 3


def learned(example, capsys):
    """Check what an example prints, and return whether its learner has under half of `constant`'s regret."""
    regrets, lines = example["regrets"], capsys.readouterr().out.splitlines()
    print(*lines[-2:], sep="\n")  # for the report of a failure
    for line, (name, regret) in zip(lines[-2:], regrets.items(), strict=True):
        assert re.match(rf"{name} +settled regret {regret:.2%}", line)
    return 0.0 < next(iter(regrets.values())) < regrets["constant"] / 2


@pytest.mark.libraries
@pytest.mark.extra("dev")
@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("sb3_seat.py", 28_672),
        ("sb3_dqn.py", 10_000),
        ("sb3_recurrent.py", 30_720),
        ("benchmarl_iql.py", 16_384),
        ("skrl_ppo.py", 30_720),
        ("torchrl_ppo.py", 2048),
    ],
)
def test_a_learner_beats_constant(name, steps, run, capsys):
    assert learned(run(name, steps), capsys)


@pytest.mark.libraries
@pytest.mark.extra("dev")
@pytest.mark.parametrize(("name", "steps"), [("benchmarl_mappo.py", 20_480), ("supersuit_padded.py", 20_480)])
def test_both_roles_of_a_two_stage_market_beat_constant(name, steps, run, capsys):
    example = run(name, steps)
    assert learned(example, capsys)
    trained, constant = example["results"].values()
    assert not trained.informed
    for role in ("inp", "mvno"):
        assert trained.roles[role]["settled_regret"] < constant.roles[role]["settled_regret"]


@pytest.mark.extra("compat")
def test_tianshou_beats_constant(run, capsys):
    assert learned(run("tianshou_seat.py", 8192), capsys)


@pytest.mark.extra("compat")
def test_agilerl_beats_constant_with_a_network_for_each_agent(run, capsys):
    example = run("agilerl_maddpg.py", 1500)
    assert learned(example, capsys)
    seen = wnv_env.batch_env(example["TASK"]).reset(0)["mvno"][0]
    assert len({network(seen).tobytes() for network in example["networks"].values()}) == 4


@pytest.mark.libraries
def test_the_stock_table_has_every_seat_and_the_figure_of_evaluate():
    from stable_baselines3 import PPO

    stock = runpy.run_path(str(ROOT / "benchmarks/stock.py"))
    docs = (ROOT / "docs/libraries.md").read_text(encoding="utf-8")
    for seat, scenario in stock["seats"]().values():
        assert f"| `{seat}` | `{scenario}` |" in docs
    seat = "wnv/StackelbergMvno-v0"
    untrained = PPO("MlpPolicy", gymnasium.make(seat, scenario="varied"), device="cpu", seed=1)
    result = wnv_baselines.evaluate("stackelberg/varied", {"mvno_0": untrained}, episodes=50)
    figure = stock["settled_regret"](seat, "varied", "ppo", 0, 1)
    assert figure == pytest.approx(result.agents["mvno_0"]["settled_regret"], rel=1e-4)


def test_the_first_lines_of_the_docs_score_a_wrapped_env(capsys):
    page = (ROOT / "docs/libraries.md").read_text(encoding="utf-8")
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], variables := {})
    result = wnv_baselines.score_episodes(variables["env"])
    assert float(capsys.readouterr().out) == result.settled_regret > 0.0


@pytest.mark.extra("compat")
def test_rllib_checks_and_samples_without_starting_ray(run, monkeypatch):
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
        earned = np.mean([own.agent_episodes["inp_0"].get_return() for own in example["episodes"][view]])
        assert example["results"][view].roles["inp"]["payoff"] == pytest.approx(earned / rounds)


# A market from outside


def test_the_old_equilibrium_has_regret_in_the_variant(tmp_path):
    old, new = map(float, re.findall(r"(\S+)% regret", python(EXAMPLES / "sla_market.py", cwd=tmp_path)))
    assert old > new == 0.0


def test_the_benchmarks_workers_know_an_imported_variant(tmp_path):
    wnv = "-m", "wnv_training", "--import", EXAMPLES / "sla_market.py"
    options = "--seeds 1 --steps 2048 --episodes 2 --workers 1 --set rounds=2 --out out"
    python(*wnv, "bench", "sla/classic", *options.split(), cwd=tmp_path)
    rows = json.loads((tmp_path / "out/results.json").read_text())["leaderboard"]
    regrets = {row["policy"]: row["regret"] for row in rows}
    assert regrets["numerical"] < 1e-8 < regrets["kelly"] < regrets["random"]
    assert "pg" in regrets


def test_the_hint_after_training_a_variant_works_as_printed(tmp_path):
    shutil.copy(EXAMPLES / "sla_market.py", tmp_path)
    train = "--import sla_market.py train sla/classic --steps 2048 --set rounds=2 --out run"
    hint = python("-m", "wnv_training", *train.split(), cwd=tmp_path).rpartition("with: wnv ")[2]
    assert "regret" in python("-m", "wnv_training", *hint.split(), "--episodes", "2", cwd=tmp_path)


def test_a_custom_market_plays_through_env_id_solve_and_evaluate(tmp_path):
    output = python(CUSTOM / "play.py", cwd=tmp_path)
    through_parallel, through_seat = map(float, re.findall(r"earns (\S+)", output))
    regrets = {name: float(percent) for name, percent in re.findall(r"(\w+) has regret (\S+)%", output)}
    assert through_parallel == through_seat > 0.0
    assert regrets.pop("nash") == regrets.pop("numerical") == 0.0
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
    assert "assert wnv_baselines.check_market" in code
    python("-c", code, cwd=tmp_path, path=installed)


def test_the_variants_in_the_docs_run(tmp_path):
    page = (ROOT / "docs/extending.md").read_text(encoding="utf-8").partition("## A new market")[0]
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    assert python("-c", code, cwd=tmp_path).startswith("0.065%")


def test_the_radio_model_in_the_docs_runs(tmp_path):
    page = (ROOT / "docs/extending.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"## A radio model\n.*?```python\n(.*?)```", page, re.DOTALL)
    code += "\nenv.reset(seed=0)\nprint(env.batch.state['fading'].var())"
    assert 0.1 < float(python("-c", code, cwd=tmp_path)) < 0.4  # 1 / 4, where Rayleigh fading has 1
