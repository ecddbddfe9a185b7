"""wᵀTˢv at many s without eigenvectors, for chains that are too large to decompose or cannot be.

`weights` and `values` are (n, d); each pair of columns gives one curve, so results are (steps, d).
"""

from __future__ import annotations

import numpy as np
from scipy import fft, sparse

from pmmhmm._types import Floats
from pmmhmm.errors import LimitError
from pmmhmm.kinetics.matrices import Matrix, dense
from pmmhmm.kinetics.observables import spectral_sum

_SQUARING_STATES = 1000
_MAX_WORK = 2e11  # multiply-adds, some minutes
_PRODUCT_OVERHEAD = 20_000


def by_polynomials(transitions: Matrix, weights: np.ndarray, values: np.ndarray, steps: Floats) -> np.ndarray:
    """For a chain with real eigenvalues. A Chebyshev series of xˢ needs only some 9 √s matrix products."""
    degree = int(max(256, 9 * np.sqrt(steps.max(initial=0.0))))
    if degree > _affordable_products(transitions, values):
        raise _too_long(steps)
    moments = np.empty((degree, values.shape[1]), np.result_type(weights, values))
    previous, current = transitions @ values, values
    for order in range(degree):
        moments[order] = np.einsum("ij,ij->j", weights, current)
        previous, current = current, 2.0 * (transitions @ current) - previous
    # The series is the same as a spectral sum whose eigenvalues are the Chebyshev nodes.
    angles = np.pi * (np.arange(degree) + 0.5) / degree
    rates = -0.5 * np.log1p(-np.minimum(np.sin(angles) ** 2, 1 - 1e-16))
    return spectral_sum(np.cos(angles), fft.dct(moments, type=3, axis=0) / degree, steps, rates)


def by_steps(transitions: Matrix, weights: np.ndarray, values: np.ndarray, steps: Floats) -> np.ndarray:
    """For any chain: matrix powers at whole steps, and straight lines between them."""
    below = np.floor(steps)
    whole = np.unique(np.concatenate([below, np.ceil(steps)]))
    advance = _by_squaring if transitions.shape[0] <= _SQUARING_STATES else _by_products
    curve = advance(transitions, weights, values, whole)
    low, high = curve[whole.searchsorted(below)], curve[whole.searchsorted(np.ceil(steps))]
    return low + (steps - below)[:, None] * (high - low)


def _by_squaring(transitions: Matrix, weights: np.ndarray, values: np.ndarray, whole: Floats) -> np.ndarray:
    curve = np.empty((len(whole), values.shape[1]), np.result_type(weights, values))
    squares, reached = [dense(transitions)], 0
    for row, step in enumerate(map(int, whole)):
        for bit in range((step - reached).bit_length()):
            if bit == len(squares):
                square = squares[-1] @ squares[-1]
                squares.append(square / square.sum(axis=1, keepdims=True))  # or the rounding would double too
            if (step - reached) >> bit & 1:
                values = squares[bit] @ values
        curve[row], reached = np.einsum("ij,ij->j", weights, values), step
    return curve


def _by_products(transitions: Matrix, weights: np.ndarray, values: np.ndarray, whole: Floats) -> np.ndarray:
    curve = np.empty((len(whole), values.shape[1]), np.result_type(weights, values))
    flat, reached = 1e-13 * np.abs(values).max(axis=0), 0
    affordable = _affordable_products(transitions, values)
    for row, step in enumerate(whole):
        while reached < step and (np.abs(values - values[0]) > flat).any():
            if reached > affordable:
                raise _too_long(whole)
            values, reached = transitions @ values, reached + 1
        curve[row] = np.einsum("ij,ij->j", weights, values)
    return curve


def _affordable_products(transitions: Matrix, values: np.ndarray) -> float:
    entries = transitions.nnz if sparse.issparse(transitions) else transitions.size
    return _MAX_WORK / (entries * values.shape[1] + _PRODUCT_OVERHEAD)


def _too_long(steps: Floats) -> LimitError:
    return LimitError(
        f"following a model of this size for {steps.max():.3g} lags would take too long. Ask for shorter "
        "times, or use the fingerprint, whose slow processes describe the long ones"
    )
