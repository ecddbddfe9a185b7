"""Transition matrices in detailed balance, of highest likelihood for given counts."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pmmhmm import _core
from pmmhmm._types import Floats
from pmmhmm.errors import ConvergenceWarning, warn
from pmmhmm.inference.frames import thread_count

_MOST_NEWTON_STEPS = 200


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


def flux_with_populations(counts: Floats, populations: Floats) -> Floats:
    """The most likely symmetric flux (m, m) whose rows sum to `populations`.

    It is Sᵢⱼ / (λᵢ + λⱼ) with S = C + Cᵀ, where λ minimises the convex π·λ − ½ Σ Sᵢⱼ ln(λᵢ + λⱼ).
    """
    symmetric = (counts + counts.T) / counts.sum()
    # A state that never stays would put its λ on the boundary, where Newton's method crawls.
    np.fill_diagonal(symmetric, np.maximum(symmetric.diagonal(), 1e-12 * symmetric.sum(axis=1)))
    multipliers = symmetric.sum(axis=1) / (2 * populations)
    for _ in range(_MOST_NEWTON_STEPS):
        sums = multipliers[:, None] + multipliers
        flux = symmetric / sums
        excess = flux.sum(axis=1) - populations
        if (np.abs(excess) <= 1e-13 * populations).all():
            break
        hessian = flux / sums + np.diag((flux / sums).sum(axis=1))
        scale = hessian.diagonal() ** -0.5
        step = scale * np.linalg.solve(
            scale[:, None] * hessian * scale + 1e-14 * np.eye(len(scale)), scale * excess
        )
        # No λ may fall by more than half at once, which keeps the step where the model of it holds.
        multipliers = multipliers + step / max(1.0, 2.0 * (-step / multipliers).max())
    np.fill_diagonal(flux, 0.0)
    flux /= max(1.0, (flux.sum(axis=1) / populations).max())
    return flux + np.diag(np.maximum(populations - flux.sum(axis=1), 0.0))
