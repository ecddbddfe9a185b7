"""The EM loop. It is the only one, for every kind of outputs and every engine."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pmmhmm.errors import InputError
from pmmhmm.estimation.acceleration import Accelerator
from pmmhmm.estimation.m_step import MStep
from pmmhmm.inference.parameters import Parameters, Statistics

Expectation = Callable[[Parameters], Statistics]


@dataclass(frozen=True, eq=False)
class Estimate:
    """Parameters, with what an E-step found at them."""

    parameters: Parameters
    statistics: Statistics
    objective: float


@dataclass(eq=False)
class EM:
    """Each iteration is one pass over the data. `best` is always whole, so an interrupt loses nothing."""

    expect: Expectation
    m_step: MStep
    best: Estimate
    accelerator: Accelerator | None
    history: list[float] = field(default_factory=list)
    gain: float = np.inf  # of the last step that was kept
    converged: bool = False

    @classmethod
    def starting_at(
        cls, start: Parameters, expect: Expectation, m_step: MStep, accelerate: bool = True
    ) -> EM:
        first = evaluate(start, expect, m_step)
        if not np.isfinite(first.statistics.log_likelihood):
            raise InputError(
                "The data has probability zero under the starting model. "
                "Give init small positive probabilities in place of its zeros."
            )
        return cls(expect, m_step, first, Accelerator() if accelerate else None)

    def run(self, tol: float, max_iter: int, after_iteration: Callable[[EM], None] = lambda _: None) -> EM:
        """Iterate until steps gain less than `tol`, or `max_iter` in all."""
        while True:
            current, statistics = self.best.parameters, self.best.statistics
            plain = self.m_step.maximise(statistics, current)
            position = self.m_step.coordinates(current)
            em_step = self.m_step.coordinates(plain) - position
            information = self.m_step.information(statistics, current)
            self.converged = self._has_converged(float(em_step @ (information * em_step)), tol)
            if self.converged or len(self.history) >= max_iter:
                return self
            proposal = self.accelerator.propose(position, em_step, information) if self.accelerator else None
            trial = plain if proposal is None else self.m_step.from_coordinates(proposal, plain, statistics)
            estimate = evaluate(trial, self.expect, self.m_step)
            if proposal is None or estimate.objective >= self.best.objective:
                self.gain, self.best = estimate.objective - self.best.objective, estimate
            elif self.accelerator:
                self.accelerator.reject()
            self.history.append(self.best.objective)
            after_iteration(self)

    def _has_converged(self, most_gain: float, tol: float) -> bool:
        """EM's own next step would gain between half of `most_gain` and all of it."""
        is_fast = len(self.history) > 1 and self.accelerator and self.accelerator.is_idle(most_gain)
        if is_fast and most_gain < tol / 2:
            return True  # that step would be the last
        # A poor extrapolation can gain little far from the optimum, so EM's own step must be small too.
        return abs(self.gain) < tol and most_gain / 2 < tol


def evaluate(parameters: Parameters, expect: Expectation, m_step: MStep) -> Estimate:
    statistics = expect(parameters)
    return Estimate(parameters, statistics, m_step.objective(statistics, parameters))
