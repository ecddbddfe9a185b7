"""Observed minus predicted counts at one lag, by blocks of time, and how large noise alone makes them.

Under a true model the residual of a pair of frames has mean zero whatever came before the first of them. So
blocks that are a few lags long are independent, however slow the kinetics are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pmmhmm._types import Floats
from pmmhmm.errors import collect_warnings
from pmmhmm.estimation.pmm_spectrum import leading_directions
from pmmhmm.estimation.pmm_support import NOISE_EDGE, matrix_noise
from pmmhmm.kinetics.matrices import row_sums, scale
from pmmhmm.validation.forecast import Forecast

_FADED = 0.01  # an eigenvalue below this says next to nothing about a timescale


class Estimate(NamedTuple):
    """`error` is the standard error of `observed`, and `bias` is the most that noise may have added to it."""

    predicted: Floats
    observed: Floats
    error: Floats
    bias: Floats | float = 0.0


class Norm(NamedTuple):
    """The squared norm of the difference over that of the counts, and its mean and variance under noise."""

    squared: float
    noise_mean: float
    noise_variance: float


class Residuals:
    """The counts of each block, beside those that the model predicts from the block's first frames.

    Parameters
    ----------
    steps : int
        The lag of the counts, in lags of the model.
    span : int
        Over how many lags of the model the pairs of a typical trajectory start.
    overlap : float
        How many pairs of frames see the same jump.
    """

    def __init__(
        self, forecast: Forecast, blocks: list[sparse.csr_array], steps: int, span: int, overlap: float
    ) -> None:
        self._forecast, self._overlap = forecast, overlap
        self._blocks = blocks
        self._total = sum(self._blocks[1:], self._blocks[0])
        self._starts = np.array([row_sums(counts) for counts in self._blocks])
        self._ends = np.array([row_sums(counts.T) for counts in self._blocks])
        self._occupancies = forecast.occupancies(self._starts, span)
        self._occupancy = self._occupancies.sum(axis=0)
        self._propagator = np.linalg.matrix_power(forecast.transitions, steps)
        self._shares = self._starts.sum(axis=1) / self._starts.sum()

    @property
    def n_blocks(self) -> int:
        return len(self._blocks)

    def sets(self) -> Estimate:
        """The probabilities (s, s) to go from each metastable set to each."""
        sets = self._forecast.sets
        means = self._forecast.outputs @ sets
        observed = np.array([sets.T @ (counts @ sets) for counts in self._blocks])
        predicted = (means.T * self._occupancies[:, None, :]) @ (self._propagator @ means)
        visits = self._starts @ sets
        with np.errstate(divide="ignore", invalid="ignore"):
            # What the model makes of each block's visits need not add up to the visits themselves.
            chances = [
                counts.sum(axis=0) / counts.sum(axis=(0, 2))[:, None] for counts in (predicted, observed)
            ]
            residuals = observed - predicted - (visits - predicted.sum(axis=2))[:, :, None] * chances[0]
            variance = np.maximum(self._scatter(residuals), (means**2).T @ self._jump_noise(means))
            error = np.sqrt(variance) / visits.sum(axis=0)[:, None]
        seen = np.where(visits.sum(axis=0) >= 1, 1.0, np.nan)[:, None]
        return Estimate(chances[0].clip(0, 1) * seen, chances[1] * seen, error * seen)

    def eigenvalues(self, count: int) -> Estimate:
        """The leading eigenvalues (count,) of the symmetrised counts; NaN where the predicted have faded."""
        weights = (self._starts + self._ends).sum(axis=0) / 2
        seen = np.flatnonzero(weights)
        predicted, expected_functions = self._predicted_spectrum(min(count, len(seen) - 1))
        root = weights[seen] ** -0.5
        symmetric = scale((self._total + self._total.T)[seen][:, seen] / 2, root, root)
        with collect_warnings():  # of eigenvalues that crowd together, as those of noise do
            observed, vectors = leading_directions(symmetric, weights[seen] / weights.sum(), len(predicted))
        functions = np.zeros((len(weights), len(predicted)))
        functions[seen] = vectors * root[:, None]
        # The two sides can rank the same processes differently, so either's noise may be in a difference.
        error = np.maximum(
            self._eigenvalue_error(observed, functions), self._eigenvalue_error(predicted, expected_functions)
        )
        parts = (predicted, observed, error, self._lift(observed, functions))
        return Estimate(*(np.pad(part, (0, count - len(part)), constant_values=np.nan) for part in parts))

    def norm(self) -> Norm:
        products = self._residual_products() / (self._total.data**2).sum()
        centring = np.eye(len(products)) - self._shares[:, None]
        noise = centring @ products @ centring.T * len(products) / (len(products) - 1)
        variance = 2 * ((noise**2).sum() - (noise.diagonal() ** 2).sum())
        return Norm(max(products.sum(), 0.0), max(noise.trace(), 1e-30), max(variance, 1e-60))

    def _predicted_spectrum(self, count: int) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenfunctions of χᵀ Π̃ T̃ᵏ χ, symmetrised, by way of m × m matrices."""
        flux = self._occupancy.clip(1e-9)[:, None] * self._propagator
        flux, outputs = (flux + flux.T) / 2, self._forecast.outputs
        scaled = outputs / (flux.sum(axis=1) @ outputs + 1e-300)
        overlaps, directions = np.linalg.eigh(scaled @ outputs.T)
        root = directions * np.sqrt(overlaps.clip(0))
        values, vectors = np.linalg.eigh(root.T @ flux @ root)
        leading = np.arange(len(values))[-2::-1][:count]
        leading = leading[values[leading] > _FADED]
        return values[leading].clip(max=1.0), scaled.T @ (flux @ root @ vectors[:, leading]) / values[leading]

    def _eigenvalue_error(self, values: Floats, functions: Floats) -> Floats:
        """An eigenvalue λ and its function f make the sum of f(x)f(y) − λ (f(x)² + f(y)²)/2 zero."""
        outputs, halves = self._forecast.outputs, values * functions**2 / 2
        products = np.array([(functions * (counts @ functions)).sum(axis=0) for counts in self._blocks])
        observed = products - (self._starts + self._ends) @ halves
        means, mean_halves = outputs @ functions, outputs @ halves
        expected = means * (self._propagator @ means) - mean_halves - self._propagator @ mean_halves
        # The variance of a·u − v in the later state, where a belongs to the first.
        of_u, of_v, of_both = map(self._jump_noise, (means, mean_halves, means + mean_halves))
        jumps = means**2 * of_u + of_v - means * (of_both - of_u - of_v)
        return np.sqrt(np.maximum(self._scatter(observed - self._occupancies @ expected), jumps.sum(axis=0)))

    def _lift(self, values: Floats, functions: Floats) -> Floats:
        """Noise E raises an eigenvalue λ with the vector u by about |Eu|²/λ: twice that, or all of λ."""
        noise, size = matrix_noise(self._blocks, functions, values), values.clip(1e-12)
        return np.where(size**2 > NOISE_EDGE**2 * noise, 2 * noise / size, size)

    def _jump_noise(self, means: Floats) -> Floats:
        """The variance that the model's own jumps give to sums of these means, by the state they start in.

        Blocks cannot show it where the data happens to hold few jumps or none.
        """
        variances = self._propagator @ means**2 - (self._propagator @ means) ** 2
        return self._overlap * self._occupancy.clip(0)[:, None] * variances.clip(0)

    def _scatter(self, residuals: Floats) -> Floats:
        """The variance of the sum over the blocks, which are the first axis."""
        centred = residuals - np.multiply.outer(self._shares, residuals.sum(axis=0))
        return (centred**2).sum(axis=0) * len(centred) / (len(centred) - 1)

    def _residual_products(self) -> Floats:
        """The scalar products (b, b) of the blocks' residual matrices, none of which is formed."""
        entries = [sparse.coo_array(counts) for counts in self._blocks]
        width = self._total.shape[0]
        cells = np.concatenate([part.row.astype(np.int64) * width + part.col for part in entries])
        columns = np.unique(cells, return_inverse=True)[1]
        starts = np.cumsum([0, *(part.nnz for part in entries)])
        flat = sparse.csr_array((np.concatenate([part.data for part in entries]), columns, starts))
        first, later = self._forecast.outputs, self._propagator @ self._forecast.outputs
        by_state = np.array([(first.T * (counts @ later.T)).sum(axis=0) for counts in self._blocks])
        mixed = by_state @ self._occupancies.T
        predicted = self._occupancies @ ((first @ first.T) * (later @ later.T)) @ self._occupancies.T
        return (flat @ flat.T).toarray() - mixed - mixed.T + predicted
