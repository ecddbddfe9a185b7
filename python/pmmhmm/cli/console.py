"""Results to standard output, and warnings to standard error."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from pmmhmm.cli.exits import printable, tell
from pmmhmm.cli.options import General
from pmmhmm.errors import PmmhmmWarning
from pmmhmm.models.summary import Summary
from pmmhmm.report.records import for_json
from pmmhmm.report.wording import for_command_line
from pmmhmm.validation.verdict import DoubtWarning


@dataclass
class Console:
    general: General
    warnings: list[str] = field(default_factory=list)

    def warn(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self.warnings:
            self.warnings.append(str(message))
            if not isinstance(message, DoubtWarning):
                self.say("warning", str(message))

    def say(self, kind: str, message: str) -> None:
        if not self.general.quiet:
            tell(kind, for_command_line(message))

    def result(self, record: dict[str, Any], text: str) -> None:
        """Print `text`, or with --json `record`, which gains the warnings."""
        if self.general.json:
            given = list(dict.fromkeys([*self.warnings, *record.get("warnings", ())]))
            print(json.dumps(for_json(record | {"warnings": given}), allow_nan=False))
        else:
            print(printable(for_command_line(text)))

    def table(self, summary: Summary) -> str:
        """A summary without the warnings that standard error has shown."""
        notes = [note for note in summary.notes if self.general.quiet or not note.startswith("Warning:")]
        return replace(summary, notes=notes).text()


@contextmanager
def opened(general: General) -> Iterator[Console]:
    """A console that shows each warning as one line, as soon as it is raised."""
    console = Console(general)
    with warnings.catch_warnings():
        warnings.simplefilter("always", PmmhmmWarning)
        warnings.showwarning = console.warn  # type: ignore[assignment]
        yield console


@contextmanager
def client_of(scheduler: str | None) -> Iterator[Any]:
    """A Dask client, or None without a scheduler."""
    if scheduler is None:
        yield None
        return
    from pmmhmm.distributed.connection import connect

    with connect(scheduler) as client:
        yield client
