"""The optimiser of Vyas et al., "SOAP: Improving and Stabilizing Shampoo using Adam".

It is Adam in the eigenbasis of each layer's gradients, and fits a policy far more exactly in as many steps.
"""

from dataclasses import dataclass, field

import numpy as np

from wnv_env.arrays import Array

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
        unbiased = (1.0 - _MEMORY**self.steps) ** 0.5 / (1.0 - _MOMENTUM**self.steps)
        for index, (layer, gradient) in enumerate(zip(layers, gradients, strict=True)):
            square = self.arrays.setdefault(f"{index}.square", np.zeros_like(layer))
            left = self._basis(f"{index}.left", gradient, square)
            right = self._basis(f"{index}.right", gradient.T, square.T)
            mean = self._average(f"{index}.mean", gradient, _MOMENTUM)
            self._average(f"{index}.square", _rotate(gradient, left, right) ** 2, _MEMORY)
            step = _rotate(mean, left, right)
            step /= np.maximum(np.sqrt(square) / unbiased + 1e-12, np.abs(step))
            layer += rate * _rotate(step, *(None if side is None else side.T for side in (left, right)))

    def _average(self, name: str, values: Array, memory: float) -> Array:
        if name not in self.arrays:
            self.arrays[name] = np.zeros_like(values)
        average = self.arrays[name]
        average += (1.0 - memory) * (values - average)
        return average

    def _basis(self, name: str, gradient: Array, square: Array) -> Array | None:
        """Return the eigenvectors for the gradient's first axis. `square` is turned along with them."""
        if not 1 < len(gradient) <= _WIDEST:
            return None
        covariance = self._average(f"{name}_covariance", np.dot(gradient, gradient.T), _MEMORY)
        if self.steps % _REFRESH == 0 or self.steps < _REFRESH:
            basis = np.linalg.eigh(covariance)[1]
            square[:] = (basis.T @ self.arrays.get(name, basis)) ** 2 @ square
            self.arrays[name] = basis
        return self.arrays[name]


def _rotate(matrix: Array, left: Array | None, right: Array | None) -> Array:
    matrix = matrix if left is None else left.T @ matrix
    return matrix if right is None else matrix @ right
