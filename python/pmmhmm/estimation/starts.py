"""Choosing the parameters from which the iterations on all data begin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.engine import EStep
from pmmhmm.estimation.conversion import state_order
from pmmhmm.estimation.em import EM
from pmmhmm.estimation.guess import Guesser
from pmmhmm.estimation.m_step import MStep
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.parameters import Parameters

_WARM_UP_FRAMES = 200_000
_WARM_UP_FRAMES_PER_PARAMETER = 100
_WARM_UP_ITERATIONS = 100
_LEAST_THINNING = 3  # of the data, for a warm-up to pay
_FAIR_SHARE = 0.5  # of its share of the whole, that each state must have in a part
_WARM_UP_TOL = 0.3
_TOL_PER_PARAMETER = 0.02  # the optimum of a part is about half a unit for each from that of the whole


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
        return self._warmed_up(memberships)

    def random_guess(self, rng: np.random.Generator) -> Parameters:
        return self._warmed_up([self.guesser.random(self.n_states, rng)])

    def _from_memberships(self, memberships: Floats) -> Parameters:
        guess = self.guesser.parameters(memberships)
        known = self.m_step.chain.populations
        if known is not None:
            guess = guess.reordered(state_order(self.prepared, guess, known))
        return self.m_step.constrained(guess)

    def _warmed_up(self, memberships: list[Floats]) -> Parameters:
        """The best guess after early iterations on a little of the data."""
        guesses = [self._from_memberships(each) for each in memberships]
        little = self._little_data(memberships, guesses[0].outputs._size) if self.accelerate else None
        if little is None and len(guesses) == 1:
            return guesses[0]
        expect = (little or self.prepared.e_step(self.n_states, self.lag)).statistics
        runs = [EM.starting_at(guess, expect, self.m_step, self.accelerate) for guess in guesses]
        tol = max(_WARM_UP_TOL, (little is not None) * _TOL_PER_PARAMETER * guesses[0].outputs._size)
        ends = [em.run(tol, _WARM_UP_ITERATIONS).best for em in runs]
        warm = max(ends, key=lambda each: each.objective).parameters
        # What that data did not show must not start so near to zero that EM cannot bring it back.
        transitions = warm.transitions + (little is not None) * self.lag / self.prepared.n_frames
        initial = 0.999 * warm.initial + 0.001 / self.n_states
        return self.m_step.constrained(
            Parameters(transitions, initial, warm.outputs._softened(guesses[0].outputs))
        )

    def _little_data(self, memberships: list[Floats], n_parameters: int) -> EStep | None:
        """A few lagged sequences, as each sees every slow jump. At a short lag, stretches with all states."""
        counts = self.prepared.label_counts
        thinning = counts.sum() / max(_WARM_UP_FRAMES, _WARM_UP_FRAMES_PER_PARAMETER * n_parameters)
        if thinning < _LEAST_THINNING:
            return None
        if self.lag >= _LEAST_THINNING:
            return self.prepared.e_step(self.n_states, self.lag, phase_step=int(min(thinning, self.lag)))
        e_step, in_part = self.prepared.e_step_on_part(
            self.n_states, self.lag, int(self.prepared.n_frames / thinning)
        )
        # Memberships are sharpened, or the common labels would hide that a rare state is lacking.
        states = np.hstack(memberships) ** 4
        return e_step if (in_part @ states >= _FAIR_SHARE * (counts @ states) / thinning).all() else None
