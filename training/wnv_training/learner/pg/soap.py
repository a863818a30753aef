"""The optimiser of Vyas et al., "SOAP: Improving and Stabilizing Shampoo using Adam".

It is Adam in the eigenbasis of each layer's gradients, and fits a policy far more exactly in as many steps.
"""

from dataclasses import dataclass, field

import numpy as np

from wnv_env.numerics.arrays import Array

_MOMENTUM, _MEMORY = 0.95, 0.99
_REFRESH = 20  # steps between eigendecompositions
_WIDEST = 256  # a wider side of a layer keeps its own axes, as its eigenvectors would cost too much


@dataclass
class Soap:
    """The optimiser's whole state: the steps taken, and arrays named `<layer>.<what>`."""

    steps: int = 0
    arrays: dict[str, Array] = field(default_factory=dict)

    def ascend(self, layers: list[Array], gradients: list[Array], rate: float) -> None:
        """Move the matrices `layers` up their gradients, in place."""
        self.steps += 1
        for index, (layer, gradient) in enumerate(zip(layers, gradients, strict=True)):
            left, right = self._bases(index, gradient)
            mean = self._average(f"{index}.mean", gradient, _MOMENTUM)
            square = self._average(f"{index}.square", _rotate(gradient, left, right) ** 2, _MEMORY)
            step = self._adam_step(_rotate(mean, left, right), square)
            layer += rate * _rotate(step, *(None if side is None else side.T for side in (left, right)))

    def _average(self, name: str, values: Array, memory: float) -> Array:
        """Add to a running average that begins at 0, and return it."""
        old = self.arrays.get(name, 0.0)
        self.arrays[name] = old + (1.0 - memory) * (values - old)
        return self.arrays[name]

    def _adam_step(self, mean: Array, square: Array) -> Array:
        """Return the mean over the root mean square, clipped to ±1 as the squares lag a new basis."""
        unbiased = (1.0 - _MEMORY**self.steps) ** 0.5 / (1.0 - _MOMENTUM**self.steps)
        return mean / np.maximum(np.sqrt(square) / unbiased + 1e-12, np.abs(mean))

    def _bases(self, index: int, gradient: Array) -> list[Array | None]:
        """Return the eigenvectors for a gradient's rows and for its columns, or None for the plain axes."""
        for side, own in ("left", gradient), ("right", gradient.T):
            if 1 < len(own) <= _WIDEST:
                covariance = self._average(f"{index}.{side}_covariance", np.dot(own, own.T), _MEMORY)
                if self.steps % _REFRESH == 0 or self.steps < _REFRESH:
                    self.arrays[f"{index}.{side}"] = np.linalg.eigh(covariance)[1]
        return [self.arrays.get(f"{index}.{side}") for side in ("left", "right")]


def _rotate(matrix: Array, left: Array | None, right: Array | None) -> Array:
    matrix = matrix if left is None else left.T @ matrix
    return matrix if right is None else matrix @ right
