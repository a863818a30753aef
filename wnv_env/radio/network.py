"""The users of a cell: who is active, and with what SNR."""

import numpy as np
from numpy.typing import ArrayLike

from wnv_env import limits
from wnv_env.arrays import Array, State
from wnv_env.radio.parts import choose_parts
from wnv_env.scenario import Draw, Scenario, ends

NEPERS_PER_DB = np.log(10.0) / 10.0
_MAX_SNR = 10.0 ** (limits.MAX_SNR_DB / 10.0)


class Network:
    """Draws and moves the users of a scenario. Each takes one slot, and a party's slots lie side by side.

    It keeps these keys of the state: `snr` of shape `(rows, sites, slots)`, as a power ratio; `users` of
    shape `(rows, slots)`, how many are active in each slot (0 or 1, or more in a class of identical users);
    `position_m` of shape `(rows, slots)`, as complex numbers `x + iy`; and `round`.

    Args:
        scenario: Gives the parties, the radio keys, the dynamics and the measurements.
        snr_per_gain: Each site's SNR at the market's nominal power, on a channel of gain 1.
        sites_m: The base stations' positions, as complex numbers.
        square: Whether users fill the square around the cell's disc.

    Attributes:
        first: The first slot of each party, followed by the number of slots.
        owner: Each slot's party.
        changes: Whether anything changes between rounds.
    """

    def __init__(
        self, scenario: Scenario, snr_per_gain: ArrayLike, sites_m: ArrayLike = (0j,), square: bool = False
    ) -> None:
        self.scenario, self.square = scenario, square
        self.sites_m = np.array(sites_m, dtype=complex)
        self.snr_per_gain = np.array(snr_per_gain, dtype=float).reshape(-1, 1)
        parties = scenario.parties()
        slots = [party.slots() for party in parties]
        self.first = np.cumsum([0, *slots])
        self.owner = np.repeat(np.arange(len(parties)), slots)
        self.slots = len(self.owner)
        self._rank = np.arange(self.slots) - self.first[self.owner]
        self._slot_size = np.array([ends(party.count())[1] / party.slots() for party in parties])[self.owner]
        self._count = Draw([party.count() for party in parties], whole=True)
        self._offset_db = Draw([party.gain_offset_db for party in parties])
        gains_db = [
            np.full(party.slots(), np.nan if party.gain_db is None else party.gain_db) for party in parties
        ]
        self._given_db = np.concatenate(gains_db)
        self._given = ~np.isnan(self._given_db)
        self._has_given = self._given.any()
        self._has_offsets = self._offset_db.high.any() or self._offset_db.low.any()
        self._everyone = self.first_users(self._count.high[None])
        measured = scenario.measured.snr
        self._measured_db = np.array(measured.values) if measured else None
        self.parts = choose_parts(self)
        self.changes = bool(scenario.dynamics or measured or scenario.measured.load)

    def drop(self, rows: int, rng: np.random.Generator) -> Array:
        """Return positions of shape `(rows, slots)`, uniform over the cell."""
        radius_m = self.scenario.cell_radius_m
        if self.square:
            return rng.uniform(-radius_m, radius_m, (rows, self.slots, 2)).view(complex)[..., 0]
        distance_m = np.sqrt(rng.uniform(self.scenario.min_distance_m**2, radius_m**2, (rows, self.slots)))
        angle = rng.random((rows, self.slots), np.float32) * np.float32(2.0 * np.pi)
        position_m = np.empty((rows, self.slots), complex)
        position_m.real, position_m.imag = distance_m * np.cos(angle), distance_m * np.sin(angle)
        return position_m

    def by_party(self, values: Array) -> Array:
        """Sum an array of shape `(rows, slots)` over each party's slots."""
        return np.add.reduceat(values, self.first[:-1], axis=1)

    def active(self, state: State, party: int, values: Array) -> Array:
        """Pick from a value for each slot those of a party's active users, in the first row of `state`."""
        return values[(self.owner == party) & (state["users"][0] > 0.0)]

    def first_users(self, counts: Array) -> Array:
        """Return how many users each slot holds when each party fills its slots with `counts` users."""
        return np.minimum(np.maximum(counts[:, self.owner] - self._rank, 0.0), self._slot_size)

    def start(self, rows: int, rng: np.random.Generator) -> State:
        """Draw the users of `rows` new episodes."""
        if self._count.varies:
            subscribers = np.ascontiguousarray(self.first_users(self._count(rows, rng)))
        else:
            subscribers = self._everyone.repeat(rows, axis=0)
        state = {"round": np.zeros(rows, np.int64), "subscribers": subscribers, "users": subscribers}
        if self._has_offsets:
            state["offset_db"] = self._offset_db(rows, rng)[:, None, self.owner]
        if self._measured_db is not None:
            state["snr_row"] = rng.integers(
                len(self._measured_db), size=(rows, len(self.sites_m), self.slots)
            )
        for part in self.parts:
            state |= part.start(state, rng)
        return state | {"snr": self._snr(state)}

    def advance(self, state: State, rng: np.random.Generator) -> State:
        """Return the state one round later."""
        for part in self.parts:
            state = state | part.advance(state, rng)
        return state | {"snr": self._snr(state)}

    def _snr(self, state: State) -> Array:
        if self._measured_db is not None:
            rows = (state["snr_row"] + state["round"][:, None, None]) % len(self._measured_db)
            snr_db = np.clip(self._measured_db[rows], -limits.MAX_SNR_DB, limits.MAX_SNR_DB)
            return np.exp(NEPERS_PER_DB * snr_db)
        scenario = self.scenario
        offset_m = state["position_m"][:, None] - self.sites_m[:, None]
        squared_m2 = np.maximum(offset_m.real**2 + offset_m.imag**2, scenario.min_distance_m**2)
        spreading_db = (
            5.0 * scenario.path_loss_exponent * np.log10(squared_m2 / scenario.reference_distance_m**2)
        )
        gain_db = state["shadowing_db"] - spreading_db - scenario.reference_loss_db
        fading = state["fading"]
        if self._has_given:
            gain_db = np.where(self._given, self._given_db, gain_db)
            if (
                scenario.dynamics is None
            ):  # a given gain is exact in a frozen network, and a mean in a moving one
                fading = np.where(self._given, 1.0, fading)
        snr = np.exp(NEPERS_PER_DB * (gain_db + state.get("offset_db", 0.0))) * fading * self.snr_per_gain
        return np.ascontiguousarray(np.minimum(np.maximum(snr, 1.0 / _MAX_SNR), _MAX_SNR))
