"""The Gibbs sampler: hidden paths given the parameters, and parameters given the paths."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.chains.lagged_draws import ChainSampler
from pmmhmm.error_bars.expansion import Expansion
from pmmhmm.error_bars.mixing import mixing
from pmmhmm.error_bars.rare_processes import kinetic_summaries
from pmmhmm.errors import ConvergenceWarning, warn
from pmmhmm.inference.parameters import Parameters

_CHAINS = 4
_SHORTEST_RUN = 50  # draws that each chain keeps; the diagnostics need them
_WARM_UP = 8  # draws
_THINNING = 0.75  # correlation times between draws that are kept
_FEWEST_SWEEPS, _MOST_SWEEPS = 2, 24  # between them, at first
_MOST_DOUBLINGS = 3
_LARGEST_R_HAT, _FEWEST_EFFECTIVE = 1.05, 80


@dataclass(frozen=True, eq=False)
class Draws:
    samples: list[Parameters]
    r_hat: float
    effective_samples: float
    mixed: bool


@dataclass(eq=False)
class _Chain:
    rng: np.random.Generator
    current: Parameters
    kept: list[Parameters] = field(default_factory=list)
    matrices: list[Floats] = field(default_factory=list)  # after every sweep


class Gibbs:
    """It samples the posterior that takes the lagged sequences for independent."""

    def __init__(self, expansion: Expansion) -> None:
        self._expansion, self._passes, self._fitted = (
            expansion,
            expansion.e_step,
            expansion.coordinates.centre,
        )
        self._transitions = ChainSampler(expansion.m_step.chain, self._fitted.transitions)
        self._stopped = threading.Event()

    @staticmethod
    def draws_needed(count: int) -> int:
        """How often `sample` reports progress, unless the chains have to run on."""
        return _CHAINS * (_WARM_UP + _run_length(count))

    def sample(self, count: int, rng: np.random.Generator, advance: Callable[[], None]) -> Draws:
        """Chains that have not mixed run for twice as long, a few times, while that has a chance to help."""
        chains = [self._start(np.random.default_rng(seed)) for seed in rng.integers(2**63, size=(_CHAINS, 2))]
        sweeps = int(
            np.clip(np.ceil(_THINNING * _correlation_time(self._expansion)), _FEWEST_SWEEPS, _MOST_SWEEPS)
        )
        self._run(chains, _WARM_UP, sweeps, advance)
        chains = [_Chain(chain.rng, chain.current) for chain in chains]
        for doubling in range(_MOST_DOUBLINGS + 1):
            for chain in chains:
                del chain.kept[::2]
            self._run(chains, _run_length(count) - len(chains[0].kept), sweeps << doubling, advance)
            r_hat, effective = mixing(
                np.array([kinetic_summaries(np.array(chain.matrices)) for chain in chains])
            )
            mixed = r_hat <= _LARGEST_R_HAT and effective >= _FEWEST_EFFECTIVE
            if mixed or effective * 2 ** (_MOST_DOUBLINGS - doubling) < _FEWEST_EFFECTIVE:
                break
        if not mixed:
            warn(
                f"The chains have mixed poorly: R-hat is {r_hat:.2f} (it should be below {_LARGEST_R_HAT}) "
                f"and the effective sample size is {effective:.0f} (it should be above {_FEWEST_EFFECTIVE}), "
                "so the intervals may be too narrow. Raise n_samples, try fewer states, or use "
                'method="bootstrap".',
                ConvergenceWarning,
            )
        kept = [sample for chain in chains for sample in chain.kept]
        chosen = np.linspace(0, len(kept) - 1, count).round().astype(int)
        return Draws([kept[index] for index in chosen], r_hat, effective, mixed)

    def _start(self, rng: np.random.Generator) -> _Chain:
        """Chains start apart, as R-hat needs, but not so far that one has lost a rare transition."""
        weights = (1.0 + self._expansion.blocks.random_weights(rng)) / 2
        return _Chain(rng, self._expansion.em_step(weights))

    def _run(self, chains: list[_Chain], draws: int, sweeps: int, advance: Callable[[], None]) -> None:
        def extend(chain: _Chain) -> None:
            for sweep in range(1, draws * sweeps + 1):
                if self._stopped.is_set():
                    return
                chain.current = self._sweep(chain.current, chain.rng)
                chain.matrices.append(chain.current.transitions)
                if sweep % sweeps == 0:
                    chain.kept.append(chain.current)
                    advance()

        with ThreadPoolExecutor(
            min(_CHAINS, self._expansion.prepared.threads or os.cpu_count() or 1)
        ) as pool:
            try:
                list(pool.map(extend, chains))
            except BaseException:
                self._stopped.set()  # on Ctrl-C or an error, the other chains end too
                raise

    def _sweep(self, current: Parameters, rng: np.random.Generator) -> Parameters:
        path = self._passes.sampled_statistics(current, int(rng.integers(2**63)))
        chain = self._transitions.draw(path.transitions, path.first_states, current.transitions, rng)
        outputs = current.outputs._draw(path.outputs, self._fitted.outputs, self._expansion.m_step.data, rng)
        return Parameters(*chain, outputs)


def _run_length(count: int) -> int:
    return max(-(-count // _CHAINS), _SHORTEST_RUN)


def _correlation_time(expansion: Expansion) -> float:
    """In sweeps, of the slowest chance to stay. A sweep keeps as much of a deviation as an EM step does."""
    staying, curvatures = expansion.coordinates.chain.staying, expansion.response.curvatures
    variances = expansion.response.basis[:, staying].T ** 2 / curvatures
    return float((variances @ (2 / curvatures - 1) / (variances.sum(axis=1) + 1e-12)).max())
