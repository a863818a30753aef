"""Follow docs/tutorial.md in an empty folder, and check what the page says.

This file needs only pytest and the extra `train`, so it can check an installed wheel too.
"""

import csv
import math
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

PAGE = (Path(__file__).parent.parent / "docs" / "tutorial.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)
SEAT, WORKED, CURVE, SCORE, RANKING = (text.splitlines() for language, text in BLOCKS if language == "text")

# Follows the page's code, to keep the lines that it drew.
KEEP_LINES = """
import numpy
numpy.savez("lines.npz", *[[line.get_ydata() for line in axes.lines] for axes in figure.axes])
"""


def run(arguments, folder):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    return done.stdout.splitlines()


def follow(folder):
    """Run the Python blocks as one script, then the commands. Return the lines that each printed."""
    script, commands = [], []
    for language, text in BLOCKS:
        if language == "python":
            assert not commands, "this block would run before a command that stands above it"
            script.append(text)
        elif language == "sh":
            commands += map(shlex.split, text.splitlines())
    (folder / "tutorial.py").write_text("\n".join([*script, KEEP_LINES]), encoding="utf-8")
    printed = run(["tutorial.py"], folder)
    ((program, *arguments),) = commands
    assert program == "wnv"
    return printed, run(["-m", "wnv_training", *arguments], folder)


def test_the_worked_example_adds_up():
    def payoff(bid):
        return np.log(1 + 8 * bid / (bid + 0.4)) - bid

    bids = np.linspace(0, 4, 40_001)
    assert bids[payoff(bids).argmax()] == pytest.approx(0.4)

    rows = re.findall(r"^\| (\S+) \| (\S+) / (\S+) \| (\S+) \| ln (\S+) \| (\S+) \| (\S+) \|$", PAGE, re.M)
    assert len(rows) == 5
    for bid, own, total, rate, inside, earned, regret in np.array(rows, float):
        assert (own, total, rate, inside) == pytest.approx((bid, bid + 0.4, 8 * own / total, 1 + rate))
        assert (earned, regret) == pytest.approx((payoff(bid), payoff(0.4) - payoff(bid)), abs=5e-4)

    regret = math.log(5) - 0.4 - payoff(1.2)
    assert [
        f"payoff {payoff(1.2):.3f}, regret {regret:.3f}, turnover 0.800",
        f"reward {-regret / 0.8:.2f}",
    ] == WORKED


def test_a_reader_gets_what_the_page_shows(tmp_path):
    (*opening, curve, score), table = follow(tmp_path)
    assert opening == SEAT + WORKED

    # Training differs between machines, so the model's figures are held to bounds.
    settled, low, high = map(float, re.findall(r"(\d+\.\d+)%", score))
    assert re.sub(r"\d", "0", score) == re.sub(r"\d", "0", *SCORE)
    assert 0 < low <= settled <= high < 0.3
    points = [float(point) for point in re.findall(r"(\d+\.\d+)%", curve)]
    assert len(points) == CURVE[0].count("%") and points[-1] < points[0]

    with Image.open(tmp_path / "trace.png") as picture:
        assert picture.size == (1200, 432)
    with np.load(tmp_path / "lines.npz") as lines:
        prices, rates = lines.values()
    assert prices.shape == (2, 32) and rates.shape == (8, 32)
    for learned, reference in (np.split(prices, 2), np.split(rates, 2)):
        assert 0 < np.abs(learned / reference - 1).mean() < 0.1
        assert np.all(reference.std(axis=1) > 0.02 * reference.mean(axis=1))  # the users do move

    with (tmp_path / "results" / "results.csv").open(encoding="utf-8-sig") as file:
        regrets = {row["policy"]: float(row["settled_regret"]) for row in csv.DictReader(file)}
    assert 100 * regrets["my-ppo"] == pytest.approx(settled, abs=0.0051)
    assert max(regrets["gkm_iterative"], regrets["heuristic"]) < regrets["my-ppo"] < regrets["constant"] / 10
    assert regrets.keys() == {line.split()[0] for line in RANKING[1:]}
    printed = [" ".join(line.split()) for line in table]
    for line in RANKING:
        shown = "my-ppo own" if line.startswith("my-ppo") else " ".join(line.split())
        assert any(own.startswith(shown) for own in printed), line
    assert "my-ppo" in (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
