"""Rows of probabilities: extrapolated, in coordinates about a fit, and drawn at random."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats

LEAST_COUNT = 0.01  # a probability with fewer expected counts sits on its bound, where nothing is linear
LARGEST_EXPONENT = 12.0
BLEND = 0.01  # of even weight in a start, because what starts at zero stays there under EM
_LEAST_DRAW = 1e-14  # of a count; it keeps the kernel clear of underflow
# Extrapolation may shrink the root of a probability to this share of EM's own value. From much nearer to
# zero, a mistake would take EM too long to undo.
_LEAST_SHARE = 0.3


def probabilities_from_roots(roots: Floats, plain: Floats) -> Floats:
    """Rows that sum to 1, from extrapolated square roots and the probabilities of the plain EM step."""
    weights = np.maximum(roots.reshape(plain.shape), _LEAST_SHARE * np.sqrt(plain)) ** 2
    return weights / weights.sum(axis=-1, keepdims=True)


class RootCoordinates:
    """Rows that sum to 1, as twice the roots of their expected counts."""

    def __init__(self, centre: Floats, counts: Floats) -> None:
        self.totals = counts.sum(axis=-1, keepdims=True) + 1e-6
        self._roots = self._scaled_roots(centre)
        self.interior = (self.totals * centre > LEAST_COUNT).ravel()

    def position(self, probabilities: Floats) -> Floats:
        return (self._scaled_roots(probabilities) - self._roots).ravel()

    def at(self, position: Floats, near: Floats) -> Floats:
        roots = self._roots + position.reshape(near.shape)
        # Below the knee, the straight line goes on as an exponential that never reaches zero.
        knee = self._scaled_roots(near) / 2 + 1e-100
        bent = knee * np.exp((roots / knee - 1).clip(-LARGEST_EXPONENT, 0.0))
        weights = np.where(roots < knee, bent, roots) ** 2
        return weights / weights.sum(axis=-1, keepdims=True)

    def _scaled_roots(self, probabilities: Floats) -> Floats:
        return 2 * np.sqrt(self.totals * probabilities)


def dirichlet_rows(counts: Floats, rng: np.random.Generator) -> Floats:
    """A Dirichlet draw for each row. A count of zero gives a probability of zero."""
    draws = gamma_draws(counts, rng)
    return draws / draws.sum(axis=-1, keepdims=True)


def gamma_draws(shapes: Floats, rng: np.random.Generator) -> Floats:
    return np.maximum(rng.standard_gamma(shapes), _LEAST_DRAW * (shapes > 0))
