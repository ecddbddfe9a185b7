"""The probability of each cell of the signal, as a Fourier series in the level that a frame averages to.

With φ(ω) the expectation of exp(iω(signal − centre)), the cells' probabilities are Re(coefficients @ φ).
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import linalg, special

from pmmhmm._types import Floats
from pmmhmm.errors import InputError
from pmmhmm.outputs.base import Outputs, Rule
from pmmhmm.outputs.gaussian import Gaussian
from pmmhmm.outputs.photons import Photons
from pmmhmm.preparation.bins import Bins
from pmmhmm.preparation.photon_cells import PhotonCells

_PERIOD_IN_SPANS = 1.5  # at least
_TAIL = 6.5  # widths; a normal density and its transform have fallen to 7e-10 there
_NARROWEST = 1e-3  # of the span
_QUANTILES = 64
_WILD_BEYOND = 0.1  # the share of the wild frames past each end


class CellSeries(ABC):
    """Attributes
    ----------
    wild : ndarray, shape (n,)
        The distribution of a frame that belongs to no level.
    mean_range, width_range : (float, float)
        The levels that the series holds for. Where the noise follows from the mean, the widths are 0.
    """

    centre: float
    wild: Floats
    mean_range: tuple[float, float]
    width_range: tuple[float, float]

    @property
    def has_widths(self) -> bool:
        return self.width_range[1] > 0

    @abstractmethod
    def terms(self, means: Floats, widths: Floats) -> tuple[Floats, np.ndarray]:
        """The frequencies, from 0, and the coefficients, shape (n, frequencies)."""

    @abstractmethod
    def noise(self, means: Floats, widths: Floats) -> Floats:
        """The spread of one frame about each level."""

    @abstractmethod
    def emit(self, means: Floats, widths: Floats, rng: np.random.Generator) -> np.ndarray:
        """A frame for each of these averaged levels."""

    @abstractmethod
    def outputs(self, means: Floats, widths: Floats) -> Outputs:
        """The levels as a model shows them."""

    @abstractmethod
    def levels_of(self, outputs: Outputs) -> tuple[Floats, Floats]:
        """The means and widths of such outputs."""


class _NormalSeries(CellSeries):
    """Normal noise on bins whose end bins take the tails."""

    def __init__(self, bins: Bins) -> None:
        low, high = float(bins.edges[0]), float(bins.edges[-1])
        self.centre, self._period = (low + high) / 2, _PERIOD_IN_SPANS * (high - low)
        self.wild = (1 - 2 * _WILD_BEYOND) * np.diff(bins.edges) / (high - low)
        self.wild[[0, -1]] += _WILD_BEYOND
        self.mean_range, self.width_range = (low, high), (_NARROWEST * (high - low), (high - low) / 2)
        self._inner_edges = bins.edges[1:-1] - self.centre
        self._coefficients: dict[float, np.ndarray] = {}

    def terms(self, means: Floats, widths: Floats) -> tuple[Floats, np.ndarray]:
        period, reach = self._period, float((np.abs(means - self.centre) + _TAIL * widths).max())
        while period < 2 * reach:  # else one tail would wrap into the other end bin
            period *= _PERIOD_IN_SPANS
        count = math.ceil(_TAIL * period / max(widths.min(), self.width_range[0]) / (2 * np.pi)) + 1
        coefficients = self._coefficients.get(period)
        if coefficients is None or count > coefficients.shape[1]:
            edges, angles = np.r_[-0.5, self._inner_edges / period, 0.5], 2 * np.pi * np.arange(1, 2 * count)
            integrals = np.diff(np.exp(-1j * np.outer(edges, angles)), axis=0) * (2j / angles)
            self._coefficients[period] = coefficients = np.column_stack([np.diff(edges), integrals])
        return 2 * np.pi / period * np.arange(count, dtype=float), coefficients[:, :count]

    def noise(self, means: Floats, widths: Floats) -> Floats:
        return widths

    def emit(self, means: Floats, widths: Floats, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(means, widths)

    def outputs(self, means: Floats, widths: Floats) -> Outputs:
        return Gaussian(means, widths)

    def levels_of(self, outputs: Outputs) -> tuple[Floats, Floats]:
        if not isinstance(outputs, Gaussian) or outputs.n_dimensions != 1:
            raise InputError("Rates on bins of a signal need Gaussian outputs in one dimension.")
        return outputs.means.ravel().clip(*self.mean_range), outputs.stds.ravel().clip(*self.width_range)


class _BinomialSeries(CellSeries):
    """Acceptor photons out of a total. The series has a longer period, and need only hold from 0 to 1."""

    centre, mean_range, width_range = 0.5, (1e-4, 1 - 1e-4), (0.0, 0.0)

    def __init__(self, cells: PhotonCells) -> None:
        self._cells, shares = cells, np.repeat(cells.shares, cells.totals + 1)
        donor, acceptor = cells.counts.T
        self.wild = shares / (donor + acceptor + 1)
        self._photons = max(float(cells.shares @ cells.totals), 1e-3)
        count = math.ceil(7.5 * math.sqrt(cells.totals[-1])) + 12
        self._frequencies = 2 * np.pi / _PERIOD_IN_SPANS * np.arange(count, dtype=float)
        nodes = (1 - np.cos(np.pi * (np.arange(5 * count // 2) + 0.5) / (5 * count // 2)))[:, None] / 2
        ways = -np.log1p(donor + acceptor) - special.betaln(donor + 1, acceptor + 1)
        binomials = np.exp(ways + acceptor * np.log(nodes) + donor * np.log1p(-nodes))
        phases = (nodes - self.centre) * self._frequencies
        left, values, right = linalg.svd(np.hstack([np.cos(phases), -np.sin(phases)]), full_matrices=False)
        kept = values > 1e-11 * values[0]
        solved = (binomials.T @ left[:, kept] / values[kept]) @ right[kept]
        self._coefficients = shares[:, None] * (solved[:, :count] + 1j * solved[:, count:])

    def terms(self, means: Floats, widths: Floats) -> tuple[Floats, np.ndarray]:
        return self._frequencies, self._coefficients

    def noise(self, means: Floats, widths: Floats) -> Floats:
        return np.sqrt((means * (1 - means) + 0.01) / self._photons)

    def emit(self, means: Floats, widths: Floats, rng: np.random.Generator) -> np.ndarray:
        totals = rng.choice(self._cells.totals, len(means), p=self._cells.shares)
        acceptor = rng.binomial(totals, means.clip(0.0, 1.0))
        return np.column_stack([totals - acceptor, acceptor]).astype(float)

    def outputs(self, means: Floats, widths: Floats) -> Outputs:
        quantiles = np.searchsorted(np.cumsum(self._cells.shares), (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        return Photons(
            means, np.r_[self._cells.totals[quantiles[:-1]], max(self._cells.totals[quantiles[-1]], 1)]
        )

    def levels_of(self, outputs: Outputs) -> tuple[Floats, Floats]:
        if not isinstance(outputs, Photons):
            raise InputError("Rates on photon counts need photon outputs.")
        return outputs.efficiencies.clip(*self.mean_range), np.zeros(outputs.n_states)


@functools.lru_cache(maxsize=4)
def series_for(cells: Rule) -> CellSeries:
    if isinstance(cells, PhotonCells):
        return _BinomialSeries(cells)
    if isinstance(cells, Bins) and not cells.periodic:
        return _NormalSeries(cells)
    raise InputError("A model with rates on a scheme needs bins that are not periodic, or photon counts.")
