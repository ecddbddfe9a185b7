"""Samples of the posterior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pmmhmm.error_bars.expansion import Expansion
from pmmhmm.error_bars.few_events import lost_variance, with_lifetime_noise
from pmmhmm.error_bars.gibbs import Draws, Gibbs
from pmmhmm.error_bars.sandwich import rescaled


def posterior_samples(
    expansion: Expansion, count: int, rng: np.random.Generator, advance: Callable[[], None]
) -> Draws:
    draws = Gibbs(expansion).sample(count, rng, advance)
    samples = [expansion.in_order(sample) for sample in draws.samples]
    if draws.mixed and expansion.is_linear(rng):
        samples, shares = rescaled(samples, expansion, rng), lost_variance(expansion)
    else:
        # Far from a normal distribution, a linear map would throw the draws off the ridge that they lie on.
        # What is sure is that all the lagged sequences have counted the same jumps.
        shares = np.full(expansion.coordinates.centre.n_states, 1.0 - 1.0 / expansion.lag)
    return replace(draws, samples=with_lifetime_noise(samples, shares, expansion, rng))
