"""The linear systems behind stationary distributions, passage times and committors.

All have the matrix I − T restricted to a set of states that the chain leaves in the end. Metastability
makes it nearly singular, so its diagonal is always formed as a sum of jump probabilities, never as 1 − Tᵢᵢ.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from pmmhmm._types import Floats
from pmmhmm.errors import ConvergenceWarning, warn
from pmmhmm.kinetics.matrices import (
    MAX_DENSE_STATES,
    Matrix,
    dense,
    diagonal_matrix,
    off_diagonal,
    row_sums,
    submatrix,
)

_ELIMINATION_STATES = 400
_FACTORISATION_WORK = 3e10
_REFINEMENTS = 12


def solve_inside(transitions: Matrix, inside: np.ndarray, rhs: Floats, *, transpose: bool = False) -> Floats:
    """Solve (I − T) x = rhs, or its transpose, on the states of the mask `inside`.

    Only the off-diagonal entries are read, so a rate matrix K gives the solution of −K x = rhs.
    """
    if not inside.any():
        return np.zeros(0)
    jumps = off_diagonal(transitions)
    within, escape = submatrix(jumps, inside, inside), jumps[inside] @ (~inside).astype(float)
    if len(escape) <= _ELIMINATION_STATES:
        return _eliminate(dense(within), escape, rhs, transpose)
    return _solve_and_refine(sparse.csr_array(within), escape, rhs, transpose)


def factorisation_work(matrix: sparse.csr_array) -> float:
    """About how many operations a sparse factorisation takes at most, from the width of the matrix's band."""
    n = matrix.shape[0]
    position = np.empty(n, np.int64)
    position[csgraph.reverse_cuthill_mckee(matrix)] = np.arange(n)
    rows, columns = (position[index] for index in matrix.nonzero())
    width = np.zeros(n, np.int64)
    np.maximum.at(width, np.maximum(rows, columns), np.abs(rows - columns))
    return float(np.square(width, dtype=float).sum())


def factorise(matrix: Matrix) -> Callable[[Floats], Floats] | None:
    """A direct solver for a diagonally dominant or definite matrix, or None if it would cost too much."""
    n = matrix.shape[0]
    work = factorisation_work(sparse.csr_array(matrix))
    if n <= MAX_DENSE_STATES and work > n**3 / 50:
        return partial(linalg.lu_solve, linalg.lu_factor(dense(matrix)))
    if work > _FACTORISATION_WORK:
        return None
    return sparse_linalg.splu(
        sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
    ).solve


def _eliminate(jumps: Floats, escape: Floats, rhs: Floats, transpose: bool) -> Floats:
    """Elimination after Grassmann, Taksar and Heyman: it never subtracts, so every entry is accurate."""
    n = len(escape)
    work = np.column_stack([jumps, escape])
    pivots = np.empty(n)
    for k in range(n):
        pivots[k] = work[k, k + 1 :].sum() or 1e-300  # 0 only by underflow
        work[k, k + 1 :] /= pivots[k]
        work[k + 1 :, k + 1 :] += work[k + 1 :, k, None] * work[k, k + 1 :]
    factors = -work[:, :n]
    np.fill_diagonal(factors, pivots)
    solve = partial(linalg.solve_triangular, factors, trans=int(transpose), check_finite=False)
    if transpose:
        return solve(solve(rhs, unit_diagonal=True), lower=True)
    return solve(solve(rhs, lower=True), unit_diagonal=True)


def _solve_and_refine(jumps: sparse.csr_array, escape: Floats, rhs: Floats, transpose: bool) -> Floats:
    # The margin keeps the matrix regular where the escape is lost to rounding; refinement removes its effect.
    system = diagonal_matrix((row_sums(jumps) + escape) * (1 + 1e-15)) - jumps
    if transpose:
        system = sparse.csr_array(system.T)
    solve = factorise(system) or partial(_iterate, system)
    edges = jumps.tocoo()

    def residual(x: Floats) -> Floats:
        """Differences come before sums, so that the small net terms survive."""
        if transpose:
            flow = sparse.csr_array((edges.data * x[edges.row], (edges.row, edges.col)), shape=jumps.shape)
            return rhs - escape * x - row_sums(flow - flow.T)
        return rhs - escape * x - np.bincount(edges.row, edges.data * (x[edges.row] - x[edges.col]), len(x))

    solution = solve(rhs)
    for _ in range(_REFINEMENTS):
        correction = solve(residual(solution))
        solution = solution + correction
        if np.abs(correction).max() <= 1e-10 * np.abs(solution).max():
            return solution
    warn(
        f"a linear system on {len(rhs)} states did not converge, so this result may be inaccurate. "
        "Use fewer states or a longer lag",
        ConvergenceWarning,
    )
    return solution


def _iterate(system: sparse.csr_array, rhs: Floats) -> Floats:
    """For large, richly connected chains, whose factors would fill up but whose slow modes are few."""
    size = np.abs(rhs).max() or 1.0
    jacobi = diagonal_matrix(1.0 / system.diagonal())
    return size * sparse_linalg.gcrotmk(system, rhs / size, M=jacobi, m=40, maxiter=30, atol=0.0)[0]
