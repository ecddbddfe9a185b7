"""Exponentials of many small matrices at once, with their gradients.

SciPy has the derivative for one matrix at a time only, and a fit needs it for dozens in every iteration.
"""

from __future__ import annotations

import math

import numpy as np

_ORDER, _LARGEST_NORM = 10, 0.5  # the Taylor series is then good to 1e-11


class Exponentials:
    """exp(A) for matrices of shape (k, m, m), by scaling and squaring. What no path reaches stays 0."""

    def __init__(self, matrices: np.ndarray) -> None:
        norm = float(np.abs(matrices).sum(axis=2).max())
        squarings = math.ceil(math.log2(max(norm / _LARGEST_NORM, 1.0)))
        self._scale = 0.5**squarings
        self._scaled = matrices * self._scale
        identity = np.eye(matrices.shape[1])
        self._partial_sums, self._roots = [], []
        value = identity + self._scaled / _ORDER
        for order in range(_ORDER - 1, 0, -1):
            self._partial_sums.append(value)
            value = identity + self._scaled @ value * (1 / order)
        for _ in range(squarings):
            self._roots.append(value)
            value = value @ value
        self.values = value

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        """The derivative of Σ weights · values by each entry of the matrices."""
        # The adjoint of the derivative is the derivative itself, between transposes.
        direction = np.ascontiguousarray(weights.transpose(0, 2, 1)) * self._scale
        change = direction / _ORDER
        for order, partial in zip(range(_ORDER - 1, 0, -1), self._partial_sums, strict=True):
            change = (direction @ partial + self._scaled @ change) * (1 / order)
        for root in self._roots:
            change = root @ change + change @ root
        return change.transpose(0, 2, 1)


class DiagonalExponentials:
    """The same for diagonal matrices. Only the diagonal of the gradient is given."""

    def __init__(self, matrices: np.ndarray) -> None:
        self.values = np.exp(np.einsum("kii->ki", matrices))[:, :, None] * np.eye(matrices.shape[1])

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        return weights * self.values
