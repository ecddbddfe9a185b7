"""Transition matrices in detailed balance, of highest likelihood for given counts."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pmmhmm import _core
from pmmhmm._types import Floats
from pmmhmm.errors import ConvergenceWarning, warn
from pmmhmm.inference.frames import thread_count


def reversible_matrix(
    counts: sparse.csr_array, threads: int | None = None
) -> tuple[sparse.csr_array, Floats]:
    """The sparse transition matrix and its stationary distribution, for strongly connected counts (n, n)."""
    n = counts.shape[0]
    # One complex matrix pairs each count with its reverse, whichever of the two is stored.
    both = sparse.coo_array(counts + 1j * counts.T)
    rows, columns = both.row.astype(np.int64), both.col.astype(np.int64)
    upper = rows < columns
    ends, pairs = (
        np.column_stack([rows[upper], columns[upper]]),
        both.data[upper].view(np.float64).reshape(-1, 2),
    )
    logs, converged = _core.reversible_multipliers(n, ends, pairs, thread_count(threads))
    if not converged:
        warn(
            "The reversible estimate did not converge. It is in detailed balance, but not the most likely. "
            "Merge labels that are seen only a few times.",
            ConvergenceWarning,
        )
    weights = (both.data.real + both.data.imag) / (1.0 + np.exp((logs[columns] - logs[rows]).clip(-600, 600)))
    totals = np.bincount(rows, weights, n)
    stationary = totals * np.exp(logs.min() - logs)
    return sparse.csr_array(
        (weights / totals[rows], (both.row, both.col)), (n, n)
    ), stationary / stationary.sum()
