"""Ctrl-C: quick in the command's own process, and the host's business in any other."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from commands import python, start_wnv, wait_for, wnv
from wnv_training.cli import traces

pytestmark = pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")

ENDLESS = """
import asyncio
import os
import signal
import time
from pathlib import Path

import numba

from wnv_env.numerics.compiling import kernel
from wnv_training.files import write_atomically

loop = asyncio.new_event_loop()
if os.getpid() == os.getsid(0):
    loop.add_signal_handler(signal.SIGINT, print)


@kernel
def spin(x):
    while x != 0.0:
        x = x * x % 1.0 + 0.1
    return x


def stall(spin=spin):
    spin(0.0)
    Path("spinning").touch()
    spin(0.5)


def in_a_kernel(observations):
    stall()


def with_the_gil(observations):
    stall(numba.njit(spin.py_func))


def under_asyncio(observations):
    loop.add_signal_handler(signal.SIGTERM, print)
    Path("spinning").touch()
    while True:
        time.sleep(0.01)


def in_a_write(observations):
    write_atomically(Path("kept.txt"), (stall() for _ in range(1)))


def in_a_worker(observations):
    if os.getpid() != os.getsid(0):
        stall()
    return observations[:, :1] * 0.0
"""


@pytest.mark.parametrize(
    "arguments",
    [
        ["eval", "--policy", "endless:in_a_kernel"],
        ["solve", "--policy", "endless:with_the_gil"],
        ["solve", "--policy", "endless:under_asyncio"],
        ["solve", "--policy", "endless:in_a_write"],
        ["bench", "--policy", "a=endless:in_a_worker", "--algo", "none", "--episodes", "2", "--workers", "2"],
    ],
    ids=lambda arguments: arguments[2].partition(":")[2],
)
def test_ctrl_c_ends_a_kernel_that_would_never_return(arguments, tmp_path):
    (tmp_path / "endless.py").write_text(ENDLESS)
    (tmp_path / "kept.txt").write_text("old")
    process = start_wnv(
        *arguments,
        "kelly/classic",
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # as under a terminal
    )
    try:
        wait_for((tmp_path / "spinning").exists, process)
        children = psutil.Process(process.pid).children()
        workers = [child for child in children if "spawn_main" in str(child.cmdline())]
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate(timeout=120)[1].decode()  # ends when no process holds the pipe
    finally:
        process.kill()
    assert process.returncode == 130
    assert "Stopped." in said.splitlines()
    assert "Traceback" not in said
    assert bool(workers) == (arguments[0] == "bench")
    assert not any(worker.is_running() and worker.status() != "zombie" for worker in workers)
    assert not list(tmp_path.rglob("*.partial"))
    assert (tmp_path / "kept.txt").read_text() == "old"


@pytest.mark.parametrize("module", ["wnv_training.stopping", "typer"])
def test_ctrl_c_during_the_first_imports_gives_no_traceback(module):
    code = f"""
import os, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(event, details):
    if event == "import" and details[0] == {module!r}:
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(60)
sys.addaudithook(interrupt)
from wnv_training.cli import main
main()
"""
    done = subprocess.run([sys.executable, "-c", code, "list"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "Stopped.\n")


HOSTED = """
import asyncio, os, runpy, signal, sys, time
from wnv_training.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ["MPLBACKEND"] = "svg"
sys.argv = ["wnv", "solve", "kelly/classic", "--policy", "host:interrupt"]

def status(command):
    try:
        command()
    except SystemExit as end:
        return end.code

def interrupt(observations):
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(60 * (signal.getsignal(signal.SIGINT) is signal.default_int_handler))
    return 0.0 * observations[:, :1]

async def serve():
    heard = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGINT, heard.set)
    assert status(main) == 0
    assert await asyncio.to_thread(status, main) == 0
    await asyncio.wait_for(heard.wait(), 60)

if __name__ == "__main__":
    assert status(lambda: runpy.run_module("wnv_training", run_name="__main__")) == 130  # as `%run` does
    asyncio.run(serve())
    assert os.environ["MPLBACKEND"] == "svg"
    sys.argv = ["wnv", "--help"]
    try:
        main()  # from the top of the script, so the process is the command's until it returns
    except SystemExit:
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        assert signal.set_wakeup_fd(-1) == -1
        print("The host lives.")
"""


def test_a_host_keeps_its_signals_and_outlives_an_interrupt(tmp_path):
    (tmp_path / "host.py").write_text(HOSTED)
    assert python("host.py", cwd=tmp_path).endswith("The host lives.\n")


def test_an_interrupted_trace_leaves_the_earlier_one_whole(tmp_path, monkeypatch):
    def chunks(table):
        yield b"episode,round,"
        if "user" in table:  # the last of the three
            raise KeyboardInterrupt

    command = "eval", "kelly/classic", "--episodes", 2, "--set", "rounds=2", "--trace", tmp_path
    wnv(*command)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(traces, "_chunks", chunks)
    wnv(*command, status=130)
    assert len(before) == 3
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
