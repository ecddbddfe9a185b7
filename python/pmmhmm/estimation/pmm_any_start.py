"""The direct PMM of runs that start anywhere.

The counts at τ and 2τ from the same first frames are L Λ Q and L Λ² Q, whatever those frames are. So the one
over the other gives the eigenvalues, and weights for the first frames that bring the later two into
equilibrium. The method page on validation has the derivation.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import linalg

from pmmhmm._types import Floats, Integers
from pmmhmm.estimation.pmm_spectrum import leading_functions, signed_rows
from pmmhmm.estimation.pmm_support import compact
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.estimation.triples import sum_triples
from pmmhmm.inference.blocks import Blocks

_LEAST_WEIGHT = 1e-12  # of a label in equilibrium
_PRODUCTS_AT_ONCE = 1 << 17


def slow_functions(prepared: PreparedData, lag: int, rank: int) -> Floats:
    """The constant and the functions of the label (n, rank) in which the slow processes show best."""
    # Functions picked at one lag would fit its noise, which then looks like decay; so both lags pick them.
    counts = prepared.transition_counts(lag) + prepared.transition_counts(2 * lag)
    functions = leading_functions(compact(counts), rank - 1, by_modulus=True)[1]
    return np.column_stack([np.ones(len(functions)), functions])


def triple_moments(prepared: PreparedData, lag: int, rank: int, blocks: Blocks) -> Floats:
    """For each block, what `spectrum_from_moments` takes."""
    return sum_triples(prepared, lag, blocks, partial(_moments, slow_functions(prepared, lag, rank)))


def _moments(functions: Floats, first: Integers, second: Integers, third: Integers) -> Floats:
    """For each function of the first label, its sums with all pairs of later functions, and by label."""
    n, rank = functions.shape
    products = np.zeros((rank, rank**2))
    step = max(_PRODUCTS_AT_ONCE // rank**2, 256)
    starts, middles, ends = (functions.T.take(labels, axis=1) for labels in (first, second, third))
    for part in (slice(start, start + step) for start in range(0, len(first), step)):
        products += starts[:, part] @ (middles[:, None, part] * ends[:, part]).reshape(rank**2, -1).T
    return np.hstack([products, [np.bincount(second, start, n) for start in starts]])


def spectrum_from_moments(moments: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues (rank,) and projected eigenvectors (rank, n). NaN for processes that are not there."""
    rank = len(moments)
    products, by_label = moments[:, : rank**2].reshape(rank, rank, rank), moments[:, rank**2 :]
    eigenvalues, projected = np.full(rank, np.nan), np.full(by_label.shape, np.nan)
    for kept in range(rank, 0, -1):
        try:
            eigenvalues[:kept], projected[:kept] = _solve(products[:kept, :kept, :kept], by_label[:kept])
            break
        except np.linalg.LinAlgError:  # the last function shows only noise
            continue
    return eigenvalues, projected


def balancing_weights(one_lag: Floats, two_lags: Floats) -> Floats:
    """The sum of functions that weights the first frames so that later means stay as they are."""
    balance = np.column_stack([one_lag[:, 0], (two_lags - one_lag)[:, 1:]])
    return np.linalg.pinv(balance)[0]


def _solve(products: Floats, by_label: Floats) -> tuple[Floats, Floats]:
    one_lag, two_lags = products[:, :, 0], products[:, 0, :]
    once = np.tensordot(balancing_weights(one_lag, two_lags), products, 1)
    once = (once + once.T) / 2
    twice = once @ np.linalg.solve(one_lag, two_lags)
    means = once[0]
    once, twice = ((each - np.outer(means, means))[1:, 1:] for each in (once, (twice + twice.T) / 2))
    inverses, duals = linalg.eigh(once, twice) if len(once) else (np.empty(0), once)
    order = np.argsort(np.abs(inverses), kind="stable")
    to_labels = np.linalg.solve(one_lag, by_label)
    stationary = np.maximum(means @ to_labels, _LEAST_WEIGHT)
    stationary /= stationary.sum()
    rows = (once @ duals[:, order]).T @ to_labels[1:]
    # Noise can leave a rare label with no weight. It then takes no part in any process.
    rows = np.where(stationary > 2 * _LEAST_WEIGHT, rows, 0.0)
    rows -= np.outer(rows.sum(axis=1), stationary)
    eigenvalues = (1 / inverses[order]).clip(-1.0, 1.0)
    return np.append(1.0, eigenvalues), np.vstack([stationary, signed_rows(rows, stationary)])
