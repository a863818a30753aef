"""`position_m` places users."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wnv_env
from loading import refusal
from wnv_env.tasks import registry

POINTS = [[100, 0], [-120.0, 160.0], [0, -300]]
PLACED = np.array([100, -120 + 160j, -300j])


def start(task, seed=0, **overrides):
    batch = wnv_env.batch_env(task, 2, **overrides)
    batch.reset(seed=seed)
    return batch


@pytest.mark.parametrize("market", registry.market_names())
def test_placed_users_begin_every_episode_there(market):
    party = {"position_m": POINTS, "users": 3}
    overrides = party if market == "auction" else {"operators": [party] * 2}
    for seed in (0, 1):
        assert_array_equal(start(market, seed, **overrides).state["position_m"][:, -3:], [PLACED] * 2)


def test_the_distance_gives_the_snr():
    operators = [{"position_m": POINTS}, {"position_m": [0, 400], "users": 2}]
    state = start("kelly", operators=operators, shadowing_db=0.0, rayleigh_fading=False).state
    loss_db = 128.1 + 37.6 * np.log10([0.1, 0.2, 0.3, 0.4, 0.4])
    assert_allclose(10.0 * np.log10(state["snr"][:, 0]), [43.0 + 104.0 - loss_db] * 2)


def test_placing_one_party_changes_nothing_for_the_others():
    dropped = start("kelly/dynamic", operators=[{"users": 3}, {"users": 4}])
    placed = start("kelly/dynamic", operators=[{"position_m": POINTS}, {"users": 4}])
    assert_array_equal(placed.state["snr"][..., 3:], dropped.state["snr"][..., 3:])


@pytest.mark.parametrize(("movement", "step_m"), [("random_waypoint", 2.0), ("frozen", 0.0)])
def test_placed_users_walk_from_there_unless_movement_is_frozen(movement, step_m):
    dynamics = {"movement": movement, "speed_m_per_s": 2.0, "round_s": 1.0}
    batch = start("kelly/classic", operators=[{"position_m": POINTS}] * 2, dynamics=dynamics)
    batch.step({"mvno": np.zeros((2, 2, 1))})
    assert_allclose(np.abs(batch.state["position_m"][:, :3] - PLACED), step_m)


def test_an_auction_takes_its_count_from_the_list_and_has_corners():
    state = start("auction", position_m=[[2400, 2400], [0, 0]]).state
    assert_array_equal(state["position_m"][0], [2400 + 2400j, 0])
    assert "position_m: [2600, 0], in metres" in refusal("auction", position_m=[[2600, 0]])
    assert "lists 1 users, but `users` is 5" in refusal("auction", position_m=[[0, 0]], users=5)


@pytest.mark.parametrize(
    ("party", "expected"),
    [
        (
            {"position_m": [[400, 400]]},
            "operators.1.position_m: [400, 400], in metres from the centre, is outside",
        ),
        ({"position_m": [0, 0]}, "lower `min_distance_m` from 35"),
        ({"position_m": POINTS, "users": 5}, "lists 3 users, but `users` is 5"),
        ({"position_m": POINTS, "gain_db": -100.0}, "`position_m` would have no effect"),
        ({"position_m": [100, 200, 300]}, "a position is two numbers"),
        ({"position_m": []}, "a position is two numbers"),
        ({"position_m": [[100, float("nan")]]}, "finite"),
    ],
)
def test_a_layout_that_cannot_hold_is_refused(party, expected):
    assert expected in refusal("kelly", operators=[{"users": 2}, party])


def test_a_measured_snr_would_hide_the_layout():
    keys = {"operators": [{"position_m": POINTS}] * 2, "measured": {"snr": {"values": [3.0]}}}
    assert "position_m: has no effect" in refusal("kelly", **keys)


def test_the_manuals_layout_has_the_same_channels_in_every_episode(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "scenarios.md").read_text(encoding="utf-8")
    (tmp_path / "cell.toml").write_text(
        page.split("## A fixed layout")[1].split("```")[1].removeprefix("toml")
    )
    first, second = (start(tmp_path / "cell.toml", seed).state["snr"] for seed in (0, 1))
    assert first.shape == (2, 1, 5)
    assert_array_equal(first, second)
