"""Whether the rates stay the same from the beginning of the data to its end."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.models.hmm import HMM
from pmmhmm.validation.jump_counts import count_jumps, owners_by_name, seen_part
from pmmhmm.validation.verdict import Doubt

_SIGNIFICANT = 4.0
_MATTERS = 1.3  # each half is then about 15% from the pooled rate
_FEWEST_JUMPS = 10.0


def check_early_late(model: HMM, data: Any, threads: int | None = None) -> Doubt | None:
    """A doubt if the rate out of a level differs between the halves of the trajectories, or of their list."""
    seen = seen_part(model, data)
    counts = count_jumps(model, seen, owners_by_name(seen), threads)
    both = np.stack([counts.observed, counts.expected])
    n, _, n_levels = counts.observed.shape
    halves = {}
    if counts.observed.sum() >= n:  # shorter runs are mostly their relaxation from where they were started
        halves["in the second half of a trace than in the first"] = np.split(both, 2, axis=2)
    if n >= 8:
        halves["in the later traces than in the earlier ones"] = np.array_split(both.sum(axis=2), 2, axis=1)
    for where, parts in halves.items():
        (early, early_variance), (late, late_variance) = (
            _log_speeds(*p.reshape(2, -1, n_levels)) for p in parts
        )
        scores = np.abs(late - early) / np.sqrt(early_variance + late_variance)
        scores[np.abs(late - early) < np.log(_MATTERS)] = 0.0
        if scores.max() > _SIGNIFICANT:
            level = int(scores.argmax())
            ratio, name = np.exp(late - early)[level], list(dict.fromkeys(model.state_levels))[level]
            return Doubt(
                f"The rates change in time: {'level' if model.scheme else 'state'} {name} is left "
                f"{max(ratio, 1 / ratio):.1f} times {'faster' if ratio > 1 else 'more slowly'} {where}.",
                f"The difference is {scores[level]:.1f} standard errors.",
                "Fit the early and the late data apart, and look for what changed during the experiment.",
            )
    return None


def _log_speeds(observed: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """For each level, ln(observed / expected) and its variance, from how the rows scatter."""
    jumps, predicted = observed.sum(axis=0) + 0.5, expected.sum(axis=0) + 0.5
    scatter = ((observed - expected * jumps / predicted) ** 2).sum(axis=0) / (1 - 1 / max(len(observed), 2))
    variances = np.maximum(scatter, jumps) / jumps**2
    return np.log(jumps / predicted), np.where(predicted < _FEWEST_JUMPS, np.inf, variances)
