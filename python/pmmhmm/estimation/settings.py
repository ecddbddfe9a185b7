"""The options of a fit, checked."""

from __future__ import annotations

import math
import numbers
import os
from dataclasses import dataclass
from typing import Any

from pmmhmm._types import Seed
from pmmhmm.chains.lagged_estimator import ChainEstimator
from pmmhmm.data.arrays import whole_number
from pmmhmm.errors import InputError
from pmmhmm.kinetics.checks import NO_LIMIT, as_distribution
from pmmhmm.limits import MAX_STATES
from pmmhmm.models.hmm import HMM


@dataclass(eq=False)
class Settings:
    """`fit` describes them."""

    n_states: int
    start: str = "free"
    reversible: bool = True
    init: HMM | None = None
    tol: float = 1e-3
    max_iter: int = 1000
    progress: bool | None = None
    stationary_distribution: Any = None
    output_prior: float = 1.0
    restarts: int = 0
    seed: Seed = None
    accelerate: bool = True
    checkpoint: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        self.n_states = whole_number(self.n_states, "The number of states", 1, MAX_STATES)
        self.max_iter = whole_number(self.max_iter, "max_iter", 0, NO_LIMIT)
        self.restarts = whole_number(self.restarts, "restarts", 0, 10_000)
        if not isinstance(self.tol, numbers.Real) or not float(self.tol) >= 0:
            raise InputError(f"tol must be a gain in log-likelihood of 0 or more; got {self.tol!r}.")
        if not isinstance(self.output_prior, numbers.Real) or not 0 < float(self.output_prior) < math.inf:
            raise InputError(f"output_prior must be a positive count; got {self.output_prior!r}.")
        if self.start not in ("free", "equilibrium"):
            raise InputError(f'start must be "free" or "equilibrium"; got {self.start!r}.')
        if self.init is not None and not isinstance(self.init, HMM):
            raise InputError(
                f"init must be an HMM, not {type(self.init).__name__}. Build one with pmmhmm.HMM."
            )
        if self.init is not None and self.init.n_states != self.n_states:
            raise InputError(f"init has {self.init.n_states} states, but {self.n_states} were asked for.")
        if self.stationary_distribution is not None:
            self._check_populations()

    def chain(self) -> ChainEstimator:
        return ChainEstimator(self.start, bool(self.reversible), self.stationary_distribution)

    def _check_populations(self) -> None:
        known = as_distribution(self.stationary_distribution, self.n_states, "stationary_distribution")
        if not known.min() > 0:
            raise InputError(
                "Every entry of stationary_distribution must be positive. Leave out an empty state."
            )
        if not self.reversible:
            raise InputError(
                "Only a reversible fit can hold the stationary distribution. Leave out one of the two."
            )
        self.stationary_distribution = known
