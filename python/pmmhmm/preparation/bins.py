"""Bins along one coordinate."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from pmmhmm import _core
from pmmhmm._types import Floats, Integers
from pmmhmm.data.arrays import frozen_floats, whole_number
from pmmhmm.errors import InputError, LimitError
from pmmhmm.inference.frames import BinnedFrames, Frames, LabelFrames
from pmmhmm.preparation.discretisation import INFINITE, MAX_CELLS, Discretisation, warn_of_frames
from pmmhmm.preparation.signal_summary import SignalSummary, every_nth_frame, summarise
from pmmhmm.trajectories import Trajectories, as_signal, column_names, matched_columns

_AUTO_COUNTS = (10, 50)
_TAILS = (0.001, 0.01, 0.05)
_SPIKE_WIDENING = 10.0
_LEAST_SPAN = 0.25  # of the bins, that the bulk of the signal must fill
_SAMPLE_FRAMES = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Bins(Discretisation):
    """Bins along one coordinate. Bin i holds edges[i] <= x < edges[i + 1]; the last holds its upper edge too.

    Parameters
    ----------
    edges : array_like, shape (n_bins + 1,)
        Finite and rising.
    periodic : bool
        Whether the edges span one period, into which every value is wrapped.
    name, unit : str, optional
        Of the signal, for plots.
    open_ends : (bool, bool)
        Whether the first and the last bin take the values beyond them. If not, those count as missing.

    Examples
    --------
    >>> Bins([-180, -60, 60, 180], periodic=True).assign([-170.0, 0.0, 190.0, float("nan")])[0].tolist()
    [0, 1, 0, -1]
    """

    edges: Floats
    periodic: bool = False
    name: str | None = None
    unit: str | None = None
    open_ends: tuple[bool, bool] = (False, False)

    def __post_init__(self) -> None:
        edges = _checked_edges(self.edges)
        if not np.isfinite(edges).all():
            raise InputError("The edges of Bins must be finite. For unbounded end bins, set open_ends.")
        below, above = np.broadcast_to(self.open_ends, 2)
        vars(self).update(edges=edges, periodic=bool(self.periodic), open_ends=(bool(below), bool(above)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Bins, (self.edges, self.periodic, self.name, self.unit, self.open_ends)

    @classmethod
    def _for_signal(
        cls, edges: Floats, signal: Trajectories, periodic: bool = False, open_ends: Any = False
    ) -> Bins:
        """Bins with the name and the unit of `signal`."""
        return cls(
            edges, periodic, signal.columns[0] if signal.columns else None, signal.signal_unit, open_ends
        )

    @property
    def n_bins(self) -> int:
        """The number of bins."""
        return len(self.edges) - 1

    @property
    def n_labels(self) -> int:
        """The number of bins."""
        return self.n_bins

    @property
    def centres(self) -> Floats:
        """The middle of each bin, shape (n_bins,)."""
        return frozen_floats(self.edges[:-1] / 2 + self.edges[1:] / 2)

    def __repr__(self) -> str:
        kind = "periodic bins" if self.periodic else "bins"
        unit = f" {self.unit}" if self.unit else ""
        return f"<Bins: {self.n_bins} {kind} from {self.edges[0]:.6g} to {self.edges[-1]:.6g}{unit}>"

    @property
    def _edges(self) -> Floats:
        return self.edges

    @property
    def _period(self) -> tuple[float, float] | None:
        return (self.edges[0], self.edges[-1]) if self.periodic else None

    def _places(self) -> tuple[Floats, str]:
        name = self.name or "signal"
        return self.centres[:, None], f"{name} ({self.unit})" if self.unit else name

    def _method(self) -> str:
        return f"The signal was cut into {self.n_bins} bins."

    def _signal(self, data: Any) -> Trajectories:
        signal = as_signal(data, 1)
        if self.name and self.name in column_names(signal):
            signal = matched_columns(signal, [self.name])
        signal = one_column_signal(signal)
        if self.unit and signal.signal_unit and signal.signal_unit != self.unit:
            raise InputError(
                f"The bins are in {self.unit}, but this signal is in {signal.signal_unit}. "
                "Choose the matching column, or convert the signal."
            )
        return signal

    def _labels(self, frames: Floats, doubts: Counter[str]) -> np.ndarray:
        labels = np.empty(len(frames), np.int16)
        _core.Dataset([frames[:, 0]], 1).scan_bins(self._codebook(), labels)
        return labels

    def _write_labels(self, signal: Trajectories, labels: np.ndarray) -> None:
        self._scan(signal, labels)

    def _scanner(self, data: Trajectories) -> Callable[[Integers | None], LabelFrames]:
        signal = self._signal(data)
        return partial(BinnedFrames, signal, self._codebook, self._scan(signal, None))

    def _codebook(self, labels: Integers | None = None) -> _core.Codebook:
        known = np.arange(self.n_bins) if labels is None else labels
        return _core.Codebook.binned(self.edges, self.periodic, self.open_ends, known)

    def _scan(self, signal: Trajectories, labels: np.ndarray | None) -> Integers:
        """The frames in each bin, with warnings about the others."""
        counts, infinite, outside, far = Frames(signal).dataset.scan_bins(self._codebook(), labels)
        span = f"the bins ({self.edges[0]:.6g} to {self.edges[-1]:.6g})"
        doubts = {
            f"lie far outside {span} and were put in the end bins. If they are no spikes, give edges.": far,
            f"lie outside {span} and count as missing. If they are no spikes, give wider edges.": outside,
            INFINITE: infinite,
        }
        warn_of_frames(doubts, signal.n_frames)
        return counts

    def _to_arrays(self) -> dict[str, np.ndarray]:
        """The bins as plain arrays, for a model file."""
        fields = {key: value for key, value in vars(self).items() if value is not None}
        return {key: np.asarray(value) for key, value in {"kind": "bins", **fields}.items()}

    @staticmethod
    def _from_arrays(arrays: Mapping[str, np.ndarray]) -> Bins:
        name, unit = (str(arrays[key]) if key in arrays else None for key in ("name", "unit"))
        return Bins(arrays["edges"], bool(arrays["periodic"]), name, unit, tuple(arrays["open_ends"]))


def one_column_signal(data: Any) -> Trajectories:
    """`data` as a signal with one value a frame."""
    signal = as_signal(data, 1)
    if signal.n_columns > 1:
        listed = f" ({', '.join(signal.columns[:20])})" if signal.columns else ""
        raise InputError(
            f"Bins need one value a frame, but the data has {signal.n_columns} columns{listed}. Choose one "
            "with pmmhmm.load(data, column=...) or --column, use Gaussian outputs, or cluster them."
        )
    return signal


def make_bins(data: Any, bins: Any) -> Bins:
    """Bins for a signal, from a count, edges, "auto" or `Bins`.

    Examples
    --------
    >>> make_bins([0.0, 0.4, 3.0], 3).edges.tolist()
    [0.0, 1.0, 2.0, 3.0]
    """
    if isinstance(bins, Bins):
        return bins
    signal = one_column_signal(data)
    offsets = signal.lengths.cumsum() - signal.lengths
    return choose_bins(bins, signal, signal.n_frames, lambda function: [function(signal, offsets)])


def choose_bins(
    bins: Any, signal: Trajectories, n_frames: int, map_signal: Callable[[Any], list[Any]]
) -> Bins:
    """Bins for the data that `signal` describes, and on whose shards `map_signal` calls a function."""

    def summary_of(histogram: bool, every: int = 1) -> SignalSummary:
        return reduce(SignalSummary.merged, map_signal(partial(_summary_of_shard, histogram, every)))

    request = _checked_request(bins)
    summary = summary_of(histogram=isinstance(request, str))
    if isinstance(request, int) and summary.count and signal.periods[0] is None:
        # A count of bins spans all values, unless a few wild ones would take most of the bins.
        sample = summary_of(histogram=True, every=-(-n_frames // _SAMPLE_FRAMES) | 1)
        if sample.count and np.ptp(_range_without_spikes(sample)) < _LEAST_SPAN * (
            summary.high - summary.low
        ):
            summary = summary_of(histogram=True)
    return bins_from_summary(summary, request, signal)


def _summary_of_shard(histogram: bool, every: int, shard: Trajectories, offsets: Integers) -> SignalSummary:
    return summarise(shard if every == 1 else every_nth_frame(shard, every, offsets), histogram=histogram)


def bins_from_summary(summary: SignalSummary, bins: Any, signal: Trajectories) -> Bins:
    """The bins that `make_bins` gives for the data behind `summary`, which `signal` describes."""
    period = signal.periods[0]
    request = _checked_request(bins)
    if isinstance(request, Bins):
        return request
    if summary.count == 0:
        raise InputError("The signal has no finite value to put in bins. Check the file and the column.")
    if isinstance(request, np.ndarray):
        span = request[-1] - request[0]
        periodic = period is not None and bool(np.isclose(span, period[1] - period[0], rtol=1e-3, atol=0))
        open_ends = (bool(np.isinf(request[0])), bool(np.isinf(request[-1])))
        return Bins._for_signal(_finite_edges(request, summary), signal, periodic, open_ends)
    if summary.low == summary.high:
        raise InputError(f"The signal is constant at {summary.low:g}, so it has no states. Check the column.")
    count = request if isinstance(request, int) else int(np.clip(2 * summary.count ** (1 / 3), *_AUTO_COUNTS))
    if period is not None:
        return Bins._for_signal(np.linspace(*period, count + 1), signal, periodic=True)
    low, high = (summary.low, summary.high) if not len(summary.cells) else _range_without_spikes(summary)
    return Bins._for_signal(np.linspace(low, high, count + 1), signal, open_ends=True)


def _checked_request(bins: Any) -> Bins | str | int | Floats:
    if isinstance(bins, Bins) or (isinstance(bins, str) and bins == "auto"):
        return bins
    if isinstance(bins, str) or bins is None:
        raise InputError(f'bins must be a count, a list of edges or "auto"; got {bins!r}.')
    if np.isscalar(bins):
        return whole_number(bins, "The number of bins", 2, MAX_CELLS)
    return _checked_edges(bins)


def _checked_edges(values: Any) -> Floats:
    try:
        edges = frozen_floats(values)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim != 1 or len(edges) < 3 or not (edges[1:] > edges[:-1]).all():
        raise InputError("Bin edges must be a list of three or more numbers, each greater than the last.")
    if len(edges) > MAX_CELLS + 1:
        raise LimitError(f"There can be at most {MAX_CELLS:,} bins; got {len(edges) - 1:,}. Use fewer edges.")
    return edges


def _finite_edges(edges: Floats, summary: SignalSummary) -> Floats:
    """Draw infinite ends in to the data, so that every bin has a centre."""
    margin = (summary.high - summary.low or 1.0) / len(edges)
    low = min(summary.low, edges[1] - margin) if np.isinf(edges[0]) else edges[0]
    high = max(summary.high, edges[-2] + margin) if np.isinf(edges[-1]) else edges[-1]
    return np.concatenate([[low], edges[1:-1], [high]])


def _range_without_spikes(summary: SignalSummary) -> tuple[float, float]:
    """The range of the values that lie within half a width of the bulk.

    The bulk is the widest central range that is not many times wider than the narrowest.
    """
    lower, upper = summary.cell_bounds()
    ranges = [
        (low, high)
        for low, high in map(summary.central_range, _TAILS)
        if np.count_nonzero((lower >= low) & (upper <= high)) > 1  # a plateau alone says nothing of the scale
    ]
    if not ranges:
        return summary.low, summary.high
    narrowest = ranges[-1][1] - ranges[-1][0]
    low, high = next((low, high) for low, high in ranges if high - low <= _SPIKE_WIDENING * narrowest)
    margin = (high - low) / 2
    near = (upper >= low - margin) & (lower <= high + margin)
    return float(lower[near].min()), float(upper[near].max())
