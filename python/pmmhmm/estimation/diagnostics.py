"""Warnings about a fitted model that the data may not support."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.sparse.csgraph import connected_components

from pmmhmm._types import Floats
from pmmhmm.data.phrases import counted
from pmmhmm.errors import ConvergenceWarning, ModelWarning, warn
from pmmhmm.inference.parameters import Parameters
from pmmhmm.kinetics.matrices import graph

_EMPTY_FRAMES = 1.0  # in each lagged sequence
_ALIKE_OVERLAP = 0.99
_LEAST_JUMPS = 0.1
_ONE_WAY = 0.3
_SAME_OPTIMUM = 1.0  # in log-likelihood


def count_at_best(log_likelihoods: list[float]) -> int:
    return sum(value > max(log_likelihoods) - _SAME_OPTIMUM for value in log_likelihoods)


def warn_of_search(converged: bool, iterations: int, restarts: list[float]) -> None:
    if not converged:
        warn(
            f"The fit did not converge in {counted(iterations, 'iteration')}. "
            "Raise max_iter, go on with init=model, or try fewer states.",
            ConvergenceWarning,
        )
    if (found := count_at_best(restarts)) < len(restarts):
        warn(
            f"The restarts disagree: {found} of {len(restarts)} fits reached the best optimum, which is "
            "kept. If that is only one, try more restarts or fewer states.",
            ModelWarning,
        )


def warn_of_needless_states(parameters: Parameters, counts: Floats, lag: int) -> None:
    """States that are empty, alike, or shorter-lived than the lag."""
    visits = counts.sum(axis=1)
    empty = visits < min(_EMPTY_FRAMES * lag, 1e-3 * visits.sum())
    brief = (parameters.transitions.diagonal() < np.exp(-1)) & ~empty
    overlaps = parameters.outputs._overlaps(parameters.outputs)
    alike = [
        pair
        for pair in itertools.combinations(np.flatnonzero(~empty).tolist(), 2)
        if overlaps[pair] > _ALIKE_OVERLAP
    ]
    findings = []
    if empty.any():
        findings.append(f"{_states(empty)} empty")
    if alike:
        findings.append(
            f"states {', '.join(f'{a} and {b}' for a, b in alike[:6])} are alike in their outputs"
        )
    if brief.any():
        findings.append(f"{_states(brief)} shorter-lived than the lag")
    if findings:
        remedy = "Try fewer states" + (", or a shorter lag." if brief.any() and lag > 1 else ".")
        warn(
            f"The data may not support {parameters.n_states} states: {'; '.join(findings)}. {remedy}",
            ModelWarning,
        )


def warn_of_broken_links(counts: Floats, lag: int) -> None:
    """States that are not seen both to be entered and to be left, so that their populations are guesses."""
    visits = counts.sum(axis=1) + counts.sum(axis=0)
    # One jump is seen by up to `lag` sequences. A small share of that is doubt about a frame, not a jump.
    links = counts >= np.maximum(_LEAST_JUMPS, _ONE_WAY * np.minimum(lag, counts + counts.T))
    sets = connected_components(graph(links.astype(float)), connection="strong")[1]
    inside = sets == np.bincount(sets, visits).argmax()
    outside = ~inside & (visits >= _LEAST_JUMPS)
    if not outside.any():
        return
    entered, left = links[inside][:, outside].any(), links[outside][:, inside].any()
    how = {(True, False): "entered but never left", (False, True): "left but never entered"}.get(
        (bool(entered), bool(left)), "not connected to the others in both directions"
    )
    warn(
        f"In the data, {_states(outside)} {how}, so the populations and the slowest timescale mean nothing. "
        f"Add data, or in Python take the rest: model.submodel({np.flatnonzero(inside).tolist()}).",
        ModelWarning,
    )


def _states(chosen: np.ndarray) -> str:
    indices = ", ".join(map(str, np.flatnonzero(chosen)))
    return f"state {indices} is" if chosen.sum() == 1 else f"states {indices} are"
