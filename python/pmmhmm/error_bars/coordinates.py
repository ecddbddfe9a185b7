"""Coordinates around a fitted model, in which the complete data has unit information in every direction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.estimation.em import Estimate
from pmmhmm.estimation.m_step import MStep
from pmmhmm.estimation.output_estimators import GaussianEstimator
from pmmhmm.inference.parameters import GaussianOutputs, LabelOutputs, Parameters

# A probability with fewer expected counts sits on its bound, where nothing is linear.
_LEAST_COUNT = 0.01
# So does the initial distribution of only a few trajectories.
_LEAST_STARTS = 20
_LARGEST_EXPONENT = 12.0


class Chart:
    """The m² transition coordinates come first, then the m initial ones, then those of the outputs.

    Attributes
    ----------
    interior : ndarray of bool
        Which coordinates are clear of their bounds.
    """

    def __init__(self, optimum: Estimate, m_step: MStep, n_trajectories: int) -> None:
        self.centre, self._chain = optimum.parameters, m_step.chain
        statistics, outputs = optimum.statistics, self.centre.outputs
        self._transitions = _Probabilities(self.centre.transitions, statistics.transitions)
        self._initial = _Probabilities(self.centre.initial, statistics.first_states)
        self._outputs: _Labels | _Gaussians
        if isinstance(outputs, LabelOutputs):
            self._outputs = _Labels(outputs, statistics.outputs)
        else:
            assert isinstance(m_step.outputs, GaussianEstimator)
            self._outputs = _Gaussians(outputs, statistics.outputs, m_step.outputs)
        m = self.centre.n_states
        self.transitions, self.initial = slice(0, m * m), slice(m * m, m * m + m)
        self.outputs = slice(m * m + m, None)
        initial = self._initial.interior & (n_trajectories >= _LEAST_STARTS)
        self.interior = np.concatenate([self._transitions.interior, initial, self._outputs.interior])

    def position(self, parameters: Parameters) -> Floats:
        return np.concatenate(
            [
                self._transitions.position(parameters.transitions),
                self._initial.position(parameters.initial),
                self._outputs.position(parameters.outputs),  # type: ignore[arg-type]
            ]
        )

    def parameters(self, position: Floats, near: Parameters | None = None) -> Parameters:
        """Valid parameters for any position. Probabilities that would fall far below those of `near` bend."""
        near = near or self.centre
        transitions = self._transitions.at(position[self.transitions], near.transitions)
        initial = self._initial.at(position[self.initial], near.initial)
        counts = self._transitions.totals * transitions * (self.centre.transitions > 0)
        outputs = self._outputs.at(position[self.outputs], near.outputs)  # type: ignore[arg-type]
        return Parameters(*self._chain.project(counts, initial), outputs)


class _Probabilities:
    """Rows that sum to 1, as twice the roots of their expected counts."""

    def __init__(self, centre: Floats, counts: Floats) -> None:
        self.totals = counts.sum(axis=-1, keepdims=True) + 1e-6
        self._roots = self._scaled_roots(centre)
        self.interior = (self.totals * centre > _LEAST_COUNT).ravel()

    def position(self, probabilities: Floats) -> Floats:
        return (self._scaled_roots(probabilities) - self._roots).ravel()

    def at(self, position: Floats, near: Floats) -> Floats:
        roots = self._roots + position.reshape(near.shape)
        # Below the knee, the straight line goes on as an exponential that never reaches zero.
        knee = self._scaled_roots(near) / 2 + 1e-100
        bent = knee * np.exp((roots / knee - 1).clip(-_LARGEST_EXPONENT, 0.0))
        weights = np.where(roots < knee, bent, roots) ** 2
        return weights / weights.sum(axis=-1, keepdims=True)

    def _scaled_roots(self, probabilities: Floats) -> Floats:
        return 2 * np.sqrt(self.totals * probabilities)


class _Labels:
    def __init__(self, centre: LabelOutputs, sums: Floats) -> None:
        self._rows = _Probabilities(centre.probabilities, sums + 1.0 / sums.shape[1])
        self.interior = self._rows.interior

    def position(self, outputs: LabelOutputs) -> Floats:
        return self._rows.position(outputs.probabilities)

    def at(self, position: Floats, near: LabelOutputs) -> LabelOutputs:
        return replace(near, probabilities=self._rows.at(position, near.probabilities))


class _Gaussians:
    """For each state, the mean and the logarithm of the covariance, in units of the fitted widths."""

    def __init__(self, centre: GaussianOutputs, sums: Floats, estimator: GaussianEstimator) -> None:
        self._centre, self._estimator = centre, estimator
        m, d = centre.means.shape
        self._factors = np.linalg.cholesky(centre.covariances)
        self._whitening = np.linalg.inv(self._factors)
        self._scales = np.sqrt((sums[:, 0] + 1e-6)[:, None, None] * np.append(1.0, np.full(d, 0.5)))
        self.interior = np.repeat(sums[:, 0] > _LEAST_COUNT, d * (d + 1))
        self._shape = (m, d, d + 1)

    def position(self, outputs: GaussianOutputs) -> Floats:
        shifts = self._whitening @ (outputs.means - self._centre.means)[:, :, None]
        logs = _of_eigenvalues(np.log, self._whitening @ outputs.covariances @ self._whitening.swapaxes(1, 2))
        return (self._scales * np.concatenate([shifts, logs], axis=2)).ravel()

    def at(self, position: Floats, near: GaussianOutputs) -> GaussianOutputs:
        rows = position.reshape(self._shape) / self._scales
        ratios = _of_eigenvalues(
            lambda logs: np.exp(logs.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)), rows[:, :, 1:]
        )
        covariances = self._estimator.floored(self._factors @ ratios @ self._factors.swapaxes(1, 2))
        means = self._centre.means + (self._factors @ rows[:, :, :1])[:, :, 0]
        return GaussianOutputs(means, covariances, near.bounds)


def _of_eigenvalues(function: Callable[[Floats], Floats], matrices: Floats) -> Floats:
    """A function of the symmetric part of each matrix."""
    values, vectors = np.linalg.eigh((matrices + matrices.swapaxes(1, 2)) / 2)
    return (vectors * function(values)[:, None, :]) @ vectors.swapaxes(1, 2)
