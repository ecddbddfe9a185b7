"""The free numbers of a model with rates, as one vector.

Rates and shares are squares. Zero is then an ordinary point, and the information on a coordinate hardly
depends on its value. Under detailed balance kᵢⱼ = sᵢⱼ² exp((uⱼ − uᵢ)/2), with a symmetric s.
"""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph

from pmmhmm._types import Floats
from pmmhmm.chains.cell_series import CellSeries
from pmmhmm.chains.frame_matrices import FASTEST_RATE, LEAST_WILD_SHARE, Mechanism
from pmmhmm.chains.scheme import Scheme, count_cycles
from pmmhmm.errors import InputError

_LARGEST_POTENTIAL = 25.0
_MOST_WILD_SHARE = 0.1
_EXPOSURE_MARGIN = 1e-6
_TINY = 1e-12


@dataclass(frozen=True)
class Hypothesis:
    """What a fit holds fixed. An `exposure` of None is fitted."""

    scheme: Scheme
    exposure: float | None = 0.0
    balanced: bool = False
    start: str = "free"

    @property
    def n_rates(self) -> int:
        """How many of the rates are free."""
        return int(self.scheme.links.sum()) - self.balanced * count_cycles(self.scheme.links)


def checked_exposure(exposure: Any) -> float | None:
    """The user's `exposure` as a hypothesis takes it."""
    if isinstance(exposure, str) and exposure == "fit":
        return None
    if not isinstance(exposure, numbers.Real) or not 0 <= float(exposure) <= 1:
        raise InputError(
            'exposure must be the share of a frame that the detector averages over, from 0 to 1, or "fit"; '
            f"got {exposure!r}."
        )
    return float(exposure)


class _Parts(NamedTuple):
    roots: np.ndarray
    potentials: np.ndarray
    means: np.ndarray
    log_widths: np.ndarray
    exposure: np.ndarray
    wild_root: np.ndarray
    initial_roots: np.ndarray


class Coordinates:
    """Attributes
    ----------
    low, high : ndarray
        The bounds.
    parts : _Parts of ndarray of int
        Where each kind of coordinate lies in the vector.
    squared : ndarray of int
        The coordinates whose sign means nothing.
    """

    def __init__(self, hypothesis: Hypothesis, series: CellSeries) -> None:
        self.hypothesis, self._series = hypothesis, series
        scheme = hypothesis.scheme
        m, self._links = scheme.n_states, np.nonzero(scheme.links)
        self._members = np.eye(scheme.n_levels)[scheme.level_of]
        tied = scheme.links & scheme.links.T & (hypothesis.balanced and count_cycles(scheme.links) > 0)
        sources, targets = self._links
        swapped = tied[self._links] & (sources > targets)
        pairs = np.where(swapped, targets * m + sources, sources * m + targets)
        self._root_of = np.unique(pairs, return_inverse=True)[1]
        fixed = np.unique(csgraph.connected_components(tied, directed=False)[1], return_index=True)[1]
        slopes = (np.eye(m)[targets] - np.eye(m)[sources]) / 2 * tied[self._links][:, None]
        self._slopes = np.delete(slopes, fixed, axis=1)  # of each link's log-rate, by the potentials
        ranges = (
            (self._root_of.max(initial=-1) + 1, -(FASTEST_RATE**0.5), FASTEST_RATE**0.5),
            (self._slopes.shape[1], -_LARGEST_POTENTIAL, _LARGEST_POTENTIAL),
            (scheme.n_levels, *series.mean_range),
            (scheme.n_levels, *np.log(series.width_range)) if series.has_widths else (0, 0, 0),
            (int(hypothesis.exposure is None), _EXPOSURE_MARGIN, 1 - _EXPOSURE_MARGIN),
            (1, -(_MOST_WILD_SHARE**0.5), _MOST_WILD_SHARE**0.5),
            (m * (hypothesis.start == "free"), -2.0, 2.0),
        )
        sizes, lows, highs = zip(*ranges, strict=True)
        self.low, self.high = np.repeat(lows, sizes), np.repeat(highs, sizes)
        self.parts = _Parts(*np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]))
        self.squared = np.concatenate([self.parts.roots, self.parts.wild_root, self.parts.initial_roots])

    def mechanism(self, position: Floats) -> Mechanism:
        at, m = self._split(position), len(self._members)
        rates = np.zeros((m, m))
        rates[self._links] = (at.roots[self._root_of] ** 2 + _TINY**2) * np.exp(self._slopes @ at.potentials)
        weights = at.initial_roots**2 + _TINY
        mechanism = Mechanism(
            rates.clip(0.0, FASTEST_RATE),
            self._members @ at.means,
            self._members @ np.exp(at.log_widths) if len(at.log_widths) else np.zeros(m),
            float(at.exposure[0]) if self.hypothesis.exposure is None else self.hypothesis.exposure,
            LEAST_WILD_SHARE + float(at.wild_root[0]) ** 2,
            weights / weights.sum(),
        )
        if len(weights):
            return mechanism
        return replace(mechanism, initial=_fundamental(mechanism).mean(axis=0).clip(_TINY))

    def position(self, mechanism: Mechanism, visits: Floats) -> Floats:
        """The nearest to `mechanism`, whose states have these numbers of frames."""
        rates, times = mechanism.rates[self._links] + _TINY**2, visits[self._links[0]] + 1e-3
        weights = np.sqrt(rates * times + _TINY)
        shared = np.eye(len(self.parts.roots))[self._root_of]
        design = weights[:, None] * np.hstack([2 * shared, self._slopes])
        potentials = np.linalg.lstsq(design, weights * np.log(rates), rcond=None)[0][shared.shape[1] :]
        potentials = potentials.clip(-_LARGEST_POTENTIAL, _LARGEST_POTENTIAL)
        roots = np.sqrt((rates * times) @ shared / ((np.exp(self._slopes @ potentials) * times) @ shared))
        first = self._members.argmax(axis=0)
        return self._joined(
            roots,
            potentials,
            mechanism.means[first],
            np.log(mechanism.widths[first].clip(1e-300)),
            mechanism.exposure,
            max(mechanism.wild_share - LEAST_WILD_SHARE, 0.0) ** 0.5,
            np.sqrt(mechanism.initial),
        ).clip(self.low, self.high)

    def gradient(self, position: Floats, mechanism: Mechanism, slope: Mechanism) -> Floats:
        """From the gradient `slope` by the numbers of the mechanism at `position`."""
        at, by_rates = self._split(position), slope.rates
        if not len(at.initial_roots):
            pull = _fundamental(mechanism) @ slope.initial
            by_rates = by_rates + mechanism.initial[:, None] * (pull - pull[:, None])
        by_links, factors = by_rates[self._links], np.exp(self._slopes @ at.potentials)
        by_weights = (slope.initial - slope.initial @ mechanism.initial) / (
            at.initial_roots**2 + _TINY
        ).sum().clip(_TINY)
        return self._joined(
            2 * at.roots * np.bincount(self._root_of, by_links * factors),
            (by_links * mechanism.rates[self._links]) @ self._slopes,
            slope.means @ self._members,
            (slope.widths * mechanism.widths) @ self._members,
            slope.exposure,
            2 * at.wild_root * slope.wild_share,
            2 * at.initial_roots * by_weights[: len(at.initial_roots)],
        )

    def scales(self, position: Floats, visits: Floats, n_sequences: float) -> Floats:
        """The standard error of each coordinate if the hidden path were known."""
        at, mechanism = self._split(position), self.mechanism(position)
        times = visits[self._links[0]] + 1.0
        jumps = mechanism.rates[self._links] * times
        frames = visits @ self._members + 1.0
        noise = self._series.noise(mechanism.means, mechanism.widths)[self._members.argmax(axis=0)]
        information = self._joined(
            4 * np.bincount(self._root_of, times * np.exp(self._slopes @ at.potentials)),
            jumps @ self._slopes**2 + 1.0,
            frames / noise**2,
            2 * frames,
            jumps.sum() + 10.0,
            2 * frames.sum(),
            4 * n_sequences + 4.0,
        )
        return information**-0.5

    def _split(self, position: Floats) -> _Parts:
        return _Parts(*(position[part] for part in self.parts))

    def _joined(self, *values: np.ndarray | float) -> Floats:
        """The vector of these parts, without those that are fixed."""
        joined = np.empty(len(self.low))
        for part, value in zip(self.parts, values, strict=True):
            if len(part):
                joined[part] = value
        return joined


def _fundamental(mechanism: Mechanism) -> np.ndarray:
    """Z = (1/m − K)⁻¹. The mean of its rows is the stationary distribution π, and dπ = π dK Z."""
    m = len(mechanism.rates)
    return np.linalg.inv(1 / m - mechanism.generator + _TINY * np.eye(m))
