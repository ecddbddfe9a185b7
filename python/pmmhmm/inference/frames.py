"""Trajectories lent to the kernel, which reads them in place."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property

import numpy as np
from scipy import sparse

from pmmhmm import _core
from pmmhmm._types import Integers
from pmmhmm.data.arrays import whole_number
from pmmhmm.errors import DataWarning, InputError, LimitError, warn
from pmmhmm.inference.blocks import Blocks
from pmmhmm.limits import MAX_LABELS, MAX_THREADS
from pmmhmm.trajectories import Trajectories

_LISTED = 6
_FOR_SIGNALS = 'For a continuous signal, use bins= (--bins) or outputs="gaussian" (--outputs gaussian).'
_default_threads: ContextVar[int] = ContextVar("threads", default=0)


def thread_count(threads: int | None) -> int:
    """The kernel's form of `threads`, in which 0 means all cores."""
    return _default_threads.get() if threads is None else whole_number(threads, "threads", 1, MAX_THREADS)


@contextmanager
def default_threads(threads: int | None) -> Iterator[None]:
    """Within it, the kernel uses these threads wherever it is given none."""
    token = _default_threads.set(thread_count(threads))
    try:
        yield
    finally:
        _default_threads.reset(token)


def too_many_labels() -> LimitError:
    return LimitError(f"The data has more than {MAX_LABELS:,} distinct labels. {_FOR_SIGNALS}")


class Frames:
    """A signal of one or more columns."""

    def __init__(self, data: Trajectories, threads: int | None = None) -> None:
        self.data = data
        self.dataset = _core.Dataset(list(data), thread_count(threads))


class LabelFrames(Frames):
    """Labels, checked and counted.

    Attributes
    ----------
    labels, label_counts : ndarray, shape (n,)
        The rising labels, and how often each is seen. By default, all that are in the data.
    unknown_labels : ndarray
        Those in the data but not in `labels`. Their `unknown_frames` count as missing.
    """

    def __init__(
        self, data: Trajectories, labels: Integers | None = None, threads: int | None = None
    ) -> None:
        if data.n_columns != 1:
            raise InputError(
                f"Labels are one value a frame, but the data has {data.n_columns} columns. Choose one with "
                "pmmhmm.load(data, column=...) or --column, cluster them with pmmhmm.cluster, or use "
                'outputs="gaussian".'
            )
        super().__init__(data, threads)
        self.labels = self._seen[0] if labels is None else np.ascontiguousarray(labels, dtype=np.int64)
        self.codebook = self._codebook(self.labels)
        self.unknown_labels, self.unknown_frames = self.labels[:0], 0
        if labels is not None and not self._has_only_known():
            seen, counts = self._seen
            unknown = ~np.isin(seen, self.labels)
            self.unknown_labels, self.unknown_frames = seen[unknown], int(counts[unknown].sum())

    @cached_property
    def label_counts(self) -> Integers:
        seen, counts = self._seen
        known, result = np.isin(seen, self.labels), np.zeros(len(self.labels), dtype=np.int64)
        result[np.searchsorted(self.labels, seen[known])] = counts[known]
        return result

    def transition_counts(self, lag: int, every: int = 1) -> sparse.csr_array:
        """Counts (n, n) of the pairs of frames `lag` apart that start at a multiple of `every`."""
        return self._count(lag, every, [0, self.data.n_frames])[0]

    def block_counts(self, lag: int, blocks: Blocks, every: int = 1) -> list[sparse.csr_array]:
        """For each block, the counts of the pairs whose first frame lies in it."""
        return self._count(lag, every, blocks.edges.tolist())

    def linked_sets(self) -> tuple[Integers, Integers]:
        """A set number for each label and each trajectory. A trajectory is in the set of all its labels."""
        leaders = self.dataset.linked_sets(self.codebook)
        return leaders[: len(self.labels)], leaders[len(self.labels) :]

    def _count(self, lag: int, every: int, edges: Sequence[int]) -> list[sparse.csr_array]:
        shape = (len(self.labels),) * 2
        return [
            sparse.csr_array(
                (counts, columns, starts.astype(np.int32) if starts[-1] < 2**31 else starts), shape
            )
            for counts, columns, starts in self.dataset.count_pairs(self.codebook, lag, every, edges)
        ]

    def _codebook(self, labels: Integers) -> _core.Codebook:
        return _core.Codebook(labels)

    def _has_only_known(self) -> bool:
        """True spares decoding the count. False means only that the count must tell."""
        return self.dataset.has_only(self.codebook)

    @cached_property
    def _seen(self) -> tuple[Integers, Integers]:
        try:
            return self.dataset.scan_labels(MAX_LABELS)
        except _core.BadLabel as error:
            raise InputError(self._describe_bad_label(*error.args)) from None
        except LimitError:
            raise too_many_labels() from None

    def _describe_bad_label(self, trajectory: int, frame: int) -> str:
        value, name = self.data[trajectory][frame], self.data.names[trajectory]
        source = "" if name.startswith("trajectory ") else f" ({name})"
        place = f"In trajectory {trajectory}{source}, frame {frame} is {value}"
        if not np.isfinite(value):
            return f"{place}, but labels must be finite. Mark a missing frame with -1 or NaN. {_FOR_SIGNALS}"
        if value != np.floor(value):
            return f"{place}, but labels must be whole numbers. {_FOR_SIGNALS}"
        if value < 0:
            return f"{place}, but the only negative label is -1, for a missing frame. {_FOR_SIGNALS}"
        return f"{place}, but labels must be below 2**63. Number them again, with numpy.unique."


class BinnedFrames(LabelFrames):
    """A signal that the kernel puts in bins as it reads, so that labels take no memory."""

    def __init__(
        self,
        data: Trajectories,
        bins: Callable[[Integers], _core.Codebook],
        counts: Integers,
        labels: Integers | None,
    ) -> None:
        self._bins, self._counts = bins, counts
        super().__init__(data, labels)

    def _codebook(self, labels: Integers) -> _core.Codebook:
        return self._bins(labels)

    def _has_only_known(self) -> bool:
        return False  # the counts are at hand

    @cached_property
    def _seen(self) -> tuple[Integers, Integers]:
        return np.flatnonzero(self._counts), self._counts[self._counts > 0]


def known_label_frames(data: Trajectories, labels: Integers, threads: int | None = None) -> LabelFrames:
    """The data on a model's rising `labels`. Other labels count as missing."""
    frames = LabelFrames(data, labels, threads)
    check_unknown_labels(frames.unknown_labels, frames.unknown_frames, data.n_frames)
    return frames


def check_unknown_labels(labels: Integers, their_frames: int, n_frames: int) -> None:
    """Tell the user of the labels in the data that a model lacks."""
    if their_frames:
        warn(
            f"{their_frames:,} of {n_frames:,} frames have labels that are new to the model "
            f"({list_labels(labels)[1:-1]}) and count as missing. To use them, fit this data too.",
            DataWarning,
        )


def list_labels(labels: Integers) -> str:
    more = f", … {len(labels):,} in all" * (len(labels) > _LISTED)
    return "{" + ", ".join(map(str, labels[:_LISTED])) + more + "}"
