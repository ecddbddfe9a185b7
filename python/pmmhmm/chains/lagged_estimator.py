"""Fitting a transition matrix: its constraints, its M-step and its free coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmhmm import _core
from pmmhmm._types import Floats
from pmmhmm.inference.parameters import Parameters, Statistics
from pmmhmm.kinetics.probabilities import RootCoordinates, probabilities_from_roots
from pmmhmm.kinetics.stationary import stationary_distribution

# Of a transition that is allowed. It changes no result, and keeps the kernel clear of underflow.
_LEAST_COUNT = 1e-25
_LEAST_STARTS = 20  # the initial distribution of fewer trajectories sits on its bound
_MOST_NEWTON_STEPS = 200


@dataclass(frozen=True, eq=False)
class ChainEstimator:
    """The constraints on the chain. Transitions that are exactly zero stay so."""

    start: str = "free"
    reversible: bool = True
    populations: Floats | None = None

    def maximise(self, counts: Floats, first_states: Floats, previous: Floats) -> tuple[Floats, Floats]:
        """The transition matrix and the initial distribution, after the matrix `previous`."""
        counts = np.maximum(counts, _LEAST_COUNT * (previous > 0))
        if self.start == "equilibrium" and not self.reversible:
            from pmmhmm.chains.stationary_start import transitions_with_stationary_start  # slow to load

            return self._with_initial(
                transitions_with_stationary_start(counts, first_states, previous), first_states
            )
        if self.start == "equilibrium" and self.populations is None:
            # The convex form needs more steps out of a state than starts in it. Where sequences of one frame
            # break that, a further hidden step is added to the complete data, which keeps this an EM step.
            counts = counts + np.maximum(1.001 * first_states - counts.sum(axis=1), 0.0)[:, None] * previous
            return self._from_flux(_core.reversible_flux(counts, first_states), first_states)
        return self.project(counts, first_states)

    def project(self, counts: Floats, first_states: Floats) -> tuple[Floats, Floats]:
        """The chain within the constraints that best fits the transition counts alone."""
        if self.populations is not None:
            return self._from_flux(flux_with_populations(counts, self.populations), first_states)
        if self.reversible:
            return self._from_flux(_core.reversible_flux(counts, np.zeros(len(counts))), first_states)
        return self._with_initial(counts / counts.sum(axis=1, keepdims=True), first_states)

    def coordinates(self, parameters: Parameters) -> Floats:
        """The roots of the m² transition and m initial probabilities."""
        return np.sqrt(np.concatenate([parameters.transitions.ravel(), parameters.initial]))

    def information(self, statistics: Statistics) -> Floats:
        """The Fisher information of the complete data along each coordinate."""
        rows = np.append(statistics.transitions.sum(axis=1), statistics.first_states.sum())
        return np.repeat(4.0 * (rows + 1e-9), len(statistics.first_states))

    def from_coordinates(
        self, coordinates: Floats, plain: Parameters, statistics: Statistics
    ) -> tuple[tuple[Floats, Floats], Floats]:
        """A valid chain from the leading coordinates, which go beyond the EM step `plain`, and the others."""
        m = plain.n_states
        transitions = probabilities_from_roots(coordinates[: m * m], plain.transitions)
        initial = probabilities_from_roots(coordinates[m * m : m * m + m], plain.initial)
        visits = statistics.transitions.sum(axis=1, keepdims=True) + 1e-9
        return self.project(visits * transitions * (plain.transitions > 0), initial), coordinates[m * m + m :]

    def _with_initial(self, transitions: Floats, first_states: Floats) -> tuple[Floats, Floats]:
        weights = first_states if self.start == "free" else stationary_distribution(transitions)
        return transitions, _distribution(weights)

    def _from_flux(self, flux: Floats, first_states: Floats) -> tuple[Floats, Floats]:
        populations = flux.sum(axis=1)
        return flux / populations[:, None], _distribution(
            first_states if self.start == "free" else populations
        )


class LocalChain:
    """Coordinates about a fitted chain, with unit information of the complete data in every direction.

    `interior` says which of them are clear of their bounds. The slices `transitions` and `staying` pick
    those of the whole transition matrix and of its diagonal.
    """

    def __init__(
        self, estimator: ChainEstimator, centre: Parameters, sums: Statistics, n_starts: int
    ) -> None:
        self._estimator, self._allowed, m = estimator, centre.transitions > 0, centre.n_states
        self._rows = RootCoordinates(centre.transitions, sums.transitions)
        self._initial = RootCoordinates(centre.initial, sums.first_states)
        self.transitions, self.staying = slice(0, m * m), slice(0, m * m, m + 1)
        self.interior = np.append(self._rows.interior, self._initial.interior & (n_starts >= _LEAST_STARTS))

    def position(self, parameters: Parameters) -> Floats:
        return np.append(
            self._rows.position(parameters.transitions), self._initial.position(parameters.initial)
        )

    def at(self, position: Floats, near: Parameters) -> tuple[Floats, Floats]:
        transitions = self._rows.at(position[self.transitions], near.transitions)
        initial = self._initial.at(position[self.transitions.stop :], near.initial)
        return self._estimator.project(self._rows.totals * transitions * self._allowed, initial)


def _distribution(weights: Floats) -> Floats:
    weights = np.maximum(weights, _LEAST_COUNT)
    return weights / weights.sum()


def flux_with_populations(counts: Floats, populations: Floats) -> Floats:
    """The most likely symmetric flux (m, m) whose rows sum to `populations`.

    It is Sᵢⱼ / (λᵢ + λⱼ) with S = C + Cᵀ, where λ minimises the convex π·λ − ½ Σ Sᵢⱼ ln(λᵢ + λⱼ).
    """
    symmetric = (counts + counts.T) / counts.sum()
    # A state that never stays would put its λ on the boundary, where Newton's method crawls.
    np.fill_diagonal(symmetric, np.maximum(symmetric.diagonal(), 1e-12 * symmetric.sum(axis=1)))
    multipliers = symmetric.sum(axis=1) / (2 * populations)
    for _ in range(_MOST_NEWTON_STEPS):
        sums = multipliers[:, None] + multipliers
        flux = symmetric / sums
        excess = flux.sum(axis=1) - populations
        if (np.abs(excess) <= 1e-13 * populations).all():
            break
        hessian = flux / sums + np.diag((flux / sums).sum(axis=1))
        scale = hessian.diagonal() ** -0.5
        step = scale * np.linalg.solve(
            scale[:, None] * hessian * scale + 1e-14 * np.eye(len(scale)), scale * excess
        )
        # No λ may fall by more than half at once, which keeps the step where the model of it holds.
        multipliers = multipliers + step / max(1.0, 2.0 * (-step / multipliers).max())
    np.fill_diagonal(flux, 0.0)
    flux /= max(1.0, (flux.sum(axis=1) / populations).max())
    return flux + np.diag(np.maximum(populations - flux.sum(axis=1), 0.0))
