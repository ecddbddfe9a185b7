"""Data prepared once, for any number of fits."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from pmmhmm._blas import single_threaded_blas
from pmmhmm._types import Integers
from pmmhmm.data.phrases import counted
from pmmhmm.data.units import Time, lag_in_frames
from pmmhmm.engine import Engine, EStep, LocalEngine, as_engine_data
from pmmhmm.errors import DataWarning, InputError, collect_warnings, warn, warn_again
from pmmhmm.inference.blocks import Blocks
from pmmhmm.preparation.bins import bins_from_summary, summarise_for_bins
from pmmhmm.preparation.clustering import Clustering
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.preparation.signal_summary import SignalSummary

if TYPE_CHECKING:
    from pmmhmm.estimation.survey import Survey

_LISTED = 6
_FEW_LONE_LABELS = 100


@dataclass(frozen=True, eq=False)
class PreparedData:
    """With Gaussian outputs there is a `survey`, and the labels are its rough cells."""

    engine: Engine
    labels: Integers
    label_counts: Integers
    discretisation: Discretisation | None
    survey: Survey | None
    threads: int | None
    warnings: tuple[str, ...]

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

    def transition_counts(self, lag: int, every: int = 1) -> sparse.csr_array:
        counts = self.engine.transition_counts(lag, every)
        if not counts.nnz and every > 1:
            return self.transition_counts(lag)
        if not counts.nnz:
            raise InputError(f"Every pair of frames {lag:,} apart has a missing frame. Choose another lag.")
        return counts

    def e_step(self, n_states: int, lag: int, *, phase_step: int = 1, blocks: Blocks | None = None) -> EStep:
        on_signal = self.survey is not None
        return self.engine.e_step(n_states, lag, on_signal=on_signal, phase_step=phase_step, blocks=blocks)


@contextmanager
def prepare(
    data: Any, outputs: str = "discrete", bins: Any = None, threads: int | None = None, client: Any = None
) -> Iterator[PreparedData]:
    """Check, label and scan the data. `bins` may also be a model's discretisation, for raw data."""
    if outputs not in ("discrete", "gaussian"):
        raise InputError(f'outputs must be "discrete" or "gaussian"; got {outputs!r}.')
    if outputs == "gaussian" and bins is not None:
        raise InputError(
            "Gaussian outputs describe the signal itself. Leave out bins, or the Gaussian outputs."
        )
    many_columns = outputs == "gaussian" or isinstance(bins, Clustering)
    columns = "any" if many_columns else "labels" if bins is None else "one"
    with single_threaded_blas(), closing(_open_engine(data, columns, threads, client)) as engine:
        with collect_warnings() as doubts:
            survey, discretisation = _label(engine, outputs, bins)
            labels, counts = engine.scan()
            if not len(labels):
                raise InputError("There is no data: every frame is missing. Check the file and the column.")
            _warn_of_lone_labels(counts)
            if survey is None and len(engine.lengths) > 1 and _keep_largest_set(engine, labels, counts):
                labels, counts = engine.scan()
        warn_again(doubts)
        yield PreparedData(engine, labels, counts, discretisation, survey, threads, tuple(map(str, doubts)))


def _open_engine(data: Any, columns: str, threads: int | None, client: Any) -> Engine:
    if client is None:
        return LocalEngine(as_engine_data(data, columns), threads)
    from pmmhmm.distributed.engine import DaskEngine  # it needs an optional library

    return DaskEngine(data, columns, client)


def _label(engine: Engine, outputs: str, bins: Any) -> tuple[Survey | None, Discretisation | None]:
    described = engine.description
    if not engine.lengths.any():
        raise InputError("There is no data: the trajectories have no frames.")
    if outputs == "gaussian":
        from pmmhmm.estimation.survey import survey_signal  # it loads scipy.cluster

        survey = survey_signal(engine)
        with collect_warnings():  # the survey has reported the spikes
            engine.discretise(survey.cells)
        return survey, None
    if bins is None:
        return None, described.discretisation
    if not isinstance(bins, Discretisation):
        request = bins
        summary = reduce(
            SignalSummary.merged, engine.map_signal(lambda shard, _: summarise_for_bins(shard, request))
        )
        name = described.columns[0] if described.columns else None
        bins = bins_from_summary(
            summary, bins, period=described.periods[0], name=name, unit=described.signal_unit
        )
    engine.discretise(bins)
    return None, bins


def _warn_of_lone_labels(counts: Integers) -> None:
    lone = int(np.count_nonzero(counts == 1))
    if lone > max(_FEW_LONE_LABELS, counts.sum() / 2):
        warn(
            f"{lone:,} of {counts.sum():,} frames have a label that is seen only once, which says nothing of "
            'kinetics. Cluster more coarsely, or for a signal use bins= or outputs="gaussian".',
            DataWarning,
        )


def _keep_largest_set(engine: Engine, labels: Integers, counts: Integers) -> bool:
    """Nothing in the data weighs disjoint sets of labels against each other, so only one can be fitted."""
    of_label, of_trajectory = engine.linked_sets()
    sets, members = np.unique(of_label, return_inverse=True)
    if len(sets) == 1:
        return False
    shares = np.bincount(members, counts) / counts.sum()
    order = np.argsort(-shares, kind="stable")
    described = [
        f"{list_labels(labels[members == index])} ({shares[index]:.1%} of the frames)"
        for index in order[:_LISTED]
    ]
    warn(
        f"The trajectories lie on {len(sets):,} disjoint sets of labels, which no transition connects: "
        f"{'; '.join(described)}{'; …' * (len(sets) > _LISTED)}. Only the first, the largest, is fitted. "
        "Fit the others apart, or add data that connects them.",
        DataWarning,
    )
    engine.keep(np.flatnonzero(of_trajectory == sets[order[0]]))
    return True


def list_labels(labels: Integers) -> str:
    more = f", … {len(labels):,} in all" * (len(labels) > _LISTED)
    return "{" + ", ".join(map(str, labels[:_LISTED])) + more + "}"
