"""The command on a machine that is slow, full or without a cache."""

import os
import re
import subprocess
import threading

import numba
import pytest

import wnv_baselines
import wnv_env
import wnv_training
from commands import start_wnv, wnv
from wnv_env.scenario import memory
from wnv_training.cli import compiling, progress
from wnv_training.files import write_atomically


def test_a_log_hears_from_work_that_reports_nothing(monkeypatch):
    lines, heard = [], threading.Semaphore(0)
    monkeypatch.setattr(progress, "_FIRST_BEAT_S", 0.01)
    monkeypatch.setattr(progress, "note", lambda line: (lines.append(line), heard.release()))
    with progress.progress_bar("Solving") as update:
        assert heard.acquire(timeout=60)
        update(0.5, "")
        while "50%" not in lines[-1]:
            assert heard.acquire(timeout=60)
    assert lines[0].startswith("Solving:  0:00:")


@pytest.mark.parametrize(("command", "function"), [("solve", "solve"), ("eval", "compare")])
def test_running_out_of_memory_gets_a_message(monkeypatch, command, function):
    def exhaust(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr(wnv_baselines, function, exhaust)
    said = wnv(command, "kelly", status=2).stderr
    assert "out of memory" in said
    assert ("--episodes" in said) == (command == "eval")


def test_a_write_that_fails_halfway_keeps_the_old_file(tmp_path):
    def chunks():
        yield b"new"
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "a.csv", b"old")
    with pytest.raises(ValueError, match="No space left"):
        write_atomically(tmp_path / "a.csv", chunks())
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_only_the_first_run_compiles_and_a_damaged_cache_costs_no_more_than_that(tmp_path):
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first = wnv("solve", "stackelberg", "--baseline", "random", env=fresh)
    assert "Later runs use the cache" in first.stderr
    assert "Compiling" not in wnv("solve", "stackelberg", "--baseline", "random", env=fresh).stderr
    latest = max(tmp_path.rglob("*.nbc"), key=lambda path: path.stat().st_mtime_ns)
    latest.write_bytes(b"")
    again = wnv("solve", "stackelberg", "--baseline", "random", env=fresh)
    assert "Compiling" in again.stderr
    assert again.stdout == first.stdout


def test_no_cache_is_promised_where_none_can_be_written(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "file"))
    compiling._Announcer().on_start(None)
    said = capsys.readouterr().err
    assert "NUMBA_CACHE_DIR" in said
    assert "Later runs" not in said


@pytest.mark.parametrize(
    ("arguments", "free_gb", "setting"),
    [
        (["eval"], 1.0, "episodes"),
        (["eval"], 0.1, None),
        (["eval", "--baseline", "constant"], 1.0, None),
        (["eval", "--baseline", "constant", "--trace", "trace"], 1.0, None),
        (["bench", "--algo", "none"], 6.0, None),
        (["bench", "--algo", "none"], 0.5, None),
        (["train", "--out", "run"], 6.0, None),
        (["train", "--out", "run", "--algo", "ppo"], 6.0, None),
    ],
)
def test_a_memory_refusal_offers_only_a_setting_that_helps(
    arguments, free_gb, setting, monkeypatch, tmp_path
):
    monkeypatch.setattr(memory, "free_bytes", lambda: int(free_gb * 1e9))
    said = wnv(*arguments, "kelly/dynamic", "--set", "operators.users=100000", status=2, cwd=tmp_path).stderr
    assert f"Use fewer users, or set `{setting}`" in said if setting else said.endswith("Use fewer users.\n")
    assert not list(tmp_path.iterdir())


def test_the_episodes_that_a_benchmark_offers_still_fit_once_a_worker_has_started(monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "free_bytes", lambda: 10**9)
    options = "--algo", "none", "--episodes", 10_000, "--set", "operators.users=1000"
    said = wnv("bench", "kelly/varied", *options, status=2, cwd=tmp_path).stderr
    offered = int(re.search(r"`episodes` to (\d+) or less", said)[1])
    monkeypatch.setattr(memory, "free_bytes", lambda: 10**9 - 380_000_000)
    scenario = wnv_env.load_scenario("kelly/varied", **{"operators.users": 1000})
    memory.check_copies(scenario, offered, "episodes", len(wnv_baselines.list_baselines("kelly")) + 1)


def test_a_back_end_that_is_not_installed_stops_no_picture(tmp_path):
    env = os.environ | {"MPLBACKEND": "absent"}
    wnv("play", "kelly/classic", "--set", "rounds=1", "--out", "a.gif", cwd=tmp_path, env=env)
    assert (tmp_path / "a.gif").read_bytes().startswith(b"GIF")


def test_the_sb3_env_offers_its_own_name_for_the_copies(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 10**9)
    with pytest.raises(ValueError, match="set `num_markets` to 6 or less"):
        wnv_training.make_vec_env("kelly/dynamic", **{"operators.users": 100_000})


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [["list"], ["solve", "kelly", "--json"]])
def test_results_sent_to_a_full_disk_get_a_message(arguments):
    with open("/dev/full", "w") as full:
        process = start_wnv(*arguments, stdout=full, stderr=subprocess.PIPE, text=True)
        said = process.communicate()[1]
    assert process.returncode == 2
    assert said.endswith("Error: cannot write the results: No space left on device.\n")


def test_constant_says_why_it_needs_more_memory_than_the_episodes_do(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 10**9)
    with pytest.raises(ValueError, match=r"`constant` samples.*101 episodes.*Use fewer users\.$"):
        wnv_baselines.evaluate("kelly/dynamic", "constant", 1, **{"operators.users": 20_000})
