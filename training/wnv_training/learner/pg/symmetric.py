"""A network that treats alike the parties that a role sees, such as a leader's MVNOs or a bidder's InPs.

What it learns about one party holds for all. It is still a perceptron, with weights that repeat in blocks.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wnv_baselines.runs import Actor
from wnv_env import Role
from wnv_env.numerics.arrays import Array
from wnv_training.learner.pg.network import Network

_MOST_PARTIES = 16  # the stored perceptron grows with their square
_OF_A_PARTY = re.compile(r"(.+)\.(\w+_\d+)")


class Layout(NamedTuple):
    """Where each party's features and moves lie.

    Attributes:
        columns: For each party, the indices of its features, then those of the features that all share.
        mixing: `(parties, outputs, moves)`. A party's outputs are its own moves, then its vote on the others.
    """

    columns: Array
    mixing: Array


def _by_party(names: Sequence[str]) -> tuple[dict[str, dict[str, int]], list[int]]:
    """Return the indices of names like `price.mvno_0` by party and stem, and the indices of the rest."""
    own: dict[str, dict[str, int]] = defaultdict(dict)
    shared = []
    for index, name in enumerate(names):
        if match := _OF_A_PARTY.fullmatch(name):
            own[match[2]][match[1]] = index
        else:
            shared.append(index)
    return own, shared


def layout_of(role: Role) -> Layout | None:
    """Return a role's layout, or None unless it has like features and moves for each of several parties."""
    features, shared_features = _by_party(role.features)
    moves, shared_moves = _by_party([move.name for move in role.moves])
    parties = list(features)
    kinds = {(tuple(features[party]), tuple(moves[party])) for party in parties}
    if not 2 <= len(parties) <= _MOST_PARTIES or len(kinds) > 1 or len(moves) > len(parties):
        return None
    unit = np.eye(len(role.moves), dtype=np.float32)
    return Layout(
        np.array([[*features[party].values(), *shared_features] for party in parties]),
        np.array(
            [[*unit[list(moves[party].values())], *unit[shared_moves] / len(parties)] for party in parties]
        ),
    )


def _parts(layer: Array, width: int) -> tuple[Array, Array, Array]:
    """Return a layer's weights for a party's own `width` values, those for their means, and its biases."""
    return layer[:width], layer[width : 2 * width], layer[2 * width]


def _through(layer: Array, own: Array, mean: Array) -> Array:
    """Apply the equivariant layer of Zaheer et al., "Deep Sets", to `(parties, batch, units)`."""
    of_own, of_mean, biases = _parts(layer, own.shape[2])
    outputs = own @ of_own
    outputs += mean @ of_mean + biases
    return outputs


def _back_through(layer: Array, own: Array, slopes: Array, total: Array) -> Array:
    """Return the slopes before a layer and the ReLU that fed it `own`. `total` sums `slopes` over parties."""
    of_own, of_mean, _ = _parts(layer, own.shape[2])
    before = slopes @ of_own.T
    before += total @ of_mean.T / len(own)
    before *= own > 0.0
    return before


def _written_out(layer: Array, width: int, parties: int) -> tuple[Array, Array]:
    """Return a layer as plain weights and biases, for the values of all parties side by side."""
    of_own, of_mean, biases = _parts(layer, width)
    weights = np.kron(np.eye(parties), of_own) + np.tile(of_mean / parties, (parties, parties))
    return weights, np.tile(biases, parties)


@dataclass
class SymmetricNetwork(Network):
    """One small network for every party, whose layers also see the mean over parties.

    A layer's rows are its `_parts`. The first layer ends in one more row of biases for each party, so that
    parties can differ in ways that no feature shows.
    """

    layout: Layout

    @classmethod
    def untrained_for(
        cls, layout: Layout, sample: Array, hidden: Sequence[int], rng: np.random.Generator
    ) -> "SymmetricNetwork":
        """Return a network whose outputs are near 0, for inputs like the rows of `sample`."""
        parties, inputs = layout.columns.shape
        widths = pairwise([inputs, *hidden, layout.mixing.shape[1]])
        layers = [cls.random_layer(2 * width, units, rng) for width, units in widths]
        layers[0] = np.pad(layers[0], ((0, parties), (0, 0)))
        layers[-1] *= cls.OUTPUT_GAIN
        return cls(*cls.standard(sample[:, layout.columns].reshape(-1, inputs)), layers, layout)

    def input_columns(self) -> Array:
        return self.layout.columns[0]

    def forward(self, inputs: Array) -> list[Array]:
        """Return what enters each layer, as `(parties, batch, units)` and as means, then the outputs."""
        columns, mixing = self.layout
        own = (np.ascontiguousarray(inputs[:, columns].swapaxes(0, 1)) - self.centre) / self.spread
        values: list[Array] = []
        for index, layer in enumerate(self.layers):
            if index:
                np.maximum(own, 0.0, out=own)
            mean = own.sum(axis=0) / len(own)
            values += own, mean
            own = _through(layer, own, mean)
            if not index:
                own += self._party_biases()[:, None]
        return [*values, (own @ mixing).sum(axis=0)]

    def gradients(self, values: list[Array], slopes: Array) -> list[Array]:
        slopes = (slopes / len(slopes)).astype(np.float32) @ self.layout.mixing.swapaxes(1, 2)
        gradients, ones = [], np.ones((1, slopes.shape[1]), np.float32)
        for index in reversed(range(len(self.layers))):
            own, mean, total = values[2 * index], values[2 * index + 1], slopes.sum(axis=0)
            of_own = own.reshape(-1, own.shape[2]).T @ slopes.reshape(-1, slopes.shape[2])
            rows = [of_own, mean.T @ total, ones @ total]
            if index:
                slopes = _back_through(self.layers[index], own, slopes, total)
            else:
                rows.append((ones @ slopes)[:, 0])  # of the parties' biases
            gradients.append(np.concatenate(rows))
        return gradients[::-1]

    def actor(self, features: tuple[str, ...]) -> Actor:
        parties, inputs = self.layout.columns.shape
        widths = [inputs, *(layer.shape[1] for layer in self.layers)]
        layers = [_written_out(layer, widths[index], parties) for index, layer in enumerate(self.layers)]
        layers[0] = self._from_observations(*layers[0], len(features))
        layers[-1] = self._to_moves(*layers[-1])
        singles = [(weights.astype(np.float32), biases.astype(np.float32)) for weights, biases in layers]
        return Actor(features, singles, relu=True, squashed=False)

    def _party_biases(self) -> Array:
        return self.layers[0][-len(self.layout.columns) :]

    def _from_observations(self, weights: Array, biases: Array, features: int) -> tuple[Array, Array]:
        """Fold the layout, the standardisation and the parties' biases into a written-out first layer."""
        columns = self.layout.columns
        weights = weights / np.tile(self.spread, len(columns))[:, None]
        biases = biases + self._party_biases().ravel() - np.tile(self.centre, len(columns)) @ weights
        return np.eye(features)[:, columns.ravel()] @ weights, biases

    def _to_moves(self, weights: Array, biases: Array) -> tuple[Array, Array]:
        """Fold the mixing of the parties' outputs into a written-out last layer."""
        mixing = self.layout.mixing.reshape(-1, self.layout.mixing.shape[2])
        return weights @ mixing, biases @ mixing
