"""Outputs for donor and acceptor counts: binomial, given their sum."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pmmhmm._types import Floats, Integers
from pmmhmm.data.arrays import float_chunks
from pmmhmm.engine import Engine
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.inference.frames import Frames
from pmmhmm.io.headings import colour_columns
from pmmhmm.kinetics.checks import finite_array
from pmmhmm.outputs.base import DataSummary, Rule, SignalSample
from pmmhmm.outputs.signal import NearestCentre, SignalOutputs, sample_in
from pmmhmm.trajectories import Trajectories

_LEAST_SHARE = 1e-9
_TOTALS, _CELLS = 256, 24
_MOST_NEGATIVE = 0.01  # of the frames; more would bias the efficiencies if they were left out


class Photons(SignalOutputs):
    """In each hidden state, the chance that a photon is the acceptor's. A frame is (donor, acceptor).

    The sum of the two counts says nothing of the state, so the brightness may vary as it likes.

    Parameters
    ----------
    efficiencies : array_like, shape (m,)
        Between 0 and 1.
    totals : float or array_like, optional
        Typical sums of the counts in a frame. They serve only to simulate, to validate and to plot.

    Examples
    --------
    >>> Photons([0.3, 0.7], totals=8)
    <Photons: efficiencies [0.3, 0.7], 8 photons a frame>
    """

    efficiencies: Floats
    totals: Floats

    _NAME, _TITLE = "photons", "photon outputs"
    _BY_STATE, _SHARED = ("efficiencies",), ("totals",)

    def __init__(self, efficiencies: ArrayLike, totals: ArrayLike = 100.0) -> None:
        shares, sums = finite_array(efficiencies, "efficiencies"), finite_array(totals, "totals").reshape(-1)
        if shares.ndim != 1 or not shares.size or shares.min() < 0 or shares.max() > 1:
            raise InputError("efficiencies must be one number from 0 to 1 for each state")
        if not sums.size or sums.min() < 0 or sums.max() < 1:
            raise InputError("totals must be numbers of photons, and not all below 1")
        self._set(efficiencies=shares.clip(_LEAST_SHARE, 1 - _LEAST_SHARE), totals=sums)

    @property
    def means(self) -> Floats:
        """Another name for `efficiencies`."""
        return self.efficiencies

    @property
    def n_dimensions(self) -> int:
        """The number of values in a frame."""
        return 2

    def __repr__(self) -> str:
        shares = np.array2string(self.efficiencies, precision=4, separator=", ")
        return f"<Photons: efficiencies {shares}, {self.totals.mean():.3g} photons a frame>"

    def _kernel_arrays(self) -> tuple[Floats, Floats]:
        """Its sums are the weight, the donor's counts and the acceptor's."""
        return np.column_stack([np.log1p(-self.efficiencies), np.log(self.efficiencies)]), np.empty(0)

    def _frames(self, data: Trajectories, threads: int | None) -> Frames:
        _check_order(data)
        _check_counts(_count_negative(data), data.n_frames)
        return Frames(data, threads)

    @classmethod
    def _sample_of(cls, frames: Floats, engine: Engine) -> SignalSample:
        if frames.shape[1] != 2:
            raise InputError(
                f"Photon outputs need two columns, donor and acceptor, but the data has {frames.shape[1]}. "
                'Choose them with column= (--column); for an efficiency, use outputs="gaussian".'
            )
        _check_order(engine.description)
        _check_counts(sum(engine.map_signal(_count_negative)), int(engine.lengths.sum()))
        frames = frames[np.isfinite(_efficiency(frames)[:, 0])]
        if not len(frames) or (frames.max() <= 1 and (frames % 1).any()):
            raise InputError(
                "Photon outputs need counts, but these frames hold no photons, or only shares of one."
            )
        return SignalSample(frames, NearestCentre.of(frames, _efficiency, _CELLS))

    @classmethod
    def _positions(cls, signal: SignalSample) -> Floats:
        return _efficiency(signal.frames)

    @classmethod
    def _of_weighted(cls, weights: Floats, data: DataSummary) -> Photons:
        donor, acceptor = (weights @ sample_in(data).frames).T
        return cls((acceptor / (donor + acceptor)).clip(0.01, 0.99))._carried_to(data)

    def _carried_to(self, data: DataSummary) -> Photons:
        shares = (np.arange(_TOTALS) + 0.5) / _TOTALS
        return self._replaced(
            totals=np.quantile(sample_in(data).frames.sum(axis=1), shares, method="nearest")
        )

    def _maximise(self, sums: Floats, data: DataSummary) -> Photons:
        inertia = 1e-12  # an empty state keeps what it had
        return self._at((sums[:, 2] + inertia * self.efficiencies) / (sums[:, 1] + sums[:, 2] + inertia))

    def _at(self, efficiencies: Floats) -> Photons:
        return self._replaced(efficiencies=efficiencies.clip(_LEAST_SHARE, 1 - _LEAST_SHARE))

    def _overlaps(self, other: Photons) -> Floats:
        return np.cos(np.subtract.outer(self._angles, other._angles)) ** self.totals.mean()

    @property
    def _angles(self) -> Floats:
        """In these, every photon brings the same information."""
        return np.arcsin(np.sqrt(self.efficiencies))

    def _coordinates(self, data: DataSummary) -> Floats:
        return self._angles

    def _information(self, sums: Floats, data: DataSummary) -> Floats:
        return 4.0 * (sums[:, 1] + sums[:, 2] + 1.0)

    def _from_coordinates(self, coordinates: Floats, data: DataSummary) -> Photons:
        return self._at(np.sin(coordinates) ** 2)

    def _emit(self, states: np.ndarray, rng: np.random.Generator, rule: Rule = None) -> np.ndarray:
        totals = rng.choice(self.totals, len(states)).round().astype(np.int64)
        acceptor = rng.binomial(totals, self.efficiencies[states])
        return np.column_stack([totals - acceptor, acceptor]).astype(float)

    def _centres(self, rule: Rule) -> Floats:
        return self.efficiencies

    def _widths(self) -> Floats:
        return np.sqrt(
            self.efficiencies * (1 - self.efficiencies) * np.mean(1 / self.totals[self.totals >= 1])
        )

    def _plotted(self, frames: Floats) -> Floats:
        return _efficiency(frames)

    def _axis_names(self, columns: tuple[str, ...] | None) -> tuple[str, ...]:
        return ("efficiency",)

    def _curves(self, column: int) -> tuple[Floats, Floats]:
        """The binomial distributions, drawn through their points."""
        x, totals = np.linspace(0, 1, 401), self.totals[self.totals >= 1][:, None, None]
        shares, counts = self.efficiencies[:, None], totals * x
        logs = special.xlogy(counts, shares) + special.xlog1py(totals - counts, -shares)
        logs -= special.betaln(counts + 1, totals - counts + 1)
        return x, (np.exp(logs) * totals / (totals + 1)).mean(axis=0)


def _efficiency(frames: Floats) -> Floats:
    totals = frames.sum(axis=1, keepdims=True)
    is_count = (totals > 0) & (frames >= 0).all(axis=1, keepdims=True)
    return np.divide(frames[:, 1:], totals, out=np.full(totals.shape, np.nan), where=is_count)


def _check_order(data: Trajectories) -> None:
    if data.columns and colour_columns(data.columns) == (1, 0):
        raise InputError(
            f"Photon outputs take the donor first. Choose the columns as {list(data.columns[::-1])}, with "
            "pmmhmm.load(data, column=...) or --column."
        )


def _count_negative(data: Trajectories, _offsets: Integers | None = None) -> int:
    return sum(int((chunk < 0).any(axis=1).sum()) for chunk in float_chunks(data, data.n_columns))


def _check_counts(negative: int, n_frames: int) -> None:
    finding = f"{negative:,} of {n_frames:,} frames have a negative count"
    remedy = (
        "Pass the counts before the background is subtracted, or fit pmmhmm.fret(data) with Gaussian outputs."
    )
    if negative > _MOST_NEGATIVE * n_frames:
        raise InputError(f"{finding}, which photon outputs cannot describe. {remedy}")
    if negative:
        warn(f"{finding}, and count as missing. {remedy}", DataWarning)
