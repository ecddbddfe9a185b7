"""Output models: what is seen in each hidden state."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmmhmm._types import Floats, Integers
from pmmhmm.errors import InputError, LimitError
from pmmhmm.kinetics.checks import as_labels, finite_array, stochastic_rows
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.kinetics.matrices import dense
from pmmhmm.limits import MAX_GAUSSIAN_DIMENSIONS, MAX_LABELS


class Discrete(Frozen):
    """A probability for each label in each hidden state.

    Parameters
    ----------
    probabilities : array_like, shape (m, n)
        Rows sum to 1.
    labels : array_like of int, shape (n,), optional
        The label of each column; 0 to n - 1 by default.

    Examples
    --------
    >>> Discrete([[0.9, 0.1], [0.2, 0.8]], labels=[4, 7])
    <Discrete: 2 states, 2 labels>
    """

    probabilities: Floats
    labels: Integers

    def __init__(self, probabilities: ArrayLike, labels: ArrayLike | None = None) -> None:
        matrix = stochastic_rows(probabilities, "the matrix of output probabilities")
        if matrix.shape[1] > MAX_LABELS:
            raise LimitError(f"{matrix.shape[1]:,} labels are past the limit of {MAX_LABELS:,}; use fewer")
        self._set(probabilities=dense(matrix), labels=as_labels(labels, matrix.shape[1]))

    @property
    def n_states(self) -> int:
        """The number of hidden states."""
        return len(self.probabilities)

    def __repr__(self) -> str:
        return f"<Discrete: {self.n_states} states, {len(self.labels)} labels>"

    def _of_states(self, states: Integers) -> Discrete:
        return Discrete(self.probabilities[states], self.labels)

    def _emit(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        def draw(state: int, count: int) -> np.ndarray:
            return rng.choice(self.labels, count, p=self.probabilities[state])

        return _fill_by_state(np.empty(len(states), np.int64), states, self.n_states, draw)


class Gaussian(Frozen):
    """A normal distribution of the signal in each hidden state.

    Parameters
    ----------
    means : array_like, shape (m,) or (m, d)
    stds : array_like, optional
        Standard deviations, in the shape of `means`, or one number for all.
    covariances : array_like, shape (m, d, d), optional
        In place of `stds`, for dimensions that are correlated.
    bounds : array_like, shape (d, 2), optional
        A frame outside these lower and upper bounds is a spike, and counts as missing.

    Attributes
    ----------
    means, stds : ndarray
        In the shape in which `means` was given.
    covariances : ndarray, shape (m, d, d)
    bounds : ndarray, shape (d, 2)
        Infinite where there is none.

    Examples
    --------
    >>> Gaussian([12.6, 13.8], [0.26, 0.22]).stds.tolist()
    [0.26, 0.22]
    """

    means: Floats
    stds: Floats
    covariances: Floats
    bounds: Floats

    def __init__(
        self,
        means: ArrayLike,
        stds: ArrayLike | None = None,
        *,
        covariances: ArrayLike | None = None,
        bounds: ArrayLike | None = None,
    ) -> None:
        centres = finite_array(means, "means")
        if centres.ndim not in (1, 2) or not centres.size:
            raise InputError(f"means must have shape (states,) or (states, dimensions), not {centres.shape}")
        m, d = len(centres), centres.size // len(centres)
        if d > MAX_GAUSSIAN_DIMENSIONS:
            raise LimitError(
                f"{d} dimensions are past the limit of {MAX_GAUSSIAN_DIMENSIONS}; use TICA first"
            )
        if (stds is None) == (covariances is None):
            raise InputError("give Gaussian outputs their widths as either stds or covariances")
        matrices = _checked_covariances(_squares(stds, centres) if covariances is None else covariances, m, d)
        self._set(
            means=centres,
            stds=np.sqrt(matrices.diagonal(axis1=1, axis2=2)).reshape(centres.shape),
            covariances=matrices,
            bounds=_checked_bounds(bounds, d),
        )

    @property
    def n_states(self) -> int:
        """The number of hidden states."""
        return len(self.means)

    @property
    def n_dimensions(self) -> int:
        """The number of values in a frame."""
        return len(self.bounds)

    def __repr__(self) -> str:
        means, stds = (np.array2string(x, precision=4, separator=", ") for x in (self.means, self.stds))
        return f"<Gaussian: means {means}, stds {stds}>"

    def _of_states(self, states: Integers) -> Gaussian:
        return Gaussian(self.means[states], covariances=self.covariances[states], bounds=self.bounds)

    def _emit(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        factors = np.linalg.cholesky(self.covariances)

        def draw(state: int, count: int) -> np.ndarray:
            return self.means[state] + rng.standard_normal((count, self.n_dimensions)) @ factors[state].T

        signal = _fill_by_state(np.empty((len(states), self.n_dimensions)), states, self.n_states, draw)
        return signal.reshape(len(states), *self.means.shape[1:])


def _fill_by_state(
    values: np.ndarray, states: np.ndarray, n_states: int, draw: Callable[[int, int], np.ndarray]
) -> np.ndarray:
    for state in range(n_states):
        frames = np.flatnonzero(states == state)
        values[frames] = draw(state, len(frames))
    return values


def _squares(stds: Any, means: Floats) -> Floats:
    """Diagonal covariance matrices from standard deviations."""
    widths = finite_array(stds, "stds")
    if widths.shape not in ((), means.shape):
        raise InputError(
            f"stds must be one number or have the shape of means, {means.shape}, not {widths.shape}"
        )
    if not widths.min() > 0:
        raise InputError(f"stds must be positive, but one is {widths.min():g}")
    variances = np.broadcast_to(widths**2, means.shape).reshape(len(means), -1)
    return variances[:, :, None] * np.eye(variances.shape[1])


def _checked_covariances(values: Any, m: int, d: int) -> Floats:
    matrices = finite_array(values, "covariances")
    if matrices.shape != (m, d, d) and not (d == 1 and matrices.shape in ((m,), (m, 1))):
        raise InputError(f"covariances must have shape {(m, d, d)}, a matrix a state, not {matrices.shape}")
    matrices = matrices.reshape(m, d, d)
    mirrored = matrices.transpose(0, 2, 1)
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise InputError("covariances must be positive definite: each direction needs some width") from None
    widths = np.sqrt(matrices.diagonal(axis1=1, axis2=2))
    if (np.abs(matrices - mirrored) > 1e-6 * widths[:, :, None] * widths[:, None, :]).any():
        raise InputError("covariances must be symmetric matrices")
    return (matrices + mirrored) / 2


def _checked_bounds(values: Any, d: int) -> Floats:
    try:
        given = np.asarray((-np.inf, np.inf) if values is None else values, dtype=float)
        bounds = np.broadcast_to(given, (d, 2)).copy()
    except (TypeError, ValueError):
        bounds = np.full((d, 2), np.nan)
    if not (bounds[:, 0] < bounds[:, 1]).all():
        raise InputError(f"bounds must be a pair (low, high) with low < high for each of the {d} dimensions")
    return bounds
