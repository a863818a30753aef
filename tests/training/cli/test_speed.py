"""What `wnv speed` measures and how it counts. No test depends on how fast the machine is."""

import pytest

from commands import wnv, wnv_json
from wnv_env.markets import BUILT_IN
from wnv_training.cli.speed import ROUNDS, best_rates, choose_tasks, play_batch


def test_speed_reports_each_view_against_its_yardstick():
    (speed,) = wnv_json("speed", "stackelberg/paper", "stackelberg/dynamic")
    assert list(speed["tasks"]) == ["stackelberg/paper", "stackelberg/dynamic"]
    assert speed["markets"] == {"stackelberg": speed["tasks"]["stackelberg/paper"]}
    for figures in speed["tasks"].values():
        assert figures["parallel_rounds_per_s"] > 0.0
        for view, yardstick in (("batch", "CartPole-v1"), ("seat", "Pendulum-v1")):
            ratio = figures[f"{view}_rounds_per_s"] / speed["yardstick_steps_per_s"][yardstick]
            assert figures[f"{view}_ratio"] == pytest.approx(ratio)


def test_frozen_and_moving_presets_of_every_market_are_measured_by_default():
    tasks = choose_tasks()
    assert {task.split("/")[0] for task in tasks} == {market.name for market in BUILT_IN}
    for market in ("kelly", "auction", "stackelberg", "trilevel", "exchange"):
        assert {f"{market}/paper", f"{market}/varied", f"{market}/dynamic"} <= set(tasks)
    assert choose_tasks(["kelly/classic", "kelly/varied", "kelly"]) == [
        f"kelly/{preset}" for preset in ("classic", "varied", "paper", "dynamic")
    ]


def test_an_unknown_task_is_refused_before_anything_is_measured():
    done = wnv("speed", "kelly/dinamic", status=2)
    assert "Did you mean 'kelly/dynamic'?" in done.stderr
    assert "Measuring" not in done.stderr


def test_a_batch_counts_rounds_and_not_stages():
    assert play_batch("stackelberg", 3)() == 3 * ROUNDS


def test_a_rate_is_that_of_the_best_turn_after_a_first_that_compiles():
    now = [0.0]

    def player(*seconds):
        left = iter(seconds)

        def play():
            now[0] += next(left)
            return 10

        return play

    players = {"quick": player(0.0625, 0.25, 0.125, 0.5), "slow": player(60.0, 4.0)}
    assert best_rates(players, lambda: now[0], turns=3) == {"quick": 80.0, "slow": 2.5}
