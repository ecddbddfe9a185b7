"""Outputs for angles: independent von Mises distributions."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pmmhmm._types import Floats
from pmmhmm.engine import Engine
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.kinetics.checks import finite_array
from pmmhmm.outputs import signal_range
from pmmhmm.outputs.base import DataSummary, Rule, SignalSample
from pmmhmm.outputs.signal import NearestCentre, SignalOutputs, sample_in, warn_of_floor
from pmmhmm.trajectories import Trajectories, checked_periods

_LEAST_CONCENTRATION = 1e-3
_USUAL_PERIODS = ((-np.pi, np.pi), (0.0, 2 * np.pi), (-180.0, 180.0), (0.0, 360.0))


class VonMises(SignalOutputs):
    """A von Mises distribution, the bell curve of a circle, for each angle in each hidden state.

    Parameters
    ----------
    means : array_like, shape (m,) or (m, d)
        In the unit of the data.
    concentrations : array_like
        In the shape of `means`, or one number for all. About 1 / variance, with the angle in radians.
    periods : pair, or a pair for each angle
        (low, high), such as (-180, 180).

    Examples
    --------
    >>> VonMises([-60, 180], 8.0, periods=(-180, 180))
    <VonMises: means [-60., 180.], concentrations [8., 8.]>
    """

    means: Floats
    concentrations: Floats
    periods: Floats  # (d, 2)

    _NAME, _TITLE = "von_mises", "von Mises outputs"
    _BY_STATE, _SHARED = ("means", "concentrations"), ("periods",)

    def __init__(self, means: ArrayLike, concentrations: ArrayLike, periods: Any = (-np.pi, np.pi)) -> None:
        centres, kappas = finite_array(means, "means"), finite_array(concentrations, "concentrations")
        if centres.ndim not in (1, 2) or not centres.size:
            raise InputError(f"means must have shape (states,) or (states, angles), not {centres.shape}")
        if kappas.shape not in ((), centres.shape) or not kappas.min() > 0:
            raise InputError("concentrations must be positive: one number, or one for each of the means")
        if not all(pairs := checked_periods(periods, centres.size // len(centres))):
            raise InputError("every angle needs a period, a pair such as (-180, 180)")
        self._set(means=centres, concentrations=kappas + np.zeros(centres.shape), periods=np.array(pairs))

    @property
    def n_dimensions(self) -> int:
        """The number of angles in a frame."""
        return len(self.periods)

    def __repr__(self) -> str:
        means, kappas = (
            np.array2string(x, precision=4, separator=", ") for x in (self.means, self.concentrations)
        )
        return f"<VonMises: means {means}, concentrations {kappas}>"

    @property
    def _radians(self) -> Floats:
        return _radians_per_unit(self.periods)

    def _for_kernel(self) -> VonMises:
        return self._replaced(
            **{name: getattr(self, name).reshape(self.n_states, -1) for name in self._BY_STATE}
        )

    def _published(self, like: VonMises | None = None) -> VonMises:
        """A sample's means lie next to those of its model, so that no interval is torn at the seam."""
        shape = like.means.shape if like else (-1, *(self.n_dimensions,) * (self.n_dimensions > 1))
        means = self._near(self.means, like._for_kernel().means if like else self.periods.mean(axis=1))
        return VonMises(means.reshape(shape), self.concentrations.reshape(shape), self.periods)

    def _near(self, angles: Floats, others: Floats) -> Floats:
        """The same angles, within half a turn of the others."""
        turn = np.ptp(self.periods, axis=1)
        return others + (angles - others + turn / 2) % turn - turn / 2

    def _kernel_arrays(self) -> tuple[Floats, Floats]:
        """Its sums are the weight, the d cosines and the d sines."""
        angles, kappas = self.means * self._radians, self.concentrations
        factors = -(np.log(special.i0e(kappas) * np.ptp(self.periods, axis=1)) + kappas).sum(axis=1)
        return np.column_stack([kappas * np.cos(angles), kappas * np.sin(angles), factors]), self._radians

    def _observations(self, data: Any, rule: Rule, columns: Any, unit: str | None) -> Trajectories:
        signal = super()._observations(data, rule, columns, unit)
        self._check_periods(signal.periods)
        return signal

    def _check_periods(self, periods: Any) -> None:
        for ours, theirs in zip(self.periods, periods, strict=True):
            if theirs is not None and not np.isclose(np.ptp(ours), np.ptp(theirs), rtol=1e-3):
                raise InputError(
                    f"the model's angles have a period of {np.ptp(ours):.4g}, but the data's have one of "
                    f"{np.ptp(theirs):.4g}. Convert the data"
                )

    @classmethod
    def _sample_of(cls, frames: Floats, engine: Engine) -> SignalSample:
        periods = tuple(period or _usual_period(frames) for period in engine.description.periods)
        if not all(engine.description.periods):
            low, high = periods[engine.description.periods.index(None)]
            warn(
                f"The data gives no period, so its angles are taken to run from {low:.4g} to {high:.4g}. "
                "To state it, use Trajectories(..., periods=).",
                DataWarning,
            )
        radians = _radians_per_unit(periods)
        narrowest = signal_range.spread_and_floor(frames * radians, np.ones(len(periods)))[1]
        cells = NearestCentre.of(frames, partial(_on_circles, radians), 32 if len(periods) == 1 else 64)
        return SignalSample(frames, cells, periods, narrowest)

    @classmethod
    def _positions(cls, signal: SignalSample) -> Floats:
        return _on_circles(_radians_per_unit(signal.periods), signal.frames)

    @classmethod
    def _of_weighted(cls, weights: Floats, data: DataSummary) -> VonMises:
        periods = np.array(sample_in(data).periods)
        flat = cls(np.tile(periods.mean(axis=1), (len(weights), 1)), _LEAST_CONCENTRATION, periods)
        sums = np.column_stack([weights.sum(axis=1), weights @ cls._positions(sample_in(data))])
        return flat._maximise(sums, data)

    def _carried_to(self, data: DataSummary) -> VonMises:
        super()._carried_to(data)._check_periods(sample_in(data).periods)
        return self._within_limits(self.means, self.concentrations, data)

    def _maximise(self, sums: Floats, data: DataSummary) -> VonMises:
        d, inertia = self.n_dimensions, 1e-12  # an empty state keeps what it had
        before = _resultant(self.concentrations) * np.exp(1j * self.means * self._radians)
        mean = (sums[:, 1 : d + 1] + 1j * sums[:, d + 1 :] + inertia * before) / (sums[:, :1] + inertia)
        means = self._near(np.angle(mean) / self._radians, self.means)
        return self._within_limits(means, _concentration(np.abs(mean)), data)

    def _within_limits(self, means: Floats, kappas: Floats, data: DataSummary) -> VonMises:
        highest = sample_in(data).narrowest ** -2.0
        return self._replaced(means=means, concentrations=kappas.clip(_LEAST_CONCENTRATION, highest))

    def _warn_of_fit(self, data: DataSummary) -> None:
        warn_of_floor((self.concentrations * sample_in(data).narrowest ** 2 > 0.999).any(axis=1))

    def _overlaps(self, other: VonMises) -> Floats:
        ours, theirs = (x.concentrations * np.exp(1j * x.means * x._radians) for x in (self, other))
        both = _log_i0(np.abs(ours[:, None] + theirs) / 2)
        return np.exp((both - (_log_i0(np.abs(ours))[:, None] + _log_i0(np.abs(theirs))) / 2).sum(axis=2))

    def _coordinates(self, data: DataSummary) -> Floats:
        return np.hstack([self.means * self._radians, np.log(self.concentrations)]).ravel()

    def _information(self, sums: Floats, data: DataSummary) -> Floats:
        kappas = self.concentrations
        each = np.hstack([kappas * _resultant(kappas), kappas**2 * _resultant_slope(kappas)])
        return (sums[:, :1] * each + 0.1).ravel()  # a flat state's mean is still somewhere on the circle

    def _from_coordinates(self, coordinates: Floats, data: DataSummary) -> VonMises:
        angles, logs = np.hsplit(coordinates.reshape(self.n_states, -1), 2)
        return self._within_limits(angles / self._radians, np.exp(logs.clip(max=50)), data)

    def _emit(self, states: np.ndarray, rng: np.random.Generator, rule: Rule = None) -> np.ndarray:
        angles = self.means[states] + rng.vonmises(0.0, self.concentrations[states]) / self._radians
        return self._near(angles, self.periods.mean(axis=1))

    def _centres(self, rule: Rule) -> Floats:
        return self._near(self.means, self.periods.mean(axis=1))

    def _signal_means(self, rule: Rule) -> None:
        return None

    def _widths(self) -> Floats:
        """The circular standard deviations."""
        return np.sqrt(-2 * np.log(_resultant(self.concentrations))) / self._radians

    def _plotted(self, frames: Floats) -> Floats:
        return self._near(frames, self.periods.mean(axis=1))

    def _curves(self, column: int) -> tuple[Floats, Floats]:
        rows, (low, high) = self._for_kernel(), self.periods[column]
        x, kappas = np.linspace(low, high, 721), rows.concentrations[:, [column]]
        cosines = np.cos((x - rows.means[:, [column]]) * self._radians[column])
        return x, np.exp(kappas * (cosines - 1)) / (special.i0e(kappas) * (high - low))


def _radians_per_unit(periods: Any) -> Floats:
    return 2 * np.pi / np.ptp(periods, axis=1)


def _on_circles(radians: Floats, frames: Floats) -> Floats:
    return np.hstack([np.cos(frames * radians), np.sin(frames * radians)])


def _usual_period(frames: Floats) -> tuple[float, float]:
    for low, high in _USUAL_PERIODS:
        if low - 1e-3 <= frames.min() and frames.max() <= high + 1e-3:
            return low, high
    raise InputError(
        f"von Mises outputs are for angles, but the data runs from {frames.min():.4g} to {frames.max():.4g} "
        "and gives no period. State it with Trajectories(..., periods=(low, high))."
    )


def _log_i0(kappas: Floats) -> Floats:
    return np.log(special.i0e(kappas)) + kappas


def _resultant(kappas: Floats) -> Floats:
    """The mean cosine of the distance from the mean."""
    return special.i1e(kappas) / special.i0e(kappas)


def _resultant_slope(kappas: Floats) -> Floats:
    resultant = _resultant(kappas)
    return np.where(kappas < 1e4, 1 - resultant / kappas - resultant**2, 0.5 / kappas**2)  # that one cancels


def _concentration(resultant: Floats) -> Floats:
    """The inverse of `_resultant`, by Newton's method."""
    resultant = resultant.clip(1e-6, 1 - 1e-12)
    kappas = resultant * (2 - resultant**2) / (1 - resultant**2)
    for _ in range(4):
        kappas = kappas - (_resultant(kappas) - resultant) / _resultant_slope(kappas)
    return kappas
