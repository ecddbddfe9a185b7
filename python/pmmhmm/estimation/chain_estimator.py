"""The M-step of the hidden chain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmhmm import _core
from pmmhmm._types import Floats
from pmmhmm.estimation.reversible import flux_with_populations
from pmmhmm.kinetics.stationary import stationary_distribution

# Of a transition that is allowed. It changes no result, and keeps the kernel clear of underflow.
_LEAST_COUNT = 1e-25


@dataclass(frozen=True, eq=False)
class ChainEstimator:
    """The constraints on the chain. Transitions that are exactly zero stay so."""

    start: str = "free"
    reversible: bool = True
    populations: Floats | None = None

    def maximise(self, counts: Floats, first_states: Floats, previous: Floats) -> tuple[Floats, Floats]:
        """The transition matrix and the initial distribution, after the matrix `previous`."""
        counts = np.maximum(counts, _LEAST_COUNT * (previous > 0))
        if self.start == "equilibrium" and not self.reversible:
            from pmmhmm.estimation.stationary_start import transitions_with_stationary_start

            return self._with_initial(
                transitions_with_stationary_start(counts, first_states, previous), first_states
            )
        if self.start == "equilibrium" and self.populations is None:
            # The convex form needs more steps out of a state than starts in it. Where sequences of one frame
            # break that, a further hidden step is added to the complete data, which keeps this an EM step.
            counts = counts + np.maximum(1.001 * first_states - counts.sum(axis=1), 0.0)[:, None] * previous
            return self._from_flux(_core.reversible_flux(counts, first_states), first_states)
        return self.project(counts, first_states)

    def project(self, counts: Floats, first_states: Floats) -> tuple[Floats, Floats]:
        """The chain within the constraints that best fits the transition counts alone."""
        if self.populations is not None:
            return self._from_flux(flux_with_populations(counts, self.populations), first_states)
        if self.reversible:
            return self._from_flux(_core.reversible_flux(counts, np.zeros(len(counts))), first_states)
        return self._with_initial(counts / counts.sum(axis=1, keepdims=True), first_states)

    def _with_initial(self, transitions: Floats, first_states: Floats) -> tuple[Floats, Floats]:
        weights = first_states if self.start == "free" else stationary_distribution(transitions)
        return transitions, _distribution(weights)

    def _from_flux(self, flux: Floats, first_states: Floats) -> tuple[Floats, Floats]:
        populations = flux.sum(axis=1)
        return flux / populations[:, None], _distribution(
            first_states if self.start == "free" else populations
        )


def _distribution(weights: Floats) -> Floats:
    weights = np.maximum(weights, _LEAST_COUNT)
    return weights / weights.sum()
