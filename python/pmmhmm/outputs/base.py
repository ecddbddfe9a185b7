"""The interface of a family of outputs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar, Self

import numpy as np

from pmmhmm import _core
from pmmhmm._types import Floats, Integers
from pmmhmm.engine import Engine
from pmmhmm.errors import InputError
from pmmhmm.inference.frames import Frames
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.kinetics.probabilities import LEAST_COUNT
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.trajectories import Period, Trajectories

Rule = Discretisation | None


@dataclass(frozen=True, eq=False)
class SignalSample:
    """What a fit knows of a continuous signal before it starts."""

    frames: Floats  # (k, d): from all through the data, sorted, and none of them missing
    cells: Discretisation  # rough ones, whose labels serve the start and the validation
    periods: tuple[Period, ...] = ()
    narrowest: Any = None  # (d,): the floor under a state's widths
    bounds: Any = None  # (d, 2): a frame outside them is a spike


@dataclass(frozen=True, eq=False)
class DataSummary:
    """All that a family is told of the data. With a `signal`, the labels are its cells."""

    labels: Integers
    label_counts: Integers
    discretisation: Rule = None
    signal: SignalSample | None = None
    prior: float = 1.0  # the `output_prior` of the fit


class Outputs(Frozen, ABC):
    """A distribution of what is seen in each of m hidden states.

    `sums` are the kernel's sufficient statistics, a row for each state, from a pass with these outputs.
    """

    _NAME: ClassVar[str]  # in `outputs=` and in model files
    _TITLE: ClassVar[str]  # in a sentence
    _BY_STATE: ClassVar[tuple[str, ...]]  # the constructor's arrays that have a row for each state
    _SHARED: ClassVar[tuple[str, ...]]  # and its others

    @property
    def n_states(self) -> int:
        """The number of hidden states."""
        return len(getattr(self, self._BY_STATE[0]))

    @property
    def n_dimensions(self) -> int:
        """The number of values in a frame."""
        return 1

    # Arrays

    @classmethod
    def _unchecked(cls, **arrays: Any) -> Self:
        """From arrays that are known to be valid, as those of an iteration are."""
        outputs = object.__new__(cls)
        vars(outputs).update(arrays)
        return outputs

    def _to_arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in self._BY_STATE + self._SHARED}

    def _replaced(self, **arrays: Any) -> Self:
        return self._unchecked(**self._to_arrays() | arrays)

    def _of_states(self, states: Integers) -> Self:
        return self._replaced(**{name: getattr(self, name)[states] for name in self._BY_STATE})

    def _published(self, like: Self | None = None) -> Self:
        """Checked and locked for the user, with the shapes and conventions of `like`."""
        return type(self)(**self._to_arrays())

    @property
    def _size(self) -> int:
        """About how many numbers the outputs and their sums take."""
        return max(getattr(self, name).size for name in self._BY_STATE)

    # Data

    @classmethod
    @abstractmethod
    def _columns(cls, bins: Any) -> str:
        """How `as_engine_data` is to read the data."""

    @classmethod
    @abstractmethod
    def _summarise(cls, engine: Engine, bins: Any, labels: Integers | None = None) -> DataSummary:
        """Check the data, and give the engine labels: those that it has, or a model's."""

    @abstractmethod
    def _observations(self, data: Any, rule: Rule, columns: Any, unit: str | None) -> Trajectories:
        """`data` as a model sees it that has this discretisation, these columns and this unit."""

    @abstractmethod
    def _frames(self, data: Trajectories, threads: int | None) -> Frames:
        """The observations lent to the kernel, with a warning about frames that count as missing."""

    @abstractmethod
    def _kernel(self, transitions: Floats, initial: Floats, frames: Any) -> _core.Model: ...

    def _for_kernel(self) -> Self:
        """In the form that `_frames`, `_kernel` and a fit take."""
        return self

    def _check_discretisation(self, rule: Rule) -> None:
        """Refuse one that does not go with these outputs."""

    def _with_labels(self, labels: Any) -> Self:
        raise InputError(f"{self._description()} describe the raw signal; leave out labels")

    # Fitting

    @classmethod
    @abstractmethod
    def _guess(cls, memberships: Floats, data: DataSummary) -> Self:
        """A start from the memberships (n, m) of the labels."""

    @classmethod
    def _other_memberships(cls, n_states: int, data: DataSummary) -> list[Floats]:
        """Starts to try beside the metastable sets."""
        return []

    @abstractmethod
    def _carried_to(self, data: DataSummary) -> Self:
        """As a start on other data."""

    def _softened(self, guess: Self) -> Self:
        """After a fit to part of the data: with room for what that part did not show."""
        return self

    @abstractmethod
    def _maximise(self, sums: Floats, data: DataSummary) -> Self:
        """The M-step."""

    def _log_prior(self, data: DataSummary) -> float:
        return 0.0

    def _visits(self, sums: Floats) -> Floats:
        """The frames in each state, for sums with any leading axes."""
        return sums[..., 0]

    def _warn_of_fit(self, data: DataSummary) -> None:
        """Tell of a fit that has run into a limit of the family."""

    @abstractmethod
    def _overlaps(self, other: Self) -> Floats:
        """The Bhattacharyya coefficient of each state with each of `other`: 1 where they are the same."""

    # Free coordinates

    @abstractmethod
    def _coordinates(self, data: DataSummary) -> Floats:
        """One vector, state by state, in which EM's steps are extrapolated."""

    @abstractmethod
    def _information(self, sums: Floats, data: DataSummary) -> Floats:
        """The Fisher information of the complete data along each coordinate."""

    @abstractmethod
    def _from_coordinates(self, coordinates: Floats, data: DataSummary) -> Self:
        """Valid outputs for any coordinates near these."""

    def _local_coordinates(self, sums: Floats, data: DataSummary) -> Any:
        """For the error bars: an object like `LocalCoordinates`."""
        return LocalCoordinates(self, sums, data)

    def _draw(self, sums: Floats, fitted: Self, data: DataSummary, rng: np.random.Generator) -> Self:
        """From the posterior, given the sums along a hidden path; by default its normal approximation."""
        best = self._maximise(sums, data)
        errors = best._information(sums, data) ** -0.5
        return best._from_coordinates(best._coordinates(data) + errors * rng.normal(size=len(errors)), data)

    # What is seen

    @abstractmethod
    def _emit(self, states: np.ndarray, rng: np.random.Generator, rule: Rule = None) -> np.ndarray:
        """A frame for each entry of `states`, in the form in which a model takes data."""

    @abstractmethod
    def _centres(self, rule: Rule) -> Floats | None:
        """Where each state lies on the signal's axis, shape (m,) or (m, d). None for bare labels."""

    def _signal_means(self, rule: Rule) -> Floats | None:
        """The centres, if they are plain means. Those of angles are not."""
        return self._centres(rule)

    def _widths(self) -> Floats | None:
        """The spread of each state about its centre, in the same shape. None for a table."""
        return None

    def _plotted(self, frames: Floats) -> Floats:
        """Observations (k, d) on the axes of the centres."""
        return frames

    def _axis_names(self, columns: tuple[str, ...] | None) -> tuple[str, ...] | None:
        """The names of those axes, for data with these columns."""
        return columns

    def _curves(self, column: int) -> tuple[Floats, Floats] | None:
        """Points along an axis and each state's density there, (k,) and (m, k). None for a table."""
        return None

    @abstractmethod
    def _cell_probabilities(self, data: DataSummary) -> tuple[Integers, Floats]:
        """Rising labels of the kind in `data`, and the probability (m, n) of each in each state."""

    def _to_deeptime(self, hmm: ModuleType) -> Any:
        """As an output model of the module `deeptime.markov.hmm`."""
        raise InputError(f"deeptime has no {self._description()}. Fit with bins or Gaussian outputs")

    def _description(self) -> str:
        return self._TITLE

    def _record(self) -> Mapping[str, Any]:
        """What JSON tells of the outputs, beside their centres."""
        return {"outputs": self._NAME}


class LocalCoordinates:
    """Coordinates about fitted outputs, with unit information of the complete data in every direction.

    `interior` says which of them are clear of their bounds.
    """

    def __init__(self, centre: Outputs, sums: Floats, data: DataSummary) -> None:
        self._data, self._origin = data, centre._coordinates(data)
        self._scales = np.sqrt(centre._information(sums, data))
        self.interior = np.repeat(centre._visits(sums) > LEAST_COUNT, len(self._origin) // len(sums))

    def position(self, outputs: Any) -> Floats:
        return (outputs._coordinates(self._data) - self._origin) * self._scales

    def at(self, position: Floats, near: Any) -> Any:
        return near._from_coordinates(self._origin + position / self._scales, self._data)
