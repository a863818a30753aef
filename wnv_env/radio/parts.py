"""Swappable models of movement, shadowing, fading and traffic."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from wnv_env.arrays import Array, State
from wnv_env.errors import suggest
from wnv_env.scenario import Dynamics, ends

if TYPE_CHECKING:
    from wnv_env.radio.network import Network


class Part:
    """One model. Both methods return only the keys of the state that they set.

    A movement sets `position_m`; shadowing sets `shadowing_db`; fading sets `fading`, a power gain; and
    traffic may set `users`, to at most `subscribers` and at least one for each party. They run in this order.
    """

    def __init__(self, network: "Network") -> None:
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

    def _leg(self, rows: int, rng: Generator) -> tuple[Array, Array]:
        waypoint_m = self.network.drop(rows, rng)
        return waypoint_m, rng.uniform(*ends(self.dynamics.speed_m_per_s), waypoint_m.shape)

    def start(self, state: State, rng: Generator) -> State:
        waypoint_m, speed = self._leg(len(state["round"]), rng)
        return super().start(state, rng) | {"waypoint_m": waypoint_m, "speed_m_per_s": speed}

    def advance(self, state: State, rng: Generator) -> State:
        ahead_m = state["waypoint_m"] - state["position_m"]
        left_m = np.abs(ahead_m)
        moved_m = np.minimum(state["speed_m_per_s"] * self.dynamics.round_s, left_m)
        waypoint_m, speed = self._leg(len(ahead_m), rng)
        return {
            "position_m": state["position_m"] + ahead_m * (moved_m / np.maximum(left_m, 1e-12)),
            "waypoint_m": np.where(moved_m == left_m, waypoint_m, state["waypoint_m"]),
            "speed_m_per_s": np.where(moved_m == left_m, speed, state["speed_m_per_s"]),
        }


class FrozenShadowing(Part):
    """Log-normal shadowing, drawn once for an episode."""

    def draw(self, state: State, rng: Generator) -> Array:
        """Return independent values in dB."""
        return rng.normal(0.0, self.network.scenario.shadowing_db, self.links(state))

    def start(self, state: State, rng: Generator) -> State:
        return {"shadowing_db": self.draw(state, rng)}


class CorrelatedShadowing(FrozenShadowing):
    """Gudmundson's model: the correlation is `exp(−distance moved / shadowing_distance_m)`."""

    def start(self, state: State, rng: Generator) -> State:
        return super().start(state, rng) | {"shadowed_at_m": state["position_m"]}

    def advance(self, state: State, rng: Generator) -> State:
        moved_m = np.abs(state["position_m"] - state["shadowed_at_m"])[:, None]
        kept = np.exp(-moved_m / self.dynamics.shadowing_distance_m)
        shadowing_db = kept * state["shadowing_db"] + np.sqrt(1.0 - kept**2) * self.draw(state, rng)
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
        fresh = rng.normal(0.0, np.sqrt(0.5), (*self.links(state), 2)).view(complex)[..., 0]
        amplitude = kept * state.get("amplitude", 0.0) + np.sqrt(1.0 - kept**2) * fresh
        return {"amplitude": amplitude, "fading": amplitude.real**2 + amplitude.imag**2}

    def start(self, state: State, rng: Generator) -> State:
        return self._mix(state, rng, 0.0)

    def advance(self, state: State, rng: Generator) -> State:
        return self._mix(state, rng, self.dynamics.fading_correlation)


class DailyTraffic(Part):
    """Each round, a share `churn` of subscribers decide anew whether to be active, by the load of the hour.

    The load is a cosine from `night_load` to `peak_load`, and each episode starts at a random hour.
    """

    def _load(self, state: State, start: Array) -> Array:
        night, peak = self.dynamics.night_load, self.dynamics.peak_load
        day = start + state["round"] / self.dynamics.day_rounds
        return (night + (peak - night) * np.sin(np.pi * day) ** 2)[:, None]

    def _settle(self, awake: Array) -> State:
        users = awake.astype(float)
        users[:, self.network.first[:-1]] += self.network.by_party(awake) == 0  # nobody is left without users
        return {"awake": awake, "users": users}

    def start(self, state: State, rng: Generator) -> State:
        start = rng.random(len(state["round"]))
        awake = rng.binomial(state["subscribers"].astype(np.int64), self._load(state, start))
        return self._settle(awake) | {"day_start": start}

    def advance(self, state: State, rng: Generator) -> State:
        load, churn, awake = self._load(state, state["day_start"]), self.dynamics.churn, state["awake"]
        arrivals = rng.binomial(state["subscribers"].astype(np.int64) - awake, churn * load)
        return self._settle(awake + arrivals - rng.binomial(awake, churn * np.maximum(1.0 - load, 0.0)))


class MeasuredTraffic(Part):
    """The measured load, scaled to its peak, is the share of each party's users that is active."""

    def __init__(self, network: "Network") -> None:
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


def check_part_names(dynamics: Dynamics) -> None:
    """Raise an error if `dynamics` names a model that is not in `PARTS`."""
    for kind, models in PARTS.items():
        if (name := getattr(dynamics, kind)) not in models:
            raise ValueError(f"`{kind}` has no model {name!r}. {suggest(name, models)}")


def choose_parts(network: "Network") -> list[Part]:
    """Return the models that a network's scenario asks for."""
    scenario = network.scenario
    chosen = {kind: models[getattr(scenario.dynamics, kind, "frozen")] for kind, models in PARTS.items()}
    if scenario.measured.load:
        chosen["traffic"] = MeasuredTraffic
    return [model(network) for model in chosen.values()]
