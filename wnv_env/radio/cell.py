"""What stays fixed in a cell: its shape, its sites and the slots of its users."""

import numpy as np
from numpy.typing import ArrayLike

from wnv_env.numerics.arrays import Array, State
from wnv_env.radio import draws, kernels
from wnv_env.scenario import Scenario, ends

_COMPLEX = np.dtype(complex)
_NOWHERE = np.empty(0, _COMPLEX)
_TURN = np.array(2.0 * np.pi, np.float32)


class Cell:
    """The base of `Network`, on which parts build. Each user takes a slot, and a party's lie side by side.

    Attributes:
        first: The first slot of each party, followed by the number of slots.
        owner: Each slot's party.
        has_classes: Whether any slot holds several identical users.
    """

    def __init__(self, scenario: Scenario, sites_m: ArrayLike, square: bool) -> None:
        self.scenario, self.square = scenario, square
        self.sites_m = np.array(sites_m, dtype=complex)
        parties = scenario.parties()
        slots = [party.slots() for party in parties]
        self.first = np.cumsum([0, *slots])
        self.owner = np.repeat(np.arange(len(parties)), slots)
        self.slots = len(self.owner)
        self._rank = np.arange(self.slots) - self.first[self.owner]
        self._slot_size = np.array([ends(party.count())[1] / party.slots() for party in parties])[self.owner]
        self.has_classes = bool(self._slot_size.max() > 1.0)

    def drop(self, rows: int, rng: np.random.Generator) -> Array:
        """Return positions of shape `(rows, slots)`, uniform over the cell."""
        radius_m = self.scenario.cell_radius_m
        if self.square:
            return rng.uniform(-radius_m, radius_m, (rows, self.slots, 2)).view(complex)[..., 0]
        count = rows * self.slots
        return self._on_ring(rng.random(count), rng.random(count, np.float32)).reshape(rows, self.slots)

    def drop_only(self, chosen: Array, rows: int, rng: np.random.Generator) -> Array:
        """Return `drop(rows, rng).take(chosen)`, for rising indices, without working out the others."""
        if self.square or type(self).drop is not Cell.drop:
            return self.drop(rows, rng).take(chosen)
        count = rows * self.slots
        uniforms, turns = draws.some_uniforms(rng, count, chosen), draws.some_singles(rng, count, chosen)
        return self._on_ring(uniforms, turns) if len(chosen) else _NOWHERE

    def _on_ring(self, uniforms: Array, turns: Array) -> Array:
        angle, position_m = turns * _TURN, np.empty(len(uniforms), _COMPLEX)
        ring_m2 = self.scenario.min_distance_m**2, self.scenario.cell_radius_m**2
        kernels.spread_over_ring(uniforms, np.cos(angle), np.sin(angle), *ring_m2, position_m)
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
