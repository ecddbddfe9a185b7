"""The Markov state model, to compare a hidden Markov model with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pmmhmm._seeds import generator
from pmmhmm._types import Floats, Integers, Seed
from pmmhmm.chains.paths import path_by_lags
from pmmhmm.data.arrays import whole_number
from pmmhmm.data.units import Time
from pmmhmm.errors import InputError
from pmmhmm.kinetics.checks import NO_LIMIT, as_distribution, as_labels, as_transition_matrix, finite_array
from pmmhmm.kinetics.dwells import DwellTimes
from pmmhmm.kinetics.matrices import Matrix
from pmmhmm.kinetics.observables import as_observable
from pmmhmm.kinetics.pcca import pcca
from pmmhmm.limits import MAX_LABELS
from pmmhmm.models import simulation, summary, visits
from pmmhmm.models.archive import Arrays, Header, group, nested, present
from pmmhmm.models.experiments import ObservedModel, Per
from pmmhmm.outputs import labelling
from pmmhmm.preparation.discretisation import Discretisation


class MSM(ObservedModel):
    """A Markov chain on the labels themselves: state i is the label `labels[i]`.

    It offers the kinetics of `HMM`. Above 1,000 states, `timescales`, the eigenvectors and the
    fingerprints cover the 20 slowest processes; everything else stays exact.

    Parameters
    ----------
    transition_matrix : array_like or sparse matrix, shape (n, n)
        A sparse matrix stays sparse.
    lag, dt, labels, discretisation, preparation
        As for `HMM`.
    stationary_distribution : array_like, shape (n,), optional
        If it is known already.
    counts : array_like or sparse matrix, shape (n, n), optional
        The transition counts behind the estimate.

    Examples
    --------
    >>> model = MSM([[0.9, 0.1], [0.2, 0.8]], labels=[3, 8])
    >>> round(model.mfpt(model.states_of(3), model.states_of(8)), 6)
    10.0
    """

    labels: Integers
    counts: Matrix | None
    _stationary: Floats | None

    _KIND = "msm"
    _STATES = "state indices (see states_of)"

    def __init__(
        self,
        transition_matrix: ArrayLike,
        lag: Time = 1,
        *,
        dt: Time | None = None,
        labels: ArrayLike | None = None,
        stationary_distribution: ArrayLike | None = None,
        counts: ArrayLike | None = None,
        discretisation: Discretisation | None = None,
        preparation: Sequence[Any] = (),
    ) -> None:
        self._set(transition_matrix=as_transition_matrix(transition_matrix))
        super().__init__(lag, dt, discretisation, preparation)
        n = whole_number(self.n_states, "The number of states", 1, MAX_LABELS)
        self._set(labels=as_labels(labels, n), counts=_checked_counts(counts, n), _stationary=None)
        labelling.check_labels(self.labels, discretisation)
        if stationary_distribution is not None:
            populations = as_distribution(stationary_distribution, n, "stationary_distribution")
            if np.abs(populations @ self.transition_matrix - populations).sum() > 1e-6:
                raise InputError("the transition matrix does not keep stationary_distribution; leave it out")
            self._set(_stationary=populations)

    @property
    def label_distribution(self) -> Floats:
        """The stationary distribution, under the name that `HMM` gives it on the labels."""
        return self.stationary_distribution

    @property
    def projected_left_eigenvectors(self) -> np.ndarray:
        """The left eigenvectors, which are on the labels already."""
        return self.left_eigenvectors

    @property
    def projected_right_eigenvectors(self) -> np.ndarray:
        """The right eigenvectors, which are on the labels already."""
        return self.right_eigenvectors

    def leading_timescales(self, count: int) -> Floats:
        """The `count` slowest timescales, or all if there are fewer. The others are not computed."""
        with np.errstate(divide="ignore"):
            return self.lag_time / self._processes(count).rates[1:]

    def states_of(self, labels: ArrayLike) -> Integers:
        """The state index of each label, for `mfpt`, `reactive_flux` and `relaxation`."""
        wanted = np.asarray(labels)
        states = visits.LabelIndex(self.labels).find(wanted)
        if (states < 0).any():
            raise InputError(f"the model has no label {wanted[states < 0].flat[0]}; see model.labels")
        return states[()]

    def memberships(self, n_states: int) -> Floats:
        """The PCCA+ memberships of the labels in `n_states` metastable sets, shape (n, n_states)."""
        return pcca(self.transition_matrix, n_states)

    def metastable_sets(self, n_states: int) -> tuple[Integers, ...]:
        """For each metastable set, the labels whose largest membership is in it."""
        return labelling.crisp_sets(self.memberships(n_states), self.labels)

    def dwell_times(self, data: Any) -> DwellTimes:
        """The visits to the states, frame by frame. Missing frames censor the visits beside them."""
        return visits.observed_dwell_times(self, self._observations(data))

    def sample_frames(self, data: Any, n: int, seed: Seed = None) -> list[Integers]:
        """For each state, `n` rows (trajectory, frame), drawn with replacement from its frames."""
        return visits.observed_frames(self, self._observations(data), n, seed)

    def simulate(
        self, length: int, seed: Seed = None, *, start: ArrayLike | None = None
    ) -> simulation.Simulation:
        """One trajectory of `length` frames, as the pair (states, observations).

        Each state is held for one lag. `start` is a state or a distribution; by default the stationary one.
        """
        first = self.stationary_distribution if start is None else self._start(start)
        length = whole_number(length, "length", 1, NO_LIMIT)
        states = path_by_lags(self.transition_matrix, self.lag, first, length, generator(seed))
        return simulation.Simulation(states, labelling.as_measured(self.labels[states], self.discretisation))

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> summary.Summary:
        states = np.sort(np.argsort(-self.stationary_distribution, kind="stable")[: summary.SHOWN])
        columns = summary.state_columns(self, states) | {"label": list(map(str, self.labels[states]))}
        notes = [f"The table shows the {len(states)} most populated states."] * (self.n_states > len(states))
        title = f"MSM: {self.n_states:,} states, {summary.lag_and_balance(self)}"
        return summary.Summary(title, columns, [*notes, summary.timescales_line(self)])

    def _packed(self) -> tuple[Header, Arrays]:
        matrices = _pack_matrix("transition_matrix", self.transition_matrix) | _pack_matrix(
            "counts", self.counts
        )
        return {}, matrices | present(labels=self.labels, stationary_distribution=self._stationary)

    @classmethod
    def _unpacked(cls, header: Header, arrays: Arrays, **common: Any) -> MSM:
        return cls(
            _unpack_matrix("transition_matrix", arrays),
            labels=arrays["labels"],
            stationary_distribution=arrays.get("stationary_distribution"),
            counts=_unpack_matrix("counts", arrays),
            **common,
        )

    def _populations(self) -> Floats:
        return super()._populations() if self._stationary is None else self._stationary

    def _means_of_signal(self) -> Floats | None:
        return labelling.bin_centres(self.labels, self.discretisation)

    def _means_of_values(self, values: ArrayLike, per: Per) -> np.ndarray:
        return as_observable(values, self.n_states, "labels in model.labels")


def _checked_counts(counts: Any, n: int) -> Matrix | None:
    if counts is None:
        return None
    is_sparse = sparse.issparse(counts)
    matrix = sparse.csr_array(counts, dtype=float, copy=True) if is_sparse else finite_array(counts, "counts")
    if matrix.shape != (n, n):
        raise InputError(f"counts must have the shape of the transition matrix, {(n, n)}, not {matrix.shape}")
    return matrix


def _pack_matrix(name: str, matrix: Matrix | None) -> Arrays:
    if not sparse.issparse(matrix) or matrix is None:
        return present(**{name: matrix})
    return nested(name, {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr})


def _unpack_matrix(name: str, arrays: Arrays) -> Matrix:
    parts = group(name, arrays)
    if not parts:
        return arrays.get(name)
    n = len(parts["indptr"]) - 1
    matrix = sparse.csr_array((parts["data"], parts["indices"], parts["indptr"]), shape=(n, n), copy=True)
    matrix.check_format(full_check=True)  # SciPy's compiled loops trust the indices
    if (np.diff(matrix.indptr) < 0).any():
        raise ValueError(f"the rows of {name} are out of order")
    return matrix
