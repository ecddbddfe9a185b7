"""The shape of the likelihood about its maximum, and from it how well each rate is known."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.estimation.rates.likelihood import Likelihood, RateFit

_STEP = 1e-3  # in the scales of the coordinates
_FLATTEST = 1e-7  # of the information that the complete data would give
_Z = 1.96
_BOUND_DROP = 3.0  # a rate that is never seen is below three jumps in the time there was for them
_MOST_DOUBLINGS = 10


class Curvature:
    """A normal approximation of the likelihood, along the coordinates that are free to move.

    Attributes
    ----------
    free : ndarray of int
        Those coordinates.
    spread : ndarray, shape (all coordinates, free)
        It turns unit normal numbers into errors of the position.
    """

    def __init__(self, likelihood: Likelihood, fit: RateFit) -> None:
        self._likelihood, self.fit, self._scales = likelihood, fit, likelihood.scales(fit)
        coordinates, position, scales = likelihood.coordinates, fit.position, self._scales
        room = np.minimum(coordinates.high - position, position - coordinates.low)
        held = (room < _STEP * scales) & (np.abs(fit.gradient) * scales > 1)
        initial = coordinates.parts.initial_roots
        held[initial[np.argsort(np.abs(position[initial]))[-1:]]] = True  # only their ratios count
        self.free = np.flatnonzero(~held)
        rows = np.array([self._row(index) for index in self.free])
        hessian = (rows + rows.T) / 2
        for place, index in enumerate(self.free):
            near_zero = (position[index] / scales[index]) ** 2 * hessian[place, place] < _Z**2
            if near_zero and index in coordinates.squared:
                hessian[place, place] = self._curvature_near_zero(index)
        values, vectors = np.linalg.eigh(hessian)
        self.spread = np.zeros((len(position), len(self.free)))
        self.spread[self.free] = scales[self.free, None] * vectors / np.sqrt(np.abs(values) + _FLATTEST)

    def root_errors(self) -> Floats:
        """The standard error of the square root of each rate, shape (m, m)."""
        coordinates, steps = self._likelihood.coordinates, 1e-6 * self.spread.T
        roots = np.sqrt(coordinates.mechanism(self.fit.position).rates)
        moved = np.sqrt([coordinates.mechanism(self.fit.position + step).rates for step in steps])
        return np.sqrt(((moved - roots) ** 2).sum(axis=0)) / 1e-6

    def upper_bounds(self) -> Floats:
        """The upper end of each rate's 95% interval, per frame."""
        return (np.sqrt(self.fit.mechanism.rates) + _Z * self.root_errors()) ** 2

    def _moved(self, index: int, step: float) -> RateFit:
        coordinates, position = self._likelihood.coordinates, self.fit.position.copy()
        position[index] += step * self._scales[index]
        return self._likelihood.at(position.clip(coordinates.low, coordinates.high))

    def _row(self, index: int) -> Floats:
        coordinates = self._likelihood.coordinates
        step = np.copysign(
            _STEP, coordinates.high[index] + coordinates.low[index] - 2 * self.fit.position[index]
        )
        return ((self.fit.gradient - self._moved(index, step).gradient) * self._scales)[self.free] / step

    def _curvature_near_zero(self, index: int) -> float:
        """There the likelihood is no parabola. This one has the same upper bound."""
        step, drop = 1.0, 0.0
        for _ in range(_MOST_DOUBLINGS):
            step *= 2
            moved = self._moved(index, np.copysign(step, self.fit.position[index]))
            if (drop := self.fit.log_likelihood - moved.log_likelihood) > _BOUND_DROP / 2:
                break
        return _Z**2 * max(drop, 0.0) / _BOUND_DROP / step**2
