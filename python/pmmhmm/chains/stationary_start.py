"""The M-step without detailed balance, when the first states come from the stationary distribution."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from pmmhmm._types import Floats
from pmmhmm.kinetics.stationary import stationary_distribution


def transitions_with_stationary_start(counts: Floats, first_states: Floats, previous: Floats) -> Floats:
    """The T that maximises Σ Cᵢⱼ ln Tᵢⱼ + Σ gᵢ ln πᵢ(T), and is never worse than `previous`.

    It has no closed form. The variables are logits, scaled by the counts to even out the curvature.
    """
    identity, scales = np.eye(len(counts)), (counts + 1.0) ** -0.5

    def score(transitions: Floats) -> tuple[float, Floats]:
        """The objective, and T times its derivative by T."""
        populations = np.maximum(stationary_distribution(transitions), 1e-100)
        response = np.linalg.lstsq(
            identity - transitions + populations, first_states / populations, rcond=None
        )[0]
        value = special.xlogy(counts, transitions).sum() + first_states @ np.log(populations)
        return value, counts + transitions * np.outer(populations, response)

    start = max(previous, counts / counts.sum(axis=1, keepdims=True), key=lambda matrix: score(matrix)[0])
    baseline = score(start)[0]

    def matrix_at(steps: Floats) -> Floats:
        weights = start * np.exp((steps.reshape(start.shape) * scales).clip(-30, 30))
        return weights / weights.sum(axis=1, keepdims=True)

    def loss(steps: Floats) -> tuple[float, Floats]:
        transitions = matrix_at(steps)
        value, pull = score(transitions)
        return baseline - value, ((transitions * pull.sum(axis=1, keepdims=True) - pull) * scales).ravel()

    options = {"maxiter": 100, "ftol": 0.0, "gtol": 1e-6}
    best = optimize.minimize(loss, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options)
    return matrix_at(best.x) if best.fun < 0 else start
