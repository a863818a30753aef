"""A user's own `Part`s, written in plain NumPy, work beside the compiled ones."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wnv_env
from wnv_env.radio import PARTS, Network, Part

ROWS, SLOTS = 3, 5
SCENARIO = {"operators": [{"users": 2}, {"users": 3}], "dynamics": {"speed_m_per_s": 300.0}}


def history(network_type=Network, **dynamics):
    """Return four rounds of states. Making one must not change an earlier one."""
    scenario = wnv_env.load_scenario(
        "kelly", **SCENARIO | {f"dynamics.{key}": v for key, v in dynamics.items()}
    )
    network, rng = network_type(scenario, 1e12), np.random.default_rng(0)
    states = [network.start(ROWS, rng)]
    for _ in range(3):
        before = pickle.dumps(states)
        after = network.advance(states[-1] | {"round": states[-1]["round"] + 1}, rng)
        assert pickle.dumps(states) == before
        states.append(after)
    return states


def giving(key, value):
    class Given(Part):
        def start(self, state, rng):
            return {key: value}

        advance = start

    return Given


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("fading", "fading", 0.5),
        ("fading", "fading", np.full((ROWS, 1, SLOTS), 0.25, np.float32)),
        ("fading", "fading", np.arange(1, SLOTS + 1)),
        ("shadowing", "shadowing_db", np.arange(ROWS * 1.0)[:, None, None]),
        ("movement", "position_m", np.linspace(50.0, 400.0, ROWS * SLOTS).reshape(ROWS, SLOTS)),
        ("movement", "position_m", np.linspace(50j, 400.0, ROWS * SLOTS).reshape(SLOTS, ROWS).T),
    ],
    ids=["number", "float32", "integers", "one a row", "real", "transposed"],
)
def test_a_part_may_give_whatever_broadcasts(monkeypatch, kind, key, value):
    monkeypatch.setitem(PARTS[kind], "own", giving(key, value))
    for state in history(**{kind: "own"}):
        loss_db = 128.1 + 37.6 * np.log10(np.maximum(abs(state["position_m"]), 35.0) / 1000.0)[:, None]
        assert_array_equal(state[key], value)
        assert_allclose(
            state["snr"], 1e12 * 10.0 ** ((state["shadowing_db"] - loss_db) / 10.0) * state["fading"]
        )


def test_a_wrong_shape_is_named(monkeypatch):
    monkeypatch.setitem(PARTS["fading"], "own", giving("fading", np.ones(SLOTS + 1)))
    with pytest.raises(wnv_env.InputError, match=r"`fading` as float64 of shape \(6,\)"):
        history(fading="own")


def test_a_built_in_part_can_be_extended(monkeypatch):
    class Heavy(PARTS["shadowing"]["correlated"]):
        def draw(self, state, rng):
            return 2.0 * super().draw(state, rng)

    monkeypatch.setitem(PARTS["shadowing"], "own", Heavy)
    assert_allclose(history(shadowing="own")[-1]["shadowing_db"], 2.0 * history()[-1]["shadowing_db"])


def test_waypoints_follow_a_networks_own_drop():
    class Street(Network):
        def drop(self, rows, rng):
            return rng.uniform(50.0, 400.0, (rows, self.slots)) + 0j

    first, *_, last = history(Street)
    assert (last["waypoint_m"] != first["waypoint_m"]).all()
    assert not last["position_m"].imag.any()


def test_a_fresh_process_says_that_it_lacks_the_parents_part(monkeypatch):
    monkeypatch.setitem(PARTS["fading"], "own", giving("fading", 1.0))
    scenario = wnv_env.load_scenario("kelly", dynamics={"fading": "own"})
    code = "import pickle, sys, wnv_env; wnv_env.parallel_env(pickle.load(sys.stdin.buffer))"
    done = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(scenario), capture_output=True)
    assert b"`fading` has no model 'own'" in done.stderr
    assert b"a spawned worker does not know" in done.stderr
