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
from wnv_env.arrays import Array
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


@dataclass
class SymmetricNetwork(Network):
    """One small network for every party, whose layers also see the mean over parties.

    This is the equivariant layer of Zaheer et al., "Deep Sets". A layer's rows are the weights of a party's
    own values, those of the means, and the biases. The first layer ends in one more row of biases for each
    party, so that parties can differ in ways that no feature shows.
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

    def forward(self, inputs: Array) -> list[Array]:
        """Return what enters each layer, as `(parties, batch, units)` and as means, then the outputs."""
        own = (
            np.ascontiguousarray(inputs[:, self.layout.columns].swapaxes(0, 1)) - self.centre
        ) / self.spread
        values: list[Array] = []
        for index, layer in enumerate(self.layers):
            if index:
                np.maximum(own, 0.0, out=own)
            width, mean = own.shape[2], own.sum(axis=0) / len(own)
            values += own, mean
            own = own @ layer[:width]
            own += mean @ layer[width : 2 * width] + layer[2 * width]
            if not index:
                own += layer[2 * width + 1 :, None]
        return [*values, (own @ self.layout.mixing).sum(axis=0)]

    def gradients(self, values: list[Array], slopes: Array) -> list[Array]:
        slopes = (slopes / len(slopes)).astype(np.float32) @ self.layout.mixing.swapaxes(1, 2)
        gradients, ones = [], np.ones((1, slopes.shape[1]), np.float32)
        for index in reversed(range(len(self.layers))):
            layer, own, mean = self.layers[index], values[2 * index], values[2 * index + 1]
            width, total = own.shape[2], slopes.sum(axis=0)
            rows = [
                own.reshape(-1, width).T @ slopes.reshape(-1, slopes.shape[2]),
                mean.T @ total,
                ones @ total,
            ]
            gradients.append(np.concatenate(rows if index else [*rows, (ones @ slopes)[:, 0]]))
            if index:
                slopes = slopes @ layer[:width].T
                slopes += total @ layer[width : 2 * width].T / len(own)
                slopes *= own > 0.0
        return gradients[::-1]

    def actor(self, features: tuple[str, ...]) -> Actor:
        columns, mixing = self.layout
        parties = len(columns)
        layers: list[tuple[Array, Array]] = []
        for layer in self.layers:
            width = layers[-1][1].size // parties if layers else columns.shape[1]
            own, mean = layer[:width], layer[width : 2 * width] / parties
            weights = np.kron(np.eye(parties), own) + np.tile(mean, (parties, parties))
            layers.append((weights, np.tile(layer[2 * width], parties)))
        weights = layers[0][0] / np.tile(self.spread, parties)[:, None]
        biases = layers[0][1] + self.layers[0][-parties:].ravel() - np.tile(self.centre, parties) @ weights
        layers[0] = np.eye(len(features))[:, columns.ravel()] @ weights, biases
        mixing = mixing.reshape(-1, mixing.shape[2])
        layers[-1] = layers[-1][0] @ mixing, layers[-1][1] @ mixing
        singles = [(weights.astype(np.float32), biases.astype(np.float32)) for weights, biases in layers]
        return Actor(features, singles, relu=True, squashed=False)
