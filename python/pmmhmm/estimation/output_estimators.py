"""The M-step of each kind of outputs, and its coordinates for extrapolation.

Coordinates come with the Fisher information of the complete data along each, so that information × EM step
is about the gradient of the objective.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.inference.parameters import GaussianOutputs, LabelOutputs

# Extrapolation may shrink the root of a probability to this share of EM's own value. From much nearer to
# zero, a mistake would take EM too long to undo.
_LEAST_SHARE = 0.3


def probabilities_from_roots(roots: Floats, plain: Floats) -> Floats:
    """Rows that sum to 1, from extrapolated square roots and the probabilities of the plain EM step."""
    weights = np.maximum(roots.reshape(plain.shape), _LEAST_SHARE * np.sqrt(plain)) ** 2
    return weights / weights.sum(axis=-1, keepdims=True)


class OutputEstimator(Protocol):
    def maximise(self, sums: Floats, previous: Any) -> Any: ...

    def log_prior(self, outputs: Any) -> float: ...

    def coordinates(self, outputs: Any) -> Floats: ...

    def information(self, sums: Floats, outputs: Any) -> Floats: ...

    def from_coordinates(self, coordinates: Floats, plain: Any) -> Any: ...


@dataclass(frozen=True)
class LabelEstimator:
    """Histograms with a count of `prior` / n added to each of the n labels. The paper's prior is 1."""

    prior: float

    def maximise(self, sums: Floats, previous: LabelOutputs) -> LabelOutputs:
        counts = sums + self.prior / sums.shape[1]
        return LabelOutputs(counts / counts.sum(axis=1, keepdims=True), previous.labels)

    def log_prior(self, outputs: LabelOutputs) -> float:
        with np.errstate(divide="ignore"):  # a user's start may have zeros
            return float(self.prior * np.log(outputs.probabilities).sum() / len(outputs.labels))

    def coordinates(self, outputs: LabelOutputs) -> Floats:
        return np.sqrt(outputs.probabilities).ravel()

    def information(self, sums: Floats, outputs: LabelOutputs) -> Floats:
        return np.repeat(4.0 * (sums.sum(axis=1) + 1.0), sums.shape[1])

    def from_coordinates(self, coordinates: Floats, plain: LabelOutputs) -> LabelOutputs:
        return LabelOutputs(probabilities_from_roots(coordinates, plain.probabilities), plain.labels)


@dataclass(frozen=True, eq=False)
class GaussianEstimator:
    """Weighted means and full covariances, no narrower in any direction than `narrowest`, shape (d,)."""

    narrowest: Floats

    def maximise(self, sums: Floats, previous: GaussianOutputs) -> GaussianOutputs:
        m, d = previous.means.shape
        # An empty state keeps what it had, through a negligible weight on that.
        inertia = 1e-12
        moments = sums[:, 1:] / (sums[:, :1] + inertia)
        shifts, kept = (
            moments[:, :d],
            (inertia / (sums[:, 0] + inertia))[:, None, None] * previous.covariances,
        )
        covariances = moments[:, d:].reshape(m, d, d) + kept - shifts[:, :, None] * shifts[:, None, :]
        return GaussianOutputs(previous.means + shifts, self.floored(covariances), previous.bounds)

    def floored(self, covariances: Floats) -> Floats:
        """Raising eigenvalues to the floor is the exact M-step under that constraint."""
        units = np.outer(self.narrowest, self.narrowest)
        values, vectors = np.linalg.eigh(covariances / units)
        return covariances + units * (
            (vectors * np.maximum(1.0 - values, 0.0)[:, None, :]) @ vectors.swapaxes(1, 2)
        )

    def states_at_floor(self, outputs: GaussianOutputs) -> list[int]:
        values = np.linalg.eigvalsh(outputs.covariances / np.outer(self.narrowest, self.narrowest))
        return np.flatnonzero(values[:, 0] < 1.001).tolist()

    def log_prior(self, outputs: GaussianOutputs) -> float:
        return 0.0

    def coordinates(self, outputs: GaussianOutputs) -> Floats:
        """For each state and column, the mean and a row of the Cholesky factor."""
        factors = np.linalg.cholesky(outputs.covariances)
        return (
            np.concatenate([outputs.means[:, :, None], factors], axis=2) / self.narrowest[:, None]
        ).ravel()

    def information(self, sums: Floats, outputs: GaussianOutputs) -> Floats:
        d = len(self.narrowest)
        covariances = outputs.covariances / np.outer(self.narrowest, self.narrowest)
        precisions = (sums[:, :1] + 1.0) * np.linalg.inv(covariances).diagonal(axis1=1, axis2=2)
        return (precisions[:, :, None] * (1.0 + np.eye(d, d + 1, 1))).ravel()

    def from_coordinates(self, coordinates: Floats, plain: GaussianOutputs) -> GaussianOutputs:
        m, d = plain.means.shape
        rows = coordinates.reshape(m, d, d + 1) * self.narrowest[:, None]
        factors = rows[:, :, 1:]
        return GaussianOutputs(rows[:, :, 0], self.floored(factors @ factors.swapaxes(1, 2)), plain.bounds)
