"""Which relaxation processes stand out from the noise at a lag."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from pmmhmm._types import Floats, Integers
from pmmhmm.estimation.pmm_spectrum import leading_functions
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.blocks import Blocks, time_blocks
from pmmhmm.kinetics.matrices import Matrix

NOISE_EDGE = 3.0  # the eigenvalues of a noise matrix E reach 2 |Eu|; the rest is a margin
USELESS_ERROR = 0.5  # of the logarithm of a timescale

_BLOCKS, _FEWEST_BLOCKS, _MOST_BLOCKS = 32, 8, 64
_LAGS_IN_A_BLOCK, _MEMORIES_IN_A_BLOCK = 20, 10
_DENSE_LABELS = 200
_RAREST = 1e-4
_FALSE_ALARMS = 5e-4
_LEAST_SHARE_OF_PAIRS = 0.1
_LEAST_SPANS = 16  # of a lag in all the data, for pairs that far apart to be a sample


@dataclass(frozen=True, eq=False)
class Processes:
    """The autocorrelation of each supported process, after one lag and after two."""

    first: Floats
    second: Floats
    functions: Floats  # (n, p): the right eigenvectors on the labels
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


def typical_length(lengths: Integers) -> float:
    """The mean length of the trajectory that a frame lies in."""
    return float(np.average(lengths, weights=lengths))


def independent_blocks(lengths: Integers, lag: int, memory: float = 0.0) -> Blocks:
    """Blocks that are many lags long, and outlast a `memory` in frames unless the trajectories end sooner."""
    length = max(_LAGS_IN_A_BLOCK * lag, min(_MEMORIES_IN_A_BLOCK * memory, typical_length(lengths)))
    return time_blocks(lengths, int(np.clip(lengths.sum() / length, _FEWEST_BLOCKS, _MOST_BLOCKS)))


def jackknife_errors(estimates: Floats) -> Floats:
    """The standard errors of the logarithms, from a row of estimates without each block in turn."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(
            np.log(estimates).std(axis=0) * np.sqrt(len(estimates) - 1), nan=np.inf, posinf=np.inf
        )


def label_populations(prepared: PreparedData) -> Floats:
    """Positive, though a model may have labels that the data lacks."""
    return prepared.label_counts.clip(1e-9) / prepared.label_counts.sum()


def supported_processes(
    prepared: PreparedData, lag: int, most: int, by_modulus: bool = False, every: int = 1
) -> Processes:
    """Of the `most` leading processes at `lag`, those before the first that cannot be told from noise.

    Any matrix has leading eigenvectors, so each is tried on counts that did not choose it: a real process
    is still correlated with itself after twice the lag, and one made of noise hardly is.
    """
    most = min(int(most), int(np.count_nonzero(prepared.label_counts)) - 1)
    first, functions = leading_functions(compact(prepared.transition_counts(lag, every)), most, by_modulus)
    blocks = prepared.block_counts(
        2 * lag, time_blocks(prepared.lengths, _BLOCKS if every == 1 else _BLOCKS // 2), every
    )
    blocks = [compact(counts) for counts in blocks if counts.nnz]
    if len(blocks) < 2:
        return Processes(first[:0], first[:0], functions[:, :0], np.nan)
    frames = np.add(*margins(blocks))
    second, errors = _autocorrelations(blocks, frames, functions)
    # A pair two lags apart is made of two pairs one lag apart, so an eigenvalue of noise leaves its square.
    echo = np.minimum(first**2, NOISE_EDGE**2 * matrix_noise(blocks, frames, functions, second))
    clear = second - echo > special.stdtrit(len(blocks) - 1, 1 - _FALSE_ALARMS) * errors
    clear &= by_modulus | (first > 0)
    count = int(np.cumprod(clear).sum())
    beyond = first[count] if count < len(first) else np.nan
    return Processes(first[:count], second[:count], functions[:, :count], float(beyond))


def shares_in(populations: Floats, eigenvectors: np.ndarray) -> Floats:
    """About what share of the frames takes part in each process, from right eigenvectors of unit norm."""
    return (1 / (populations @ np.abs(eigenvectors) ** 4)).clip(_RAREST, 1.0)


def compact(counts: sparse.csr_array) -> Matrix:
    """Dense if there are few labels, where SciPy's overhead would be most of the work."""
    return counts.toarray() if counts.shape[0] <= _DENSE_LABELS else counts


def margins(blocks: list[Matrix]) -> tuple[Floats, Floats]:
    """How often each label starts a pair in each block, and how often it ends one."""
    ones = np.ones(blocks[0].shape[0])
    return np.array([counts @ ones for counts in blocks]), np.array([counts.T @ ones for counts in blocks])


def matrix_noise(blocks: list[Matrix], frames: Floats, functions: Floats, values: Floats) -> Floats:
    """|Eu|² for the noise E in the symmetric form of the counts, and the unit vector u of each function.

    `frames` is the sum of the two `margins`.
    """
    weights, noise = frames.sum(axis=0), np.zeros(len(values))
    for counts, margin in zip(blocks, frames, strict=True):
        residual = counts @ functions + counts.T @ functions - values * margin[:, None] * functions
        noise += (1 / np.maximum(weights, 1.0)) @ residual**2
    return noise / np.maximum(weights @ functions**2, 1e-300)


def _autocorrelations(blocks: list[Matrix], frames: Floats, functions: Floats) -> tuple[Floats, Floats]:
    """The autocorrelation of each column of `functions` (n, p) in the counts, and its standard error."""
    squares = functions**2
    products = np.array([(functions * (counts @ functions)).sum(axis=0) for counts in blocks])
    variances = frames @ squares / 2
    total = np.maximum(variances.sum(axis=0), 1e-300)
    values = products.sum(axis=0) / total
    scatter = ((products - values * variances) ** 2).sum(axis=0) * len(blocks) / (len(blocks) - 1)
    # A few pairs within one block show no scatter, but are as uncertain as any small count.
    shot_noise = sum((squares * (counts @ squares)).sum(axis=0) for counts in blocks)
    return values, np.sqrt(np.maximum(scatter, shot_noise)) / total
