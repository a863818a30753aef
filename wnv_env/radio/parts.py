"""Swappable models of movement, shadowing, fading and traffic."""

from typing import Any

import numpy as np
from numpy.random import Generator

from wnv_env.guards.errors import InputError, suggest
from wnv_env.numerics.arrays import Array, State
from wnv_env.radio import draws, kernels
from wnv_env.radio.cell import Cell
from wnv_env.scenario import Dynamics, ends

_FLOAT, _COMPLEX, _WHOLE, _FLAG = np.dtype(float), np.dtype(complex), np.dtype(np.int64), np.dtype(bool)
_AMPLITUDE_SPREAD = 0.5**0.5  # of each of its two components, for a mean power of 1


def dense(values: Any, key: str, shape: tuple[int, ...], dtype: np.dtype[Any] = _FLOAT) -> Array:
    """Return the values of a key in full, for a kernel. A part may give anything that broadcasts to them."""
    if type(values) is np.ndarray and values.shape == shape and values.dtype is dtype:
        return values
    try:
        return np.broadcast_to(values, shape).astype(dtype, order="C", casting="same_kind")
    except (TypeError, ValueError):
        given = np.asarray(values)
        raise InputError(
            f"A radio part gave `{key}` as {given.dtype} of shape {given.shape}, not {dtype} of {shape}."
        ) from None


class Part:
    """One model. Both methods return only the keys of the state that they set.

    A movement sets `position_m`; shadowing sets `shadowing_db`; fading sets `fading`, a power gain; and
    traffic may set `users`, to at most `subscribers` and at least one for each party. They run in this order.
    """

    def __init__(self, network: Cell) -> None:
        self.network = network
        self.dynamics = network.scenario.dynamics or Dynamics()

    def start(self, state: State, rng: Generator) -> State:
        """Draw the first round's values."""
        return {}

    def advance(self, state: State, rng: Generator) -> State:
        """Draw the next round's values."""
        return {}

    def links(self, state: State) -> tuple[int, int, int]:
        """Return the shape of a value for each link: `(rows, sites, slots)`."""
        return len(state["round"]), len(self.network.sites_m), self.network.slots


class Dropped(Part):
    """Users are dropped uniformly, and stay put."""

    def start(self, state: State, rng: Generator) -> State:
        return {"position_m": self.network.drop(len(state["round"]), rng)}


class RandomWaypoint(Dropped):
    """Each user heads for a random point at a random speed. It rests there until the round ends."""

    def _speeds(self, uniforms: Array) -> Array:
        low, high = ends(self.dynamics.speed_m_per_s)
        return low + (high - low) * uniforms

    def start(self, state: State, rng: Generator) -> State:
        waypoint_m = self.network.drop(len(state["round"]), rng)
        speed = self._speeds(rng.random(waypoint_m.shape))
        return super().start(state, rng) | {"waypoint_m": waypoint_m, "speed_m_per_s": speed}

    def advance(self, state: State, rng: Generator) -> State:
        rows, _ = shape = len(state["round"]), self.network.slots
        from_m = dense(state["position_m"], "position_m", shape, _COMPLEX)
        waypoint_m = dense(state["waypoint_m"], "waypoint_m", shape, _COMPLEX)
        speed = dense(state["speed_m_per_s"], "speed_m_per_s", shape)
        to_m, has_arrived = np.empty(shape, _COMPLEX), np.empty(speed.size, _FLAG)
        leg = waypoint_m.ravel(), speed.ravel()
        kernels.walk(from_m.ravel(), *leg, self.dynamics.round_s, to_m.ravel(), has_arrived)
        (arrived,) = has_arrived.nonzero()
        # Everyone draws a leg, so that the stream does not depend on who arrives.
        next_m = self.network.drop_only(arrived, rows, rng)
        uniforms = draws.some_uniforms(rng, speed.size, arrived)
        if len(arrived):
            waypoint_m, speed = waypoint_m.copy(), speed.copy()
            waypoint_m.put(arrived, next_m)
            speed.put(arrived, self._speeds(uniforms))
        return {"position_m": to_m, "waypoint_m": waypoint_m, "speed_m_per_s": speed}


class FrozenShadowing(Part):
    """Log-normal shadowing, drawn once for an episode."""

    def draw(self, state: State, rng: Generator) -> Array:
        """Return independent values in dB."""
        return draws.normal(rng, self.network.scenario.shadowing_db, self.links(state))

    def start(self, state: State, rng: Generator) -> State:
        return {"shadowing_db": self.draw(state, rng)}


class CorrelatedShadowing(FrozenShadowing):
    """Gudmundson's model: the correlation is `exp(−distance moved / shadowing_distance_m)`."""

    def start(self, state: State, rng: Generator) -> State:
        return super().start(state, rng) | {"shadowed_at_m": state["position_m"]}

    def advance(self, state: State, rng: Generator) -> State:
        rows, _, slots = links = self.links(state)
        from_m = dense(state["shadowed_at_m"], "position_m", (rows, slots), _COMPLEX)
        to_m = dense(state["position_m"], "position_m", (rows, slots), _COMPLEX)
        kept, shadowing_db = np.empty((rows, slots)), np.empty(links)
        kernels.log_correlations(
            from_m.ravel(), to_m.ravel(), self.dynamics.shadowing_distance_m, kept.ravel()
        )
        before_db = dense(state["shadowing_db"], "shadowing_db", links)
        drawn_db = dense(self.draw(state, rng), "shadowing_db", links)
        kernels.mix_shadowing(before_db, np.exp(kept, kept), drawn_db, shadowing_db)
        return {"shadowing_db": shadowing_db, "shadowed_at_m": state["position_m"]}


class FrozenFading(Part):
    """Rayleigh fading, drawn once for an episode, if the scenario sets `rayleigh_fading`."""

    def start(self, state: State, rng: Generator) -> State:
        fades = self.network.scenario.rayleigh_fading
        return {
            "fading": rng.standard_exponential(self.links(state)) if fades else np.ones(self.links(state))
        }


class CorrelatedFading(Part):
    """Rayleigh fading whose complex amplitude keeps `fading_correlation` of itself from round to round."""

    def _mix(self, state: State, rng: Generator, kept: float) -> State:
        links = self.links(state)
        amplitude = draws.normal(rng, _AMPLITUDE_SPREAD, (*links[:2], 2 * links[2])).view(_COMPLEX)
        before = dense(state.get("amplitude", 0.0), "amplitude", links, _COMPLEX)
        fading = np.empty(links)
        kernels.mix_fading(before.ravel(), kept, amplitude.ravel(), fading.ravel())
        return {"amplitude": amplitude, "fading": fading}

    def start(self, state: State, rng: Generator) -> State:
        return self._mix(state, rng, 0.0)

    def advance(self, state: State, rng: Generator) -> State:
        return self._mix(state, rng, self.dynamics.fading_correlation)


class DailyTraffic(Part):
    """Each round, a share `churn` of subscribers decide anew whether to be active, by the load of the hour.

    The load is a cosine from `night_load` to `peak_load`, and each episode starts at a random hour.
    """

    def __init__(self, network: Cell) -> None:
        super().__init__(network)
        self._day = float(self.dynamics.day_rounds), self.dynamics.night_load, self.dynamics.peak_load
        self._trials = _WHOLE if network.has_classes else np.dtype(np.int8)  # the time goes into memory

    def _decide(self, state: State, rng: Generator, churn: float) -> State:
        network = self.network
        rows, slots = shape = len(state["round"]), network.slots
        subscribers = dense(state["subscribers"], "subscribers", shape)
        before = dense(state["awake"], "awake", shape, _WHOLE)
        load, chances, trials = np.empty(rows), np.empty(2 * rows), np.empty((2 * rows, slots), self._trials)
        kernels.daily_load(dense(state["day_start"], "day_start", (rows,)), state["round"], self._day, load)
        kernels.who_may_switch(subscribers, before, load, churn, trials, chances)
        switches = draws.binomial(rng, trials, chances, at_most_one=not network.has_classes)
        awake, users = np.empty(shape, _WHOLE), np.empty(shape)
        kernels.switch(before, switches, network.first, awake, users)
        return {"awake": awake, "users": users}

    def start(self, state: State, rng: Generator) -> State:
        asleep = np.zeros(state["subscribers"].shape, _WHOLE)
        start = {"day_start": rng.random(len(asleep)), "awake": asleep}
        return start | self._decide(state | start, rng, 1.0)

    def advance(self, state: State, rng: Generator) -> State:
        return self._decide(state, rng, self.dynamics.churn)


class MeasuredTraffic(Part):
    """The measured load, scaled to its peak, is the share of each party's users that is active."""

    def __init__(self, network: Cell) -> None:
        super().__init__(network)
        assert network.scenario.measured.load
        load = np.array(network.scenario.measured.load.values)
        self.load = load / load.max()

    def start(self, state: State, rng: Generator) -> State:
        start = {"load_row": rng.integers(len(self.load), size=len(state["round"]))}
        return start | self.advance(state | start, rng)

    def advance(self, state: State, rng: Generator) -> State:
        load = self.load[(state["load_row"] + state["round"]) % len(self.load), None]
        active = np.maximum(np.rint(load * self.network.by_party(state["subscribers"])), 1.0)
        return {"users": np.ascontiguousarray(self.network.first_users(active))}


PARTS: dict[str, dict[str, type[Part]]] = {
    "movement": {"frozen": Dropped, "random_waypoint": RandomWaypoint},
    "shadowing": {"frozen": FrozenShadowing, "correlated": CorrelatedShadowing},
    "fading": {"frozen": FrozenFading, "correlated": CorrelatedFading},
    "traffic": {"frozen": Part, "daily": DailyTraffic},
}
"""The models that a scenario's `[dynamics]` table can name. Add an entry to offer your own."""


def check_part_names(dynamics: Dynamics | None) -> None:
    """Raise an error if `dynamics` names a model that is not in `PARTS`."""
    for kind, models in PARTS.items():
        if (name := getattr(dynamics, kind, "frozen")) not in models:
            raise InputError(
                f"dynamics: `{kind}` has no model {name!r}. {suggest(name, models)} A part of your own must "
                "be added to `wnv_env.radio.PARTS` in every process: a spawned worker does not know those "
                "that its parent added at run time. Add it in the function that makes the worker's "
                "environment, or in a module that the worker imports."
            )


def choose_parts(network: Cell) -> list[Part]:
    """Return the models that a network's scenario asks for."""
    scenario = network.scenario
    check_part_names(scenario.dynamics)
    chosen = {kind: models[getattr(scenario.dynamics, kind, "frozen")] for kind, models in PARTS.items()}
    if scenario.measured.load:
        chosen["traffic"] = MeasuredTraffic
    return [model(network) for model in chosen.values()]
