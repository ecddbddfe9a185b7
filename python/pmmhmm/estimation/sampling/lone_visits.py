"""The error in the lifetime of a state that lives in only a few blocks.

A block's score is its jumps out of a state less those that the fit expects from its time there. The fit has
seen that block, so the score is too small; if the block holds the only visit, it is zero, and no weight on
the block changes the lifetime. The variance that is lost in this way is known, and is put back as the noise of
a count of jumps.
"""

from __future__ import annotations

import numpy as np

from pmmhmm.estimation.sampling.expansion import Expansion
from pmmhmm.inference.parameters import Parameters


def with_lifetime_noise(
    samples: list[Parameters], expansion: Expansion, rng: np.random.Generator
) -> list[Parameters]:
    """Each sample with the rate out of each state scaled by a gamma variable of mean 1."""
    blocks, chain = expansion.blocks, expansion.m_step.chain
    visits = blocks.transitions.sum(axis=2) + 1e-12
    totals = visits.sum(axis=0)
    # The share 1 / blocks is lost by any mean, and the samples allow for it already.
    lost = np.maximum(((visits / totals) ** 2).sum(axis=0) - 1.0 / blocks.n_observed, 1e-9)
    jumps = (totals - expansion.optimum.statistics.transitions.diagonal()) / expansion.lag
    shapes = np.maximum(jumps, 1.0) / lost
    noisy = []
    for sample, factors in zip(
        samples, rng.gamma(shapes, 1 / shapes, (len(samples), len(shapes))), strict=True
    ):
        moves = sample.transitions - np.diag(sample.transitions.diagonal())
        leaving = moves.sum(axis=1).clip(1e-300, 1 - 1e-15)
        log_staying = factors * np.log1p(-leaving)
        stays = np.exp(log_staying) * (sample.transitions.diagonal() > 0)
        transitions = moves * (-np.expm1(log_staying) / leaving)[:, None] + np.diag(stays)
        noisy.append(
            Parameters(*chain.project(totals[:, None] * transitions, sample.initial), sample.outputs)
        )
    return noisy
