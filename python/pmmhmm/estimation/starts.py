"""Choosing the parameters from which the iterations on all data begin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.estimation.conversion import state_order
from pmmhmm.estimation.em import EM
from pmmhmm.estimation.guess import Guesser
from pmmhmm.estimation.m_step import MStep
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.parameters import Parameters

_WARM_UP_FRAMES = 200_000
_WARM_UP_FRAMES_PER_PARAMETER = 100
_WARM_UP_ITERATIONS = 100
_WARM_UP_TOL = 0.3  # the optimum of part of the data is only near that of the whole anyway


@dataclass(frozen=True, eq=False)
class Starter:
    prepared: PreparedData
    guesser: Guesser
    m_step: MStep
    n_states: int
    lag: int
    accelerate: bool

    def best_guess(self) -> Parameters:
        memberships = [self.guesser.metastable(self.n_states)]
        memberships += self.prepared.family._other_memberships(self.n_states, self.prepared.summary)
        return self._warmed_up([self._from_memberships(each) for each in memberships])

    def random_guess(self, rng: np.random.Generator) -> Parameters:
        return self._warmed_up([self._from_memberships(self.guesser.random(self.n_states, rng))])

    def _from_memberships(self, memberships: Floats) -> Parameters:
        guess = self.guesser.parameters(memberships)
        known = self.m_step.chain.populations
        if known is not None:
            guess = guess.reordered(state_order(self.prepared, guess, known))
        return self.m_step.constrained(guess)

    def _warmed_up(self, guesses: list[Parameters]) -> Parameters:
        """The best guess after early iterations on a few lagged sequences, as each sees every slow jump."""
        size = guesses[0].outputs._size
        wanted = max(_WARM_UP_FRAMES, _WARM_UP_FRAMES_PER_PARAMETER * size) if self.accelerate else np.inf
        phase_step = int(np.clip(self.prepared.label_counts.sum() / wanted, 1, self.lag))
        if phase_step < 3 and len(guesses) == 1:
            return guesses[0]
        expect = self.prepared.e_step(self.n_states, self.lag, phase_step=phase_step).statistics
        runs = [EM.starting_at(guess, expect, self.m_step, self.accelerate) for guess in guesses]
        best = max(
            (em.run(_WARM_UP_TOL, _WARM_UP_ITERATIONS).best for em in runs), key=lambda each: each.objective
        )
        # What these sequences did not show must not start so near to zero that EM cannot bring it back.
        warm = best.parameters
        initial, outputs = (
            0.999 * warm.initial + 0.001 / self.n_states,
            warm.outputs._softened(guesses[0].outputs),
        )
        return self.m_step.constrained(Parameters(warm.transitions, initial, outputs))
