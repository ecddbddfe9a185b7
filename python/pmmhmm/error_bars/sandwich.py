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
from pmmhmm.error_bars.expansion import Expansion
from pmmhmm.inference.parameters import Parameters

_STEP = 1e-2  # in the weight of a block


def rescaled(draws: list[Parameters], expansion: Expansion, rng: np.random.Generator) -> list[Parameters]:
    coordinates, basis = expansion.coordinates, expansion.response.basis
    positions = np.array([coordinates.position(draw) for draw in draws])
    centre = positions.mean(axis=0)
    deviations, scores = positions - centre, _block_scores(expansion)
    inside = deviations @ basis.T
    outside = deviations - inside @ basis
    moves = inside @ _sandwich(scores @ basis.T, expansion).T @ basis
    moves += outside * np.where(coordinates.interior, _other_scale(scores, expansion), 1.0)
    moves *= np.sqrt([[expansion.blocks.random_variance(rng)] for _ in draws])
    # The blocks say nothing of what never happens in them. There, all sequences count as one.
    moved = np.where(_unseen(expansion), np.sqrt(expansion.lag) * positions, centre + moves)
    return [coordinates.parameters(position, draw) for position, draw in zip(moved, draws, strict=True)]


def _block_scores(expansion: Expansion) -> Floats:
    """How one EM step moves with the weight of each block, shape (blocks, coordinates)."""
    weights = 1.0 + _STEP * np.eye(len(expansion.blocks))
    moved = np.array([expansion.coordinates.position(expansion.em_step(row)) for row in weights])
    return expansion.coordinates.interior * (moved - moved.mean(axis=0)) / _STEP


def _sandwich(scores: Floats, expansion: Expansion) -> Floats:
    """The map within the subspace of the response. It is the identity where K equals H."""
    roots = np.sqrt(expansion.response.curvatures)
    influences = scores @ expansion.response.inverse.T * roots
    _, ratios, directions = np.linalg.svd(influences, full_matrices=False)
    return (directions.T * ratios) @ directions * roots / roots[:, None]


def _other_scale(scores: Floats, expansion: Expansion) -> float:
    """One ratio for all directions outside the subspace, which are fine details of the outputs."""
    response, interior = expansion.response, expansion.coordinates.interior
    outside = scores - scores @ response.basis.T @ response.basis
    expected = response.other_curvatures[interior].sum() - response.curvatures.size
    return float(np.sqrt((outside**2).sum() / max(expected, 1.0)))


def _unseen(expansion: Expansion) -> np.ndarray:
    """The coordinates of transitions that the data does not show, and of too few first states."""
    coordinates = expansion.coordinates
    unseen = ~coordinates.interior
    unseen[coordinates.chain.transitions] = expansion.unseen.ravel()
    unseen[coordinates.outputs] = False
    return unseen
