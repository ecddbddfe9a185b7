"""Which relaxation processes stand out from the noise at a lag."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from pmmhmm._types import Floats, Integers
from pmmhmm.estimation.pmm_spectrum import leading_directions, symmetric_correlation
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.blocks import time_blocks
from pmmhmm.kinetics.matrices import row_sums

NOISE_EDGE = 3.0  # the eigenvalues of a noise matrix E reach 2 |Eu|; the rest is a margin

_BLOCKS = 32
_FALSE_ALARMS = 5e-4
_LEAST_SHARE_OF_PAIRS = 0.1
_LEAST_SPANS = 16  # of a lag in all the data, for pairs that far apart to be a sample


@dataclass(frozen=True, eq=False)
class Processes:
    """The autocorrelation of each supported process, after one lag and after two."""

    first: Floats
    second: Floats
    beyond: float  # the eigenvalue after them, or NaN if it was not asked for or the labels allow no more

    def __len__(self) -> int:
        return len(self.first)


def longest_useful_lag(lengths: Integers) -> int:
    """The longest lag that still leaves a fair share of the pairs of frames, and many that do not overlap."""
    low, high = 0, int(lengths.sum()) // _LEAST_SPANS
    wanted = _LEAST_SHARE_OF_PAIRS * np.maximum(lengths - 1, 0).sum()
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if np.maximum(lengths - middle, 0).sum() > wanted else (low, middle - 1)
    return low


def label_populations(prepared: PreparedData) -> Floats:
    return prepared.label_counts / prepared.label_counts.sum()


def supported_processes(prepared: PreparedData, lag: int, most: int, by_modulus: bool = False) -> Processes:
    """Of the `most` leading processes at `lag`, those before the first that cannot be told from noise.

    Any matrix has leading eigenvectors, so each is tried on counts that did not choose it: a real process
    is still correlated with itself after twice the lag, and one made of noise hardly is.
    """
    stationary = label_populations(prepared)
    symmetric = symmetric_correlation(prepared.transition_counts(lag), stationary)
    first, vectors = leading_directions(symmetric, stationary, min(most, len(stationary) - 1), by_modulus)
    blocks = prepared.engine.block_counts(2 * lag, time_blocks(prepared.lengths, _BLOCKS))
    blocks = [counts for counts in blocks if counts.nnz]
    if len(blocks) < 2:
        return Processes(first[:0], first[:0], np.nan)
    functions = vectors / np.sqrt(stationary)[:, None]
    second, errors = _autocorrelations(blocks, functions)
    # A pair two lags apart is made of two pairs one lag apart, so an eigenvalue of noise leaves its square.
    echo = np.minimum(first**2, NOISE_EDGE**2 * matrix_noise(blocks, functions, second))
    clear = second - echo > special.stdtrit(len(blocks) - 1, 1 - _FALSE_ALARMS) * errors
    clear &= by_modulus | (first > 0)
    count = int(np.cumprod(clear).sum())
    beyond = first[count] if count < len(first) else np.nan
    return Processes(first[:count], second[:count], float(beyond))


def matrix_noise(blocks: list[sparse.csr_array], functions: Floats, values: Floats) -> Floats:
    """|Eu|² for the noise E in the symmetric form of the counts, and the unit vector u of each function."""
    margins = [row_sums(counts) + row_sums(counts.T) for counts in blocks]
    weights, noise = np.sum(margins, axis=0), np.zeros(len(values))
    for counts, margin in zip(blocks, margins, strict=True):
        residual = counts @ functions + counts.T @ functions - values * margin[:, None] * functions
        noise += (1 / np.maximum(weights, 1.0)) @ residual**2
    return noise / np.maximum(weights @ functions**2, 1e-300)


def _autocorrelations(blocks: list[sparse.csr_array], functions: Floats) -> tuple[Floats, Floats]:
    """The autocorrelation of each column of `functions` (n, p) in the counts, and its standard error."""
    squares = functions**2
    products = np.array([(functions * (counts @ functions)).sum(axis=0) for counts in blocks])
    variances = np.array([(row_sums(counts) + row_sums(counts.T)) @ squares / 2 for counts in blocks])
    total = np.maximum(variances.sum(axis=0), 1e-300)
    values = products.sum(axis=0) / total
    scatter = ((products - values * variances) ** 2).sum(axis=0) * len(blocks) / (len(blocks) - 1)
    # A few pairs within one block show no scatter, but are as uncertain as any small count.
    shot_noise = sum((squares * (counts @ squares)).sum(axis=0) for counts in blocks)
    return values, np.sqrt(np.maximum(scatter, shot_noise)) / total
