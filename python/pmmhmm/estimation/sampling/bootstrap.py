"""The block bootstrap."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import ConvergenceWarning, warn
from pmmhmm.estimation.em import EM, evaluate
from pmmhmm.estimation.sampling.expansion import Expansion
from pmmhmm.estimation.sampling.kinetics import kinetic_summaries
from pmmhmm.inference.parameters import Parameters, Statistics

_TRIALS = 12
_LARGEST_MISS = 0.4  # of the linear step, beside the spread of the samples
_TOLERANCE = 0.002  # of a refit, in log-likelihood for each lagged sequence
_MOST_ITERATIONS = 100
_LEAST_WEIGHT = 1e-6


def block_weights(n_blocks: int, n_observed: int, count: int, rng: np.random.Generator) -> Floats:
    """Dirichlet weights of mean 1, shape (count, n_blocks).

    Unlike whole numbers of copies they never lose a state that lives in one block. Their concentration varies
    so that a mean over few blocks gets Student's distribution, and not a normal one that is too narrow.
    """
    shapes = np.maximum(rng.chisquare(n_observed - 1, (count, 1)) - 1.0, 0.5) / n_observed
    weights = rng.standard_gamma(shapes, (count, n_blocks)) + _LEAST_WEIGHT
    return weights / weights.mean(axis=1, keepdims=True)


class Bootstrap:
    """Samples by one linear step each where trials bear that out, and by refits where they do not."""

    def __init__(self, expansion: Expansion) -> None:
        self._expansion, self._m_step = expansion, expansion.m_step
        self._e_step = expansion.problem.e_step(
            expansion.chart.centre.n_states, expansion.lag, blocks=expansion.blocks.blocks
        )

    def sample(self, count: int, rng: np.random.Generator, advance: Callable[[], None]) -> list[Parameters]:
        blocks = self._expansion.blocks
        weights = block_weights(len(blocks.blocks), blocks.n_observed, max(count, _TRIALS), rng)
        is_linear = self.miss(weights[:_TRIALS]) < _LARGEST_MISS
        samples, unfinished = [], 0
        for row in weights[:count]:
            sample = self._expansion.reweighted(row)
            if not is_linear:
                em = self.refit(row, sample)
                sample, unfinished = em.best.parameters, unfinished + (not em.converged)
            samples.append(sample)
            advance()
        if unfinished > count / 10:
            warn(
                f"{unfinished} of {count} bootstrap fits did not converge, so the intervals may be too "
                "narrow. The data barely determines this model; try fewer states.",
                ConvergenceWarning,
            )
        return samples

    def miss(self, weights: Floats) -> float:
        """How far a second Newton step moves the worst timescale or population, beside the first."""
        chart, response = self._expansion.chart, self._expansion.response
        pairs = []
        for row in weights:
            first = self._expansion.reweighted(row)
            statistics = self._e_step.statistics(first, row)
            if not np.isfinite(statistics.log_likelihood):
                return np.inf
            position, plain = chart.position(first), self._m_step.maximise(statistics, first)
            step = response.of(chart.position(plain) - position - self._expansion.origin)
            pairs.append([first.transitions, chart.parameters(position + step, plain).transitions])
        firsts, seconds = (kinetic_summaries(stack) for stack in np.swapaxes(pairs, 0, 1))
        spreads = np.abs(firsts - kinetic_summaries(chart.centre.transitions[None])).mean(axis=0)
        return float((np.abs(seconds - firsts).mean(axis=0) / (spreads + 1e-6)).max())

    def refit(self, weights: Floats, guess: Parameters) -> EM:
        """EM on the weighted blocks, from `guess` or from the plain EM step, whichever is more likely."""

        def expect(parameters: Parameters) -> Statistics:
            return self._e_step.statistics(parameters, weights)

        start = max(
            (self._expansion.em_step(weights), guess),
            key=lambda parameters: evaluate(parameters, expect, self._m_step).objective,
        )
        em = EM.starting_at(start, expect, self._m_step)
        return em.run(_TOLERANCE * self._expansion.lag, _MOST_ITERATIONS)
