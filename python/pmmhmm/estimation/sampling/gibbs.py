"""The Gibbs sampler: hidden paths given the parameters, and parameters given the paths."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.estimation.output_estimators import GaussianEstimator
from pmmhmm.estimation.sampling.bootstrap import block_weights
from pmmhmm.estimation.sampling.expansion import Expansion
from pmmhmm.estimation.sampling.kinetics import kinetic_summaries
from pmmhmm.estimation.sampling.mixing import mixing
from pmmhmm.estimation.sampling.output_draws import draw_gaussians, draw_labels
from pmmhmm.estimation.sampling.transition_draws import ChainSampler
from pmmhmm.inference.parameters import GaussianOutputs, LabelOutputs, Outputs, Parameters
from pmmhmm.inference.passes import Passes

CHAINS = 4
_SHORTEST_RUN = 50  # draws that each chain keeps; the diagnostics need them
_FEWEST_SWEEPS, _MOST_SWEEPS = 2, 24  # between draws that are kept
_WARM_UP = 10  # draws


@dataclass(frozen=True, eq=False)
class Draws:
    samples: list[Parameters]
    r_hat: float
    effective_samples: float


class Gibbs:
    """It samples the posterior that takes the lagged sequences for independent."""

    def __init__(self, expansion: Expansion) -> None:
        assert isinstance(expansion.e_step, Passes)
        self._expansion, self._passes, self._fitted = expansion, expansion.e_step, expansion.chart.centre
        self._chain = ChainSampler(expansion.m_step.chain, self._fitted.transitions)
        self._stopped = threading.Event()
        # A sweep keeps the same share of a deviation that an EM step does, which gives the correlation time.
        slowest = expansion.response.curvatures.min(initial=1.0)
        self._sweeps = int(np.clip(np.ceil(1.5 / slowest), _FEWEST_SWEEPS, _MOST_SWEEPS))

    @staticmethod
    def draws_needed(count: int) -> int:
        """How often `sample` reports progress."""
        return CHAINS * (_WARM_UP + max(-(-count // CHAINS), _SHORTEST_RUN))

    def sample(self, count: int, rng: np.random.Generator, advance: Callable[[], None]) -> Draws:
        length = self.draws_needed(count) // CHAINS
        streams = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=(CHAINS, 2))]
        workers = min(CHAINS, self._expansion.problem.threads or os.cpu_count() or 1)
        with ThreadPoolExecutor(workers) as pool:
            try:
                runs = list(pool.map(lambda stream: self._run(length, stream, advance), streams))
            finally:
                self._stopped.set()  # on Ctrl-C or an error, the other chains end too
        kept = [sample for samples, _ in runs for sample in samples]
        chosen = np.linspace(0, len(kept) - 1, count).round().astype(int)
        return Draws([kept[index] for index in chosen], *mixing(np.array([trace for _, trace in runs])))

    def _run(
        self, length: int, rng: np.random.Generator, advance: Callable[[], None]
    ) -> tuple[list[Parameters], Floats]:
        """One chain's draws, and the kinetics after each of its sweeps."""
        # Chains start apart, as R-hat needs.
        blocks = self._expansion.blocks
        current = self._expansion.em_step(block_weights(len(blocks.blocks), blocks.n_observed, 1, rng)[0])
        samples, matrices = [], []
        for _ in range(length):
            for _ in range(self._sweeps):
                if self._stopped.is_set():
                    return [], np.empty(0)
                current = self._sweep(current, rng)
                matrices.append(current.transitions)
            samples.append(current)
            advance()
        return samples[_WARM_UP:], kinetic_summaries(np.array(matrices[_WARM_UP * self._sweeps :]))

    def _sweep(self, current: Parameters, rng: np.random.Generator) -> Parameters:
        path = self._passes.sampled_statistics(current, int(rng.integers(2**63)))
        chain = self._chain.draw(path.transitions, path.first_states, current.transitions, rng)
        return Parameters(*chain, self._draw_outputs(path.outputs, current.outputs, rng))

    def _draw_outputs(self, sums: Floats, previous: Outputs, rng: np.random.Generator) -> Outputs:
        if isinstance(previous, LabelOutputs):
            return draw_labels(sums, previous, rng)
        fitted, estimator = self._fitted.outputs, self._expansion.m_step.outputs
        assert isinstance(fitted, GaussianOutputs) and isinstance(estimator, GaussianEstimator)
        drawn = draw_gaussians(sums, previous, fitted, rng)
        return replace(drawn, covariances=estimator.floored(drawn.covariances))
