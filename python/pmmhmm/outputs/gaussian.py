"""Outputs that are normal distributions, with full covariances."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pmmhmm import _core
from pmmhmm._types import Floats, Integers
from pmmhmm.engine import Engine
from pmmhmm.errors import DataWarning, InputError, LimitError, warn
from pmmhmm.inference.frames import Frames
from pmmhmm.kinetics.checks import finite_array
from pmmhmm.kinetics.frozen import read_only
from pmmhmm.kinetics.probabilities import LARGEST_EXPONENT, LEAST_COUNT
from pmmhmm.limits import MAX_GAUSSIAN_DIMENSIONS
from pmmhmm.outputs import signal_range
from pmmhmm.outputs.base import DataSummary, Rule, SignalSample
from pmmhmm.outputs.signal import NearestCentre, SignalOutputs, sample_in, warn_of_floor
from pmmhmm.preparation.bins import Bins
from pmmhmm.trajectories import Trajectories

_CELLS_1D, _CELLS = 20, 64
_WIDTHS_SHOWN = 4.5


class Gaussian(SignalOutputs):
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
    covariances: Floats
    bounds: Floats

    _NAME, _TITLE = "gaussian", "Gaussian outputs"
    _BY_STATE, _SHARED = ("means", "covariances"), ("bounds",)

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
        self._set(means=centres, covariances=matrices, bounds=_checked_bounds(bounds, d))

    @property
    def stds(self) -> Floats:
        """The standard deviations, in the shape of `means`."""
        return read_only(np.sqrt(self.covariances.diagonal(axis1=1, axis2=2)).reshape(self.means.shape))

    @property
    def n_dimensions(self) -> int:
        """The number of values in a frame."""
        return len(self.bounds)

    def __repr__(self) -> str:
        means, stds = (np.array2string(x, precision=4, separator=", ") for x in (self.means, self.stds))
        return f"<Gaussian: means {means}, stds {stds}>"

    def _published(self, like: Gaussian | None = None) -> Gaussian:
        shape = like.means.shape[1:] if like else (self.n_dimensions,) * (self.n_dimensions > 1)
        return Gaussian(self.means.reshape(-1, *shape), covariances=self.covariances, bounds=self.bounds)

    def _for_kernel(self) -> Gaussian:
        return self._replaced(means=self.means.reshape(self.n_states, -1))

    def _frames(self, data: Trajectories, threads: int | None) -> Frames:
        frames = Frames(data, threads)
        signal_range.warn_of_spikes(signal_range.count_spikes(frames, self.bounds), self.bounds)
        return frames

    def _kernel(self, transitions: Floats, initial: Floats, frames: Any) -> _core.Model:
        """Its sums are the weight, the d deviations from these means, and their d × d products."""
        whitening = np.tril(np.linalg.inv(np.linalg.cholesky(self.covariances)))
        return _core.Model.gaussian(transitions, initial, self.means, whitening, self.bounds)

    @classmethod
    def _sample_of(cls, frames: Floats, engine: Engine) -> SignalSample:
        if any(engine.description.periods):
            warn(
                "The signal is periodic, but Gaussians do not wrap round: a state on the seam would be split "
                'in two. Use outputs="von_mises" or bins, which wrap.',
                DataWarning,
            )
        low, high, bounds = signal_range.range_and_bounds(frames, engine)
        frames = frames[_inside(bounds, frames)]
        spread, narrowest = signal_range.spread_and_floor(frames, high - low)
        cells: Any
        if len(bounds) > 1:
            cells = NearestCentre.of(frames, partial(_scaled_inside, spread, bounds), _CELLS)
        else:  # Equal widths find rare states, and equal shares resolve the common ones.
            shares = np.linspace(0, 1, _CELLS_1D + 1)[1:-1]
            inner = np.unique(np.concatenate([low + shares * (high - low), np.quantile(frames, shares)]))
            cells = Bins._for_signal(
                np.concatenate([bounds[0, :1], inner, bounds[0, 1:]]), engine.description
            )
        return SignalSample(frames, cells, narrowest=narrowest, bounds=bounds)

    @classmethod
    def _of_weighted(cls, weights: Floats, data: DataSummary) -> Gaussian:
        frames = sample_in(data).frames
        means = weights @ frames
        spreads = [
            (row * (frames - mean).T) @ (frames - mean) for row, mean in zip(weights, means, strict=True)
        ]
        return _floored(means, np.array(spreads), data)

    def _carried_to(self, data: DataSummary) -> Gaussian:
        return _floored(super()._carried_to(data).means, self.covariances, data)

    def _maximise(self, sums: Floats, data: DataSummary) -> Gaussian:
        m, d = self.means.shape
        inertia = 1e-12  # an empty state keeps what it had, through a negligible weight on that
        moments = sums[:, 1:] / (sums[:, :1] + inertia)
        shifts, kept = moments[:, :d], (inertia / (sums[:, 0] + inertia))[:, None, None] * self.covariances
        covariances = moments[:, d:].reshape(m, d, d) + kept - shifts[:, :, None] * shifts[:, None, :]
        return _floored(self.means + shifts, covariances, data)

    def _warn_of_fit(self, data: DataSummary) -> None:
        warn_of_floor(np.linalg.eigvalsh(self.covariances / _floor_units(data))[:, 0] < 1.001)

    def _overlaps(self, other: Gaussian) -> Floats:
        pooled, gaps = (self.covariances[:, None] + other.covariances) / 2, self.means[:, None] - other.means
        distances = (gaps * np.linalg.solve(pooled, gaps[..., None])[..., 0]).sum(axis=2)
        ours, theirs, both = (np.linalg.slogdet(x)[1] for x in (self.covariances, other.covariances, pooled))
        return np.exp((ours[:, None] + theirs) / 4 - both / 2 - distances / 8)

    def _coordinates(self, data: DataSummary) -> Floats:
        """For each state and column, the mean and a row of the Cholesky factor."""
        rows = np.concatenate([self.means[:, :, None], np.linalg.cholesky(self.covariances)], axis=2)
        return (rows / sample_in(data).narrowest[:, None]).ravel()

    def _information(self, sums: Floats, data: DataSummary) -> Floats:
        d, inverses = self.n_dimensions, np.linalg.inv(self.covariances / _floor_units(data))
        precisions = (sums[:, :1] + 1.0) * inverses.diagonal(axis1=1, axis2=2)
        return (precisions[:, :, None] * (1.0 + np.eye(d, d + 1, 1))).ravel()

    def _from_coordinates(self, coordinates: Floats, data: DataSummary) -> Gaussian:
        rows = coordinates.reshape(*self.means.shape, -1) * sample_in(data).narrowest[:, None]
        return _floored(rows[:, :, 0], rows[:, :, 1:] @ rows[:, :, 1:].swapaxes(1, 2), data)

    def _local_coordinates(self, sums: Floats, data: DataSummary) -> _Whitened:
        return _Whitened(self, sums, data)

    def _draw(self, sums: Floats, fitted: Gaussian, data: DataSummary, rng: np.random.Generator) -> Gaussian:
        """From the normal-inverse-Wishart posterior.

        The prior is worth one frame at the fitted mean and d + 1 of the fitted covariance, so that a state
        that a path does not visit stays where it is.
        """
        m, d = self.means.shape
        weights, gaps = sums[:, :1] + 1.0, fitted.means - self.means
        shifts = (sums[:, 1 : d + 1] + gaps) / weights
        scatter = sums[:, d + 1 :].reshape(m, d, d) + (d + 1) * fitted.covariances
        scatter += gaps[:, :, None] * gaps[:, None] - (weights * shifts)[:, :, None] * shifts[:, None]
        # Bartlett's triangle B makes B Bᵀ a standard Wishart matrix.
        diagonal = np.sqrt(rng.chisquare(weights + d - np.arange(d)))
        triangle = np.tril(rng.standard_normal((m, d, d)), -1) + diagonal[:, :, None] * np.eye(d)
        factors = np.linalg.cholesky(scatter) @ np.linalg.inv(triangle).swapaxes(1, 2)
        noise = (factors @ rng.standard_normal((m, d, 1)))[:, :, 0] / np.sqrt(weights)
        return _floored(self.means + shifts + noise, factors @ factors.swapaxes(1, 2), data)

    def _emit(self, states: np.ndarray, rng: np.random.Generator, rule: Rule = None) -> np.ndarray:
        signal = np.empty((len(states), self.n_dimensions))
        for state, factor in enumerate(np.linalg.cholesky(self.covariances)):
            frames = np.flatnonzero(states == state)
            signal[frames] = self.means[state] + rng.standard_normal((len(frames), len(factor))) @ factor.T
        return signal.reshape(len(states), *self.means.shape[1:])

    def _centres(self, rule: Rule) -> Floats:
        return self.means

    def _widths(self) -> Floats:
        return self.stds

    def _curves(self, column: int) -> tuple[Floats, Floats]:
        means, stds = (values.reshape(self.n_states, -1)[:, [column]] for values in (self.means, self.stds))
        # Points about each mean, so that a narrow state is not stepped over.
        x = np.unique(means + stds * np.linspace(-_WIDTHS_SHOWN, _WIDTHS_SHOWN, 101))
        return x, np.exp(-(((x - means) / stds) ** 2) / 2) / (stds * np.sqrt(2 * np.pi))

    def _cell_probabilities(self, data: DataSummary) -> tuple[Integers, Floats]:
        cells = sample_in(data).cells
        if cells._edges is None:
            return super()._cell_probabilities(data)
        scores = (cells._edges - self.means.reshape(-1, 1)) / self.stds.reshape(-1, 1)
        shares = np.diff(special.ndtr(scores), axis=1) + 1e-300
        return np.arange(cells.n_labels), shares / shares.sum(axis=1, keepdims=True)

    def _to_deeptime(self, hmm: ModuleType) -> Any:
        if self.n_dimensions > 1 or self.n_states < 2:
            raise InputError(
                f"deeptime's Gaussian outputs need one dimension and two or more states, but these have "
                f"{self.n_dimensions} and {self.n_states}. Fit one column of the signal"
            )
        return hmm.GaussianOutputModel(self.n_states, self.means.flatten(), self.stds.flatten())


def _floor_units(data: DataSummary) -> Floats:
    return np.outer(sample_in(data).narrowest, sample_in(data).narrowest)


def _floored(means: Floats, covariances: Floats, data: DataSummary) -> Gaussian:
    """Raising eigenvalues to the floor is the exact M-step under that constraint."""
    units = _floor_units(data)
    values, vectors = np.linalg.eigh(covariances / units)
    lacking = (vectors * np.maximum(1.0 - values, 0.0)[:, None, :]) @ vectors.swapaxes(1, 2)
    return Gaussian._unchecked(
        means=means, covariances=covariances + units * lacking, bounds=sample_in(data).bounds
    )


def _inside(bounds: Floats, frames: Floats) -> np.ndarray:
    return np.all((frames >= bounds[:, 0]) & (frames <= bounds[:, 1]), axis=1)


def _scaled_inside(spread: Floats, bounds: Floats, frames: Floats) -> Floats:
    return np.where(_inside(bounds, frames)[:, None], frames / spread, np.nan)


class _Whitened:
    """For each state, the mean and the logarithm of the covariance, in units of the fitted widths."""

    def __init__(self, centre: Gaussian, sums: Floats, data: DataSummary) -> None:
        self._centre, self._data = centre, data
        m, d = centre.means.shape
        self._factors = np.linalg.cholesky(centre.covariances)
        self._whitening = np.linalg.inv(self._factors)
        self._scales = np.sqrt((sums[:, 0] + 1e-6)[:, None, None] * np.append(1.0, np.full(d, 0.5)))
        self.interior = np.repeat(sums[:, 0] > LEAST_COUNT, d * (d + 1))
        self._shape = (m, d, d + 1)

    def position(self, outputs: Gaussian) -> Floats:
        shifts = self._whitening @ (outputs.means - self._centre.means)[:, :, None]
        logs = _of_eigenvalues(np.log, self._whitening @ outputs.covariances @ self._whitening.swapaxes(1, 2))
        return (self._scales * np.concatenate([shifts, logs], axis=2)).ravel()

    def at(self, position: Floats, near: Gaussian) -> Gaussian:
        rows = position.reshape(self._shape) / self._scales
        ratios = _of_eigenvalues(
            lambda logs: np.exp(logs.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT)), rows[:, :, 1:]
        )
        means = self._centre.means + (self._factors @ rows[:, :, :1])[:, :, 0]
        return _floored(means, self._factors @ ratios @ self._factors.swapaxes(1, 2), self._data)


def _of_eigenvalues(function: Callable[[Floats], Floats], matrices: Floats) -> Floats:
    """A function of the symmetric part of each matrix."""
    values, vectors = np.linalg.eigh((matrices + matrices.swapaxes(1, 2)) / 2)
    return (vectors * function(values)[:, None, :]) @ vectors.swapaxes(1, 2)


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
