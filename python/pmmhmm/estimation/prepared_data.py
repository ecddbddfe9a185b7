"""Data prepared once, for any number of fits, scans and tests."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pmmhmm._blas import single_threaded_blas
from pmmhmm._types import Integers
from pmmhmm.data.phrases import counted
from pmmhmm.data.units import FRAMES, UNSTATED, Time, lag_in_frames
from pmmhmm.engine import Engine, EStep, LocalEngine, as_engine_data
from pmmhmm.errors import DataWarning, InputError, collect_warnings, warn, warn_again
from pmmhmm.inference.blocks import Blocks, spread_stretches
from pmmhmm.inference.frames import Frames, LabelFrames, default_threads
from pmmhmm.inference.passes import Passes
from pmmhmm.models.base import Model
from pmmhmm.outputs.base import DataSummary, Outputs
from pmmhmm.outputs.families import family_named
from pmmhmm.outputs.labelling import labels_of
from pmmhmm.preparation.base import repeated_on
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.trajectories import Trajectories

_KEPT_COUNTS = 1 << 23  # stored entries of all the count matrices that are kept


@dataclass(frozen=True, eq=False)
class PreparedData:
    """The data in an engine, with labels. For outputs on a signal, those are its rough cells.

    Counts are kept, so whoever asks for them must not change them.
    """

    engine: Engine
    family: type[Outputs]
    summary: DataSummary
    threads: int | None
    warnings: tuple[str, ...] = ()
    _counts: dict[Any, tuple[list[sparse.csr_array], int]] = field(
        default_factory=dict, init=False, repr=False
    )
    _parts: dict[Any, PreparedData] = field(default_factory=dict, init=False, repr=False)

    @property
    def labels(self) -> Integers:
        return self.summary.labels

    @property
    def label_counts(self) -> Integers:
        return self.summary.label_counts

    @property
    def discretisation(self) -> Discretisation | None:
        return self.summary.discretisation

    @property
    def model_arguments(self) -> dict[str, Any]:
        """What every model of this data is built with."""
        preparation = self.engine.description.preparation
        return {
            "dt": (self.dt, self.time_unit),
            "discretisation": self.discretisation,
            "preparation": preparation,
        }

    @property
    def dt(self) -> float:
        return self.engine.description.dt

    @property
    def time_unit(self) -> str:
        return self.engine.description.time_unit

    @property
    def lengths(self) -> Integers:
        return self.engine.lengths

    @property
    def n_frames(self) -> int:
        return int(self.lengths.sum())

    def lag_in_frames(self, lag: Time) -> int:
        """The lag, checked to fit in some trajectory."""
        frames, longest = lag_in_frames(lag, self.dt, self.time_unit), int(self.lengths.max())
        if frames >= longest:
            raise InputError(
                f"The lag of {counted(frames, 'frame')} is too long: no trajectory is longer than it (the "
                f"longest has {counted(longest, 'frame')}). Choose a shorter lag."
            )
        return frames

    def warn_of_short_trajectories(self, lag: int) -> None:
        short = int(np.count_nonzero(self.lengths <= lag))
        if short:
            warn(
                f"{short:,} of {len(self.lengths):,} trajectories are too short for the lag of "
                f"{counted(lag, 'frame')}, and show no transitions. A shorter lag would use more of them.",
                DataWarning,
            )

    def all_counts(self, lag: int, every: int = 1) -> sparse.csr_array:
        return self._kept((lag, every), lambda: [self.engine.transition_counts(lag, every)])[0]

    def transition_counts(self, lag: int, every: int = 1) -> sparse.csr_array:
        """As `all_counts`, but never empty."""
        counts = self.all_counts(lag, every)
        if not counts.nnz and every > 1:
            return self.transition_counts(lag)
        if not counts.nnz:
            raise InputError(f"Every pair of frames {lag:,} apart has a missing frame. Choose another lag.")
        return counts

    def block_counts(self, lag: int, blocks: Blocks, every: int = 1) -> list[sparse.csr_array]:
        return self._kept(
            (lag, every, blocks.edges.tobytes()), lambda: self.engine.block_counts(lag, blocks, every)
        )

    def e_step(self, n_states: int, lag: int, *, phase_step: int = 1, blocks: Blocks | None = None) -> EStep:
        on_signal = self.summary.signal is not None
        return self.engine.e_step(n_states, lag, on_signal=on_signal, phase_step=phase_step, blocks=blocks)

    def part(self, most_frames: int, stride: int = 1) -> PreparedData:
        """About so many frames from all through the data, in this process, with every `stride`-th kept."""
        if stride == 1 and self.n_frames <= most_frames:
            return self
        if (most_frames, stride) not in self._parts:
            engine = LocalEngine(part_of(self.engine, most_frames, stride), self.threads)
            rule = self.discretisation if engine.description.discretisation is None else None
            with collect_warnings():  # the whole has given them
                summary = self.family._summarise(engine, rule)
            self._parts[most_frames, stride] = PreparedData(engine, self.family, summary, self.threads)
        return self._parts[most_frames, stride]

    def e_step_on_part(self, n_states: int, lag: int, most_frames: int) -> tuple[EStep, Integers]:
        """The E-step on about so many frames with the labels of the whole, and its count of each label."""
        part, signal = part_of(self.engine, most_frames), self.summary.signal
        with collect_warnings():  # the whole has given them
            labels = labels_of(part, signal.cells if signal else self.discretisation)
        labelled = LabelFrames(labels, self.labels, self.threads)
        frames = Frames(part, self.threads) if signal else labelled
        return Passes(frames, n_states, lag), labelled.label_counts

    def _kept(self, key: Any, count: Callable[[], list[sparse.csr_array]]) -> list[sparse.csr_array]:
        """Those used longest ago make room."""
        if (entry := self._counts.pop(key, None)) is None:
            counts = count()
            entry = counts, sum(each.nnz + each.shape[0] for each in counts)
        self._counts[key] = entry
        excess = sum(size for _, size in list(self._counts.values())) - _KEPT_COUNTS
        for old in list(self._counts):
            if excess > 0:
                excess -= self._counts.pop(old, (None, 0))[1]
        return entry[0]


@contextmanager
def prepare(
    data: Any, outputs: str = "discrete", bins: Any = None, threads: int | None = None, client: Any = None
) -> Iterator[PreparedData]:
    """Check, label and scan the data. `bins` may also be a model's discretisation, for raw data."""
    family = family_named(outputs)
    with open_engine(data, family._columns(bins), threads, client) as engine:
        with collect_warnings() as doubts:
            summary = family._summarise(engine, bins)
        warn_again(doubts)
        yield PreparedData(engine, family, summary, threads, tuple(map(str, doubts)))


@contextmanager
def prepared_for(
    model: Model, data: Any, threads: int | None = None, client: Any = None
) -> Iterator[PreparedData]:
    """The data as `model` sees it: through its preparation and its bins, and on its labels."""
    data = model._observations(data) if client is None else repeated_on(data, model.preparation)
    rule = (
        model.discretisation if client is not None and getattr(data, "discretisation", None) is None else None
    )
    family = family_named(model._family)
    with open_engine(data, family._columns(rule), threads, client) as engine:
        model._check_dt(engine.description)
        prepared = PreparedData(
            engine, family, family._summarise(engine, rule, getattr(model, "labels", None)), threads
        )
        prepared.lag_in_frames(model.lag)
        yield prepared


@contextmanager
def open_engine(data: Any, columns: str, threads: int | None, client: Any) -> Iterator[Engine]:
    """The data on this machine's threads, or on a cluster. `columns` is as for `as_engine_data`."""
    with (
        single_threaded_blas(),
        default_threads(threads),
        closing(_new_engine(data, columns, threads, client)) as engine,
    ):
        if not engine.lengths.any():
            raise InputError("There is no data: the trajectories have no frames.")
        yield engine


def _new_engine(data: Any, columns: str, threads: int | None, client: Any) -> Engine:
    if client is None:
        return LocalEngine(as_engine_data(data, columns), threads)
    from pmmhmm.distributed.engine import DaskEngine  # it needs an optional library

    return DaskEngine(data, columns, client)


def part_of(engine: Engine, most_frames: int, stride: int = 1) -> Trajectories:
    """Stretches from all through the engine's data as it was given. Local ones are views."""
    owners, starts, stops = spread_stretches(engine.lengths, most_frames * stride).T
    firsts = (engine.lengths.cumsum() - engine.lengths)[owners]
    pieces: dict[int, list[np.ndarray]] = {}
    for shard in engine.map_signal(partial(_pieces_in, firsts + starts, firsts + stops, stride)):
        for index, piece in shard:
            pieces.setdefault(index, []).append(piece)
    arrays = [each[0] if len(each) == 1 else np.concatenate(each) for each in pieces.values()]
    described = engine.description
    unit = UNSTATED if stride > 1 and described.time_unit == FRAMES else described.time_unit
    return described._with_arrays(arrays, names=None, dt=(described.dt * stride, unit))


def _pieces_in(
    starts: Integers, stops: Integers, stride: int, shard: Trajectories, offsets: Integers
) -> list[tuple[int, np.ndarray]]:
    """What a shard holds of each stretch, whose ends count through all trajectories laid end to end."""
    low, high = np.maximum(starts, offsets[0]), np.minimum(stops, offsets[-1] + shard.lengths[-1])
    low += (starts - low) % stride
    held = np.flatnonzero(low < high)
    owners = offsets.searchsorted(low[held], side="right") - 1
    cuts = np.column_stack([held, owners, low[held] - offsets[owners], high[held] - offsets[owners]])
    return [(index, shard[owner][start:stop:stride]) for index, owner, start, stop in cuts.tolist()]
