"""Blocks of time that are long enough to be independent, and their statistics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.errors import InputError, ModelWarning, warn
from pmmhmm.estimation.problem import Problem
from pmmhmm.inference.blocks import Blocks, time_blocks
from pmmhmm.inference.parameters import LabelOutputs, Parameters, Statistics

_MOST_PIECES, _FEWEST_PIECES = 512, 8
_MEMORY_NUMBERS = 1 << 24
_FEWEST_BLOCKS = 24
_LAGS_IN_A_PIECE = 3
_LEAST_MERGED = 4
# The variance that is lost at the edges falls as 1 / length, so blocks must well outlast the correlation.
_MARGIN = 8
_SIGNIFICANT = 3.0  # standard errors
_LEAST_CORRELATION = 0.05


@dataclass(frozen=True, eq=False)
class BlockStatistics:
    """The fields of `Statistics`, each with a first axis over the blocks."""

    blocks: Blocks
    transitions: Floats
    first_states: Floats
    outputs: Floats
    frames: Floats  # (blocks, m): those that are not missing, by state

    @property
    def n_observed(self) -> int:
        """The number of blocks that hold data."""
        return int(np.count_nonzero(self.frames.any(axis=1)))

    def weighted(self, weights: Floats) -> Statistics:
        parts = (self.transitions, self.first_states, self.outputs)
        return Statistics(0.0, *(np.tensordot(weights, part, 1) for part in parts))

    def merged(self, count: int) -> BlockStatistics:
        """With about `count` neighbours in each block."""
        cuts = _cuts(len(self.blocks), count)
        parts = (self.transitions, self.first_states, self.outputs, self.frames)
        return BlockStatistics(
            Blocks(self.blocks.edges[cuts]), *(np.add.reduceat(part, cuts[:-1]) for part in parts)
        )


def independent_blocks(problem: Problem, parameters: Parameters, lag: int) -> BlockStatistics:
    """One pass over short pieces, which are then joined until their scores are no longer correlated.

    Under a true model the scores forget as fast as the filter does, however slow the kinetics. Where the
    model misses some memory of the data they do not, and the blocks grow.
    """
    pieces = _piece_statistics(problem, parameters, lag)
    most = max(pieces.n_observed // _FEWEST_BLOCKS, 1)
    scores = (
        _scores(pieces.transitions, pieces.transitions.sum(axis=2)),
        _scores(pieces.outputs, pieces.frames),
    )
    count, tried = _LEAST_MERGED, 1
    while tried <= most:
        if any(_is_correlated(np.add.reduceat(part, _cuts(len(part), tried)[:-1])) for part in scores):
            count = _MARGIN * tried
        tried *= 2
    merged = pieces.merged(min(count, most))
    if merged.n_observed < 3:
        raise InputError("There is too little data for error bars. Add data, or fit at a shorter lag.")
    if pieces.n_observed < _FEWEST_BLOCKS:
        warn(
            f"The data is only about {problem.n_frames // lag:,} lags long, and gives {merged.n_observed} "
            "short blocks, so the intervals are rough. Add data, or fit at a shorter lag.",
            ModelWarning,
        )
    return merged


def _piece_statistics(problem: Problem, parameters: Parameters, lag: int) -> BlockStatistics:
    outputs = parameters.outputs
    on_labels = isinstance(outputs, LabelOutputs)
    table = outputs.probabilities if isinstance(outputs, LabelOutputs) else outputs.covariances
    affordable = max(_MEMORY_NUMBERS // (table.size + parameters.transitions.size), _FEWEST_BLOCKS)
    count = min(_MOST_PIECES, affordable, max(problem.n_frames // (_LAGS_IN_A_PIECE * lag), _FEWEST_PIECES))
    blocks = time_blocks(problem.lengths, count)
    each = problem.e_step(parameters.n_states, lag, blocks=blocks).block_statistics(parameters)
    sums = np.array([piece.outputs for piece in each])
    return BlockStatistics(
        blocks,
        np.array([piece.transitions for piece in each]),
        np.array([piece.first_states for piece in each]),
        sums,
        sums.sum(axis=2) if on_labels else sums[:, :, 0],
    )


def _cuts(n_pieces: int, count: int) -> Integers:
    return np.linspace(0, n_pieces, max(n_pieces // count, 1) + 1).round().astype(np.int64)


def _scores(sums: Floats, visits: Floats) -> Floats:
    """What each piece has beyond its share of the totals: (pieces, m, k) to (pieces, m × k)."""
    shares = visits / np.maximum(visits.sum(axis=0), 1e-300)
    scores = (sums - shares[:, :, None] * sums.sum(axis=0)).reshape(len(sums), -1)
    # Some are zero but for rounding, such as the weight of a Gaussian state.
    return scores[:, np.abs(scores).max(axis=0) > 1e-9 * np.abs(sums).max(axis=0).ravel()]


def _is_correlated(scores: Floats) -> bool:
    """Whether neighbouring rows are, on average over the columns."""
    products = (scores[1:] * scores[:-1]) @ (1.0 / ((scores**2).sum(axis=0) + 1e-300))
    products += scores.shape[1] / len(scores) ** 2  # scores sum to zero, which alone correlates them a little
    least = max(_SIGNIFICANT * np.linalg.norm(products), _LEAST_CORRELATION * scores.shape[1])
    return bool(abs(products.sum()) > least)
