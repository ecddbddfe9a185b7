"""The hidden Markov model."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmmhmm._seeds import generator
from pmmhmm._types import Floats, Integers, Seed
from pmmhmm.data.units import Time
from pmmhmm.errors import InputError, LimitError
from pmmhmm.inference import decoding
from pmmhmm.inference.parameters import GaussianOutputs, LabelOutputs, Parameters
from pmmhmm.kinetics.checks import as_distribution, as_states, as_transition_matrix
from pmmhmm.kinetics.dwells import DwellTimes
from pmmhmm.kinetics.matrices import dense, submatrix
from pmmhmm.kinetics.observables import as_observable
from pmmhmm.limits import MAX_STATES
from pmmhmm.models import observations, simulation, summary, visits
from pmmhmm.models.experiments import ObservedModel, Per
from pmmhmm.models.fit_info import FitInfo
from pmmhmm.models.markov_model import cached
from pmmhmm.models.outputs import Discrete, Gaussian
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.trajectories import Trajectories


class _NoLabelsError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` and tab completion work on a Gaussian model."""


class HMM(ObservedModel):
    """A Markov chain on m hidden states, each with its own distribution of what is seen.

    `pmmhmm.fit` returns one; it can also be built by hand. It does not change, and its arrays are read-only.

    Parameters
    ----------
    transition_matrix : array_like, shape (m, m)
        The probability to go from row to column in one lag.
    outputs : array_like of shape (m, n), Discrete or Gaussian
    lag : int or str
        A number of frames, or a time such as "0.7 us".
    dt : str or float, optional
        The time between frames. Its unit becomes `time_unit`, in which all times go in and come out.
    labels : array_like of int, shape (n,), optional
        The label of each column of `outputs`; 0 to n - 1 by default.
    initial_distribution : array_like, shape (m,), optional
        Of the first frames; the stationary distribution by default.
    discretisation : Bins or Clustering, optional
        What turns raw data into labels.
    signal_name, signal_unit : str, optional
    fit_info : FitInfo, optional

    Examples
    --------
    >>> model = HMM([[0.99, 0.01], [0.03, 0.97]], [[0.7, 0.3, 0.0], [0.0, 0.2, 0.8]], lag=5, dt="2 ns")
    >>> model.stationary_distribution.round(3).tolist(), round(model.mfpt(0, 1)), model.time_unit
    ([0.75, 0.25], 1000, 'ns')
    """

    transition_matrix: Floats
    outputs: Discrete | Gaussian
    signal_name: str | None
    signal_unit: str | None
    fit_info: FitInfo | None
    _initial: Floats | None

    _STATES = "indices of hidden states"

    def __init__(
        self,
        transition_matrix: ArrayLike,
        outputs: ArrayLike | Discrete | Gaussian,
        lag: Time = 1,
        *,
        dt: Time | None = None,
        labels: ArrayLike | None = None,
        initial_distribution: ArrayLike | None = None,
        discretisation: Discretisation | None = None,
        signal_name: str | None = None,
        signal_unit: str | None = None,
        fit_info: FitInfo | None = None,
    ) -> None:
        transitions = as_transition_matrix(transition_matrix)
        m = transitions.shape[0]
        if m > MAX_STATES:
            raise LimitError(f"{m:,} hidden states are past the limit of {MAX_STATES}; use fewer, or an MSM")
        super().__init__(dense(transitions), lag, dt, discretisation)
        if isinstance(outputs, Gaussian):
            if labels is not None or discretisation is not None:
                raise InputError(
                    "Gaussian outputs describe the raw signal; leave out labels and discretisation"
                )
        elif not isinstance(outputs, Discrete):
            outputs = Discrete(outputs, labels)
        elif labels is not None:
            outputs = Discrete(outputs.probabilities, labels)
        if outputs.n_states != m:
            raise InputError(
                f"the outputs need a row for each of the {m} hidden states, not {outputs.n_states}"
            )
        if isinstance(outputs, Discrete):
            observations.check_labels(outputs.labels, discretisation)
        if initial_distribution is not None:
            initial_distribution = as_distribution(initial_distribution, m, "initial_distribution")
        self._set(
            outputs=outputs,
            _initial=initial_distribution,
            signal_name=signal_name or getattr(discretisation, "name", None),
            signal_unit=signal_unit or getattr(discretisation, "unit", None),
            fit_info=fit_info,
        )

    @property
    def initial_distribution(self) -> Floats:
        """The distribution of the hidden state at the start of a trajectory, shape (m,)."""
        return self.stationary_distribution if self._initial is None else self._initial

    @property
    def output_probabilities(self) -> Floats:
        """The probability of each label in each hidden state, shape (m, n)."""
        return self._discrete.probabilities

    @property
    def labels(self) -> Integers:
        """The user's label for each column of `output_probabilities`, shape (n,)."""
        return self._discrete.labels

    @cached
    def label_distribution(self) -> Floats:
        """The stationary distribution on the labels, shape (n,)."""
        return self.stationary_distribution @ self.output_probabilities

    @cached
    def memberships(self) -> Floats:
        """The probability of each hidden state, given only the label, shape (n, m)."""
        joint = self.output_probabilities.T * self.stationary_distribution
        # A label that is not seen in equilibrium goes to the states that can give it, or else to all.
        for fallback in (self.output_probabilities.T, self.stationary_distribution):
            joint = np.where(joint.any(axis=1, keepdims=True), joint, fallback)
        return joint / joint.sum(axis=1, keepdims=True)

    @cached
    def metastable_sets(self) -> tuple[Integers, ...]:
        """For each hidden state, the labels whose largest membership is in it."""
        return observations.crisp_sets(self.memberships, self.labels)

    @cached
    def projected_left_eigenvectors(self) -> np.ndarray:
        """The left eigenvectors on the labels, a row per eigenvalue, shape (m, n)."""
        return self.left_eigenvectors @ self.output_probabilities

    @cached
    def projected_right_eigenvectors(self) -> np.ndarray:
        """The right eigenvectors on the labels, a column per eigenvalue, shape (n, m)."""
        return self.memberships @ self.right_eigenvectors

    def log_likelihood(self, data: Any, *, threads: int | None = None) -> float:
        """The log-likelihood of `data`, or -inf if the model cannot give it."""
        return decoding.log_likelihood(self._parameters(), self._observations(data), self.lag, threads)

    def posteriors(
        self, data: Any, out: decoding.Destination = None, *, threads: int | None = None
    ) -> list[np.ndarray]:
        """The probability of each hidden state at each frame: an array (frames, m) per trajectory.

        `out` takes arrays or memory maps of those shapes to write into, for data too long for memory.
        """
        return decoding.posteriors(self._parameters(), self._observations(data), self.lag, out, threads)

    def viterbi(
        self, data: Any, out: decoding.Destination = None, *, threads: int | None = None
    ) -> list[np.ndarray]:
        """The most likely hidden path: an array (frames,) per trajectory. `out` is as in `posteriors`."""
        return decoding.viterbi(self._parameters(), self._observations(data), self.lag, out, threads)

    def dwell_times(self, data: Any) -> DwellTimes:
        """The visits to the hidden states along the most likely path.

        At a lag above 1 the lagged sequences vote on each frame, so a visit counts once, and those
        shorter than about half the lag are not resolved.
        """
        return visits.hidden_dwell_times(self, self._observations(data))

    def sample_frames(self, data: Any, n: int, seed: Seed = None) -> list[Integers]:
        """For each hidden state, `n` rows (trajectory, frame), to pull out structures.

        Frames are drawn with replacement, in proportion to their posterior probability of the state.
        """
        return visits.hidden_frames(self, self._observations(data), n, seed)

    def simulate(
        self, length: int, seed: Seed = None, *, start: ArrayLike | None = None
    ) -> simulation.Simulation:
        """One trajectory of `length` frames, as the pair (states, observations).

        Fitting the observations at the model's lag gives the model back. Between lag steps the state moves
        by a root of the transition matrix, or stays put if there is no valid one. `start` is a state or a
        distribution; by default `initial_distribution`. A model with bins gives their centres.
        """
        rng = generator(seed)
        first = self.initial_distribution if start is None else self._start(start)
        states = simulation.hidden_path(self, first, length, rng)
        seen = observations.as_measured(self.outputs._emit(states, rng), self.discretisation)
        return simulation.Simulation(states, seen)

    def submodel(self, states: ArrayLike) -> HMM:
        """The model on some hidden states, in the order given. Jumps to the others count as staying."""
        kept = as_states(states, self.n_states, "states", self._STATES)
        if len(set(kept)) < len(kept):
            raise InputError("states holds an index twice; list each state once")
        transitions = submatrix(self.transition_matrix, kept, kept)
        transitions += np.diag(np.delete(self.transition_matrix[kept], kept, axis=1).sum(axis=1))
        initial = np.zeros(0) if self._initial is None else self._initial[kept]
        return HMM(
            transitions,
            self.outputs._of_states(kept),
            self.lag,
            dt=(self.dt, self.time_unit),
            initial_distribution=initial / initial.sum() if initial.any() else None,
            discretisation=self.discretisation,
            signal_name=self.signal_name,
            signal_unit=self.signal_unit,
        )

    def __repr__(self) -> str:
        return summary.of_hmm(self).text()

    def _repr_html_(self) -> str:
        return summary.of_hmm(self).html()

    @property
    def _discrete(self) -> Discrete:
        if not isinstance(self.outputs, Discrete):
            raise _NoLabelsError("this model has Gaussian outputs and no labels; see model.outputs.means")
        return self.outputs

    def _parameters(self) -> Parameters:
        outputs: LabelOutputs | GaussianOutputs
        if isinstance(self.outputs, Gaussian):
            means = self.outputs.means.reshape(self.n_states, -1)
            outputs = GaussianOutputs(means, self.outputs.covariances, self.outputs.bounds)
        else:
            order = np.argsort(self.labels)
            outputs = LabelOutputs(self.output_probabilities.take(order, axis=1), self.labels[order])
        return Parameters(self.transition_matrix, self.initial_distribution, outputs)

    def _observations(self, data: Any) -> Trajectories:
        if isinstance(self.outputs, Gaussian):
            return observations.signal_for(self, data, self.outputs.n_dimensions, self.signal_unit)
        return observations.labels_for(self, data)

    def _means_of_signal(self) -> Floats | None:
        if isinstance(self.outputs, Gaussian):
            return self.outputs.means
        centres = observations.bin_centres(self.labels, self.discretisation)
        return None if centres is None else self.output_probabilities @ centres

    def _means_of_values(self, values: ArrayLike, per: Per) -> np.ndarray:
        if per == "state" or (per is None and isinstance(self.outputs, Gaussian)):
            return as_observable(values, self.n_states, "hidden states")
        hint = '. For a value for each hidden state, pass per="state"'
        return self.output_probabilities @ as_observable(
            values, len(self.labels), "labels in model.labels", hint
        )
