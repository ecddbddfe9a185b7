"""A few eigenvectors of a large matrix, in bounded work and with the same result every time.

A Krylov search sees only one direction in each eigenspace: that of its starting vector. So it finds every
distinct eigenvalue, but finds further copies of a repeated one only by the luck of rounding. Each search is
therefore followed by a test, from a fresh vector, of whether an eigenvalue that it found occurs again.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from pmmhmm._types import Floats
from pmmhmm.errors import ConvergenceWarning, InputError, warn
from pmmhmm.kinetics.linear import factorise
from pmmhmm.kinetics.matrices import MAX_DENSE_STATES, Matrix, dense, diagonal_matrix

_Operator = Callable[[Floats], Floats]

_TOLERANCE = 1e-11  # on the residual of an eigenvector
_RISK = 1e-6  # that a random vector has too little of a missed eigenvector for the test to see it
_QUICK_PRODUCTS = 400
_PATIENT_PRODUCTS = 5000
_POLE = 1 + 1e-9  # just outside the spectrum of a transition matrix
# Newer versions of ARPACK restart from a fresh random vector unless they are given a seed.
_SEEDED = {"rng": 0} if "rng" in inspect.signature(sparse_linalg.eigsh).parameters else {}


def symmetric_subspace(matrix: Matrix, first: Floats, count: int, by_modulus: bool) -> Floats:
    """Orthonormal columns whose span holds the `count` leading eigenvectors after `first`, which is known."""

    def search(apply: _Operator, tolerance: float, products: int) -> Floats | None:
        return _Search(apply, True, by_modulus, tolerance, products).subspace(first[:, None], count)

    product = _symmetric_product(matrix)
    basis = search(product, _TOLERANCE, _QUICK_PRODUCTS)
    if basis is None and (inverse := _inverse_operator(matrix, by_modulus)) is not None:
        basis = search(inverse, _TOLERANCE, _QUICK_PRODUCTS + 20 * count)
    if basis is None:
        basis = search(product, _TOLERANCE, _PATIENT_PRODUCTS)
    for rough in (1e-5, 1e-2, 1.0):
        if basis is None and (basis := search(product, rough, _PATIENT_PRODUCTS)) is not None:
            warn(
                f"the slowest processes of {len(first)} states lie too close together to be resolved beyond "
                f"{rough:g}, so timescales may be too short. Use fewer states or a longer lag",
                ConvergenceWarning,
            )
    if basis is None:
        raise _no_convergence(len(first))
    return basis


def general_eigenpairs(matrix: Matrix, count: int) -> tuple[np.ndarray, np.ndarray]:
    """At least `count` eigenvalues of largest modulus, and right eigenvectors, of any square matrix."""
    n = matrix.shape[0]
    none = np.empty((n, 0))
    basis = _Search(matrix.dot, False, True, _TOLERANCE, _PATIENT_PRODUCTS).subspace(none, count)
    if basis is None and n <= MAX_DENSE_STATES // 2:
        return np.linalg.eig(dense(matrix))
    if basis is None and (inverse := _inverse_operator(matrix, by_modulus=False)) is not None:
        basis = _Search(inverse, False, True, _TOLERANCE, _PATIENT_PRODUCTS).subspace(none, 2 * count + 2)
    if basis is None:
        raise _no_convergence(n)
    values, rotation = np.linalg.eig(basis.T @ (matrix @ basis))
    return values, basis @ rotation


@dataclass(frozen=True)
class _Search:
    apply: _Operator
    symmetric: bool
    by_modulus: bool
    tolerance: float
    products: int  # about how many one run of ARPACK may take

    def subspace(self, known: Floats, count: int) -> Floats | None:
        """Orthonormal columns beside `known` that hold the `count` leading eigenvectors, or None."""
        rng = np.random.default_rng(0)
        basis, values, cut = known, np.empty(0), -np.inf
        for wanted in (count, *[1] * count):
            found = self._leading(self._beside(basis), wanted, rng.standard_normal(len(known)))
            if found is None:
                return None
            if self._size(found[0]).max() <= cut:
                break
            basis, values = _extended(basis, found[1]), np.append(values, found[0])
            # One more copy of the last eigenvalue that is wanted would change nothing.
            cut = np.sort(self._size(values))[-count] * (1 + 10 * _TOLERANCE)
            above = values[self._size(values) > cut]
            if not self._may_recur(self._beside(basis), above, cut, rng.standard_normal(len(known))):
                break
        return basis[:, known.shape[1] :]

    def _size(self, values: np.ndarray) -> Floats:
        return np.abs(values) if self.by_modulus else values

    def _beside(self, known: Floats) -> _Operator:
        """The operator without the invariant subspace `known`, which a shift puts below all the rest."""
        shift, rows = 0.0 if self.by_modulus else 2.0, np.ascontiguousarray(known.T)

        def deflated(vector: Floats) -> Floats:
            vector = vector - (rows @ vector) @ rows
            image = self.apply(vector) + shift * vector
            return image - (rows @ image) @ rows

        return deflated

    def _leading(self, apply: _Operator, count: int, start: Floats) -> tuple[np.ndarray, np.ndarray] | None:
        n = len(start)
        count += not self.symmetric  # so that a complex pair is not cut in two
        width = min(n - 1, 2 * count + 20)
        try:
            return (sparse_linalg.eigsh if self.symmetric else sparse_linalg.eigs)(
                sparse_linalg.LinearOperator((n, n), apply, dtype=float),
                count,
                v0=start,
                ncv=width,
                tol=self.tolerance,
                maxiter=max(self.products // (width - count), 8),
                **_SEEDED,
            )
        except sparse_linalg.ArpackError:
            return None

    def _may_recur(self, apply: _Operator, values: np.ndarray, cut: float, start: Floats) -> bool:
        """False if it is all but certain that the operator has none of these eigenvalues.

        The Lanczos recurrence makes unit vectors p(A) q. If λ is an eigenvalue, |p(λ)| is at most 1 over
        the share of its eigenvector in q, which is about √n. So a far larger p(λ) rules λ out, unless p has
        a root right beside it. That takes a few products after a wide gap.
        """
        if not len(values):
            return False
        vector, before = start / np.linalg.norm(start), np.zeros(len(start))
        height, height_before = np.ones_like(values), np.zeros_like(values)
        recurrence = np.zeros((_QUICK_PRODUCTS + 1, _QUICK_PRODUCTS + 1))
        enough = np.sqrt(len(start)) / _RISK
        for step in range(_QUICK_PRODUCTS):
            image = apply(vector)
            image -= (back := before @ image) * before
            image -= (along := vector @ image) * vector
            norm = max(float(np.linalg.norm(image)), 1e-100)
            recurrence[step - 1, step], recurrence[step : step + 2, step] = back, (along, norm)
            height, height_before = ((values - along) * height - back * height_before) / norm, height
            vector, before = image / norm, vector
            pending = np.abs(height) < enough
            if not pending.any():
                roots = np.linalg.eigvalsh if self.symmetric else np.linalg.eigvals
                return bool(self._size(roots(recurrence[: step + 1, : step + 1])).max() > cut)
            values, height, height_before = values[pending], height[pending], height_before[pending]
        return True


def _extended(basis: Floats, vectors: np.ndarray) -> Floats:
    """`basis`, then real orthonormal columns that bring `vectors` and their conjugates into the span."""
    if np.iscomplexobj(vectors):
        vectors = linalg.orth(np.hstack([vectors.real, vectors.imag]), rcond=1e-13)
    return np.linalg.qr(np.hstack([basis, vectors]))[0]


def _symmetric_product(matrix: Matrix) -> _Operator:
    """The product with a vector, by the quickest route: a well filled matrix is read as a dense triangle."""
    n = matrix.shape[0]
    if sparse.issparse(matrix) and (n > MAX_DENSE_STATES or matrix.nnz < n * n / 8):
        return matrix.dot
    columns = np.asfortranarray(dense(matrix).T)
    return lambda vector: linalg.blas.dsymv(1.0, columns, vector)


def _inverse_operator(matrix: Matrix, by_modulus: bool) -> _Operator | None:
    """A function of the matrix that pulls apart the eigenvalues that crowd near 1 (and −1)."""
    pole, matrix = diagonal_matrix(np.full(matrix.shape[0], _POLE)), sparse.csr_array(matrix)
    near_one = factorise(pole - matrix)
    if near_one is None or not by_modulus:
        return near_one
    near_minus_one = factorise(pole + matrix)
    return near_minus_one and (lambda vector: near_one(near_minus_one(vector)))


def _no_convergence(n: int) -> InputError:
    return InputError(
        f"the slowest processes of {n} states could not be told apart. Use fewer states or a longer lag"
    )
