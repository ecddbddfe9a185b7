"""Eigenvalues and projected eigenvectors from correlation matrices, by C(kτ) = Σᵢ λᵢᵏ qᵢqᵢᵀ."""

from __future__ import annotations

from collections.abc import Sequence
from operator import mul

import numpy as np
from scipy import linalg

from pmmhmm._types import Floats
from pmmhmm.kinetics.matrices import Matrix, as_matrix, row_sums, scale
from pmmhmm.kinetics.spectrum import reversible_spectrum

_ROUNDING = 1e-12


def leading_functions(counts: Matrix, count: int, by_modulus: bool = False) -> tuple[Floats, Floats]:
    """The leading eigenvalues of the symmetrised counts, and their functions of the label (n, count)."""
    flux = counts + counts.T
    frames = row_sums(flux) + _ROUNDING
    symmetric = scale(flux, frames**-0.5, frames**-0.5)
    values, right = reversible_spectrum(symmetric, frames / frames.sum(), count + 1, by_modulus)
    return values[1:], right[:, 1:] * (frames > 0.5)[:, None]


def spectrum_from_correlations(
    correlations: Sequence[Matrix], rank: int, stationary: Floats | None = None
) -> tuple[Floats, Floats]:
    """Solve for the spectrum of a projected Markov model. On exact matrices of that rank it is exact.

    Parameters
    ----------
    correlations : sequence of dense or sparse matrices, shape (n, n)
        Joint probabilities or counts of the labels at τ, 2τ and any further multiples.
    rank : int
        The number of processes, with the stationary one.
    stationary : ndarray, shape (n,), optional
        Positive. By default it comes from the first matrix.

    Returns
    -------
    eigenvalues : ndarray, shape (rank,)
        For one τ, by falling modulus. NaN, at the end, for each process that the matrices do not hold.
    projected : ndarray, shape (rank, n)
        The rows qᵢ, the first being π.

    Examples
    --------
    >>> pi, q = np.array([0.5, 0.5]), np.array([0.3, -0.3])
    >>> exact = [np.outer(pi, pi) + (-0.4) ** k * np.outer(q, q) for k in (1, 2)]
    >>> [part.round(9).tolist() for part in spectrum_from_correlations(exact, 2)]
    [[1.0, -0.4], [[0.5, 0.5], [0.3, -0.3]]]
    """
    if stationary is None:
        stationary = row_sums(correlations[0]) + row_sums(correlations[0].T)
        stationary = stationary / stationary.sum()
    matrices = [_symmetric(as_matrix(matrix), stationary) for matrix in correlations]
    eigenvalues, projected = np.full(rank, np.nan), np.full((rank, len(stationary)), np.nan)
    eigenvalues[0], projected[0] = 1.0, stationary
    values, vectors = _processes(matrices, stationary, min(rank, len(stationary)) - 1)
    order = np.argsort(-np.abs(values), kind="stable")
    found = slice(1, len(values) + 1)
    eigenvalues[found], projected[found] = (
        values[order],
        signed_rows(vectors[:, order].T * np.sqrt(stationary), stationary),
    )
    return eigenvalues, projected


def _symmetric(correlation: Matrix, stationary: Floats) -> Matrix:
    """Π^−½ C Π^−½ of the symmetrised counts or probabilities."""
    return scale(correlation + correlation.T, stationary**-0.5 / (2 * correlation.sum()), stationary**-0.5)


def _leading(
    symmetric: Matrix, stationary: Floats, count: int, by_modulus: bool = False
) -> tuple[Floats, Floats]:
    """The `count` leading eigenvalues after the stationary one, and orthonormal vectors (n, count)."""
    values, right = reversible_spectrum(symmetric, stationary, count + 1, by_modulus)
    return values[1:], right[:, 1:] * np.sqrt(stationary)[:, None]


def _projected(symmetric: Matrix, stationary: Floats, basis: Floats) -> Floats:
    """The matrix on the basis, with its diagonal set so that the correlations sum to π.

    The ends of the trajectories give each lag slightly different populations. Left in, the differences would
    pass for decay, which they swamp when the trajectories are shorter than the timescales.
    """
    root = np.sqrt(stationary)
    return basis.T @ (symmetric @ basis + (1 - symmetric @ root / root)[:, None] * basis)


def _processes(matrices: list[Matrix], stationary: Floats, count: int) -> tuple[Floats, Floats]:
    """Up to `count` eigenvalues, and the columns u of Π^−½ C(kτ) Π^−½ = Σ λᵏ uuᵀ.

    Sums over the lags average out the noise. Processes that change sign at each step would cancel in them,
    so those are found apart, with the signs of the odd lags turned.
    """
    leading = _leading(matrices[0], stationary, count, by_modulus=True)[0]
    counts = {sign: int((sign * leading > _ROUNDING).sum()) for sign in (1, -1)}
    factors = {sign: sign ** np.arange(1.0, len(matrices) + 1) for sign in counts if counts[sign]}
    values, vectors = np.empty(0), np.empty((len(stationary), 0))
    # Directions picked at one lag would fit its noise, which then looks like decay; so all lags pick them.
    spans = [
        _leading(sum(map(mul, matrices, signs / len(signs))), stationary, counts[sign])[1]
        for sign, signs in factors.items()
    ]
    basis = np.linalg.qr(np.column_stack([np.sqrt(stationary), *spans]))[0][:, 1:]
    small = np.array([_projected(matrix, stationary, basis) for matrix in matrices])
    for sign, signs in factors.items():
        moduli, columns = _solve_pencil(signs[:, None, None] * small)
        values = np.append(values, sign * moduli[: counts[sign]])
        vectors = np.hstack([vectors, basis @ columns[:, : counts[sign]]])
    return values, vectors


def _solve_pencil(matrices: Floats) -> tuple[Floats, Floats]:
    """The λ between 0 and 1 of Σ C((k + 1)τ) v = λ Σ C(kτ) v, largest first, and the column u of each."""
    earlier, later = matrices[:-1].sum(axis=0), matrices[1:].sum(axis=0)
    values, duals = linalg.eig(later, earlier)
    real = np.isfinite(values) & (np.abs(values.imag) < 1e-9) & (values.real > 0) & (values.real < 1)
    # A repeated eigenvalue can come back as a barely complex pair, whose two parts span its space.
    values, duals = values[real].real, np.where(values.imag < 0, duals.imag, duals.real)[:, real]
    sums = (values[:, None] ** np.arange(1, len(matrices))).sum(axis=1)
    found = []
    for index in np.argsort(-values, kind="stable"):
        image = earlier @ duals[:, index]
        weight = sums[index] * (duals[:, index] @ image)
        if weight > 0:  # no process has a negative amplitude in its own autocorrelation
            found.append((values[index], image / np.sqrt(weight)))
            # Taking it out keeps the vectors of a repeated eigenvalue from overlapping.
            earlier = earlier - np.outer(image, image) * sums[index] / weight
    vectors = np.array([vector for _, vector in found]).reshape(len(found), len(earlier))
    return np.array([value for value, _ in found]), vectors.T


def signed_rows(projected: Floats, stationary: Floats) -> Floats:
    """Projected left eigenvectors, with the largest entry of each right eigenvector positive."""
    sizes = np.abs(projected / stationary)
    largest = (sizes >= (1 - 1e-6) * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    return projected * np.sign(projected[np.arange(len(projected)), largest])[:, None]
