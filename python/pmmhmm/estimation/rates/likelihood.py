"""The likelihood of one hypothesis on the data, and the climb to its maximum."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from pmmhmm._types import Floats
from pmmhmm.chains.frame_matrices import FASTEST_RATE, FrameMatrices, Mechanism
from pmmhmm.estimation.rates.cell_data import CellData
from pmmhmm.estimation.rates.coordinates import Coordinates, Hypothesis
from pmmhmm.inference.parameters import Statistics

ROUGH_TOLERANCE, ROUGH_ITERATIONS = 0.05, 150
_FIRST_ROUND, _LATER_ROUNDS = 20, 150  # iterations, after which the coordinates are scaled anew
_PATIENCE = 5  # iterations over which the gain is judged
_MEMORY = 40


@dataclass(frozen=True, eq=False)
class RateFit:
    """A point of a likelihood, and how it was reached."""

    hypothesis: Hypothesis
    position: Floats
    mechanism: Mechanism
    log_likelihood: float
    gradient: Floats
    transitions: Floats  # (m, m): the expected frames that start and end in each two states
    history: tuple[float, ...] = ()
    converged: bool = False

    def gradient_at(self, position: Floats) -> Floats:
        """At a position that is the same but for the signs of roots."""
        return np.where(position == self.position, self.gradient, -self.gradient)

    @property
    def visits(self) -> Floats:
        """The expected frames in each state."""
        return self.transitions.sum(axis=1)

    @property
    def jumps(self) -> Floats:
        """The expected jumps between each two states."""
        return self.visits[:, None] * self.mechanism.rates


class Likelihood:
    def __init__(self, data: CellData, hypothesis: Hypothesis) -> None:
        self.data, self.hypothesis = data, hypothesis
        self.coordinates = Coordinates(hypothesis, data.series)

    def at(self, position: Floats) -> RateFit:
        """One pass over the data. The result has no negative root, and the gradient that goes with that."""
        position = position.copy()
        position[self.coordinates.squared] = np.abs(position[self.coordinates.squared])
        mechanism = self.coordinates.mechanism(position)
        table = FrameMatrices(mechanism, self.data.series)
        sums = self.data.statistics(table.parameters())
        gradient = self.coordinates.gradient(position, mechanism, _slope(table, sums))
        return RateFit(
            self.hypothesis, position, mechanism, sums.log_likelihood, gradient, _transitions(sums)
        )

    def near(self, mechanism: Mechanism, visits: Floats) -> RateFit:
        return self.at(self.coordinates.position(mechanism, visits))

    def scales(self, fit: RateFit) -> Floats:
        return self.coordinates.scales(fit.position, fit.visits, len(self.data.lengths))

    def maximise(self, start: RateFit, tol: float, max_iter: int) -> RateFit:
        """L-BFGS, in coordinates that the information of the complete data has scaled alike."""
        fit, most = start, _FIRST_ROUND
        history = list(start.history)
        while len(history) < max_iter:
            before, most = fit.log_likelihood, min(most, max_iter - len(history))
            fit, stalled = self._climb(fit, history, tol, most)
            if stalled and (most > _FIRST_ROUND or fit.log_likelihood - before <= max(tol, 1.0)):
                return replace(fit, history=tuple(history), converged=True)
            most = _LATER_ROUNDS
        return replace(fit, history=tuple(history), converged=False)

    def scores(self, fit: RateFit, n_blocks: int) -> tuple[Floats, Floats]:
        """For blocks of time, each one's share of the gradient, and its frames in each state."""
        table = FrameMatrices(fit.mechanism, self.data.series)
        blocks = self.data.block_statistics(table.parameters(), n_blocks)
        scores = [
            self.coordinates.gradient(fit.position, fit.mechanism, _slope(table, each)) for each in blocks
        ]
        return np.array(scores), np.array([_transitions(each).sum(axis=1) for each in blocks])

    def _climb(self, start: RateFit, history: list[float], tol: float, most: int) -> tuple[RateFit, bool]:
        """The best point of at most so many iterations, and whether they had stopped gaining."""
        scales, best, first = self.scales(start), start, len(history)
        low, high = self.coordinates.low, self.coordinates.high

        def cost(offset: Floats) -> tuple[float, Floats]:
            nonlocal best
            position = (start.position + offset * scales).clip(low, high)
            fit = self.at(position) if offset.any() else start
            if fit.log_likelihood > best.log_likelihood:
                best = fit
            return start.log_likelihood - fit.log_likelihood, -fit.gradient_at(position) * scales

        def record(_: Any) -> None:
            history.append(best.log_likelihood)
            self.data.advance()
            if len(history) - first > _PATIENCE and history[-1] - history[-1 - _PATIENCE] < tol:
                raise StopIteration

        bounds = optimize.Bounds((low - start.position) / scales, (high - start.position) / scales)
        options = {"maxiter": most, "maxcor": _MEMORY, "ftol": 0.0, "gtol": tol / 10}
        optimize.minimize(
            cost, 0 * scales, method="L-BFGS-B", jac=True, bounds=bounds, callback=record, options=options
        )
        return best, len(history) - first < most


def counted_rates(data: CellData, mechanism: Mechanism, steps: int) -> tuple[Mechanism, Floats]:
    """A few steps of EM on the rates alone, which are safe far from the optimum. Also the states' frames."""
    visits = np.ones(len(mechanism.rates))
    for _ in range(steps):
        table = FrameMatrices(mechanism, data.series)
        sums = data.statistics(table.parameters())
        visits = _transitions(sums).sum(axis=1)
        factors = (1 + _slope(table, sums).rates / (visits[:, None] + 1)).clip(0.1, 10)
        mechanism = replace(mechanism, rates=(mechanism.rates * factors).clip(0, FASTEST_RATE))
    return mechanism, visits


def _slope(table: FrameMatrices, sums: Statistics) -> Mechanism:
    return table.gradient(sums.outputs, sums.first_states)


def _transitions(sums: Statistics) -> Floats:
    m = len(sums.first_states)
    return sums.outputs.reshape(-1, m, m)[:-1].sum(axis=0)
