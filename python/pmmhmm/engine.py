"""Where the data lives. The estimators ask an engine for small sums, and never see a frame."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from scipy import sparse

from pmmhmm._types import Floats, Integers
from pmmhmm.errors import collect_warnings
from pmmhmm.inference.blocks import Blocks
from pmmhmm.inference.frames import Frames, LabelFrames
from pmmhmm.inference.parameters import AnyParameters, Statistics
from pmmhmm.inference.passes import Passes
from pmmhmm.preparation.bins import one_column_signal
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.trajectories import Trajectories, as_signal, as_trajectories

Result = TypeVar("Result")

_MOST_STORED_LABELS = 1 << 26  # beyond them, a rule that the kernel can apply is applied in every pass


class EStep(Protocol):
    """The E-step at one lag and one number of states."""

    def statistics(self, parameters: AnyParameters, weights: Floats | None = None) -> Statistics: ...

    def block_statistics(self, parameters: AnyParameters) -> list[Statistics]: ...

    def sampled_statistics(self, parameters: AnyParameters, seed: int) -> Statistics: ...


class Engine(Protocol):
    """It starts on the data as given. `discretise` adds labels to a signal, and `scan` precedes counts."""

    @property
    def lengths(self) -> Integers:
        """The frames of each trajectory."""

    @property
    def description(self) -> Trajectories:
        """The data as given, for its time step, columns, unit, periods and discretisation alone."""

    def map_signal(self, function: Callable[[Trajectories, Integers], Result]) -> list[Result]:
        """Apply `function` to shards of the data as given, which hold every frame once.

        Its second argument says where each array starts among all trajectories laid end to end.
        """

    def map_labels(self, function: Callable[[Trajectories, Integers], Result]) -> list[Result]:
        """As `map_signal`, on the labels."""

    def discretise(self, discretisation: Discretisation) -> None: ...

    def scan(self, labels: Integers | None = None) -> tuple[Integers, Integers]:
        """Check the labels, and return them (all, or those given) with their counts."""

    def linked_sets(self) -> tuple[Integers, Integers]:
        """As `LabelFrames.linked_sets`."""

    def keep(self, trajectories: Integers) -> None:
        """Leave out all other trajectories. `scan` must follow."""

    def transition_counts(self, lag: int, every: int = 1) -> sparse.csr_array: ...

    def block_counts(self, lag: int, blocks: Blocks, every: int = 1) -> list[sparse.csr_array]: ...

    def e_step(
        self, n_states: int, lag: int, *, on_signal: bool, phase_step: int = 1, blocks: Blocks | None = None
    ) -> EStep: ...

    def close(self) -> None: ...


def as_engine_data(data: Any, columns: str) -> Trajectories:
    """`data` read as "labels", as "one" column of signal, or as a signal of "any" number of columns."""
    return {"labels": as_trajectories, "one": one_column_signal, "any": as_signal}[columns](data)


class LocalEngine:
    """The data in this process, on its threads."""

    _frames: LabelFrames

    def __init__(self, data: Trajectories, threads: int | None) -> None:
        self._data, self._threads = data, threads
        self._rule: Discretisation | None = None
        self._labelled: Trajectories | None = data
        self._scanner: Callable[[Integers | None], LabelFrames] | None = None

    @property
    def lengths(self) -> Integers:
        return self._data.lengths

    @property
    def description(self) -> Trajectories:
        return self._data

    def map_signal(self, function: Callable[[Trajectories, Integers], Result]) -> list[Result]:
        return [function(self._data, self.lengths.cumsum() - self.lengths)]

    def map_labels(self, function: Callable[[Trajectories, Integers], Result]) -> list[Result]:
        if self._labelled is None and self._rule is not None:
            with collect_warnings():  # `discretise` has given them
                self._labelled = self._rule.assign(self._data)
        return [function(self._labelled or self._data, self.lengths.cumsum() - self.lengths)]

    def discretise(self, discretisation: Discretisation) -> None:
        is_large = self._data.n_frames > _MOST_STORED_LABELS and self._data.discretisation is None
        self._rule, self._scanner = discretisation, discretisation._scanner(self._data) if is_large else None
        self._labelled = None if self._scanner else discretisation.assign(self._data)

    def scan(self, labels: Integers | None = None) -> tuple[Integers, Integers]:
        self._frames = (
            self._scanner(labels)
            if self._scanner
            else LabelFrames(self._labelled or self._data, labels, self._threads)
        )
        return self._frames.labels, self._frames.label_counts

    def linked_sets(self) -> tuple[Integers, Integers]:
        return self._frames.linked_sets()

    def keep(self, trajectories: Integers) -> None:
        data = self._data
        self._data = data._with_arrays(
            [data[i] for i in trajectories], names=[data.names[i] for i in trajectories]
        )
        self._labelled = self._data
        if self._rule is not None:
            with collect_warnings():
                self.discretise(self._rule)

    def transition_counts(self, lag: int, every: int = 1) -> sparse.csr_array:
        return self._frames.transition_counts(lag, every)

    def block_counts(self, lag: int, blocks: Blocks, every: int = 1) -> list[sparse.csr_array]:
        return self._frames.block_counts(lag, blocks, every)

    def e_step(
        self, n_states: int, lag: int, *, on_signal: bool, phase_step: int = 1, blocks: Blocks | None = None
    ) -> Passes:
        frames = Frames(self._data, self._threads) if on_signal else self._frames
        return Passes(frames, n_states, lag, phase_step=phase_step, blocks=blocks)

    def close(self) -> None:
        """Nothing outlives the engine."""
