"""Time-lagged independent component analysis: the slowest linear combinations of many features."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.data.arrays import float_chunks, frozen_floats, split_by_lengths, whole_number
from pmmhmm.data.units import Time, lag_in_frames
from pmmhmm.errors import DataWarning, InputError, LimitError, warn
from pmmhmm.limits import MAX_COLUMNS
from pmmhmm.trajectories import Period, Trajectories, as_trajectories, checked_periods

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
        projected = np.empty((signal.n_frames, self.n_components))
        start = 0
        for chunk in float_chunks(signal, signal.n_columns):
            chunk[~np.isfinite(chunk).all(axis=1)] = np.nan
            projected[start : start + len(chunk)] = self._project(chunk)
            start += len(chunk)
        arrays = split_by_lengths(projected[:, 0] if self.n_components == 1 else projected, signal.lengths)
        names = [f"tic{index + 1}" for index in range(self.n_components)]
        return signal._with_arrays(arrays, columns=names, signal_unit=None, periods=None)

    def _project(self, frames: Floats) -> Floats:
        return (_features(frames, self.periods) - self.mean) @ self.components

    def _signal(self, features: Any) -> Trajectories:
        signal = as_trajectories(features, signal=True)
        if signal.n_columns != len(self.periods):
            raise InputError(
                f"The projection was made from {len(self.periods)} columns, but these data have "
                f"{signal.n_columns}. Pass the same features, as frames × columns."
            )
        if self.columns and signal.columns and signal.columns != self.columns:
            raise InputError(
                f"The projection was made from the columns {list(self.columns)}, but these data have "
                f"{list(signal.columns)}. Choose the same columns in the same order."
            )
        return signal


def tica(features: Any, lag: Time, n_components: int | None = None, *, periods: Any = None) -> TICA:
    """Find the slowest linear combinations of features.

    Parameters
    ----------
    features : Trajectories, array or list of arrays
        Each of shape (frames, columns). Frames with a NaN are missing. Constant and linearly dependent
        columns do no harm.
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
    signal = as_trajectories(features, signal=True)
    if signal.n_columns > MAX_COLUMNS:
        raise LimitError(
            f"The features have {signal.n_columns:,} columns, past the limit of {MAX_COLUMNS:,}. "
            "Frames must run along the first axis; if they do, choose fewer features."
        )
    if n_components is not None:
        n_components = whole_number(n_components, "n_components", 1, 2 * MAX_COLUMNS)
    periods = signal.periods if periods is None else checked_periods(periods, signal.n_columns)
    frames = lag_in_frames(lag, signal.dt, signal.time_unit)
    mean, instant, lagged = _covariances(signal, frames, periods)
    eigenvalues, vectors = _slowest_combinations(instant, lagged)
    kept = _number_kept(eigenvalues, n_components)
    eigenvalues, vectors = eigenvalues[:kept], vectors[:, :kept]
    with np.errstate(divide="ignore"):
        timescales = frames * signal.dt / np.abs(np.log(np.where(eigenvalues > 0, eigenvalues, np.nan)))
    components = vectors * np.abs(eigenvalues)
    return TICA(mean, components, eigenvalues, timescales, frames, signal.time_unit, periods, signal.columns)


def _features(frames: Floats, periods: tuple[Period, ...]) -> Floats:
    lengths = {index: period[1] - period[0] for index, period in enumerate(periods) if period}
    if not lengths:
        return frames
    angles = frames[:, list(lengths)] * (2 * np.pi / np.array(list(lengths.values())))
    features = np.hstack([frames, np.cos(angles)])
    features[:, list(lengths)] = np.sin(angles)
    return features


def _lagged_pairs(
    signal: Trajectories, lag: int, periods: tuple[Period, ...]
) -> Iterator[tuple[Floats, Floats]]:
    """Chunks of features and of those a lag later, without the pairs that miss a frame."""
    width = signal.n_columns
    earlier = float_chunks((array[:-lag] for array in signal), width)
    later = float_chunks((array[lag:] for array in signal), width)
    for first, second in zip(earlier, later, strict=True):
        seen = np.isfinite(first).all(axis=1) & np.isfinite(second).all(axis=1)
        if seen.any():
            yield _features(first[seen], periods), _features(second[seen], periods)


def _covariances(
    signal: Trajectories, lag: int, periods: tuple[Period, ...]
) -> tuple[Floats, Floats, Floats]:
    """The mean and the covariances at 0 and at `lag`, symmetrised over both directions of time."""
    origin = total = instant = lagged = np.zeros(())
    count = 0
    for first, second in _lagged_pairs(signal, lag, periods):
        if count == 0:
            origin = first[0].copy()  # sums about a typical frame do not cancel, and are 0 for a constant
        first -= origin
        second -= origin
        count += 2 * len(first)
        total = total + first.sum(axis=0) + second.sum(axis=0)
        instant = instant + first.T @ first + second.T @ second
        lagged = lagged + first.T @ second
    if count == 0:
        raise InputError(
            f"No two frames with finite features are {lag} frames apart; the longest trajectory has "
            f"{signal.lengths.max():,} frames. Take a shorter lag, and leave out columns that are all NaN."
        )
    offset = total / count
    square = np.outer(offset, offset)
    return origin + offset, instant / count - square, (lagged + lagged.T) / count - square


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
