"""The hidden Markov model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmmhmm._seeds import generator
from pmmhmm._types import Floats, Integers, Seed
from pmmhmm.chains.base import Chain
from pmmhmm.chains.kinds import KINDS
from pmmhmm.chains.lagged import LaggedChain
from pmmhmm.data.arrays import whole_number
from pmmhmm.data.phrases import counted
from pmmhmm.data.units import Time
from pmmhmm.errors import InputError
from pmmhmm.inference import decoding
from pmmhmm.inference.parameters import AnyParameters
from pmmhmm.kinetics.checks import NO_LIMIT, as_distribution, as_states
from pmmhmm.kinetics.dwells import DwellTimes
from pmmhmm.kinetics.observables import as_observable
from pmmhmm.models import simulation, summary, visits
from pmmhmm.models.archive import Arrays, Header, group, nested, present
from pmmhmm.models.experiments import ObservedModel, Per
from pmmhmm.models.fit_info import FitInfo
from pmmhmm.models.markov_model import cached
from pmmhmm.outputs.base import Outputs
from pmmhmm.outputs.discrete import Discrete
from pmmhmm.outputs.families import family_named
from pmmhmm.outputs.labelling import crisp_sets
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.trajectories import Trajectories

_STORED_AS = {"probabilities": "output_probabilities"}


class _NoLabelsError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` and tab completion work on a model of a signal."""


class HMM(ObservedModel):
    """A Markov chain on m hidden states, each with its own distribution of what is seen.

    `fit` and `fit_rates` return one, and it can be built by hand. It does not change.

    Parameters
    ----------
    transition_matrix : array_like, shape (m, m)
        The probability to go from row to column in one lag.
    outputs : array_like of shape (m, n), Discrete, Gaussian, VonMises or Photons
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
    preparation : sequence, optional
        The steps that come before the discretisation, as in `Trajectories.preparation`.
    columns : sequence of str, optional
        The names of the signal's columns, by which those of other data are matched.

    Examples
    --------
    >>> model = HMM([[0.99, 0.01], [0.03, 0.97]], [[0.7, 0.3, 0.0], [0.0, 0.2, 0.8]], lag=5, dt="2 ns")
    >>> model.stationary_distribution.round(3).tolist(), round(model.mfpt(0, 1)), model.time_unit
    ([0.75, 0.25], 1000, 'ns')
    """

    transition_matrix: Floats
    outputs: Any
    columns: tuple[str, ...] | None = None
    signal_name: str | None
    signal_unit: str | None
    fit_info: FitInfo | None
    _initial: Floats | None
    _chain: Chain

    _KIND = "hmm"
    _STATES = "indices of hidden states"

    def __init__(
        self,
        transition_matrix: ArrayLike | Chain,
        outputs: ArrayLike | Outputs,
        lag: Time = 1,
        *,
        dt: Time | None = None,
        labels: ArrayLike | None = None,
        initial_distribution: ArrayLike | None = None,
        discretisation: Discretisation | None = None,
        signal_name: str | None = None,
        signal_unit: str | None = None,
        fit_info: FitInfo | None = None,
        preparation: Sequence[Any] = (),
        columns: Sequence[str] | None = None,
    ) -> None:
        chain = transition_matrix if isinstance(transition_matrix, Chain) else LaggedChain(transition_matrix)
        super().__init__(lag, dt, discretisation, preparation)
        if not isinstance(outputs, Outputs):
            outputs = Discrete(outputs, labels)
        elif labels is not None:
            outputs = outputs._with_labels(labels)
        if outputs.n_states != (m := len(chain.transitions)):
            raise InputError(
                f"the outputs need a row for each of the {m} hidden states, not {outputs.n_states}"
            )
        chain._check(outputs, discretisation)
        if initial_distribution is not None:
            initial_distribution = as_distribution(initial_distribution, m, "initial_distribution")
        self._set(
            transition_matrix=chain.transitions,
            _chain=chain,
            outputs=outputs,
            columns=None if columns is None else tuple(map(str, columns)),
            _initial=initial_distribution,
            signal_name=signal_name or getattr(discretisation, "name", None),
            signal_unit=signal_unit or getattr(discretisation, "unit", None),
            fit_info=fit_info,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(
            state if "_chain" in state else state | {"_chain": LaggedChain(state["transition_matrix"])}
        )

    @property
    def state_names(self) -> tuple[str, ...]:
        """The name of each state: its name in the scheme, or else its index."""
        return self._chain.state_names

    @property
    def state_levels(self) -> tuple[str, ...]:
        """The name of each state's level. In a scheme, several states may share one."""
        return self._chain.state_levels

    @property
    def scheme(self) -> Any:
        """The `Scheme` of a model from `fit_rates`, else None."""
        return self._chain.scheme

    @property
    def exposure(self) -> float:
        """The share of a frame's time that it averages over."""
        return self._chain.exposure

    @property
    def initial_distribution(self) -> Floats:
        """The distribution of the hidden state at the start of a trajectory, shape (m,)."""
        return self.stationary_distribution if self._initial is None else self._initial

    @property
    def output_probabilities(self) -> Floats:
        """The probability of each label in each hidden state, shape (m, n)."""
        return self._of_labels("probabilities")

    @property
    def labels(self) -> Integers:
        """The user's label for each column of `output_probabilities`, shape (n,)."""
        return self._of_labels("labels")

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
        return crisp_sets(self.memberships, self.labels)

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
        shorter than about half the lag are not resolved. Padding and long gaps belong to no visit, and
        censor those beside them.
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
        first = self.initial_distribution if start is None else self._start(start)
        course = whole_number(length, "length", 1, NO_LIMIT), self.lag, generator(seed)
        return simulation.Simulation(
            *self._chain._simulate(self.outputs, self.discretisation, first, *course)
        )

    def submodel(self, states: ArrayLike) -> HMM:
        """The model on some hidden states, in the order given. Jumps to the others count as staying."""
        kept = as_states(self._indices(states), self.n_states, "states", self._STATES)
        if len(set(kept)) < len(kept):
            raise InputError("states holds an index twice; list each state once")
        initial = np.zeros(0) if self._initial is None else self._initial[kept]
        outputs = self.outputs._of_states(kept)
        return self._sibling(
            self._chain._of_states(kept),
            type(outputs)(**outputs._to_arrays()),
            initial / initial.sum() if initial.any() else None,
        )

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> summary.Summary:
        columns = summary.state_columns(self, np.arange(self.n_states))
        unit = f" ({self.signal_unit})" if self.signal_unit else ""
        if (centres := self.outputs._centres(self.discretisation)) is not None:
            columns[f"mean {self.signal_name or 'signal'}{unit}"] = summary.numbers(centres)
        if (widths := self.outputs._widths()) is not None:
            columns[f"width{unit}"] = summary.numbers(widths)
        notes = [summary.timescales_line(self), *self._chain._notes()]
        if (fit := self.fit_info) is not None:
            outcome, steps = (
                "Converged" if fit.converged else "NOT converged",
                counted(fit.iterations, "iteration"),
            )
            notes += [f"{outcome} after {steps}; log-likelihood {fit.log_likelihood:.2f}"]
            notes += ["The transitions come from the decay of correlations."] * fit.anchored
            notes += [f"Warning: {message}" for message in fit.warnings]
        parts = (
            counted(self.n_states, "hidden state"),
            self.outputs._description(),
            summary.lag_and_balance(self),
        )
        return summary.Summary(f"HMM: {', '.join(parts)}", columns, notes)

    def _sibling(
        self, chain: Any, outputs: Outputs, initial: Floats | None, fit_info: FitInfo | None = None
    ) -> HMM:
        """Another model of the same data, at the same lag."""
        names = ("discretisation", "preparation", "columns", "signal_name", "signal_unit")
        shared: dict[str, Any] = {name: getattr(self, name) for name in names}
        shared["dt"] = self.dt, self.time_unit
        return HMM(chain, outputs, self.lag, initial_distribution=initial, fit_info=fit_info, **shared)

    @cached
    def _seen(self) -> Any:
        """The outputs in the terms in which the model reads data."""
        return self._chain._seen(self.outputs, self.discretisation)

    @property
    def _family(self) -> str:
        return str(self._seen._NAME)

    @property
    def _estimator(self) -> str:
        return "direct" if self.fit_info is not None and self.fit_info.anchored else self._chain._NAME

    def _of_labels(self, name: str) -> Any:
        if not hasattr(self._seen, name):
            raise _NoLabelsError(
                f"this model has {self._seen._description()} and no labels; see model.outputs.means"
            )
        return getattr(self._seen, name)

    def _parameters(self) -> AnyParameters:
        return self._chain._parameters(self.outputs, self.discretisation, self.initial_distribution)

    def _read(self, data: Any) -> Trajectories:
        return self._seen._observations(data, self.discretisation, self.columns, self.signal_unit)

    def _rates(self) -> Floats:
        return super()._rates() if self._chain.rates is None else self._chain.rates / self.dt

    def _lifetimes(self) -> Floats:
        with np.errstate(divide="ignore"):
            return (
                super()._lifetimes() if self._chain.rates is None else 1 / np.abs(self.rate_matrix.diagonal())
            )

    def _means_of_signal(self) -> Floats | None:
        return self.outputs._signal_means(self.discretisation)

    def _means_of_values(self, values: ArrayLike, per: Per) -> np.ndarray:
        if per is None and not hasattr(self.outputs, "labels"):  # a model of rates has labels beside
            has_labels = hasattr(self, "labels") and np.shape(values)[:1] == self.labels.shape
            per = "label" if has_labels and len(self.labels) != self.n_states else "state"
        if per == "state":
            return as_observable(values, self.n_states, "hidden states")
        hint = '. For a value for each hidden state, pass per="state"'
        return self.output_probabilities @ as_observable(
            values, len(self.labels), "labels in model.labels", hint
        )

    def _packed(self) -> tuple[Header, Arrays]:
        header: Header = {"signal_name": self.signal_name, "signal_unit": self.signal_unit, "fit": None}
        header |= {"outputs": self.outputs._NAME, "chain": self._chain._NAME, "columns": self.columns}
        arrays = present(transition_matrix=self.transition_matrix, initial_distribution=self._initial)
        arrays |= {_STORED_AS.get(name, name): array for name, array in self.outputs._to_arrays().items()}
        if self.fit_info is not None:
            header["fit"], record = self.fit_info._packed()
            arrays |= nested("fit", record)
        return header, arrays | nested("chain", self._chain._to_arrays())

    @classmethod
    def _unpacked(cls, header: Header, arrays: Arrays, **common: Any) -> HMM:
        family, chain, fit = (
            family_named(header["outputs"]),
            KINDS[header.get("chain", "lagged")],
            header["fit"],
        )
        return cls(
            chain._from_arrays(arrays["transition_matrix"], group("chain", arrays)),
            family(
                **{name: arrays[_STORED_AS.get(name, name)] for name in family._BY_STATE + family._SHARED}
            ),
            initial_distribution=arrays.get("initial_distribution"),
            signal_name=header["signal_name"],
            signal_unit=header["signal_unit"],
            columns=header.get("columns"),
            fit_info=None if fit is None else FitInfo._unpacked(fit | group("fit", arrays)),
            **common,
        )
