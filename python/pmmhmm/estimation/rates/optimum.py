"""From a good start to the maximum, with few passes over data that is large or on a cluster."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.chains.frame_matrices import LEAST_WILD_SHARE, Mechanism
from pmmhmm.chains.scheme import Scheme
from pmmhmm.estimation.rates.cell_data import CellData
from pmmhmm.estimation.rates.coordinates import Hypothesis
from pmmhmm.estimation.rates.curvature import fit_to_part, is_fair, rough_spread
from pmmhmm.estimation.rates.likelihood import ROUGH_ITERATIONS, ROUGH_TOLERANCE, Likelihood, RateFit

_NEWTON_STEPS = 12


def optimum(
    data: CellData, hypothesis: Hypothesis, start: Mechanism, visits: Floats, tol: float, max_iter: int
) -> RateFit:
    """`visits` are about the frames in each state."""
    likelihood = Likelihood(data, hypothesis)
    if data.part is data:
        return likelihood.maximise(likelihood.near(start, visits), tol, max_iter)
    on_part = fit_to_part(likelihood, start, visits, min(tol, ROUGH_TOLERANCE))
    start = on_part.mechanism if is_fair(data, on_part) else start
    if data.part.n_seen < data.n_seen:
        start, tol = revived(start, hypothesis.scheme, on_part.visits), max(tol, ROUGH_TOLERANCE)
    fit = likelihood.near(start, on_part.visits)
    if is_fair(data, on_part):
        spread = rough_spread(likelihood, fit, on_part)
        fit = _newton(likelihood, fit, spread, tol, min(_NEWTON_STEPS, max_iter))
    return fit if fit.converged else likelihood.maximise(fit, tol, max_iter)


def refit(
    data: CellData,
    fit: RateFit,
    hypothesis: Hypothesis,
    tol: float = ROUGH_TOLERANCE,
    max_iter: int = ROUGH_ITERATIONS,
) -> RateFit:
    """The optimum of another hypothesis on the same states, from that of `fit`."""
    start = revived(fit.mechanism, hypothesis.scheme, fit.visits)
    return optimum(data, hypothesis, start, fit.visits, tol, max_iter)


def revived(mechanism: Mechanism, scheme: Scheme, visits: Floats) -> Mechanism:
    """With the scheme's links only, and nothing at zero, where no gradient would move it."""
    rates = np.maximum(mechanism.rates, 0.5 / (visits[:, None] + 50)) * scheme.links
    initial = 0.98 * mechanism.initial / mechanism.initial.sum() + 0.02 / len(visits)
    wild_share = max(mechanism.wild_share, 2 * LEAST_WILD_SHARE)
    return replace(mechanism, rates=rates, initial=initial, wild_share=wild_share)


def _newton(likelihood: Likelihood, fit: RateFit, spread: Floats, tol: float, most: int) -> RateFit:
    """BFGS from the covariance `spread` spreadᵀ, for as long as its steps gain."""
    low, high = likelihood.coordinates.low, likelihood.coordinates.high
    covariance = spread @ spread.T
    history: list[float] = []
    for _ in range(most):
        blocked = np.where(fit.gradient > 0, fit.position >= high, fit.position <= low)
        step = covariance @ (fit.gradient * ~blocked) * ~blocked
        step = step.clip(low - fit.position, high - fit.position)
        if abs(fit.gradient @ step) / 2 < tol:
            return replace(fit, history=tuple(history), converged=True)
        trial = likelihood.at((fit.position + step).clip(low, high))
        step = trial.position - fit.position
        if (bend := step @ (change := fit.gradient - trial.gradient)) > 0:
            projection = np.eye(len(step)) - np.outer(step, change) / bend
            covariance = projection @ covariance @ projection.T + np.outer(step, step) / bend
        fit = max(fit, trial, key=lambda each: each.log_likelihood)
        history.append(fit.log_likelihood)
        likelihood.data.advance()
    return replace(fit, history=tuple(history))
