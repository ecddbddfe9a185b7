"""What the checks on samples look at: the relaxation processes and the populations."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.data.units import format_time
from pmmhmm.errors import ModelWarning, warn
from pmmhmm.models.hmm import HMM

_FEW_EVENTS = 10
_LISTED = 3


def kinetic_summaries(transitions: Floats) -> Floats:
    """The logarithms of the m − 1 gaps 1 − |λ| and of the m populations, for a stack (k, m, m)."""
    values, vectors = np.linalg.eig(transitions.swapaxes(1, 2))
    gaps = 1.0 - np.sort(np.abs(values), axis=1)[:, -2::-1]
    leading = np.abs(vectors[np.arange(len(values)), :, values.real.argmax(axis=1)])
    return np.log(np.maximum(np.hstack([gaps, leading / leading.sum(axis=1, keepdims=True)]), 1e-15))


def events_by_process(model: HMM, counts: Floats) -> Floats:
    """How many jumps each timescale rests on, given the hidden counts of all lagged sequences.

    A jump adds to a relaxation rate by the squared change of the eigenvector. This is the number of equal
    jumps that would give the same relative error; with two states it is the number of jumps.
    """
    jumps = counts / model.lag
    events = []
    for vector in model.right_eigenvectors.T[1:]:
        changes = np.abs(vector[:, None] - vector) ** 2
        events.append((jumps * changes).sum() ** 2 / max((jumps * changes**2).sum(), 1e-300))
    return np.array(events)


def warn_of_rare_processes(model: HMM, counts: Floats) -> None:
    events = events_by_process(model, counts)
    rare = np.flatnonzero(events < _FEW_EVENTS)
    if not len(rare):
        return
    found = [
        f"{'the slowest process' if index == 0 else f'process {index + 1}'} "
        f"({format_time(model.timescales[index], model.time_unit)}) {_how_often(events[index])}"
        for index in rare[:_LISTED]
    ]
    more = f"; and so do {len(rare) - _LISTED} more" * (len(rare) > _LISTED)
    warn(
        f"A rare process happens only a few times in the data: {'; '.join(found)}{more}. Its timescale and "
        "the populations that it connects are orders of magnitude at best, and their intervals are rough. "
        "Only more data can mend that.",
        ModelWarning,
    )


def _how_often(events: float) -> str:
    count = round(events)
    return f"rests on about {count} transitions" if count > 1 else "rests on one transition at most"
