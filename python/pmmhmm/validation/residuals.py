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
from pmmhmm.estimation.pmm_spectrum import leading_functions
from pmmhmm.estimation.pmm_support import NOISE_EDGE, margins, matrix_noise
from pmmhmm.kinetics.matrices import Matrix
from pmmhmm.validation.forecast import Forecast, memberships

_ABSENT = 0.25  # pairs that start or end with a label
_FADED = 0.01  # an eigenvalue below this says next to nothing about a timescale
_SHARING_BLOCKS = 6
_CELLS_PER_ENTRY = 8  # with more, the cells that are empty in all blocks are dropped first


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
        self, forecast: Forecast, blocks: list[Matrix], steps: int, span: int, overlap: float
    ) -> None:
        self._forecast, self._overlap, self._blocks = forecast, overlap, blocks
        self._total: sparse.csr_array = sum(blocks[1:], blocks[0])
        self._starts, self._ends = margins(blocks)
        self._occupancies = forecast.occupancies(self._starts, span)
        self._occupancy = self._occupancies.sum(axis=0)
        # Runs may start from labels that are rare in their state, as those on a barrier are.
        self._surplus = self._starts - self._occupancies @ forecast.firsts
        self._memberships = memberships(forecast.firsts, self._occupancy / self._starts.sum())
        self._propagator = np.linalg.matrix_power(forecast.transitions, steps)
        self._later = forecast.outputs_after(steps, self._ends.sum(axis=0), span)
        self._shares = self._starts.sum(axis=1) / self._starts.sum()

    def sets(self) -> Estimate:
        """The probabilities (s, s) to go from each metastable set to each."""
        sets = self._forecast.sets
        means = self._forecast.outputs @ sets
        observed = np.array([sets.T @ (counts @ sets) for counts in self._blocks])
        predicted = self._by_state(sets) @ (self._later @ sets)
        visits = self._starts @ sets
        with np.errstate(divide="ignore", invalid="ignore"):
            chances = [counts.sum(axis=0) / visits.sum(axis=0)[:, None] for counts in (predicted, observed)]
            residuals = observed - predicted
            variance = np.maximum(self._scatter(residuals), (means**2).T @ self._jump_noise(means))
            error = np.sqrt(variance) / visits.sum(axis=0)[:, None]
        seen = np.where(visits.sum(axis=0) >= 1, 1.0, np.nan)[:, None]
        return Estimate(chances[0].clip(0, 1) * seen, chances[1] * seen, error * seen)

    def eigenvalues(self, count: int) -> Estimate:
        """The leading eigenvalues (count,) of the symmetrised counts; NaN where the predicted have faded."""
        seen = int(np.count_nonzero((self._starts + self._ends).sum(axis=0)))
        predicted, expected_functions = self._predicted_spectrum(min(count, seen - 1))
        with collect_warnings():  # of eigenvalues that crowd together, as those of noise do
            observed, functions = leading_functions(self._total, len(predicted))
        functions = functions / np.sqrt(self._starts.sum())
        # The two sides can rank the same processes differently, so either's noise may be in a difference.
        error = np.maximum(
            self._eigenvalue_error(observed, functions), self._eigenvalue_error(predicted, expected_functions)
        )
        parts = (predicted, observed, error, self._lift(observed, functions))
        return Estimate(*(np.pad(part, (0, count - len(part)), constant_values=np.nan) for part in parts))

    def norm(self) -> Norm:
        products = self._residual_products() / (self._total * self._total).sum()
        centring = np.eye(len(products)) - self._shares[:, None]
        noise = centring @ products @ centring.T * len(products) / (len(products) - 1)
        variance = 2 * ((noise**2).sum() - (noise.diagonal() ** 2).sum())
        return Norm(max(products.sum(), 0.0), max(noise.trace(), 1e-30), max(variance, 1e-60))

    def _by_state(self, functions: Floats) -> Floats:
        """The sums (b, p, m) of functions (g, p) of the first label, by the state that it came with."""
        of_surplus = np.array([(functions.T * surplus) @ self._memberships for surplus in self._surplus])
        return (self._forecast.firsts @ functions).T * self._occupancies[:, None, :] + of_surplus

    def _predicted_spectrum(self, count: int) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenfunctions of the symmetrised predicted counts, by way of their factors."""
        first = (
            self._forecast.firsts.T * self._occupancy + self._surplus.sum(axis=0)[:, None] * self._memberships
        )
        weights = (self._starts.sum(axis=0) + first.sum(axis=0).clip(1e-9) @ self._later) / 2
        # A label that is in no pair would only magnify the errors of the occupancies.
        root, m = np.where(weights > _ABSENT, weights, np.inf)[:, None] ** -0.5, len(self._later)
        basis, factors = np.linalg.qr(root * np.hstack([first / self._starts.sum(), self._later.T]))
        flux = factors[:, :m] @ factors[:, m:].T * self._starts.sum()
        values, vectors = np.linalg.eigh((flux + flux.T) / 2)
        leading = np.arange(len(values))[-2::-1][:count]
        leading = leading[values[leading] > _FADED]
        return values[leading].clip(max=1.0), root * (basis @ vectors[:, leading])

    def _eigenvalue_error(self, values: Floats, functions: Floats) -> Floats:
        """An eigenvalue λ and its function f make the sum of f(x)f(y) − λ (f(x)² + f(y)²)/2 zero."""
        outputs, halves = self._forecast.outputs, values * functions**2 / 2
        products = np.array([(functions * (counts @ functions)).sum(axis=0) for counts in self._blocks])
        in_states = self._occupancies + self._surplus @ self._memberships
        expected = (self._by_state(functions) * (self._later @ functions).T).sum(axis=2)
        residuals = products - expected - (self._ends - in_states @ self._later) @ halves
        means, mean_halves = outputs @ functions, outputs @ halves
        # The variance of a·u − v in the later state, where a belongs to the first.
        of_u, of_v, of_both = map(self._jump_noise, (means, mean_halves, means + mean_halves))
        jumps = means**2 * of_u + of_v - means * (of_both - of_u - of_v)
        return np.sqrt(np.maximum(self._scatter(residuals), jumps.sum(axis=0)))

    def _lift(self, values: Floats, functions: Floats) -> Floats:
        """Noise E raises an eigenvalue λ with the vector u by about |Eu|²/λ: twice that, or all of λ."""
        noise = matrix_noise(self._blocks, self._starts + self._ends, functions, values)
        size = values.clip(1e-12)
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
        firsts, shares, overlaps = self._forecast.firsts, self._memberships, self._later @ self._later.T
        # A block's prediction is a sum of matrices of rank one: one for each state, and one for each label.
        onwards = (counts @ self._later.T for counts in self._blocks)
        with_each = [np.append((firsts.T * x).sum(axis=0), (shares * x).sum(axis=1)) for x in onwards]
        mixed = np.array(with_each) @ np.hstack([self._occupancies, self._surplus]).T
        across = self._occupancies @ (firsts * (shares @ overlaps).T) @ self._surplus.T - mixed
        of_states = self._occupancies @ ((firsts @ firsts.T) * overlaps) @ self._occupancies.T
        of_labels = (self._surplus * ((shares @ overlaps) * shares).sum(axis=1)) @ self._surplus.T
        return _scalar_products(self._blocks) + across + across.T + of_states + of_labels


def _scalar_products(matrices: list[Matrix]) -> Floats:
    if not sparse.issparse(matrices[0]):
        flat = np.reshape(matrices, (len(matrices), -1))
        return flat @ flat.T
    width, entries = matrices[0].shape[0], [sparse.coo_array(counts) for counts in matrices]
    cells = np.concatenate([part.row.astype(np.int64) * width + part.col for part in entries])
    if width**2 > _CELLS_PER_ENTRY * len(cells):
        cells = np.unique(cells, return_inverse=True)[1]
    else:
        cells = (np.cumsum(np.bincount(cells) > 0) - 1)[cells]
    starts = np.cumsum([0, *(part.nnz for part in entries)])
    rows = sparse.csr_array((np.concatenate([part.data for part in entries]), cells, starts))
    # Cells that many blocks share are multiplied far faster as dense columns.
    shared = np.bincount(cells) >= _SHARING_BLOCKS
    common, rare = rows[:, np.flatnonzero(shared)].toarray(), rows[:, np.flatnonzero(~shared)]
    return common @ common.T + (rare @ rare.T).toarray()
