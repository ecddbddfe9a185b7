"""Posterior draws, rescaled for the dependence between the lagged sequences.

The posterior that takes them for independent has the covariance H⁻¹, with H the curvature of the
log-likelihood. The estimate really varies by H⁻¹KH⁻¹, with K the covariance of the score, which the blocks of
time give. The ratio differs between directions: it is near the lag for a slow rate, since every sequence sees
the same jumps, and near 1 for outputs with white noise. A linear map of the draws mends each (the open-faced
sandwich of Shaby 2014).
"""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.estimation.sampling.expansion import Expansion
from pmmhmm.inference.parameters import Parameters

_STEP = 1e-2  # in the weight of a block
_UNSEEN_JUMPS = 0.25


def rescaled(draws: list[Parameters], expansion: Expansion, rng: np.random.Generator) -> list[Parameters]:
    chart, basis = expansion.chart, expansion.response.basis
    positions = np.array([chart.position(draw) for draw in draws])
    centre = positions.mean(axis=0)
    deviations, scores = positions - centre, _block_scores(expansion)
    inside = deviations @ basis.T
    outside = deviations - inside @ basis
    moves = inside @ _sandwich(scores @ basis.T, expansion).T @ basis
    moves += outside * np.where(chart.interior, _other_scale(scores, expansion), 1.0)
    # K comes from a limited number of blocks, which makes a normal distribution Student's.
    degrees = expansion.blocks.n_observed - 1
    moves *= np.sqrt((degrees + 1) / rng.chisquare(degrees, (len(draws), 1)))
    # The blocks say nothing of what never happens in them. There, all sequences count as one.
    moved = np.where(_unseen(expansion), np.sqrt(expansion.lag) * positions, centre + moves)
    return [chart.parameters(position, draw) for position, draw in zip(moved, draws, strict=True)]


def _block_scores(expansion: Expansion) -> Floats:
    """How one EM step moves with the weight of each block, shape (blocks, coordinates)."""
    weights = 1.0 + _STEP * np.eye(len(expansion.blocks.blocks))
    moved = np.array([expansion.chart.position(expansion.em_step(row)) for row in weights])
    return expansion.chart.interior * (moved - moved.mean(axis=0)) / _STEP


def _sandwich(scores: Floats, expansion: Expansion) -> Floats:
    """The map within the subspace of the response. It is the identity where K equals H."""
    roots = np.sqrt(expansion.response.curvatures)
    influences = scores @ expansion.response.inverse.T * roots
    _, ratios, directions = np.linalg.svd(influences, full_matrices=False)
    return (directions.T * ratios) @ directions * roots / roots[:, None]


def _other_scale(scores: Floats, expansion: Expansion) -> float:
    """One ratio for all directions outside the subspace, which are fine details of the outputs."""
    response, interior = expansion.response, expansion.chart.interior
    outside = scores - scores @ response.basis.T @ response.basis
    expected = response.other_curvatures[interior].sum() - response.curvatures.size
    return max(float(np.sqrt((outside**2).sum() / max(expected, 1.0))), 1.0)


def _unseen(expansion: Expansion) -> np.ndarray:
    """The coordinates of transitions that the data does not show, and of too few first states."""
    chart, counts = expansion.chart, expansion.optimum.statistics.transitions
    if expansion.m_step.chain.reversible:
        counts = counts + counts.T
    unseen = ~chart.interior
    unseen[chart.transitions] = (counts < _UNSEEN_JUMPS * expansion.lag).ravel()
    unseen[chart.outputs] = False
    return unseen
