"""Blocks of time that are long enough to be independent, and their statistics."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import InputError, ModelWarning, warn
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.blocks import time_blocks
from pmmhmm.inference.parameters import Parameters, Statistics

_MOST_PIECES, _FEWEST_PIECES = 512, 8
_LAGS_IN_A_PIECE = 3
_MEMORY_NUMBERS = 1 << 24
_FEWEST_BLOCKS = 24
_PIECES_IN_A_BLOCK = 4  # at least, for correlations too weak to be found
_MARGIN = 8  # a block is this much longer than the longest stretches whose scores are found to be correlated
_SIGNIFICANT = 3.0  # standard errors
_LEAST_CORRELATION = 0.05
_MOST_SCORES = 2048  # of a piece, that are tested for correlation
_LEAST_WEIGHT = 1e-6


class TaperedBlocks:
    """One pass gives the statistics of short pieces of time, and blocks are weighted sums of those.

    Each block fades into its neighbours. A sharp edge would lose the covariance across it, which makes the
    intervals too narrow by a share that falls only as 1 / length; with tapers it falls as the square.

    Attributes
    ----------
    visits : ndarray, shape (blocks, m)
        The steps out of each state.
    n_observed : int
        The number of blocks that hold data.
    variance_share : float
        The sum of the blocks' squared scores, over the variance of their total. It is below 1 because of the
        tapers, and because the scores are taken about their mean.
    """

    def __init__(self, prepared: PreparedData, parameters: Parameters, lag: int) -> None:
        pieces = time_blocks(prepared.lengths, _piece_count(prepared.n_frames // lag, parameters))
        self._e_step = prepared.e_step(parameters.n_states, lag, blocks=pieces)
        each = self._e_step.block_statistics(parameters)
        transitions, first_states, outputs = (
            np.array([getattr(piece, name) for piece in each])
            for name in ("transitions", "first_states", "outputs")
        )
        frames = parameters.outputs._visits(outputs)
        observed = frames.any(axis=1)
        _check_enough_pieces(int(observed.sum()))
        scores = [_scores(transitions, transitions.sum(axis=2)), _scores(outputs, frames)]
        length = _pieces_in_a_block(scores, max(int(observed.sum()) // _FEWEST_BLOCKS, 1))
        self._tapers = _tapers(len(pieces), len(pieces) // length)
        self._sums = [np.tensordot(self._tapers, part, 1) for part in (transitions, first_states, outputs)]
        self.visits = self._sums[0].sum(axis=2)
        self.n_observed = round(len(self) * observed.mean())
        overlap = (self._tapers[:, observed] ** 2).sum(axis=0).mean()
        self.variance_share = float(overlap - 1.0 / self.n_observed)

    def __len__(self) -> int:
        return len(self._tapers)

    def random_variance(self, rng: np.random.Generator) -> float:
        """A variance for the weights. It is random, so that few blocks give Student's distribution."""
        degrees = self.n_observed - 1
        return degrees / rng.chisquare(degrees) / self.variance_share

    def random_weights(self, rng: np.random.Generator) -> Floats:
        """Dirichlet weights of mean 1. Unlike whole numbers of copies, they never lose a state."""
        shape = max(self.n_observed / self.random_variance(rng) - 1.0, 0.5) / self.n_observed
        weights = rng.standard_gamma(shape, len(self)) + _LEAST_WEIGHT
        return weights / weights.mean()

    def weighted(self, weights: Floats) -> Statistics:
        """The statistics at the parameters that the blocks were made with. It needs no pass over the data."""
        return Statistics(0.0, *(np.tensordot(weights, part, 1) for part in self._sums))

    def statistics(self, parameters: Parameters, weights: Floats) -> Statistics:
        """The E-step at other parameters."""
        return self._e_step.statistics(parameters, weights @ self._tapers)


def _piece_count(steps: int, parameters: Parameters) -> int:
    affordable = max(
        _MEMORY_NUMBERS // (parameters.outputs._size + parameters.transitions.size), 2 * _FEWEST_BLOCKS
    )
    return min(_MOST_PIECES, affordable, max(steps // _LAGS_IN_A_PIECE, _FEWEST_PIECES))


def _check_enough_pieces(count: int) -> None:
    if count < 3:
        raise InputError("There is too little data for error bars. Add data, or fit at a shorter lag.")
    if count < _FEWEST_BLOCKS:
        warn(
            f"The data is so short beside the lag that it gives only {count} short blocks of time, so the "
            "intervals are rough. Add data, or fit at a shorter lag.",
            ModelWarning,
        )


def _pieces_in_a_block(scores: list[Floats], most: int) -> int:
    """Under a true model the scores forget as fast as the filter does, however slow the kinetics.

    Where the model misses some memory of the data they do not, and the blocks grow.
    """
    length, tried = _PIECES_IN_A_BLOCK, 1
    while tried <= most:
        if any(_is_correlated(np.add.reduceat(part, np.arange(0, len(part), tried))) for part in scores):
            length = _MARGIN * tried
        tried *= 2
    return min(length, most)


def _tapers(n_pieces: int, n_blocks: int) -> Floats:
    """The share of each piece in each block, shape (blocks, pieces): triangles that sum to 1."""
    places = ((np.arange(n_pieces) + 0.5) * n_blocks / n_pieces - 0.5).clip(0, n_blocks - 1)
    return (1.0 - np.abs(places - np.arange(n_blocks)[:, None])).clip(0.0)


def _scores(sums: Floats, visits: Floats) -> Floats:
    """What each piece has beyond its share of the totals: from (pieces, m, k) to a row for each piece."""
    sums = sums[:, :, :: 1 + sums[0].size // _MOST_SCORES]
    shares = visits / np.maximum(visits.sum(axis=0), 1e-300)
    scores = (sums - shares[:, :, None] * sums.sum(axis=0)).reshape(len(sums), -1)
    # Some are zero but for rounding, such as the weight of a Gaussian state.
    return scores[:, np.abs(scores).max(axis=0) > 1e-9 * np.abs(sums).max(axis=0).ravel()]


def _is_correlated(scores: Floats) -> bool:
    """Whether neighbouring rows are, on average over the columns."""
    products = (scores[1:] * scores[:-1]) @ (1.0 / ((scores**2).sum(axis=0) + 1e-300))
    products += scores.shape[1] / len(scores) ** 2  # scores sum to zero, which alone correlates them a little
    least = max(_SIGNIFICANT * float(np.linalg.norm(products)), _LEAST_CORRELATION * scores.shape[1])
    return bool(abs(products.sum()) > least)
