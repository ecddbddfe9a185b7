"""Checks of arguments. Each returns a clean copy, or raises an error that names the cause."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pmmhmm._types import Floats, Integers
from pmmhmm.errors import InputError
from pmmhmm.kinetics.matrices import Matrix, row_sums, scale

NO_LIMIT = 2**62  # for counts that only memory bounds

_SUM_TOLERANCE = 1e-6  # lets single precision through
_ROUNDING = 1e-13


def finite_array(values: Any, name: str, *, allow_complex: bool = False) -> np.ndarray:
    """`values` as a new array of finite floats."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufcO" or values is None:
            raise TypeError
        array = np.array(array, dtype=complex if array.dtype.kind == "c" else float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of equal length") from None
    if array.dtype.kind == "c" and not allow_complex:
        raise InputError(f"{name} must be real, but holds complex numbers")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; give finite numbers")
    return array


def stochastic_rows(values: Any, name: str) -> Matrix:
    """A dense or CSR copy of a matrix whose rows are probability distributions."""
    if sparse.issparse(values):
        matrix = sparse.csr_array(values, copy=True)
        matrix.data = entries = finite_array(matrix.data, name)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    else:
        matrix = entries = finite_array(values, name)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"{name} must be a matrix with a row per state, but has shape {matrix.shape}")
    if entries.size and entries.min() < 0:
        if entries.min() < -_ROUNDING:
            raise InputError(
                f"{name} is not stochastic: it has the negative entry {entries.min():.3g}. "
                "Give probabilities, not rates"
            )
        np.maximum(entries, 0.0, out=entries)
    sums = row_sums(matrix)
    worst = int(np.abs(sums - 1.0).argmax())
    if abs(sums[worst] - 1.0) > _SUM_TOLERANCE:
        by_column = np.allclose(row_sums(matrix.T), 1.0)
        remedy = "Its columns do, so transpose it" if by_column else "Divide each row by its sum"
        raise InputError(f"{name} is not stochastic: row {worst} sums to {sums[worst]:.8g}, not 1. {remedy}")
    # Rows that are right to rounding keep their bits, so that saving and loading change nothing.
    return matrix if abs(sums[worst] - 1.0) <= _ROUNDING else scale(matrix, 1.0 / sums)


def as_transition_matrix(values: Any) -> Matrix:
    """A dense or CSR copy of a square, row-stochastic matrix."""
    matrix = stochastic_rows(values, "the transition matrix")
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"the transition matrix must be square, but has shape {matrix.shape}")
    return matrix


def as_distribution(values: Any, size: int, name: str) -> Floats:
    """A probability for each of `size` states."""
    weights = finite_array(values, name)
    if weights.shape != (size,):
        raise InputError(
            f"{name} has the wrong length: it needs a probability for each of the {size} states, "
            f"but has shape {weights.shape}"
        )
    if weights.min() < 0:
        raise InputError(f"{name} has the negative entry {weights.min():.3g}; give probabilities")
    total = weights.sum()
    if abs(total - 1.0) > _SUM_TOLERANCE:
        raise InputError(f"{name} sums to {total:.8g}, not 1; divide it by its sum")
    return weights if abs(total - 1.0) <= _ROUNDING else weights / total


def as_labels(values: Any, count: int) -> Integers:
    """`count` distinct labels, in the order given. None means 0, 1, 2 and so on."""
    if values is None:
        return np.arange(count, dtype=np.int64)
    labels = _integers(values, "labels")
    if labels.shape != (count,):
        raise InputError(f"{count} labels are needed, one a column, but labels has shape {labels.shape}")
    if labels.min() < 0:
        raise InputError(f"labels must be 0 or more, not {labels.min()}: -1 marks a missing frame")
    if len(np.unique(labels)) < count:
        raise InputError("labels must be distinct, but one is repeated")
    return labels


def as_states(values: Any, n_states: int, name: str, expected: str = "state indices") -> Integers:
    """One state index or several, as a 1-D array in the order given. Nothing is renumbered."""
    if isinstance(values, set | frozenset):
        values = sorted(values)
    states = np.atleast_1d(_integers(values, name))
    if states.ndim != 1 or not states.size:
        raise InputError(f"{name} must be a state index or a flat list of them, and not empty")
    outside = states[(states < 0) | (states >= n_states)]
    if outside.size:
        raise InputError(
            f"{name} holds {outside[0]}, which is out of range: give {expected} from 0 to {n_states - 1}, "
            "not labels of the data"
        )
    return states


def source_and_target(
    source: Any, target: Any, n_states: int, expected: str = "state indices"
) -> tuple[Integers, Integers]:
    """Two sorted sets of states that do not overlap."""
    source = np.unique(as_states(source, n_states, "source", expected))
    target = np.unique(as_states(target, n_states, "target", expected))
    shared = np.intersect1d(source, target)
    if shared.size:
        raise InputError(f"source and target overlap: state {shared[0]} is in both. Give disjoint sets")
    return source, target


def _integers(values: Any, name: str) -> Integers:
    whole = finite_array(values, name)
    original = np.asarray(values)
    if original.dtype.kind == "b":
        raise InputError(
            f"{name} must be whole numbers, not True or False; numpy.flatnonzero converts a mask"
        )
    if (whole != np.floor(whole)).any() or (original.dtype.kind != "i" and (np.abs(whole) >= 2.0**63).any()):
        raise InputError(f"{name} must be whole numbers below 2**63")
    return original.astype(np.int64)
