"""The block bootstrap."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.error_bars.expansion import Expansion
from pmmhmm.error_bars.few_events import lost_variance, with_lifetime_noise, with_unseen_jumps
from pmmhmm.errors import ConvergenceWarning, warn
from pmmhmm.estimation.em import EM, evaluate
from pmmhmm.inference.parameters import Parameters, Statistics

_TOLERANCE = 0.01  # of a refit, in log-likelihood for each lagged sequence
_MOST_ITERATIONS = 50


def bootstrap_samples(
    expansion: Expansion, count: int, rng: np.random.Generator, advance: Callable[[], None]
) -> list[Parameters]:
    """By one linear step each where trials bear that out, and by refits where they do not."""
    is_linear = expansion.is_linear(rng)
    samples, unfinished = [], 0
    for _ in range(count):
        weights = expansion.blocks.random_weights(rng)
        sample = expansion.reweighted(weights)
        if not is_linear:
            em = refit(expansion, weights, sample)
            sample, unfinished = em.best.parameters, unfinished + (not em.converged)
        samples.append(expansion.in_order(sample))
        advance()
    if unfinished > count / 10:
        warn(
            f"{unfinished} of {count} bootstrap fits did not converge, so the intervals may be too narrow. "
            "The data barely determines this model; try fewer states.",
            ConvergenceWarning,
        )
    samples = with_unseen_jumps(samples, expansion, rng)
    return with_lifetime_noise(samples, lost_variance(expansion), expansion, rng)


def refit(expansion: Expansion, weights: Floats, guess: Parameters, tolerance: float = _TOLERANCE) -> EM:
    """EM on the weighted blocks, from `guess` or from the plain EM step, whichever is more likely."""

    def expect(parameters: Parameters) -> Statistics:
        return expansion.blocks.statistics(parameters, weights)

    starts = (evaluate(start, expect, expansion.m_step) for start in (expansion.em_step(weights), guess))
    best = max(starts, key=lambda estimate: estimate.objective)
    em = EM.starting_at(best.parameters, expect, expansion.m_step)
    return em.run(tolerance * expansion.lag, _MOST_ITERATIONS)
