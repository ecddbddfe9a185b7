"""The progress bar."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DELAY_SECONDS = 1.0


@contextmanager
def progress_bar(description: str, progress: bool | None, total: int | None = None) -> Iterator[Any]:
    """A tqdm bar on standard error. By default, only long work in a terminal or notebook shows it."""
    in_notebook = "ipykernel" in sys.modules
    shown = (
        (in_notebook or (sys.stderr is not None and sys.stderr.isatty())) if progress is None else progress
    )
    if not shown:
        yield _NoBar()
        return
    from tqdm import tqdm  # the text bar needs no widgets in a notebook

    with tqdm(desc=description, total=total, leave=False, delay=0 if progress else _DELAY_SECONDS) as bar:
        yield bar


class _NoBar:
    def update(self, steps: int = 1) -> None:
        pass

    def set_postfix_str(self, text: str, refresh: bool = True) -> None:
        pass
