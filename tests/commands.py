"""Run the `wnv` command as a user would."""

import json
import subprocess
import sys
import time

WNV = [sys.executable, "-m", "wnv_training"]


def wnv(*arguments, status=0, **options):
    done = subprocess.run([*WNV, *map(str, arguments)], capture_output=True, encoding="utf-8", **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def wnv_json(*arguments, **options):
    return [json.loads(line) for line in wnv(*arguments, "--json", **options).stdout.splitlines()]


def start_wnv(*arguments):
    return subprocess.Popen(
        [*WNV, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def wait_for(condition, process):
    """Poll until `condition()` holds. The bound only keeps a broken run from hanging the suite."""
    for _ in range(60_000):
        if found := condition():
            return found
        assert process.poll() is None, "the process ended first"
        time.sleep(0.01)
    raise AssertionError("the condition never held")
