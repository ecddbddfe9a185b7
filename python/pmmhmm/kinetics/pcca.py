"""PCCA+: fuzzy metastable sets from the slow eigenvectors of a Markov chain.

Memberships are the linear combinations of the eigenvectors that are non-negative and sum to 1: seen as
points, the states lie in a simplex. The inner simplex algorithm (Deuflhard and Weber 2005) gives a first
one, and `crispness` then turns its faces to make the sets as crisp as it can.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pmmhmm._types import Floats
from pmmhmm.data.arrays import whole_number
from pmmhmm.errors import InputError, collect_warnings
from pmmhmm.kinetics.checks import as_transition_matrix
from pmmhmm.kinetics.crispness import sharpen
from pmmhmm.kinetics.matrices import row_sums, scale
from pmmhmm.kinetics.spectrum import reversible_spectrum
from pmmhmm.kinetics.stationary import stationary_distribution
from pmmhmm.limits import MAX_STATES

_NEGLIGIBLE = 1e-14


def pcca(transition_matrix: ArrayLike, n_states: int) -> Floats:
    """Memberships of the states of a Markov chain in its metastable sets, by optimised PCCA+.

    Without detailed balance the chain is first averaged with its time reversal, which changes neither
    the population of any set nor the probability to stay in it.

    Parameters
    ----------
    transition_matrix : array or sparse matrix, shape (n, n)
    n_states : int
        The number of metastable sets.

    Returns
    -------
    ndarray, shape (n, n_states)
        Non-negative, with rows that sum to 1. Columns go by falling population.

    Examples
    --------
    >>> chain = [[0.9, 0.1, 0.0], [0.1, 0.89, 0.01], [0.0, 0.01, 0.99]]
    >>> pcca(chain, 2).argmax(axis=1).tolist()
    [0, 0, 1]
    """
    transitions = as_transition_matrix(transition_matrix)
    n, n_states = transitions.shape[0], whole_number(n_states, "n_states", 1, MAX_STATES)
    if n_states > n:
        raise InputError(f"n_states is {n_states}, but the matrix has only {n} states; ask for {n} or fewer")
    with collect_warnings():  # sets that never exchange are simply the most metastable ones
        weights = stationary_distribution(transitions)
    # States that are left for good need some weight to be placed at all.
    flux = scale(transitions, np.maximum(weights, weights[weights > 0].min()))
    flux = flux + flux.T
    weights = row_sums(flux)
    symmetric, stationary = scale(flux, weights**-0.5, weights**-0.5), weights / weights.sum()
    return memberships_from_eigenvectors(reversible_spectrum(symmetric, stationary, n_states)[1], stationary)


def memberships_from_eigenvectors(right: Floats, stationary: Floats) -> Floats:
    """PCCA+ memberships, shape (n, m), from m real right eigenvectors of which the first is constant."""
    n, m = right.shape
    if m == 1:
        return np.ones((n, 1))
    if stationary.min() < _NEGLIGIBLE:  # eigenvectors can be huge there; only their span matters
        right, stationary = np.linalg.qr(right)[0], np.maximum(stationary, _NEGLIGIBLE)
    memberships = _enclose(_inner_simplex(right))
    if 2 < m < n:  # otherwise the first simplex is the only tight one
        memberships = _enclose(sharpen(memberships, stationary))
    return np.ascontiguousarray(
        memberships[:, np.argsort(-(stationary @ memberships).round(12), kind="stable")]
    )


def clipped_memberships(right: Floats) -> Floats:
    """The paper's memberships: those of the inner simplex, with negative ones set to 0.

    They leave the slow subspace, but stay crisp where a few noisy labels would blur an enclosing simplex.
    """
    memberships = _inner_simplex(right).clip(0.0)
    return memberships / memberships.sum(axis=1, keepdims=True)


def _inner_simplex(right: Floats) -> Floats:
    return right @ np.linalg.inv(right[_corner_states(right)])


def _corner_states(right: Floats) -> list[int]:
    """The state furthest out, then again and again the one furthest from the span of those before."""
    points = right[:, 1:]
    corners = [int(np.einsum("ij,ij->i", points, points).argmax())]
    points = points - points[corners[0]]
    for _ in range(points.shape[1]):
        distances = np.einsum("ij,ij->i", points, points)
        corners.append(int(distances.argmax()))
        direction = points[corners[-1]] / np.sqrt(distances[corners[-1]])
        points -= np.outer(points @ direction, direction)
    return corners


def _enclose(memberships: Floats) -> Floats:
    """Shift each face of the simplex until it touches the outermost state, so nothing is negative."""
    shifted = memberships - memberships.min(axis=0)
    return shifted / shifted.sum(axis=1, keepdims=True)
