import os
import subprocess
import sys

import pytest
from PIL import Image

import wnv_baselines
import wnv_env
from commands import wnv, wnv_json
from wnv_training.cli.printing import shell_word


def test_help_loads_nothing_heavy():
    code = "import sys, wnv_training.cli; print(sorted({'numpy', 'numba', 'torch'} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
    assert all(name in wnv("--help").stdout for name in ("list", "solve", "eval", "train", "bench", "speed"))


@pytest.mark.parametrize(
    "command", ["list", "solve", "eval", "exploit", "train", "bench", "reproduce", "play", "speed"]
)
def test_every_command_has_help(command):
    assert f"Usage: wnv {command}" in wnv(command, "--help").stdout


def test_a_wrong_option_is_named():
    assert "--episodes" in wnv("eval", "kelly", "--episodes", "many", status=2).stderr
    assert "--out" in wnv("train", "kelly", status=2).stderr


def test_list_names_every_task_baseline_and_id():
    text = wnv("list").stdout
    for task in wnv_env.list_tasks():
        assert all(name in text for name in (task, *wnv_baselines.list_baselines(task.split("/")[0])))
    assert "wnv/ExchangeController-v0" in text
    assert "wnv/Kelly-v0" in text


def test_solve_prints_a_table_for_every_market():
    text = wnv("solve", "kelly", "auction", "stackelberg", "trilevel", "exchange").stdout
    assert text.count("welfare") == 5
    assert "4,545,45" in text


def test_set_reads_toml_and_bare_words():
    settings = ["--set", "rate_model=shannon", "--set", "operators.0.users = 2", "--set", "max_price=1.5"]
    (outcome,) = wnv_json("solve", "stackelberg", *settings, "--seed", 3)
    expected = wnv_baselines.solve(
        "stackelberg", seed=3, rate_model="shannon", max_price=1.5, **{"operators.0.users": 2}
    )
    assert outcome == {"task": "stackelberg"} | expected.to_dict()
    assert len(outcome["operators"][0]["users"]) == 2


def test_eval_agrees_with_evaluate():
    arguments = "eval", "kelly/classic", "--baseline", "constant", "--episodes", 7, "--seed", 2
    (scores,) = wnv_json(*arguments)
    expected = wnv_baselines.evaluate("kelly/classic", "constant", 7, 2).to_dict()
    assert scores == {"task": "kelly/classic", "policy": "constant"} | expected
    text = wnv(*arguments).stdout
    assert f"{100 * scores['settled_regret']:.1f}"[:-1] in text
    for agent, figures in scores["agents"].items():
        (line,) = (line for line in text.splitlines() if line.strip().startswith(agent))
        assert float(line.split()[1].rstrip("%")) == pytest.approx(100 * figures["settled_regret"], rel=0.01)


def test_eval_prints_each_agents_service():
    task = "eval", "queues/varied", "--baseline", "equal", "--episodes", 6, "--set", "rounds=24"
    (scores,) = wnv_json(*task)
    service = wnv(*task).stdout.partition("Service")[2]
    assert "mean delay (rounds)" in service
    for agent, figures in scores["agents"].items():
        (line,) = (line for line in service.splitlines() if line.strip().startswith(agent))
        assert float(line.split()[1].rstrip("%")) == pytest.approx(
            100 * figures["delivered_in_time"], rel=0.01
        )


@pytest.mark.parametrize("command", [["solve"], ["eval", "--episodes", 2]])
def test_figures_without_meaning_come_with_a_note_and_a_warning(command):
    done = wnv(*command, "stackelberg", "--set", "tx_power_dbm=-100", "--set", "noise_dbm_per_hz=-50")
    assert "Note: " in done.stdout
    assert "hardly trades" in done.stdout
    assert "hardly trades" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "kely"], ["'kely'", "'kelly'"]),
        (["solve", "kelly", "--set", "bandwith_hz=1"], ["bandwith_hz", "'bandwidth_hz'"]),
        (["solve", "kelly", "--set", "bandwidth_hz=-1"], ["bandwidth_hz", "-1"]),
        (["solve", "kelly", "--set", "tx_power_dbm=nan"], ["tx_power_dbm", "finite"]),
        (["solve", "kelly", "--set", "operators=[{users=3}]"], ["operators", "at least 2"]),
        (["solve", "kelly", "--set", "rounds"], ["key=value"]),
        (["solve", "kelly", "--set", "measured.snr={file=a.csv}"], ["measured.snr", "quotes"]),
        (["solve", "kelly", "--baseline", "gmk"], ["'gmk'", "'gkm'"]),
        (["solve", "kelly", "--seed", "-1"], ["seed"]),
        (["solve", "absent.toml"], ["absent.toml"]),
        (["eval"], ["TASK"]),
        (["eval", "kelly", "--episodes", "0"], ["episodes"]),
        (["eval", "kelly", "--run", "."], ["not a run folder"]),
        (["bench", "kelly", "--algo", "dqn"], ["'dqn'", "ppo"]),
        (["bench", "kelly/dynamic", "--set", "operators.users=100000"], ["GB", "fewer users"]),
        (["bench", "kelly", "--seeds", "0"], ["seeds"]),
        (["bench", "kelly", "--budget", "0"], ["budget", "above 0"]),
        (["bench", "kelly", "--budget", "nan"], ["budget", "nan"]),
        (["bench", "kelly", "--budget", "0.5", "--steps", "9"], ["--steps or --budget"]),
        (["bench", "kelly", "--algo", "none", "--seeds", "2"], ["none", "--seeds"]),
        (["bench", "kelly", "--workers", "2", "--scheduler", "no-such-protocol://"], ["--workers"]),
        (["reproduce", "kely"], ["'kely'"]),
        (["play", "kelly", "--out", "film.mp4"], [".gif"]),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(arguments, words, tmp_path):
    done = wnv(*arguments, status=2, cwd=tmp_path)
    assert all(word in done.stderr for word in words), done.stderr
    assert not done.stdout
    assert not list(tmp_path.iterdir())


def test_a_file_name_is_not_read_as_markup(tmp_path):
    (tmp_path / "[bold]cell.toml").write_text('base = "kelly"')
    assert "[bold]cell.toml" in wnv("solve", "[bold]cell.toml", cwd=tmp_path).stdout


def test_play_writes_a_gif(tmp_path):
    wnv("play", "exchange", "--baseline", "tatonnement", "--set", "rounds=3", "--out", tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 3


def test_reproduce_prints_claims_and_draws(tmp_path):
    assert "the paper" in wnv("reproduce", "stackelberg", "--out", tmp_path).stdout
    assert list(tmp_path.rglob("*.png"))


def test_output_survives_a_windows_code_page(tmp_path):
    (tmp_path / "λ.toml").write_text('base = "kelly"')
    windows = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert "?.toml" in wnv("solve", "λ.toml", cwd=tmp_path, env=windows).stdout


@pytest.mark.parametrize(
    ("path", "windows", "posix"),
    [
        ("runs/a", "runs/a", "runs/a"),
        (r"C:\runs\a", r"C:\runs\a", r"'C:\runs\a'"),
        ("my runs", '"my runs"', "'my runs'"),
        ("a&b", '"a&b"', "'a&b'"),
    ],
)
def test_a_printed_path_is_quoted_for_its_shell(path, windows, posix):
    assert (shell_word(path, is_windows=True), shell_word(path, is_windows=False)) == (windows, posix)


def test_everything_but_sb3_works_without_torch(tmp_path):
    code = (
        "import sys; sys.modules.update(torch=None, stable_baselines3=None);"
        "from wnv_training.cli import main; main()"
    )

    def run(*arguments):
        return subprocess.run(
            [sys.executable, "-c", code, *arguments], capture_output=True, text=True, cwd=tmp_path
        )

    assert run("eval", "kelly", "--episodes", "2").returncode == 0
    bench = run("bench", "kelly/classic", "--steps", "200", "--episodes", "2", "--set", "rounds=2")
    assert bench.returncode == 0 and "Only pg is trained" in bench.stderr and "[train]" in bench.stderr
    refused = run("train", "kelly", "--algo", "ppo", "--out", "run")
    assert refused.returncode == 2
    assert "[train]" in refused.stderr
    train = "train", "kelly/classic", "--steps", "200", "--set", "rounds=2", "--out", "run"
    assert run(*train).returncode == 0
    assert [path.name for path in (tmp_path / "run").glob("mvno.*")] == ["mvno.npz"]
    assert "missing" not in wnv(*train, cwd=tmp_path).stderr
