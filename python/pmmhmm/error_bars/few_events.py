"""Errors that no weights on the blocks can show, because the events behind them are too few.

A block's score is its jumps out of a state less those that the fit expects from its time there. The fit has
seen that block, so the score is too small; if the block holds the only visit, it is zero. And a transition
that never happens has no score at all. Both are put back as the noise of a count of jumps.
"""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.chains.lagged_draws import prior_counts
from pmmhmm.error_bars.expansion import Expansion
from pmmhmm.inference.parameters import Parameters

_RULE_OF_THREE = 1.5  # with two states, it puts the upper end for an unseen transition at three jumps


def with_unseen_jumps(
    samples: list[Parameters], expansion: Expansion, rng: np.random.Generator
) -> list[Parameters]:
    """Each allowed transition that is not seen gets a few jumps in half of the samples."""
    counts = prior_counts(expansion.coordinates.centre.transitions) * expansion.unseen
    if not counts.any():
        return samples
    scales = _RULE_OF_THREE * expansion.lag * counts / (_visits(expansion) + expansion.lag)
    extras = scales * rng.standard_normal((len(samples), *counts.shape)).clip(0.0) ** 2
    return [
        _with_transitions(sample, sample.transitions + extra, expansion)
        for sample, extra in zip(samples, extras, strict=True)
    ]


def lost_variance(expansion: Expansion) -> Floats:
    """For each state, the share of the variance of its jumps that the blocks do not show."""
    blocks = expansion.blocks
    shares = blocks.visits / (blocks.visits.sum(axis=0) + 1e-12)
    # The share 1 / blocks is lost by any mean, and the samples allow for it already.
    return (((shares**2).sum(axis=0) - 1.0 / blocks.n_observed) / blocks.variance_share).clip(0.0, 1.0)


def with_lifetime_noise(
    samples: list[Parameters], shares: Floats, expansion: Expansion, rng: np.random.Generator
) -> list[Parameters]:
    """Scale the rate out of each state by a gamma variable, with a share of the variance of its jumps."""
    counts = expansion.optimum.statistics.transitions
    jumps = (counts.sum(axis=1) - counts.diagonal()) / expansion.lag
    shapes = np.maximum(jumps, 1.0) / np.maximum(shares, 1e-9)
    noisy = []
    for sample in samples:
        moves = sample.transitions - np.diag(sample.transitions.diagonal())
        leaving = moves.sum(axis=1).clip(1e-300, 1 - 1e-15)
        log_staying = rng.gamma(shapes, 1 / shapes) * np.log1p(-leaving)
        stays = np.exp(log_staying) * (sample.transitions.diagonal() > 0)
        transitions = moves * (-np.expm1(log_staying) / leaving)[:, None] + np.diag(stays)
        noisy.append(_with_transitions(sample, transitions, expansion))
    return noisy


def _visits(expansion: Expansion) -> Floats:
    return expansion.optimum.statistics.transitions.sum(axis=1, keepdims=True) + 1e-9


def _with_transitions(sample: Parameters, transitions: Floats, expansion: Expansion) -> Parameters:
    chain = expansion.m_step.chain.project(_visits(expansion) * transitions, sample.initial)
    return Parameters(*chain, sample.outputs)
