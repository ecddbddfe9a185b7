"""Operations that read the same for dense and sparse matrices."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pmmhmm._types import Floats, Integers

Matrix: TypeAlias = Any  # a 2-D ndarray or a scipy.sparse.csr_array

MAX_DENSE_STATES = 4000  # a sparse matrix with more rows is never made dense


def as_matrix(matrix: Any) -> Matrix:
    """A float ndarray or CSR array, without a copy where possible."""
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix, dtype=float)
    return np.asarray(matrix, dtype=float)


def dense(matrix: Matrix) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def row_sums(matrix: Matrix) -> Floats:
    return np.asarray(matrix.sum(axis=1)).ravel()


def scale(matrix: Matrix, rows: Floats, columns: Floats | None = None) -> Matrix:
    """diag(rows) @ matrix @ diag(columns)."""
    if not sparse.issparse(matrix):
        return rows[:, None] * matrix if columns is None else rows[:, None] * matrix * columns
    matrix = sparse.csr_array(matrix)
    data = np.repeat(rows, np.diff(matrix.indptr))
    data *= matrix.data
    if columns is not None:
        data *= columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def diagonal_matrix(values: Floats) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags(values))


def off_diagonal(matrix: Matrix) -> Matrix:
    """A copy with a zero diagonal. Its row sums give 1 − Tᵢᵢ with no cancellation."""
    if sparse.issparse(matrix):
        return matrix - diagonal_matrix(matrix.diagonal())
    return matrix - np.diag(matrix.diagonal())


def submatrix(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> Matrix:
    return matrix[rows][:, columns]


def graph(matrix: Matrix) -> sparse.csr_array:
    """The positive entries as a graph. SciPy would drop tiny entries of a dense matrix."""
    edges = sparse.csr_array(matrix > 0)
    # With 64-bit indices, the graph routines of SciPy 1.11 return nonsense and raise nothing.
    edges.indices, edges.indptr = edges.indices.astype(np.int32, copy=False), edges.indptr.astype(np.int32)
    return edges


def closed_sets(transitions: Matrix) -> list[Integers]:
    """The connected sets of states that the chain never leaves."""
    if not sparse.issparse(transitions) and transitions.min() > 0:
        return [np.arange(len(transitions))]
    edges = graph(transitions)
    count, component = csgraph.connected_components(edges, connection="strong")
    if count == 1:
        return [np.arange(len(component))]
    origins, ends = (component[states] for states in edges.nonzero())
    members = np.split(np.argsort(component, kind="stable"), np.cumsum(np.bincount(component))[:-1])
    return [members[index] for index in np.setdiff1d(np.arange(count), origins[origins != ends])]


def can_reach(transitions: Matrix, goal: np.ndarray, avoiding: np.ndarray | None = None) -> np.ndarray:
    """A mask of the states from which some path leads to `goal` without passing through `avoiding`."""
    passable = np.ones(transitions.shape[0])
    if avoiding is not None:
        passable[avoiding] = 0.0
    if not len(goal):
        return np.zeros(len(passable), bool)
    backwards = graph(scale(transitions, passable).T)
    return np.isfinite(csgraph.dijkstra(backwards, indices=goal, unweighted=True, min_only=True))
