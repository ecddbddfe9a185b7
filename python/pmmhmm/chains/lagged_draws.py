"""Draws of the hidden chain, given the counts along a hidden path.

For reversible matrices the posterior is that of Trendelkamp-Schroer, Wu, Paul and Noé (2015): the symmetric
flux x has the density Π xᵢⱼ⁻¹ Π (xᵢⱼ / xᵢ)^cᵢⱼ. Each draw is a Markov step that leaves it unchanged.
"""

from __future__ import annotations

import math

import numpy as np

from pmmhmm import _core
from pmmhmm._types import Floats
from pmmhmm.chains.lagged_estimator import ChainEstimator
from pmmhmm.kinetics.probabilities import dirichlet_rows, gamma_draws

_PROPOSALS = 4
_TAIL_DEGREES = 6
_SWEEPS = 2


def prior_counts(fitted: Floats) -> Floats:
    """Jeffreys' ½ for two states, and for more no more in all, on each transition that `fitted` allows.

    A fixed count on each would add shortcuts between all pairs of states, and shorten the slow timescales.
    """
    return 2.0 * (fitted > 0) / fitted.size


class ChainSampler:
    """Within the constraints of the fit. The prior on each first state is a count of 1/m."""

    def __init__(self, constraints: ChainEstimator, fitted: Floats) -> None:
        self._constraints, self._prior = constraints, prior_counts(fitted)

    def draw(
        self, counts: Floats, first_states: Floats, previous: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The next transition matrix and initial distribution, after the matrix `previous`."""
        constraints, counts = self._constraints, counts + self._prior
        initial = dirichlet_rows(first_states + 1.0 / len(counts), rng)
        is_free = constraints.start == "free"
        if constraints.populations is not None:
            flux = constraints.populations[:, None] * previous
            flux = draw_flux_with_populations(counts, (flux + flux.T) / 2, rng)
        elif is_free and (not constraints.reversible or len(counts) <= 2):  # two states always balance
            return dirichlet_rows(counts, rng), initial
        else:
            starts = np.zeros(len(counts)) if is_free else first_states
            # Sequences of one frame can leave more starts in a state than steps out of it. Further hidden
            # steps, drawn from the chain itself, change no posterior.
            lacking = np.floor(starts - counts.sum(axis=1) + 1.0 + 1e-9).clip(0).astype(np.int64)
            if not is_free and lacking.any():
                counts = counts + rng.multinomial(lacking, previous)
            flux = draw_flux(counts, starts, _core.reversible_flux(previous, np.zeros(len(counts))), rng)
        populations = flux.sum(axis=1)
        return flux / populations[:, None], initial if is_free else populations / populations.sum()


def draw_flux(counts: Floats, starts: Floats, flux: Floats, rng: np.random.Generator) -> Floats:
    """The next symmetric flux, where `starts` counts the first states that came from equilibrium.

    Each factor xᵢ^−(cᵢ − gᵢ) is a gamma integral over a multiplier λᵢ, and (Σx)^−G is one over μ. Given
    those, the fluxes are independent gamma variables. With the fluxes integrated out, the ln λ have a
    log-concave density in only m dimensions, so they can move far in one step however metastable the chain.
    """
    exits, pairs = counts.sum(axis=1) - starts, counts + counts.T
    multipliers = gamma_draws(exits, rng) / flux.sum(axis=1)
    offset = float(starts.any())  # μ, which sets the scale of the λ
    if offset:
        multipliers *= flux.sum() / rng.standard_gamma(starts.sum())
    best = _core.reversible_flux(counts, starts).sum(axis=1)
    mode = np.log(exits / best * (best.sum() / starts.sum() if offset else 1.0))
    halves = np.exp(_move_multipliers(np.log(multipliers), mode, exits, pairs, offset, rng)) + offset
    upper = np.triu(gamma_draws(pairs - np.diag(counts.diagonal()), rng) / (halves[:, None] + halves))
    flux = upper + upper.T
    return flux / flux.sum()


def _move_multipliers(
    logs: Floats, mode: Floats, exits: Floats, pairs: Floats, offset: float, rng: np.random.Generator
) -> Floats:
    """Metropolis steps on ln λ, proposed from a Student distribution with the curvature at the mode."""
    halves = np.exp(mode) + offset
    shares = np.exp(mode)[:, None] / (halves[:, None] + halves)
    curvature = np.diag((pairs * shares * (1 - shares)).sum(axis=1)) - pairs * shares * shares.T
    # Without μ only the ratios of the λ matter, so the first is held.
    held = 0 if offset else 1
    logs, size = logs + held * (mode[0] - logs[0]), len(mode) - held
    values, vectors = np.linalg.eigh(curvature[held:, held:])
    widths = np.maximum(values, 1e-2) ** -0.5
    degrees = _TAIL_DEGREES + size
    steps = rng.standard_normal((_PROPOSALS, size)) * np.sqrt(
        degrees / rng.chisquare(degrees, (_PROPOSALS, 1))
    )
    steps = np.vstack([(logs - mode)[held:] @ vectors / widths, steps])
    points = np.tile(mode, (len(steps), 1))
    points[:, held:] += (steps * widths) @ vectors.T
    log_halves = np.logaddexp(points, 0.0) if offset else points
    targets = (
        points @ exits - (pairs * np.logaddexp(log_halves[:, :, None], log_halves[:, None])).sum((1, 2)) / 2
    )
    ratios = targets + (degrees + size) / 2 * np.log1p((steps**2).sum(axis=1) / degrees)
    current = 0
    for proposal, slack in enumerate(rng.standard_exponential(_PROPOSALS), 1):
        if ratios[proposal] + slack > ratios[current]:
            current = proposal
    return points[current]


def draw_flux_with_populations(counts: Floats, flux: Floats, rng: np.random.Generator) -> Floats:
    """The next symmetric flux with the same row sums. Each link trades with its two diagonal entries."""
    flux, pairs, stays = flux.copy(), counts + counts.T, counts.diagonal()
    links = np.argwhere((np.triu(pairs, 1) > 0) & (np.outer(stays, stays) > 0)).tolist()
    for link in links * _SWEEPS:
        i, j = sorted(link, key=lambda state: flux[state, state])
        room, spare = flux[i, i] + flux[i, j], flux[j, j] - flux[i, i]
        # The share v of the room has the density v^(s−1) (1 − v)^(cᵢᵢ−1) (spare + room (1 − v))^(cⱼⱼ−1).
        # The proposal takes the last factor for a power of 1 − v with the same slope near the mode.
        staying = stays[i] + stays[j] * room / (room + spare)
        usual = room * staying / (staying + pairs[i, j])
        power = max(stays[j] - 1, 0.0) * usual / (spare + usual)
        moved, kept = room * dirichlet_rows(np.array([pairs[i, j], stays[i] + power]), rng)
        gain = (stays[j] - 1) * math.log((spare + kept) / flux[j, j]) - power * math.log(kept / flux[i, i])
        if gain + rng.standard_exponential() > 0:
            flux[i, j] = flux[j, i] = moved
            flux[i, i], flux[j, j] = kept, spare + kept
    return flux
