"""A signal in fine cells, ready for any number of fits of rates."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.chains.cell_series import series_for
from pmmhmm.engine import Engine, EStep, LocalEngine
from pmmhmm.errors import DataWarning, InputError, PmmhmmWarning, collect_warnings, warn, warn_again
from pmmhmm.estimation.prepared_data import open_engine, part_of
from pmmhmm.inference.blocks import time_blocks
from pmmhmm.inference.parameters import Statistics, StepParameters
from pmmhmm.preparation.bins import Bins, make_bins
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.preparation.levels import central_range, joined, noise_width
from pmmhmm.preparation.photon_cells import PhotonCells
from pmmhmm.trajectories import Trajectories

FAMILIES = ("gaussian", "photons")
_PART_FRAMES = 1_000_000
_TABLE_FRAMES = 100_000  # a pass over so many costs about as much as its matrices
_BINS_IN_A_WIDTH = 5  # the bins then lose 0.3% of the information on a level
_FEWEST_BINS, _MOST_BINS = 48, 256
_POOLED_PHOTONS, _MOST_POOLED_FRAMES = 25, 50
_LEAST_FRAMES = 10


class CellData:
    """An engine that has been scanned for all the labels of `cells`.

    Attributes
    ----------
    advance : callable
        Called after each iteration of a fit.
    work : int
        A measure of the passes so far, which bounds a search in the same way on any machine.
    """

    def __init__(self, engine: Engine, cells: Any, n_seen: int, threads: int | None = None) -> None:
        self.engine, self.cells, self.series = engine, cells, series_for(cells)
        self.lengths, self.n_seen, self._threads = engine.lengths, n_seen, threads
        self.advance: Callable[[], None] = lambda: None
        self.warnings: list[PmmhmmWarning] = []
        self.work = 0
        self._e_steps: dict[int, EStep] = {}

    @classmethod
    def of_signal(cls, engine: Engine, cells: Discretisation, threads: int | None) -> CellData:
        with collect_warnings() as doubts:
            engine.discretise(cells)
        data = cls(engine, cells, int(engine.scan(np.arange(cells.n_labels))[1].sum()), threads)
        data.warnings = doubts
        return data

    @cached_property
    def part(self) -> CellData:
        """What searches run on: all the data or a bounded part of it, in this process."""
        if isinstance(self.engine, LocalEngine) and self.lengths.sum() <= _PART_FRAMES:
            return self
        engine = LocalEngine(part_of(self.engine, _PART_FRAMES), self._threads)
        part = CellData.of_signal(engine, self.cells, self._threads)
        part.advance = lambda: self.advance()
        vars(part)["part"] = part
        return part

    @cached_property
    def level_signal(self) -> list[np.ndarray]:
        """One value for each frame of the part, or for each few if they hold few photons."""
        sample = self.part.engine.description
        if not isinstance(self.cells, PhotonCells):
            return list(sample)
        size = min(math.ceil(_POOLED_PHOTONS / (self.cells.shares @ self.cells.totals)), _MOST_POOLED_FRAMES)
        size, rng = min(size, max(int(np.median(sample.lengths)) // 4, 1)), np.random.default_rng(0)
        signal = []
        for counts in sample:
            donor, acceptor = (
                counts[: len(counts) // size * size].reshape(-1, size, 2).sum(axis=1, dtype=float).T
            )
            # Without the blur, simple fractions such as a half would be modes.
            blurred = acceptor + rng.random(len(acceptor)) - 0.5
            signal.append(blurred / np.where(donor + acceptor > 0, donor + acceptor, np.nan))
        return signal

    def statistics(self, parameters: StepParameters) -> Statistics:
        m = parameters.n_states
        self.work += (self.n_seen + _TABLE_FRAMES) * (m + 2) ** 2
        if m not in self._e_steps:
            self._e_steps[m] = self.engine.e_step(m, 1, on_signal=False)
        return self._e_steps[m].statistics(parameters)

    def block_statistics(self, parameters: StepParameters, n_blocks: int) -> list[Statistics]:
        blocks = time_blocks(self.lengths, n_blocks)
        return self.engine.e_step(parameters.n_states, 1, on_signal=False, blocks=blocks).block_statistics(
            parameters
        )


@contextmanager
def in_cells(
    data: Any, outputs: str, cells: Any = None, threads: int | None = None, client: Any = None
) -> Iterator[CellData]:
    """Open the data, in the given cells or bins, or else in cells that suit its noise."""
    if outputs not in FAMILIES:
        raise InputError(f'For rates on a scheme, outputs must be "gaussian" or "photons"; got {outputs!r}.')
    with open_engine(data, "any", threads, client) as engine:
        sample = part_of(engine, _PART_FRAMES)
        _check_signal(sample, outputs)
        if outputs == "photons":
            cells = _photon_cells(sample, cells)
        else:
            cells = _fine_bins(sample) if cells is None else make_bins(sample, cells)
        opened = CellData.of_signal(engine, cells, threads)
        warn_again(opened.warnings)
        yield opened


def _check_signal(sample: Trajectories, outputs: str) -> None:
    if sample.discretisation is not None:
        raise InputError("These data are labels, but rates are fitted to the signal. Pass the raw signal.")
    if outputs == "gaussian" and sample.n_columns != 1:
        raise InputError(
            f"Rates are fitted to one value a frame, but the data has {sample.n_columns} columns. "
            'Choose one; for donor and acceptor, use pmmhmm.fret(data) or outputs="photons".'
        )
    if outputs == "photons" and sample.n_columns != 2:
        raise InputError(
            f"Photon counts are two columns, donor and acceptor, but the data has {sample.n_columns}."
        )
    if any(sample.periods):
        raise InputError('The signal is an angle, which has no plain levels. Use fit(outputs="von_mises").')
    seen = sum(int(np.isfinite(array).sum()) for array in sample if len(array) > 1) // sample.n_columns
    if seen < _LEAST_FRAMES:
        raise InputError(
            f"Only {seen} frame(s) are finite and have a neighbour, which is too few for rates. "
            "Check the file and the column."
        )


def _photon_cells(sample: Trajectories, given: Any) -> PhotonCells:
    if isinstance(given, PhotonCells):
        return given
    if given is not None:
        raise InputError("Photon outputs describe the counts themselves. Leave out bins.")
    totals = np.concatenate([counts.sum(axis=1, dtype=float) for counts in sample])
    if not (totals > 0).any():
        raise InputError("These frames hold no photons. Check the file and the columns.")
    totals = totals[np.isfinite(totals)]
    cells = PhotonCells.for_totals(totals)
    if (typical := np.median(totals)) > 2 * cells.totals[-1]:
        warn(
            f"The frames hold about {typical:,.0f} photons, but count as if they held {cells.totals[-1]}. "
            "For so bright a signal, fit the efficiency from pmmhmm.fret with Gaussian outputs.",
            DataWarning,
        )
    return cells


def _fine_bins(sample: Trajectories) -> Bins:
    values = joined(sample)
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 2:
        raise InputError(f"The signal is constant at {distinct[0]:g}, so it has no states. Check the column.")
    noise = noise_width(values)
    low, high = _range_of_levels(values, noise)
    low, high = (max(low, distinct[0]), min(high, distinct[-1])) if low < high else distinct[[0, -1]]
    wanted = _BINS_IN_A_WIDTH * (high - low) / max(noise, (high - low) / _MOST_BINS)
    width = (high - low) / np.clip(wanted, _FEWEST_BINS, _MOST_BINS)
    inside = distinct[(distinct >= low) & (distinct <= high)]
    if step := _rounding_step(inside, width):
        # Edges halfway between the converter's values give each the probability of all that rounds to it.
        low, high, width = inside[0] - step / 2, inside[-1] + step / 4, math.ceil(width / step) * step
    open_ends = low <= distinct[0], high >= distinct[-1]  # past a closed end there are only spikes
    edges = low + width * np.arange(math.ceil((high - low) / width - 1e-9) + 1)
    return Bins(edges, False, sample.columns[0] if sample.columns else None, sample.signal_unit, open_ends)


def _range_of_levels(values: Floats, noise: float) -> tuple[float, float]:
    """Spikes are left out. A level that is rare and far off stays in if it lasts for two frames."""
    seen = values[np.isfinite(values)]
    low, high = central_range(seen)
    margin = max(2 * noise, (high - low) / 8)
    bulk_low, bulk_high = np.quantile(seen, [0.02, 0.98])
    reach, pairs = bulk_high - bulk_low, np.column_stack([seen[:-1], seen[1:]])
    lasting_low, lasting_high = np.quantile(pairs.max(axis=1), 1e-4), np.quantile(pairs.min(axis=1), 1 - 1e-4)
    return (
        max(low - margin, min(lasting_low - 4 * noise, bulk_low - reach)),
        min(high + margin, max(lasting_high + 4 * noise, bulk_high + reach)),
    )


def _rounding_step(distinct: Floats, width: float) -> float:
    """The step of a converter that is not much finer than `width`, or 0 if the values show none."""
    gaps = np.diff(distinct)
    if not len(gaps) or gaps.min() < width / 20:
        return 0.0
    multiples = np.rint(gaps / np.median(gaps[gaps < 1.5 * gaps.min()]))
    step = float(gaps.sum() / multiples.sum())
    return step if np.abs(np.cumsum(gaps - step * multiples)).max() < 0.2 * step else 0.0
