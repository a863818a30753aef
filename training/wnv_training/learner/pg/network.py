"""A small perceptron in NumPy. At this size torch spends most of its time on overhead."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np

from wnv_baselines.runs import Actor
from wnv_env.numerics.arrays import Array

_LEAST_SPREAD = 0.1  # a feature that hardly varies at first must not be blown up


@dataclass
class Network:
    """ReLU layers on standardised inputs, with a linear output. Everything is float32.

    Attributes:
        centre, spread: Inputs enter as `(inputs - centre) / spread`.
        layers: Each layer's weights `(inputs, outputs)`, with its biases as one more row.
    """

    OUTPUT_GAIN: ClassVar = 0.01

    centre: Array
    spread: Array
    layers: list[Array]

    @classmethod
    def untrained(
        cls, sample: Array, hidden: Sequence[int], outputs: int, rng: np.random.Generator
    ) -> "Network":
        """Return a network whose outputs are near 0, for inputs like the rows of `sample`."""
        layers = [cls.random_layer(*sizes, rng) for sizes in pairwise([sample.shape[1], *hidden, outputs])]
        layers[-1] *= cls.OUTPUT_GAIN
        return cls(*cls.standard(sample), layers)

    @staticmethod
    def random_layer(inputs: int, units: int, rng: np.random.Generator) -> Array:
        """Return weights that keep the size of their inputs, above biases of 0."""
        layer = rng.standard_normal((inputs + 1, units), np.float32) / np.float32(inputs**0.5)
        layer[-1] = 0.0
        return layer

    @staticmethod
    def standard(sample: Array) -> tuple[Array, Array]:
        """Return the centre and the spread of a sample's columns."""
        sample = sample.astype(np.float32)
        return sample.mean(axis=0), np.maximum(sample.std(axis=0), _LEAST_SPREAD)

    def input_columns(self) -> Array:
        """Return the column of the observations that each entry of `centre` and `spread` is for."""
        return np.arange(len(self.centre))

    def forward(self, inputs: Array) -> list[Array]:
        """Return what enters each layer, followed by the outputs, for inputs of shape `(batch, features)`."""
        values = [(inputs - self.centre) / self.spread]
        for layer in self.layers:
            if len(values) > 1:
                np.maximum(values[-1], 0.0, out=values[-1])
            values.append(values[-1] @ layer[:-1])
            values[-1] += layer[-1]
        return values

    def __call__(self, inputs: Array) -> Array:
        """Return the outputs, unclipped."""
        return self.forward(inputs)[-1]

    def gradients(self, values: list[Array], slopes: Array) -> list[Array]:
        """Return the gradient of `mean over the batch of Σ slopes × outputs`, for `forward`'s `values`."""
        slopes = (slopes / len(slopes)).astype(np.float32)
        gradients, ones = [np.empty_like(layer) for layer in self.layers], np.ones(len(slopes), np.float32)
        for index in reversed(range(len(self.layers))):
            np.matmul(values[index].T, slopes, out=gradients[index][:-1])
            np.matmul(ones, slopes, out=gradients[index][-1])
            if index:
                slopes = np.dot(slopes, self.layers[index][:-1].T)
                slopes *= values[index] > 0.0
        return gradients

    def actor(self, features: tuple[str, ...]) -> Actor:
        """Return a copy as a policy, with the standardisation folded into its first layer."""
        layers = [(layer[:-1].copy(), layer[-1].copy()) for layer in self.layers]
        weights = layers[0][0] / self.spread[:, None]
        layers[0] = weights, layers[0][1] - self.centre @ weights
        return Actor(features, layers, relu=True, squashed=False)
