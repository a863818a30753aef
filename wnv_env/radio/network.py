"""The users of a cell: who is active, and with what SNR."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from wnv_env.guards import limits
from wnv_env.numerics.arrays import Array, Key, State
from wnv_env.radio import kernels
from wnv_env.radio.cell import Cell
from wnv_env.radio.parts import choose_parts, dense
from wnv_env.scenario import Draw, Scenario

_COMPLEX = np.dtype(complex)


class Network(Cell):
    """Draws and moves the users of a scenario, with the parts that it names.

    Args:
        scenario: Gives the parties, the radio keys, the dynamics and the measurements.
        snr_per_gain: Each site's SNR at the market's nominal power, on a channel of gain 1.
        sites_m: The base stations' positions, as complex numbers.
        square: Whether users fill the square around the cell's disc.

    Attributes:
        changes: Whether anything changes between rounds.
        state_keys: What it keeps in the state with the built-in parts. Markets read `snr` and `users`.
    """

    state_keys: ClassVar[dict[str, Key]] = {
        "round": Key("", "rounds", "how many rounds of the episode have cleared"),
        "snr": Key("sites, slots", "power ratio", "each link's SNR at the market's nominal power"),
        "users": Key("slots", "users", "how many are active: 0 or 1, or more in a class of identical users"),
        "subscribers": Key("slots", "users", "how many could be active in this episode"),
        "position_m": Key("slots", "m", "where each user is, as x + iy"),
        "shadowing_db": Key("sites, slots", "dB", "what shadowing adds to the gain"),
        "fading": Key("sites, slots", "power ratio", "the factor of fading on the gain"),
        "offset_db": Key("1, slots", "dB", "the party's `gain_offset_db`", is_optional=True),
        "waypoint_m": Key("slots", "m", "where each user is heading, as x + iy", is_optional=True),
        "speed_m_per_s": Key("slots", "m/s", "its speed on this leg", is_optional=True),
        "shadowed_at_m": Key("slots", "m", "the position of the latest shadowing", is_optional=True),
        "amplitude": Key("sites, slots", "1", "the complex amplitude of fading", is_optional=True),
        "awake": Key("slots", "users", "how many chose to be active", is_optional=True),
        "day_start": Key("", "days", "the time of day at which the episode began", is_optional=True),
        "snr_row": Key(
            "sites, slots", "index", "where each link began in the measured SNR", is_optional=True
        ),
        "load_row": Key("", "index", "where the episode began in the measured load", is_optional=True),
    }

    def __init__(
        self, scenario: Scenario, snr_per_gain: ArrayLike, sites_m: ArrayLike = (0j,), square: bool = False
    ) -> None:
        super().__init__(scenario, sites_m, square)
        self.snr_per_gain = np.array(snr_per_gain, dtype=float).reshape(-1, 1)
        parties = scenario.parties()
        self._count = Draw([party.count() for party in parties], whole=True)
        self._offset_db = Draw([party.gain_offset_db for party in parties])
        gains_db = [
            np.full(party.slots(), np.nan if party.gain_db is None else party.gain_db) for party in parties
        ]
        self._given_db = np.concatenate(gains_db)
        self._given = ~np.isnan(self._given_db)
        # A given gain is exact in a frozen network, and a mean in a moving one.
        self._has_exact_gains = scenario.dynamics is None and self._given.any()
        self._placed_m = np.concatenate([party.positions_m() for party in parties])
        self._placed = ~np.isnan(self._placed_m)
        self._has_placed = self._placed.any()
        self._no_offset_db = np.zeros((1, 1, self.slots))
        self._has_offsets = self._offset_db.high.any() or self._offset_db.low.any()
        self._everyone = self.first_users(self._count.high[None])
        measured = scenario.measured.snr
        self._measured = None
        if measured:
            snr_db = np.clip(measured.values, -limits.MAX_SNR_DB, limits.MAX_SNR_DB)
            self._measured = np.exp(kernels.NEPERS_PER_DB * snr_db)
        self.parts = choose_parts(self)
        self.changes = bool(scenario.dynamics or measured or scenario.measured.load)

    def start(self, rows: int, rng: np.random.Generator) -> State:
        """Draw the users of `rows` new episodes."""
        if self._count.varies:
            subscribers = np.ascontiguousarray(self.first_users(self._count(rows, rng)))
        else:
            subscribers = self._everyone.repeat(rows, axis=0)
        state = {"round": np.zeros(rows, np.int64), "subscribers": subscribers, "users": subscribers}
        if self._has_offsets:
            state["offset_db"] = self._offset_db(rows, rng).take(self.owner, axis=1)[:, None]
        if self._measured is not None:
            state["snr_row"] = rng.integers(len(self._measured), size=(rows, len(self.sites_m), self.slots))
        movement, *others = self.parts
        state |= movement.start(state, rng)
        if self._has_placed:  # they are dropped all the same, so that placing them changes no other draw
            state["position_m"] = np.where(self._placed, self._placed_m, state["position_m"])
        for part in others:
            state |= part.start(state, rng)
        return state | {"snr": self._snr(state)}

    def advance(self, state: State, rng: np.random.Generator) -> State:
        """Return the state one round later."""
        for part in self.parts:
            state = state | part.advance(state, rng)
        return state | {"snr": self._snr(state)}

    def _snr(self, state: State) -> Array:
        if self._measured is not None:
            return self._measured[(state["snr_row"] + state["round"][:, None, None]) % len(self._measured)]
        scenario, rows = self.scenario, len(state["round"])
        shape = rows, len(self.sites_m), self.slots
        position_m = dense(state["position_m"], "position_m", (rows, self.slots), _COMPLEX)
        shadowing_db = dense(state["shadowing_db"], "shadowing_db", shape)
        fading = dense(state["fading"], "fading", shape)
        if self._has_exact_gains:
            fading = np.where(self._given, 1.0, fading)
        offset_db = self._no_offset_db
        if "offset_db" in state:
            offset_db = dense(state["offset_db"], "offset_db", (rows, 1, self.slots))
        links = np.empty(shape)
        bounds_m2 = scenario.min_distance_m**2, scenario.reference_distance_m**2
        kernels.squared_distances(position_m, self.sites_m, *bounds_m2, links)
        path = scenario.path_loss_exponent, scenario.reference_loss_db
        kernels.log_gains(np.log10(links, links), path, shadowing_db, self._given_db, offset_db)
        kernels.faded_snrs(np.exp(links, links), fading, self.snr_per_gain)
        return links
