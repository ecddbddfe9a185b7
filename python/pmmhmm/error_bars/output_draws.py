"""Draws of the outputs, given the sums along a hidden path."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.error_bars.transition_draws import dirichlet_rows
from pmmhmm.inference.parameters import GaussianOutputs, LabelOutputs

_MOST_PRIOR_COUNTS = 10.0


def draw_labels(sums: Floats, previous: LabelOutputs, rng: np.random.Generator) -> LabelOutputs:
    """With Jeffreys' prior, a count of ½ on each label, but no more than a few counts on all together."""
    prior = min(0.5, _MOST_PRIOR_COUNTS / sums.shape[1])
    return replace(previous, probabilities=dirichlet_rows(sums + prior, rng))


def draw_gaussians(
    sums: Floats, previous: GaussianOutputs, fitted: GaussianOutputs, rng: np.random.Generator
) -> GaussianOutputs:
    """From the normal-inverse-Wishart posterior, for sums of deviations from the means of `previous`.

    The prior is worth one frame at the fitted mean and d + 1 of the fitted covariance, so that a state that
    a path does not visit stays where it is.
    """
    m, d = previous.means.shape
    weights, gaps = sums[:, :1] + 1.0, fitted.means - previous.means
    shifts = (sums[:, 1 : d + 1] + gaps) / weights
    scatter = sums[:, d + 1 :].reshape(m, d, d) + (d + 1) * fitted.covariances
    scatter += gaps[:, :, None] * gaps[:, None] - (weights * shifts)[:, :, None] * shifts[:, None]
    # Bartlett's triangle B makes B Bᵀ a standard Wishart matrix.
    diagonal = np.sqrt(rng.chisquare(weights + d - np.arange(d)))
    triangle = np.tril(rng.standard_normal((m, d, d)), -1) + diagonal[:, :, None] * np.eye(d)
    factors = np.linalg.cholesky(scatter) @ np.linalg.inv(triangle).swapaxes(1, 2)
    noise = (factors @ rng.standard_normal((m, d, 1)))[:, :, 0] / np.sqrt(weights)
    return GaussianOutputs(previous.means + shifts + noise, factors @ factors.swapaxes(1, 2), previous.bounds)
