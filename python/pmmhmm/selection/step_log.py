"""What went wrong in the steps of an analysis: warnings, failures and doubts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from typing import TypeVar

from pmmhmm.errors import DataWarning, InputError, PmmhmmWarning, collect_warnings, warn, warn_again
from pmmhmm.validation.verdict import Doubt, DoubtWarning, doubt_from

_Result = TypeVar("_Result")


@dataclass
class StepLog:
    """Each warning is passed on once, when its step ends, and is either a note or a doubt."""

    warnings: dict[str, str] = field(default_factory=dict)  # the step of each message
    failures: dict[str, str] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _held: list[PmmhmmWarning] = field(default_factory=list)

    @contextmanager
    def step(self, name: str, *, is_aside: bool = False) -> Iterator[None]:
        """A warning about the model is a doubt, unless the result does not rest on the step."""
        raised: list[PmmhmmWarning] = []
        try:
            with collect_warnings() as raised:
                yield
        finally:
            for warning in raised:
                if not self._is_new(name, str(warning), type(warning)):
                    continue
                if is_aside or isinstance(warning, DataWarning):
                    self.notes.append(str(warning))
                else:
                    self.doubts.append(doubt_from(str(warning), name))

    def attempt(self, name: str, work: Callable[[], _Result], *, is_aside: bool = False) -> _Result | None:
        """The result of a step that may fail, or else None and a doubt."""
        try:
            with self.step(name, is_aside=is_aside):
                return work()
        except Exception as error:  # whatever it is, the other results are still worth having
            self.failures[name] = describe_failure(error)
            doubt = doubt_from(f"{name} could not be done: {self.failures[name]}", name)
            self.doubts.append(doubt)
            warn(str(doubt), DoubtWarning)
            return None

    def doubt(self, name: str, doubts: Iterable[Doubt | None], *, aloud: bool = True) -> None:
        """Doubts that are not `aloud` reach the verdict, and raise no warning."""
        for doubt in filter(None, doubts):
            if not aloud or self._is_new(name, str(doubt), DoubtWarning):
                self.doubts.append(doubt)

    @contextmanager
    def on_trial(self) -> Iterator[StepLog]:
        """A copy for work that may be thrown away. Nothing in it is passed on until it is accepted."""
        trial = deepcopy(self)
        try:
            with collect_warnings() as trial._held:
                yield trial
        except BaseException:  # the warnings may explain the error
            self.accept(trial)
            raise

    def accept(self, trial: StepLog) -> None:
        warn_again(trial._held)
        vars(self).update(vars(trial), _held=[])

    def _is_new(self, name: str, message: str, category: type[PmmhmmWarning]) -> bool:
        if message.endswith(tuple(self.warnings)):  # a scan repeats them after its lags
            return False
        self.warnings[message] = name
        warn(message, category)
        return True


def describe_failure(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"It stopped with {type(error).__name__}: {error}. Try fewer states or another lag."
