"""A few eigenvectors of a large matrix, in bounded work and with the same result every time."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg as sparse_linalg

from pmmhmm._types import Floats
from pmmhmm.errors import ConvergenceWarning, InputError, warn
from pmmhmm.kinetics.linear import factorise
from pmmhmm.kinetics.matrices import MAX_DENSE_STATES, Matrix, dense, diagonal_matrix

_Operator = Callable[[Floats], Floats]

_TOLERANCE = 1e-11
_LOOKS = (2e-2, 2e-3, 1e-4)  # ever finer tolerances in the search for missed eigenvalues
_QUICK_PRODUCTS = 400
_PATIENT_PRODUCTS = 5000
_POLE = 1 + 1e-9  # just outside the spectrum of a transition matrix
# Newer versions of ARPACK restart from a fresh random vector unless they are given a seed.
_SEEDED = {"rng": 0} if "rng" in inspect.signature(sparse_linalg.eigsh).parameters else {}


def symmetric_subspace(matrix: Matrix, first: Floats, count: int, by_modulus: bool) -> Floats:
    """Orthonormal columns that span the `count` leading eigenvectors after `first`, which is known."""
    search = _SymmetricSearch(first, count, by_modulus)
    basis = search.run(matrix.dot, _TOLERANCE, _QUICK_PRODUCTS)
    if basis is None and (inverse := _inverse_operator(matrix, by_modulus)) is not None:
        basis = search.run(inverse, _TOLERANCE, _QUICK_PRODUCTS + 20 * count)
    if basis is None:
        basis = search.run(matrix.dot, _TOLERANCE, _PATIENT_PRODUCTS)
    for tolerance in (1e-5, 1e-2, 1.0):
        if basis is None and (basis := search.run(matrix.dot, tolerance, _PATIENT_PRODUCTS)) is not None:
            warn(
                f"the slowest processes of {len(first)} states lie too close together to be resolved beyond "
                f"{tolerance:g}, so timescales may be too short. Use fewer states or a longer lag",
                ConvergenceWarning,
            )
    if basis is None:
        raise _no_convergence(len(first))
    return basis


def general_eigenpairs(matrix: Matrix, count: int, by_modulus: bool) -> tuple[np.ndarray, np.ndarray]:
    """At least `count` leading eigenvalues and right eigenvectors of a matrix that is not symmetric."""
    n, which = matrix.shape[0], "LM" if by_modulus else "LR"
    wanted = count + 1  # so that a complex pair is not cut in two
    found = _arpack(sparse_linalg.eigs, matrix.dot, n, wanted, which, _TOLERANCE, _PATIENT_PRODUCTS)
    if found is None and n <= MAX_DENSE_STATES // 2:
        return np.linalg.eig(dense(matrix))
    if found is None and (inverse := _inverse_operator(matrix, by_modulus=False)) is not None:
        found = _arpack(sparse_linalg.eigs, inverse, n, 2 * wanted, "LM", _TOLERANCE, _PATIENT_PRODUCTS)
    if found is None:
        raise _no_convergence(n)
    vectors = found[1]
    return (vectors.conj() * (matrix @ vectors)).sum(axis=0) / (np.abs(vectors) ** 2).sum(axis=0), vectors


class _SymmetricSearch:
    def __init__(self, first: Floats, count: int, by_modulus: bool) -> None:
        self.first, self.count, self.by_modulus = first[:, None], count, by_modulus

    def run(self, apply: _Operator, tolerance: float, products: int) -> Floats | None:
        """The wanted basis, or None if about this many products do not reach the tolerance."""
        found = self._beside(self.first, apply, self.count, tolerance, products)
        if found is None:
            return None
        sizes, basis = found
        # Lanczos can miss copies of a repeated eigenvalue.
        for _ in range(self.count):
            known = np.hstack([self.first, basis])
            if not self._rest_exceeds(known, apply, sizes.min(), products):
                break
            missed = self._beside(known, apply, 1, tolerance, products)
            if missed is None:
                return None
            weakest = sizes.argmin()
            sizes[weakest], basis[:, weakest] = missed[0][0], missed[1][:, 0]
        return np.linalg.qr(np.hstack([self.first, basis]))[0][:, 1:]

    def _rest_exceeds(self, known: Floats, apply: _Operator, size: float, products: int) -> bool:
        """Whether an eigenvalue beside `known` is larger than `size`. After a wide gap a rough look tells."""
        for tolerance in _LOOKS:
            found = self._beside(known, apply, 1, tolerance, products)
            if found is None or found[0][0] * (1 + 3 * tolerance) < size:
                return False
            if found[0][0] > size * (1 + 1e-9):
                return True
        return False

    def _beside(
        self, known: Floats, apply: _Operator, count: int, tolerance: float, products: int
    ) -> tuple[Floats, Floats] | None:
        """Leading eigenpairs orthogonal to `known`. The shift puts the known ones, at 0, below all others."""
        shift = 0.0 if self.by_modulus else 2.0

        def deflated(vector: Floats) -> Floats:
            vector = vector - known @ (vector @ known)
            image = apply(vector) + shift * vector
            return image - known @ (image @ known)

        found = _arpack(
            sparse_linalg.eigsh, deflated, len(known), count, "LM", tolerance, products, known.size
        )
        return None if found is None else (np.abs(found[0]), found[1])


def _inverse_operator(matrix: Matrix, by_modulus: bool) -> _Operator | None:
    """A function of the matrix that pulls apart the eigenvalues that crowd near 1 (and −1)."""
    pole, matrix = diagonal_matrix(np.full(matrix.shape[0], _POLE)), sparse.csr_array(matrix)
    near_one = factorise(pole - matrix)
    if near_one is None or not by_modulus:
        return near_one
    near_minus_one = factorise(pole + matrix)
    return near_minus_one and (lambda vector: near_one(near_minus_one(vector)))


def _arpack(
    solver: Any,
    apply: _Operator,
    n: int,
    count: int,
    which: str,
    tolerance: float,
    products: int,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray] | None:
    width = min(n - 1, 2 * count + (10 if tolerance >= _LOOKS[0] else 20))
    try:
        return solver(
            sparse_linalg.LinearOperator((n, n), apply, dtype=float),
            count,
            which=which,
            v0=np.random.default_rng(seed).standard_normal(n),
            ncv=width,
            tol=tolerance,
            maxiter=max(products // (width - count), 8),
            **_SEEDED,
        )
    except sparse_linalg.ArpackError:
        return None


def _no_convergence(n: int) -> InputError:
    return InputError(
        f"the slowest processes of {n} states could not be told apart. Use fewer states or a longer lag"
    )
