"""The command line. Nothing heavy is imported before a command runs, so that `--help` answers at once."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from pmmhmm.cli.exits import Exit, guarded

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `pmmhmm` on `arguments`, by default those of the process, and return the exit code."""
    if "numpy" not in sys.modules:
        # Our own threads do the work. Each of BLAS's would only reserve memory, which a job's limit counts.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return guarded(lambda: _run(list(sys.argv[1:] if arguments is None else arguments)))


def _run(arguments: list[str]) -> Exit | None:
    from pmmhmm.cli.commands import run

    return run(arguments)
