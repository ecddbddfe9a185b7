"""Time-lagged independent component analysis: the slowest linear combinations of many features."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.linalg import blas

from pmmhmm._types import Floats
from pmmhmm.data.arrays import float_chunks, frozen_floats, split_by_lengths, whole_number
from pmmhmm.data.periods import Period, checked_periods
from pmmhmm.data.units import Time, lag_in_frames
from pmmhmm.errors import DataWarning, InputError, LimitError, warn
from pmmhmm.limits import MAX_COLUMNS
from pmmhmm.preparation.base import flat_room_for
from pmmhmm.preparation.wild_frames import usable_frames
from pmmhmm.trajectories import Trajectories, as_signal, as_trajectories, matched_columns

_RANK_TOLERANCE = 1e-9  # on eigenvalues of the correlation matrix; above the rounding of float32 input
_KINETIC_VARIANCE = 0.95
_MOST_BY_DEFAULT = 10


@dataclass(frozen=True, eq=False, repr=False)
class TICA:
    """A projection of features on their slowest combinations, as made by `tica`.

    Attributes
    ----------
    mean : ndarray, shape (features,)
        A periodic column counts as two features: its sine stands in its place, its cosine after all columns.
    components : ndarray, shape (features, n_components)
        Scaled by their eigenvalues, so that distances are kinetic distances.
    eigenvalues : ndarray, shape (n_components,)
        The autocorrelation of each component at the lag, largest first.
    timescales : ndarray, shape (n_components,)
        In `time_unit`; NaN where the eigenvalue is not positive.
    lag : int
        In frames.
    periods, columns : tuple
        Those of the input columns.
    """

    mean: Floats
    components: Floats
    eigenvalues: Floats
    timescales: Floats
    lag: int
    time_unit: str
    periods: tuple[Period, ...]
    columns: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        for name in ("mean", "components", "eigenvalues", "timescales"):
            vars(self)[name] = frozen_floats(vars(self)[name])
        n_features = len(self.periods) + sum(period is not None for period in self.periods)
        if self.mean.shape != (n_features,) or self.components.shape != (n_features, len(self.eigenvalues)):
            raise InputError("The mean, components and periods of a TICA do not agree in shape.")

    def __reduce__(self) -> tuple[Any, ...]:
        return TICA, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def n_components(self) -> int:
        """The number of components kept."""
        return len(self.eigenvalues)

    def __repr__(self) -> str:
        return f"<TICA: {len(self.periods)} columns to {self.n_components} components, lag {self.lag} frames>"

    def transform(self, features: Any) -> Trajectories:
        """Project features, giving arrays of shape (frames, n_components); NaN where a frame is missing."""
        signal = self._signal(features)
        projected = flat_room_for((signal.n_frames, self.n_components), np.float64)
        start = 0
        for chunk in float_chunks(signal, signal.n_columns):
            if not np.isfinite(chunk).all():
                chunk[~np.isfinite(chunk).all(axis=1)] = np.nan
            projected[start : start + len(chunk)] = self._project(chunk)
            start += len(chunk)
        arrays = split_by_lengths(projected[:, 0] if self.n_components == 1 else projected, signal.lengths)
        names = [f"tic{index + 1}" for index in range(self.n_components)]
        return signal._with_arrays(arrays, columns=names, signal_unit=None, periods=None)

    def _project(self, frames: Floats) -> Floats:
        return (_features(frames, self.periods) - self.mean) @ self.components

    def _signal(self, features: Any) -> Trajectories:
        signal = matched_columns(as_signal(features, len(self.periods)), self.columns)
        if signal.n_columns != len(self.periods):
            raise InputError(
                f"The projection was made from {len(self.periods)} columns, but these data have "
                f"{signal.n_columns}. Pass the same features, as frames × columns."
            )
        return signal


def tica(features: Any, lag: Time, n_components: int | None = None, *, periods: Any = None) -> TICA:
    """Find the slowest linear combinations of features.

    Parameters
    ----------
    features : Trajectories, array or list of arrays
        Each of shape (frames, columns). Frames with a NaN are missing, and a few brief wild ones are left
        out with a warning. Constant and linearly dependent columns do no harm.
    lag : int or str
        Frames, or a time with a unit.
    n_components : int, optional
        By default, as many as hold 95% of the kinetic variance, and at most 10.
    periods : (low, high), or one such pair or None for each column, optional
        Periodic columns enter as sine and cosine. By default, those that `features` declares.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> slow = np.repeat(rng.normal(size=100), 50)
    >>> tica(np.column_stack([slow, rng.normal(size=5000)]), lag=5)
    <TICA: 2 columns to 1 components, lag 5 frames>
    """
    return projection_and_frames(as_trajectories(features, signal=True), lag, n_components, periods)[0]


def projection_and_frames(
    signal: Trajectories, lag: Time, n_components: int | None, periods: Any
) -> tuple[TICA, np.ndarray]:
    """The result of `tica`, and a mask over all frames of those that it could use."""
    if signal.n_columns > MAX_COLUMNS:
        raise LimitError(
            f"The features have {signal.n_columns:,} columns, past the limit of {MAX_COLUMNS:,}. "
            "Frames must run along the first axis; if they do, choose fewer features."
        )
    if n_components is not None:
        n_components = whole_number(n_components, "n_components", 1, 2 * MAX_COLUMNS)
    periods = signal.periods if periods is None else checked_periods(periods, signal.n_columns)
    frames = lag_in_frames(lag, signal.dt, signal.time_unit)
    usable = usable_frames(signal, periods)
    mean, instant, lagged = _covariances(signal, usable, frames, periods)
    eigenvalues, vectors = _slowest_combinations(instant, lagged)
    kept = _number_kept(eigenvalues, n_components)
    eigenvalues, vectors = eigenvalues[:kept], vectors[:, :kept]
    with np.errstate(divide="ignore"):
        timescales = frames * signal.dt / np.abs(np.log(np.where(eigenvalues > 0, eigenvalues, np.nan)))
    components = vectors * np.abs(eigenvalues)
    described = frames, signal.time_unit, periods, signal.columns
    return TICA(mean, components, eigenvalues, timescales, *described), usable


def _features(frames: Floats, periods: tuple[Period, ...]) -> Floats:
    lengths = {index: period[1] - period[0] for index, period in enumerate(periods) if period}
    if not lengths:
        return frames
    width = len(periods)
    periodic = slice(width) if len(lengths) == width else list(lengths)
    # NumPy's sine is ten times as fast in single precision, which no measured angle exceeds.
    angles = (frames[:, periodic] * (2 * np.pi / np.array(list(lengths.values())))).astype(np.float32)
    features = np.empty((len(frames), width + len(lengths)))
    if len(lengths) < width:
        features[:, :width] = frames
    features[:, periodic], features[:, width:] = np.sin(angles), np.cos(angles)
    return features


def _covariances(
    signal: Trajectories, usable: np.ndarray, lag: int, periods: tuple[Period, ...]
) -> tuple[Floats, Floats, Floats]:
    """The mean and the covariances at 0 and at `lag`, symmetrised over both directions of time.

    Both follow from the squares of x + y and of x − y over the pairs, at half the cost of x², y² and xy.
    """
    width = signal.n_columns + sum(period is not None for period in periods)
    paired = np.concatenate([mask[:-lag] & mask[lag:] for mask in split_by_lengths(usable, signal.lengths)])
    earlier = float_chunks((array[:-lag] for array in signal), signal.n_columns)
    later = float_chunks((array[lag:] for array in signal), signal.n_columns)
    sums, steps = np.zeros((width, width), order="F"), np.zeros((width, width), order="F")
    origin, total, start, count = np.zeros(width), np.zeros(width), 0, 0
    for first, second in zip(earlier, later, strict=True):
        kept = paired[start : start + len(first)]
        start += len(first)
        if not kept.any():
            continue
        if not kept.all():
            first, second = first[kept], second[kept]
        first, second = _features(first, periods), _features(second, periods)
        if count == 0:
            origin = first[0].copy()  # sums about a typical frame do not cancel, and are 0 for a constant
        count += len(first)
        second -= first
        steps = blas.dsyrk(1.0, second.T, 1.0, steps, overwrite_c=True)
        first -= origin
        first += first
        first += second
        sums = blas.dsyrk(1.0, first.T, 1.0, sums, overwrite_c=True)
        total += first.sum(axis=0)
    if count == 0:
        raise InputError(
            f"No two frames with finite features are {lag} frames apart; the longest trajectory has "
            f"{signal.lengths.max():,} frames. Take a shorter lag, and leave out columns that are all NaN."
        )
    offset = total / (2 * count)
    sums, steps = ((upper + np.triu(upper, 1).T) / (4 * count) for upper in (sums, steps))
    sums -= np.outer(offset, offset)
    return origin + offset, sums + steps, sums - steps


def _slowest_combinations(instant: Floats, lagged: Floats) -> tuple[Floats, Floats]:
    """Solve lagged·v = λ instant·v in the span of the data, whatever the units of the features."""
    spread = np.sqrt(np.diag(instant).clip(0))
    if not spread.any():
        raise InputError("Every feature is constant, so there are no states to find. Check the columns.")
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    variances, axes = np.linalg.eigh(instant * np.outer(scale, scale))
    spanned = variances > _RANK_TOLERANCE * variances[-1]
    whitening = scale[:, None] * axes[:, spanned] / np.sqrt(variances[spanned])
    eigenvalues, rotation = np.linalg.eigh(whitening.T @ lagged @ whitening)
    vectors = whitening @ rotation[:, ::-1]
    strongest = np.abs(vectors * spread[:, None]).argmax(axis=0)
    return eigenvalues[::-1].clip(-1, 1), vectors * np.sign(vectors[strongest, np.arange(len(strongest))])


def _number_kept(eigenvalues: Floats, asked: int | None) -> int:
    if asked is None:
        variance = np.cumsum(eigenvalues.clip(0) ** 2)
        return min(int(np.searchsorted(variance, _KINETIC_VARIANCE * variance[-1])) + 1, _MOST_BY_DEFAULT)
    if asked > len(eigenvalues):
        warn(
            f"The features span only {len(eigenvalues)} dimensions, so that many components are kept and not "
            f"{asked}. Ask for fewer, or add features.",
            DataWarning,
        )
    return min(asked, len(eigenvalues))
