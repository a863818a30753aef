"""RL Baselines3 Zoo trains, evaluates and tunes with our recipes as they are."""

import runpy
import sys

import numpy as np
import pytest

pytestmark = [pytest.mark.libraries, pytest.mark.extra("dev")]


@pytest.fixture
def zoo(tmp_path, monkeypatch, capsys):
    """A function that runs one of the Zoo's commands, and returns what it printed."""

    def run(command, algo, seat, options):
        monkeypatch.chdir(tmp_path)
        module = f"wnv_training.recipes.{algo}"
        monkeypatch.delitem(sys.modules, module, raising=False)  # the Zoo uses up the recipe that it reads
        recipes = f"--conf-file {module}" if command == "train" else "-f logs"
        line = f"zoo --algo {algo} --env {seat} --gym-packages wnv_env --device cpu {recipes} {options}"
        monkeypatch.setattr(sys, "argv", line.split())
        runpy.run_module(f"rl_zoo3.{command}", run_name="__main__")
        monkeypatch.delitem(sys.modules, module, raising=False)
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("algo", "seat", "steps"),
    [("ppo", "wnv/KellyMvnoVaried-v0", 8192), ("sac", "wnv/StackelbergInpVaried-v0", 8192)],
)
def test_the_zoo_trains_and_evaluates(algo, seat, steps, zoo, tmp_path):
    zoo("train", algo, seat, f"-n {steps} --seed 1 --eval-freq {steps // 2} --eval-episodes 2")
    (log,) = tmp_path.glob("logs/*/*/evaluations.npz")
    with np.load(log) as evaluations:
        assert evaluations["results"].min() > 1.0  # payoffs, and not what `PayoffChanges` makes of them
    assert "Mean reward" in zoo("enjoy", algo, seat, "--no-render -n 64")


def test_the_zoo_tunes(zoo):
    options = "-n 1024 --seed 10 -optimize --n-trials 1 --sampler random --no-optim-plots --eval-episodes 2"
    assert "Best trial" in zoo("train", "ppo", "wnv/QueuesMvnoBudget-v0", options)
