"""Run the `wnv` command as a user would."""

import io
import json
import os
import subprocess
import sys
import time
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

from wnv_training.cli.commands import run

WNV = [sys.executable, "-m", "wnv_training"]


def _in_this_process(arguments, cwd):
    """Save a start of Python, and forget the user's modules afterwards as its end would."""
    out, err = io.StringIO(), io.StringIO()
    with (
        chdir(cwd or "."),
        redirect_stdout(out),
        redirect_stderr(err),
        mock.patch("sys.path", list(sys.path)),
    ):
        try:
            run(arguments)
        except SystemExit as end:
            return subprocess.CompletedProcess(arguments, end.code or 0, out.getvalue(), err.getvalue())
        finally:
            for name in [path.stem for path in Path(cwd).rglob("*.py")] if cwd else []:
                if str(getattr(sys.modules.get(name), "__file__", "")).startswith(str(cwd)):
                    del sys.modules[name]
    raise AssertionError("the command did not exit")


def wnv(*arguments, status=0, cwd=None, env=None):
    """Run a command and check its status. With `env`, it gets a process of its own."""
    arguments = list(map(str, arguments))
    if env is None:
        done = _in_this_process(arguments, cwd)
    else:
        done = subprocess.run([*WNV, *arguments], capture_output=True, encoding="utf-8", cwd=cwd, env=env)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def python(*arguments, cwd, path=()):
    """Run Python in a process of its own, where a new market cannot reach other tests. Return its output."""
    folders = [*map(str, path), *filter(None, [os.environ.get("PYTHONPATH")])]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wnv_json(*arguments, **options):
    return [json.loads(line) for line in wnv(*arguments, "--json", **options).stdout.splitlines()]


@contextmanager
def jobs_in_this_process():
    """Run a benchmark's jobs without workers, each of which would import torch. Yields the jobs that ran."""
    from wnv_training.bench import workers

    ran = []

    def run_here(jobs, _):
        for job in jobs:
            ran.append(job)
            yield job, workers.attempt(job)

    with mock.patch.object(workers, "run_locally", run_here):
        yield ran


def start_wnv(*arguments, **options):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    return subprocess.Popen([*WNV, *map(str, arguments)], **options)


def wait_for(condition, process):
    """Poll until `condition()` holds. The bound only keeps a broken run from hanging the suite."""
    for _ in range(60_000):
        if found := condition():
            return found
        assert process.poll() is None, "the process ended first"
        time.sleep(0.01)
    raise AssertionError("the condition never held")
