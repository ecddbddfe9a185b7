"""Hamiltonian Monte Carlo for a density that is roughly a unit normal one."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pmmhmm._types import Floats

CHAINS = 4
_WARM_UP, _FEWEST_DRAWS = 15, 50
_FIRST_STEP, _ACCEPTANCE = 0.5, 0.85
_MOST_LEAPS = 12

LogDensity = Callable[[Floats], tuple[float, Floats]]  # with its gradient


def draws_needed(count: int) -> int:
    return CHAINS * (_WARM_UP + _length(count))


def hamiltonian_draws(
    log_density: LogDensity, size: int, count: int, rng: np.random.Generator, advance: Callable[[], None]
) -> Floats:
    """At least `count` draws, shape (chains, length, size)."""
    draws, step = np.empty((CHAINS, _length(count), size)), _FIRST_STEP
    for chain in draws:
        position = np.zeros(size)
        value, gradient = log_density(position)
        for index in range(-_WARM_UP, len(chain)):
            # After a quarter of a period, a normal density has forgotten where the path began.
            leaps = min(math.ceil(math.pi / 2 / step), _MOST_LEAPS)
            length = min(step, math.pi / 2 / leaps) * rng.uniform(0.8, 1.2)
            momentum = rng.standard_normal(size)
            moved, new_value, slope, energy = position, value, gradient, momentum @ momentum / 2 - value
            for _ in range(leaps):
                momentum = momentum + length / 2 * slope
                moved = moved + length * momentum
                new_value, slope = log_density(moved)
                momentum = momentum + length / 2 * slope
            chance = math.exp(min(float(energy + new_value - momentum @ momentum / 2), 0.0))
            if rng.random() < chance:
                position, value, gradient = moved, new_value, slope
            if index < 0:
                step = min(step * math.exp(0.4 * (chance - _ACCEPTANCE)), 1.5 * _FIRST_STEP)
            else:
                chain[index] = position
            advance()
    return draws


def _length(count: int) -> int:
    return max(-(-count // CHAINS), _FEWEST_DRAWS)
