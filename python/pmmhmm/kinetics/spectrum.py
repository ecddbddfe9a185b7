"""Eigenvalues, eigenvectors and timescales of a transition matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from pmmhmm._types import Floats
from pmmhmm.errors import InputError, LimitError
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.kinetics.krylov import general_eigenpairs, symmetric_subspace
from pmmhmm.kinetics.matrices import MAX_DENSE_STATES, Matrix, dense, off_diagonal, row_sums
from pmmhmm.kinetics.stationary import symmetric_form

_ALWAYS_DENSE_STATES = 300
_MAX_CONDITION = 1e6  # of the eigenvectors, for sums over them to keep ten digits


@dataclass(frozen=True, eq=False)
class Spectrum(Frozen):
    """The k slowest processes of a chain on n states, the stationary one first.

    Attributes
    ----------
    eigenvalues : ndarray, shape (k,)
        By falling modulus. Like the vectors, they can be complex without detailed balance.
    rates : ndarray, shape (k,)
        −ln |λ| for one step, accurate also where λ rounds to 1.
    right : ndarray, shape (n, k)
        Columns of unit norm under π, whose largest entry is positive.
    left : ndarray, shape (k, n), or None
        Rows with `left @ right` = I. None if the eigenvectors are too near to parallel for that.
    """

    eigenvalues: np.ndarray
    rates: Floats
    right: np.ndarray
    left: np.ndarray | None


def decompose(transitions: Matrix, stationary: Floats, k: int | None = None) -> Spectrum:
    """The `k` slowest processes (all by default), with left eigenvectors and accurate rates."""
    n = len(stationary)
    k = n if k is None else k
    symmetric = symmetric_form(transitions, stationary)
    if symmetric is None:
        gaps, right = _general_spectrum(transitions, stationary, k)
        left = _dual_rows(transitions, 1.0 - gaps, right)
    else:
        eigenvalues, right = reversible_spectrum(symmetric, stationary, k, by_modulus=True)
        gaps, left = _accurate_gaps(transitions, stationary, eigenvalues, right), right.T * stationary
    with np.errstate(divide="ignore", invalid="ignore"):
        near_one = -0.5 * np.log1p(np.abs(gaps) ** 2 - 2.0 * gaps.real)
        rates = np.where(np.abs(gaps) < 0.5, near_one, -np.log(np.abs(1.0 - gaps)))
    rates = np.where(rates > 1e-15 * np.abs(gaps), rates, 0.0)  # a periodic chain never relaxes
    order = np.argsort(rates, kind="stable")
    return Spectrum(1.0 - gaps[order], rates[order], right[:, order], None if left is None else left[order])


def decay_rates(eigenvalues: ArrayLike) -> Floats:
    """−ln |λ| for each eigenvalue given: the rate of its process, per lag."""
    with np.errstate(divide="ignore"):
        return np.abs(np.log(np.minimum(np.abs(eigenvalues), 1.0)))


def timescales(eigenvalues: ArrayLike, lag_time: float) -> Floats:
    """−lag / ln |λ| for each eigenvalue given: infinite at modulus 1, and 0 at 0."""
    with np.errstate(divide="ignore"):
        return lag_time / decay_rates(eigenvalues)


def lifetimes(transitions: Matrix, lag_time: float) -> Floats:
    """−lag / ln Tᵢᵢ for each state."""
    leaving = np.minimum(row_sums(off_diagonal(transitions)), 0.5)
    with np.errstate(divide="ignore"):
        return lag_time / np.abs(np.where(leaving < 0.5, np.log1p(-leaving), np.log(transitions.diagonal())))


def reversible_spectrum(
    symmetric: Matrix, stationary: Floats, k: int, by_modulus: bool = False
) -> tuple[Floats, Floats]:
    """The k largest eigenvalues and their right eigenvectors (n, k), from the symmetric form Π^½ T Π^−½.

    The vectors are orthonormal under π, and the first is all ones. `by_modulus` ranks as timescales do, and
    not by value, as metastability does.
    """
    n, root = len(stationary), np.sqrt(stationary)
    use_dense = _use_dense(n, k)
    if k == 1:
        return np.ones(1), np.ones((n, 1))
    if use_dense:
        # Moving the stationary vector to −2 keeps it from mixing with others whose eigenvalue rounds to 1.
        deflated = dense(symmetric) - 3.0 * np.outer(root, root)
        if by_modulus or k > n // 4:
            values, vectors = np.linalg.eigh(deflated)
            values, vectors = values[1:], vectors[:, 1:]
        else:
            values, vectors = linalg.eigh(deflated, subset_by_index=(n - k + 1, n - 1), driver="evx")
            if len(values) < k - 1:  # bisection can come back short on a much repeated eigenvalue
                values, vectors = np.linalg.eigh(deflated)
    else:
        basis = symmetric_subspace(symmetric, root, k - 1, by_modulus)
        values, rotation = np.linalg.eigh(basis.T @ (symmetric @ basis))
        vectors = basis @ rotation
    order = np.argsort(-np.abs(values) if by_modulus else -values, kind="stable")[: k - 1]
    values = np.clip(values[order], -1.0, 1.0)
    right = _right_vectors(symmetric, root, values, vectors[:, order])
    return np.concatenate([[1.0], values]), np.column_stack([np.ones(n), _fix_signs(right)])


def _use_dense(n: int, k: int) -> bool:
    if not 1 <= k <= n:
        raise InputError(f"a chain on {n} states has 1 to {n} eigenvalues, but {k} were asked for")
    if n > MAX_DENSE_STATES and k > min(n // 10, 1000):
        raise LimitError(
            f"{k} eigenvectors of {n} states are too many; ask for {min(n // 10, 1000)} or fewer"
        )
    return n <= _ALWAYS_DENSE_STATES or k > n // 10


def _right_vectors(symmetric: Matrix, root: Floats, values: Floats, vectors: Floats) -> Floats:
    """Divide by √π. On very rare states that magnifies rounding, so there T r = λ r is solved."""
    right = vectors / root[:, None]
    rare = root < 1e-8
    if not rare.any():
        return right
    rows = sparse.csr_array(
        sparse.diags(1.0 / root[rare]) @ sparse.csr_array(symmetric[rare]) @ sparse.diags(root)
    )
    for column, value in enumerate(values):
        lost = np.abs(vectors[rare, column]) < 1e-7
        if value < 0.5 or not lost.any():
            continue
        states = np.flatnonzero(rare)[lost]
        right[states, column] = 0.0
        system = sparse.csc_matrix((value + 1e-14) * sparse.identity(len(states)) - rows[lost][:, states])
        right[states, column] = sparse.linalg.splu(system).solve(rows[lost] @ right[:, column])
    return right


def _fix_signs(vectors: np.ndarray) -> np.ndarray:
    """Make the largest entry of each column positive. Among near ties the first counts."""
    sizes = np.abs(vectors)
    leading = vectors[(sizes >= (1 - 1e-6) * sizes.max(axis=0)).argmax(axis=0), np.arange(vectors.shape[1])]
    return vectors * (np.abs(leading) / leading)


def _accurate_gaps(transitions: Matrix, stationary: Floats, eigenvalues: Floats, right: Floats) -> Floats:
    """1 − λ. Small ones come from ½ Σ πᵢTᵢⱼ(rᵢ − rⱼ)², in which nothing cancels."""
    gaps = 1.0 - eigenvalues
    small = np.flatnonzero(gaps[1:] < 1e-5) + 1
    if small.size:
        edges = sparse.coo_array(transitions)
        flux = stationary[edges.row] * edges.data
        for index in small:
            steps = right[edges.row, index] - right[edges.col, index]
            gaps[index] = 0.5 * flux @ np.where(np.abs(steps) > 1e-14, steps, 0.0) ** 2
    return gaps


def _general_spectrum(transitions: Matrix, stationary: Floats, k: int) -> tuple[np.ndarray, np.ndarray]:
    """1 − λ and the right eigenvectors, without detailed balance."""
    n = len(stationary)
    if _use_dense(n, k) or n <= 2 * _ALWAYS_DENSE_STATES:
        jumps = off_diagonal(dense(transitions))
        gaps, right = np.linalg.eig(np.diag(jumps.sum(axis=1)) - jumps)
    else:
        eigenvalues, right = general_eigenpairs(transitions, k)
        gaps = 1.0 - eigenvalues
    # Only vectors of eigenvalue 1 have a mean under π. The one with most becomes the constant.
    means = stationary @ right
    first = np.abs(means).argmax()
    right = right - means
    gaps[first], right[:, first] = 0.0, 1.0
    decay = 2.0 * gaps.real - np.abs(gaps) ** 2
    order = np.lexsort((gaps.imag, decay, np.arange(len(gaps)) != first))[:k]
    gaps, right = gaps[order], right[:, order]
    norms, largest = np.sqrt(stationary @ np.abs(right) ** 2), np.abs(right).max(axis=0)
    right = _fix_signs(right / np.where(norms > 1e-8 * largest, norms, largest))
    right[:, 0] = 1.0
    return (gaps, right) if gaps.imag.any() else (gaps.real, right.real)


def _dual_rows(transitions: Matrix, eigenvalues: np.ndarray, right: np.ndarray) -> np.ndarray | None:
    """The left eigenvectors that go with the columns of `right`."""
    n, k = right.shape
    lengths = np.linalg.norm(right, axis=0)
    if k == n:
        span = np.eye(n)
    else:
        small = _use_dense(n, k)
        values, vectors = (
            np.linalg.eig(dense(transitions).T) if small else general_eigenpairs(transitions.T, k)
        )
        distances = np.abs(values[:, None] - eigenvalues).min(axis=1)
        span = vectors[:, np.argsort(distances, kind="stable")[:k]].T
    overlap = span @ (right / lengths)
    if not np.linalg.svd(overlap, compute_uv=False)[-1] * _MAX_CONDITION > 1.0:
        return None
    left = np.linalg.solve(overlap, span) / lengths[:, None]
    return left if np.iscomplexobj(right) else left.real
