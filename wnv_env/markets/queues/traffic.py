"""What no action changes: each slice's terms, and its arrivals and capacity in every round of an episode."""

import math
import warnings

import numpy as np

from wnv_env.game.features import columns
from wnv_env.markets.queues.scenario import QueuesScenario, Slice
from wnv_env.numerics.arrays import Array, State
from wnv_env.numerics.compiling import bare_kernel
from wnv_env.radio import Network
from wnv_env.scenario import Draw, ends

TERM = columns(
    "value_per_mbit", "deadline_rounds", "mean_rate_bps", "duty", "burst_rounds", "packet_bits", after=()
)
TRACKS = {"snr": "snr_track", "users": "users_track", "position_m": "position_track_m"}
"""The keys of the network that are kept for every round, and where."""


@bare_kernel
def _switch_sources(chances: Array, terms: Array, is_on: Array) -> None:
    """Run each source's two-state Markov chain from its stationary law, on uniform `chances`."""
    rows, rounds, mvnos = chances.shape
    for row in range(rows):
        for mvno in range(mvnos):
            duty = terms[row, mvno, TERM.duty]
            odds_off = (1.0 - duty) / duty
            stops = min(1.0 / terms[row, mvno, TERM.burst_rounds], odds_off)  # a pause lasts a round or more
            starts = stops / odds_off if odds_off > 0.0 else 1.0
            chance_on = duty
            for now in range(rounds):
                is_on[row, now, mvno] = chances[row, now, mvno] < chance_on
                chance_on = 1.0 - stops if is_on[row, now, mvno] else starts


def _track(values: list[Array]) -> Array:
    """Stack the arrays of successive rounds on the second axis, without copies if they are all one."""
    if all(array is values[0] for array in values):
        return np.broadcast_to(values[0], (len(values), *values[0].shape)).swapaxes(0, 1)
    return np.stack(values).swapaxes(0, 1)  # each round stays contiguous


def _described(party: Slice) -> Slice:
    """Return a slice whose terms, which its MVNO observes, are those of its measured arrivals, if any."""
    if party.arrivals is None:
        return party
    rates_bps = np.array(party.arrivals.values)
    is_on = rates_bps > 0.0
    rounds_on, bursts = max(is_on.sum(), 1), max((is_on & ~np.roll(is_on, 1)).sum(), 1)
    terms = {
        "mean_rate_bps": rates_bps.mean(),
        "duty": rounds_on / len(is_on),
        "burst_rounds": rounds_on / bursts,
    }
    return party.model_copy(update=terms)


class Traffic:
    """Draws whole episodes."""

    def __init__(self, scenario: QueuesScenario, network: Network) -> None:
        self.scenario, self.network = scenario, network
        slices = [_described(party) for party in scenario.operators]
        self._measured_bits = {
            index: np.array(party.arrivals.values) * scenario.round_s
            for index, party in enumerate(slices)
            if party.arrivals
        }
        self._terms = [
            Draw([getattr(party, name) for party in slices], whole=name == "deadline_rounds")
            for name in TERM._fields
        ]
        self._budgets = Draw([party.budget or 0.0 for party in slices])
        self.has_budget = np.array([party.budget is not None for party in slices])
        for index, party in enumerate(slices):
            (lowest, duty), burst = ends(party.duty), ends(party.burst_rounds)[0]
            if not party.arrivals and lowest < 1.0 and burst * (1.0 - duty) < duty - 1e-9:
                warnings.warn(
                    f"operators.{index}: a pause lasts at least a round, so bursts average at least "
                    f"duty / (1 - duty) rounds. At a `duty` of {duty:g} that overrides `burst_rounds` = "
                    f"{burst:g}: raise it, or lower `duty`.",
                    stacklevel=2,
                )

    def draw(self, state: State, rounds: int, rng: np.random.Generator) -> State:
        """Return the terms, network, capacities and arrivals of the episodes that begin in `state`."""
        scenario, rows = self.scenario, len(state["round"])
        terms = np.stack([draw(rows, rng) for draw in self._terms], axis=2)
        budgets = np.where(self.has_budget, self._budgets(rows, rng), np.inf)
        tracks = self._run_network(state, rounds, rng)
        users, snr = tracks[TRACKS["users"]], tracks[TRACKS["snr"]][:, :, 0]
        first = self.network.first[:-1]
        active = np.add.reduceat(users, first, axis=2)
        nats = np.add.reduceat(users * np.log1p(snr), first, axis=2) / active
        capacities = nats * (scenario.bandwidth_hz * scenario.round_s / math.log(2.0))

        is_on = np.empty(active.shape, bool)
        _switch_sources(rng.random(active.shape), terms, is_on)
        packet_bits = terms[:, None, :, TERM.packet_bits]
        peak_bps = terms[..., TERM.mean_rate_bps] / terms[..., TERM.duty]
        bits_per_user = peak_bps * scenario.round_s / self.network.by_party(state["subscribers"])
        arrivals = rng.poisson(is_on * active * (bits_per_user[:, None] / packet_bits)) * packet_bits
        if self._measured_bits:
            begins = rng.random((rows, 1))  # one for all slices, so that the columns of a file stay in step
            for index, bits in self._measured_bits.items():
                arrivals[:, :, index] = bits.take(
                    (begins * len(bits)).astype(int) + np.arange(rounds), mode="wrap"
                )
        return tracks | {
            "terms": terms,
            "budgets": budgets,
            "capacities_bits": np.ascontiguousarray(capacities),
            "arrivals_bits": np.ascontiguousarray(arrivals),
        }

    def _run_network(self, state: State, rounds: int, rng: np.random.Generator) -> State:
        seen = {key: [state[key]] for key in TRACKS}
        for _ in range(rounds - 1):
            if self.network.changes:
                state = self.network.advance(state | {"round": state["round"] + 1}, rng)
            for key, values in seen.items():
                values.append(state[key])
        return {TRACKS[key]: _track(values) for key, values in seen.items()}
