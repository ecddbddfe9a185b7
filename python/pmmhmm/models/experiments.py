"""Predictions of experiments: correlation functions, relaxations and their fingerprints."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pmmhmm._types import Floats
from pmmhmm.data.arrays import whole_number
from pmmhmm.errors import InputError, ModelWarning, warn
from pmmhmm.kinetics import observables, propagation
from pmmhmm.kinetics.checks import NO_LIMIT, as_distribution, as_states
from pmmhmm.kinetics.observables import Fingerprint
from pmmhmm.kinetics.spectrum import Spectrum
from pmmhmm.models.markov_model import FULL_SPECTRUM_STATES, MarkovModel

Per = Literal["label", "state"] | None

_MAX_CANCELLATION = 1e5  # a sum whose terms are this much larger than its result has lost too many digits


class ObservedModel(MarkovModel, ABC):
    """A chain on whose states observables have a mean.

    An observable is an array with a real or complex value, or a row of them, for each label (for each
    state with Gaussian outputs or `per="state"`), or "signal" for the measured signal itself.
    """

    def correlation(
        self, a: ArrayLike, times: ArrayLike, b: ArrayLike | None = None, *, per: Per = None
    ) -> np.ndarray:
        """The equilibrium correlation E[conj(a(0)) · b(t)], in the shape of `times`.

        Parameters
        ----------
        a, b : array_like, shape (n,) or (n, d), or "signal"
            A value for each label; with Gaussian outputs, for each state. `b` is `a` by default. Vectors
            are multiplied as a scalar product.
        times : array_like
            In `time_unit`, or with a unit as in "3 us". At 0 the result is the limit from later times,
            which leaves out the scatter within each hidden state.
        per : {"label", "state"}, optional
            What the values belong to, if not the default.
        """
        moments = observables.as_times(times, self.time_unit)
        first, second = self._pair(a, b, per)
        weights = self.stationary_distribution[:, None] * first.conj()
        return self._follow(weights, second, moments).sum(axis=1).reshape(moments.shape)[()]

    def relaxation(self, start: ArrayLike, a: ArrayLike, times: ArrayLike, *, per: Per = None) -> np.ndarray:
        """The mean of `a` at each time after a start away from equilibrium.

        Parameters
        ----------
        start : array_like, shape (m,), or int
            A probability for each state, or the one state in which all start.
        a, times, per
            As in `correlation`. A vector observable adds a last axis to the result.
        """
        moments = observables.as_times(times, self.time_unit)
        means = self._state_means(a, per)
        values = means.reshape(self.n_states, -1)
        weights = np.broadcast_to(self._start(start)[:, None], values.shape)
        return self._follow(weights, values, moments).reshape(moments.shape + means.shape[1:])[()]

    def fingerprint(
        self, a: ArrayLike, b: ArrayLike | None = None, *, per: Per = None, n_processes: int | None = None
    ) -> Fingerprint:
        """The timescales and amplitudes in `correlation(a, times, b)`, or of its `n_processes` slowest."""
        first, second = self._pair(a, b, per)
        processes, populations = self._processes(n_processes), self.stationary_distribution
        backward = processes.right.T * populations
        amplitudes = observables.correlation_amplitudes(self._left_of(processes), first, second, backward)
        return self._fingerprint(processes, amplitudes, (populations @ (first.conj() * second)).sum())

    def relaxation_fingerprint(
        self, start: ArrayLike, a: ArrayLike, *, per: Per = None, n_processes: int | None = None
    ) -> Fingerprint:
        """The timescales and amplitudes in `relaxation(start, a, times)`, or of its `n_processes` slowest."""
        distribution, means = self._start(start), self._state_means(a, per)
        processes = self._processes(n_processes)
        if (distribution @ np.abs(processes.right)).max() > _MAX_CANCELLATION**2:
            warn(
                "the start lies on states so rare that the amplitudes cancel beyond rounding. Use relaxation",
                ModelWarning,
            )
        amplitudes = ((distribution @ processes.right) * (self._left_of(processes) @ means).T).T
        return self._fingerprint(processes, amplitudes, distribution @ means)

    @abstractmethod
    def _means_of_signal(self) -> Floats | None:
        """The mean of the measured signal in each state, if the model knows the signal."""

    @abstractmethod
    def _means_of_values(self, values: ArrayLike, per: Per) -> np.ndarray:
        """The mean in each state of an observable that is given as an array."""

    def _state_means(self, observable: Any, per: Per) -> np.ndarray:
        if per not in (None, "label", "state"):
            raise InputError(f'per must be "label" or "state", not {per!r}')
        if not isinstance(observable, str):
            return self._means_of_values(observable, per)
        if observable != "signal":
            raise InputError(f'an observable is an array of values or "signal", not {observable!r}')
        means = self._means_of_signal()
        if means is None:
            raise InputError(
                '"signal" needs Gaussian outputs or bins that are not periodic; give a value a label'
            )
        return means

    def _pair(self, a: ArrayLike, b: ArrayLike | None, per: Per) -> tuple[np.ndarray, np.ndarray]:
        first = self._state_means(a, per)
        return observables.paired_columns(first, first if b is None else self._state_means(b, per))

    def _start(self, start: Any) -> Floats:
        if not np.isscalar(start):
            return as_distribution(start, self.n_states, "the starting distribution")
        return (
            np.arange(self.n_states) == as_states(self._indices(start), self.n_states, "start", self._STATES)
        ) * 1.0

    def _processes(self, count: int | None) -> Spectrum:
        if count is None:
            return self._spectrum
        return self._slowest(min(whole_number(count, "n_processes", 1, NO_LIMIT) + 1, self.n_states))

    def _fingerprint(self, processes: Spectrum, amplitudes: np.ndarray, total: Any) -> Fingerprint:
        return observables.make_fingerprint(
            processes.eigenvalues, amplitudes, self.lag_time, self.time_unit, processes.rates, total
        )

    def _follow(self, weights: np.ndarray, values: np.ndarray, times: Floats) -> np.ndarray:
        """wᵀTˢv at each time, for each pair of columns: from eigenvectors where those are accurate."""
        steps = times.ravel() / self.lag_time
        nearest = steps.round()
        steps = np.where(np.abs(steps - nearest) < 1e-12 * steps, nearest, steps)  # 0.3 / 0.1 is 3 steps
        if self.n_states > FULL_SPECTRUM_STATES:
            # The series is accurate relative to the size of the weights under 1/π.
            if (
                self.reversible
                and (np.abs(weights.T) ** 2 / self.stationary_distribution).sum()
                <= (_MAX_CANCELLATION * np.abs(weights).sum()) ** 2
            ):
                return propagation.by_polynomials(self.transition_matrix, weights, values, steps)
        elif (processes := self._spectrum).left is not None:
            amplitudes = (processes.right.T @ weights) * (processes.left @ values)
            terms = np.abs(processes.right.T) @ np.abs(weights)
            if (terms.max(axis=0) <= _MAX_CANCELLATION * np.abs(weights).sum(axis=0)).all():
                curves = observables.spectral_sum(processes.eigenvalues, amplitudes, steps, processes.rates)
                return curves if np.iscomplexobj(weights) or np.iscomplexobj(values) else curves.real
        return propagation.by_steps(self.transition_matrix, weights, values, steps)
