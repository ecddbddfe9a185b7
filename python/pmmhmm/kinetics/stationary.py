"""The stationary distribution, detailed balance and free energies."""

from __future__ import annotations

from numbers import Real

import numpy as np
from scipy import constants, sparse
from scipy.sparse import csgraph

from pmmhmm._types import Floats
from pmmhmm.errors import InputError, ModelWarning, warn
from pmmhmm.kinetics.linear import solve_inside
from pmmhmm.kinetics.matrices import Matrix, as_matrix, closed_sets, graph, row_sums, scale, submatrix

_TREE_STATES = 64  # above this, trying detailed balance first is quicker than elimination
_GAS_CONSTANT = {"kJ/mol": constants.R / 1000, "kcal/mol": constants.R / 1000 / constants.calorie}


def stationary_distribution(transitions: Matrix) -> Floats:
    """The distribution that a dense or sparse transition matrix leaves unchanged, shape (n,).

    States that are left for good get 0. If the chain falls apart into sets that never exchange, each set
    gets its share of the states, with a warning.

    Examples
    --------
    >>> stationary_distribution([[1 - 1e-15, 1e-15], [3e-15, 1 - 3e-15]]).round(12).tolist()
    [0.75, 0.25]
    """
    transitions = as_matrix(transitions)
    n, sets = transitions.shape[0], closed_sets(transitions)
    if len(sets) > 1:
        warn(
            f"the states fall into {len(sets)} sets that never exchange, so populations across the sets mean "
            "nothing. Analyse one connected set at a time",
            ModelWarning,
        )
    weights = np.zeros(n)
    for states in sets:
        block = transitions if len(states) == n else submatrix(transitions, states, states)
        weights[states] = len(states) * _of_connected(block)
    return weights / weights.sum()


def symmetric_form(transitions: Matrix, stationary: Floats) -> Matrix | None:
    """The symmetric matrix Π^½ T Π^−½, or None if detailed balance does not hold on all states."""
    if not stationary.min() > 0:
        return None
    root = np.sqrt(stationary)
    half = scale(transitions, 0.5 * root, 1.0 / root)
    mirror = sparse.csr_array(half.T) if sparse.issparse(half) else half.T
    symmetric = half + mirror
    # The asymmetry is judged entry by entry, so that a slow driven cycle is not taken for rounding.
    excess = half * (1 - 1e-10) - mirror
    return symmetric if excess.max() <= min(1e-14, 1e-10 * root.min()) else None


def free_energies(populations: Floats, temperature: float | None = None, unit: str | None = None) -> Floats:
    """−kT ln of each population, with the lowest at 0. `unit` is "kT", "kJ/mol" or "kcal/mol"."""
    unit = unit or ("kT" if temperature is None else "kJ/mol")
    if unit not in ("kT", *_GAS_CONSTANT):
        raise InputError(f'unit must be "kT", "kJ/mol" or "kcal/mol", not {unit!r}')
    if temperature is not None and not (isinstance(temperature, Real) and 0 < temperature < np.inf):
        raise InputError(f"temperature must be a positive number of kelvin, not {temperature!r}")
    with np.errstate(divide="ignore"):
        energies = np.log(populations.max()) - np.log(populations)
    if unit == "kT":
        return energies
    if temperature is None:
        raise InputError(f"free energies in {unit} need a temperature in kelvin, such as temperature=300")
    return energies * _GAS_CONSTANT[unit] * temperature


def _of_connected(transitions: Matrix) -> Floats:
    n = transitions.shape[0]
    if n > _TREE_STATES:
        balanced = _from_detailed_balance(transitions)
        if balanced is not None:
            return balanced
    # The others' weights relative to one state solve a regular system. On overflow a heavier one takes over.
    weights = row_sums(transitions.T)
    for _ in range(n):
        others = np.arange(n) != np.nanargmax(weights)
        weights = (~others).astype(float)
        inflow = (weights @ transitions)[others]
        weights[others] = np.maximum(solve_inside(transitions, others, inflow, transpose=True), 0.0)
        if weights.max() < 1e300:
            break
    return weights / weights.sum()


def _from_detailed_balance(transitions: Matrix) -> Floats | None:
    """Multiply πⱼ/πᵢ = Tᵢⱼ/Tⱼᵢ along a spanning tree. None if the result does not balance the other edges."""
    n = transitions.shape[0]
    parent = csgraph.breadth_first_order(graph(transitions), 0)[1]
    parent[0] = 0
    children = np.arange(1, n)
    down, up = transitions[parent[1:], children], transitions[children, parent[1:]]
    if not up.min() > 0:
        return None
    log_weights = np.concatenate([[0.0], np.log(down) - np.log(up)])
    while parent.any():  # each pass doubles the stretch of the way to the root that has been summed
        log_weights, parent = log_weights + log_weights[parent], parent[parent]
    weights = np.exp(np.maximum(log_weights - log_weights.max(), -690.0))
    weights /= weights.sum()
    flux = scale(transitions, weights)
    return weights if (flux * (1 - 1e-10) - flux.T).max() <= 1e-290 else None
