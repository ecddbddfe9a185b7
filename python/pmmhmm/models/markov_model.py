"""What every model with a transition matrix has: populations, timescales and rates."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, Literal, TypeVar

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.data.phrases import listing
from pmmhmm.errors import InputError, LimitError
from pmmhmm.kinetics import generator, passage, spectrum, stationary, tpt
from pmmhmm.kinetics.checks import source_and_target
from pmmhmm.kinetics.frozen import read_only
from pmmhmm.kinetics.matrices import MAX_DENSE_STATES, Matrix, dense
from pmmhmm.models.base import Model

_Value = TypeVar("_Value")

FULL_SPECTRUM_STATES = 1000
LEADING_PROCESSES = 20  # what a larger model reports


def cached(method: Callable[[Any], _Value]) -> _Value:
    """A read-only attribute that is computed on first use. Unlike `cached_property`, it takes no lock."""
    name = f"_cached_{method.__name__}"

    @wraps(method)
    def get(model: Any) -> _Value:
        if name not in vars(model):
            vars(model)[name] = read_only(method(model))
        return vars(model)[name]

    return property(get)  # type: ignore[return-value]


class MarkovModel(Model):
    """A Markov chain on m states at a lag. Every time is in `time_unit`."""

    transition_matrix: Matrix

    _STATES = "state indices"  # for errors

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_cached_")}

    @property
    def n_states(self) -> int:
        """The number of states, m."""
        return int(self.transition_matrix.shape[0])

    @property
    def state_names(self) -> tuple[str, ...]:
        """The name of each state: its name in the scheme, or else its index."""
        return tuple(map(str, range(self.n_states)))

    @cached
    def stationary_distribution(self) -> Floats:
        """The population of each state in equilibrium, shape (m,)."""
        return self._populations()

    @property
    def populations(self) -> Floats:
        """Another name for `stationary_distribution`."""
        return self.stationary_distribution

    @cached
    def reversible(self) -> bool:
        """Whether detailed balance holds."""
        return stationary.symmetric_form(self.transition_matrix, self.stationary_distribution) is not None

    @cached
    def lifetimes(self) -> Floats:
        """How long a visit to each state lasts on average, shape (m,).

        It is −lag / ln Tᵢᵢ, or with fitted rates one over the rate out of the state.
        """
        return self._lifetimes()

    def _lifetimes(self) -> Floats:
        return spectrum.lifetimes(self.transition_matrix, self.lag_time)

    @property
    def eigenvalues(self) -> np.ndarray:
        """By falling modulus, starting with 1, shape (m,). Without detailed balance they can be complex."""
        return self._spectrum.eigenvalues

    @cached
    def relaxation_rates(self) -> Floats:
        """−ln |λ| / lag of each relaxation process, slowest first, shape (m − 1,)."""
        return self._spectrum.rates[1:] / self.lag_time

    @cached
    def timescales(self) -> Floats:
        """The relaxation timescales, slowest first, shape (m − 1,)."""
        with np.errstate(divide="ignore"):
            return 1.0 / self.relaxation_rates

    @property
    def right_eigenvectors(self) -> np.ndarray:
        """A column per eigenvalue, of unit norm under π and with its largest entry positive."""
        return self._spectrum.right

    @property
    def left_eigenvectors(self) -> np.ndarray:
        """A row per eigenvalue, the first being π, so that `left @ right` is the identity."""
        return self._left_of(self._spectrum)

    @cached
    def rate_matrix(self) -> Floats:
        """The rate from row to column, with rows that sum to 0, shape (m, m).

        Where the logarithm of the transition matrix is no valid rate matrix, it is repaired, with a warning.
        """
        return self._rates()

    def _rates(self) -> Floats:
        if self.n_states > MAX_DENSE_STATES:
            raise LimitError(
                f"a rate matrix is dense, and {self.n_states:,} states are past its limit of "
                f"{MAX_DENSE_STATES:,}. Use the transition matrix, or fit an HMM"
            )
        transitions, whole = dense(self.transition_matrix), self._slowest(self.n_states)
        return generator.rate_matrix(transitions, self.stationary_distribution, whole, self.lag_time)

    def free_energies(self, temperature: float | None = None, unit: str | None = None) -> Floats:
        """The free energy of each state above the most populated one, shape (m,).

        Parameters
        ----------
        temperature : float, optional
            In kelvin.
        unit : {"kT", "kJ/mol", "kcal/mol"}, optional
            By default kT without a temperature, and kJ/mol with one.
        """
        return stationary.free_energies(self.stationary_distribution, temperature, unit)

    def mfpt(self, source: Any, target: Any) -> float:
        """The mean first-passage time from `source` to `target`, each a state or a list of them.

        A state is given by its index, or by its name in the scheme. The states of `source` are weighted by
        their populations. The time is infinite if the target may never be reached.
        """
        ends = source_and_target(self._indices(source), self._indices(target), self.n_states, self._STATES)
        steps = passage.mean_passage_time(self.transition_matrix, self.stationary_distribution, *ends)
        return steps * self.lag_time

    def reactive_flux(
        self, source: Any, target: Any, *, matrix: Literal["transition", "rate"] = "transition"
    ) -> tpt.ReactiveFlux:
        """Committors, fluxes, rate and pathways from `source` to `target`, which are as in `mfpt`.

        With `matrix="rate"` they come from the rate matrix, where a quick passage through an intermediate
        does not look like a direct jump.
        """
        ends = source_and_target(self._indices(source), self._indices(target), self.n_states, self._STATES)
        if matrix not in ("transition", "rate"):
            raise InputError(f'matrix must be "transition" or "rate", not {matrix!r}')
        jumps = self.rate_matrix if matrix == "rate" else self.transition_matrix / self.lag_time
        return tpt.reactive_flux(jumps, self.stationary_distribution, *ends, self.time_unit)

    def _indices(self, states: Any) -> Any:
        """A state or a list of them, with the names among them replaced by indices."""
        if isinstance(states, list | tuple | set):
            return [self._indices(state) for state in states]
        if not isinstance(states, str) or states.isdigit():  # digits could mean a label or an index
            return states
        if states not in self.state_names:
            raise InputError(f"there is no state {states!r}; the states are {listing(self.state_names)}")
        return self.state_names.index(states)

    def _populations(self) -> Floats:
        return stationary.stationary_distribution(self.transition_matrix)

    @cached
    def _spectrum(self) -> spectrum.Spectrum:
        count = self.n_states if self.n_states <= FULL_SPECTRUM_STATES else LEADING_PROCESSES + 1
        return spectrum.decompose(self.transition_matrix, self.stationary_distribution, count)

    def _slowest(self, count: int | None) -> spectrum.Spectrum:
        """The usual spectrum, or one of `count` eigenvalues."""
        if count is None or count == self.n_states <= FULL_SPECTRUM_STATES:
            return self._spectrum
        return spectrum.decompose(self.transition_matrix, self.stationary_distribution, count)

    @staticmethod
    def _left_of(processes: spectrum.Spectrum) -> np.ndarray:
        if processes.left is None:
            raise InputError(
                "this transition matrix has no full set of independent eigenvectors, so this quantity needs "
                "detailed balance. Fit with reversible=True; correlation and relaxation work without it"
            )
        return processes.left
