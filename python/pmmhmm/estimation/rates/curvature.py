"""The shape of the likelihood about its maximum, and from it how well each rate is known."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.chains.frame_matrices import Mechanism
from pmmhmm.estimation.rates.cell_data import CellData
from pmmhmm.estimation.rates.likelihood import ROUGH_ITERATIONS, Likelihood, RateFit

_STEP = 1e-3  # in the scales of the coordinates
_FLATTEST = 1e-7  # of the information that the complete data would give
_FLATTEST_START = 0.1  # a few sequences say little of the first state, but its chances are bounded
_Z = 1.96
_BOUND_DROP = 3.0  # a rate that is never seen is below three jumps in the time there was for them
_MOST_DOUBLINGS = 10
_TOLERANCE = 1e-3
_ENOUGH_JUMPS = 50


class Curvature:
    """A normal approximation of the likelihood, along the coordinates that no bound holds.

    In the coordinates' scales it does not depend on the amount of data. So a part of much data gives it,
    but for the links that are rare there.

    Attributes
    ----------
    spread : ndarray, shape (all coordinates, free ones)
        It turns unit normal numbers into errors of the position.
    """

    def __init__(self, likelihood: Likelihood, fit: RateFit) -> None:
        self._coordinates, self.fit, data = likelihood.coordinates, fit, likelihood.data
        part = Likelihood(data.part, fit.hypothesis)
        on_part = fit if data.part is data else fit_to_part(likelihood, fit.mechanism, fit.visits, _TOLERANCE)
        if not is_fair(data, on_part):
            part, on_part = likelihood, fit
        free = _free(part, on_part)
        hessian = _scaled_hessian(part, on_part, free, free)
        if part.data.n_seen < data.n_seen:
            roots = np.isin(free, self._coordinates.parts.roots)
            rare = roots & ((on_part.position / part.scales(on_part))[free] ** 2 < 4 * _ENOUGH_JUMPS)
            hessian[rare] = _scaled_hessian(likelihood, fit, free[rare], free)
            hessian[:, rare] = hessian[rare].T
        self.spread = _spread(hessian, free, likelihood.scales(fit))

    def root_errors(self) -> Floats:
        """The standard error of the square root of each rate, shape (m, m)."""
        roots = np.sqrt(self.fit.mechanism.rates)
        moved = np.sqrt(
            [self._coordinates.mechanism(self.fit.position + 1e-6 * step).rates for step in self.spread.T]
        )
        return np.sqrt(((moved - roots) ** 2).sum(axis=0)) / 1e-6

    def upper_bounds(self) -> Floats:
        """The upper end of each rate's 95% interval, per frame."""
        return (np.sqrt(self.fit.mechanism.rates) + _Z * self.root_errors()) ** 2


def fit_to_part(likelihood: Likelihood, start: Mechanism, visits: Floats, tol: float) -> RateFit:
    on_part = Likelihood(likelihood.data.part, likelihood.hypothesis)
    return on_part.maximise(on_part.near(start, visits), tol, ROUGH_ITERATIONS)


def is_fair(data: CellData, on_part: RateFit) -> bool:
    """Whether the part is all the data, or leaves each state often enough to stand for it."""
    return data.part.n_seen == data.n_seen or bool((on_part.jumps.sum(axis=1) > _ENOUGH_JUMPS).all())


def rough_spread(likelihood: Likelihood, fit: RateFit, on_part: RateFit) -> Floats:
    """As `Curvature.spread`, at any point and with no pass over all the data."""
    part = Likelihood(likelihood.data.part, fit.hypothesis)
    free = _free(part, on_part)
    return _spread(_scaled_hessian(part, on_part, free, free), free, likelihood.scales(fit))


def _spread(hessian: Floats, free: Integers, scales: Floats) -> Floats:
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    spread = np.zeros((len(scales), len(free)))
    # The symmetric root, since rounding can turn the eigenvectors, and a seed must give the same samples.
    spread[free] = scales[free, None] * (vectors / np.sqrt(np.abs(values) + _FLATTEST)) @ vectors.T
    return spread


def _free(likelihood: Likelihood, fit: RateFit) -> Integers:
    coordinates, position, scales = likelihood.coordinates, fit.position, likelihood.scales(fit)
    room = np.minimum(coordinates.high - position, position - coordinates.low)
    held = (room < _STEP * scales) & (np.abs(fit.gradient) * scales > 1)
    initial = coordinates.parts.initial_roots
    held[initial[np.argsort(position[initial])[-1:]]] = True  # only their ratios count
    return np.flatnonzero(~held)


def _scaled_hessian(likelihood: Likelihood, fit: RateFit, rows: Integers, columns: Integers) -> Floats:
    """Minus the second derivatives. The `rows` are among the `columns`."""
    coordinates, position, scales = likelihood.coordinates, fit.position, likelihood.scales(fit)

    def moved(index: int, step: float) -> RateFit:
        shifted = position + step * scales * (np.arange(len(position)) == index)
        return likelihood.at(shifted.clip(coordinates.low, coordinates.high))

    def near_zero(index: int) -> float:
        """There the likelihood is no parabola. This one has the same upper bound."""
        for step in 2.0 ** np.arange(1, _MOST_DOUBLINGS + 1):
            if (drop := fit.log_likelihood - moved(index, step).log_likelihood) > _BOUND_DROP / 2:
                break
        return float(_Z**2 * max(drop, 0.0) / _BOUND_DROP / step**2)

    hessian = np.empty((len(rows), len(position)))
    for row, index in zip(hessian, rows, strict=True):
        inward = np.copysign(_STEP, coordinates.high[index] - position[index] - scales[index] * _STEP)
        row[:] = (fit.gradient - moved(index, inward).gradient) * scales / inward
        if index in coordinates.parts.initial_roots:
            row[index] = max(row[index], _FLATTEST_START)
        elif index in coordinates.squared and (position[index] / scales[index]) ** 2 * row[index] < _Z**2:
            row[index] = near_zero(index)
    return hessian[:, columns]
