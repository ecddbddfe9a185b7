"""Outputs that are a table of probabilities on the labels."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmmhmm._types import Floats, Integers
from pmmhmm.engine import Engine
from pmmhmm.errors import InputError, LimitError
from pmmhmm.inference.parameters import LabelOutputs
from pmmhmm.kinetics.checks import as_labels, stochastic_rows
from pmmhmm.kinetics.matrices import dense
from pmmhmm.kinetics.probabilities import BLEND, RootCoordinates, dirichlet_rows, probabilities_from_roots
from pmmhmm.limits import MAX_LABELS
from pmmhmm.outputs import labelling
from pmmhmm.outputs.base import DataSummary, Outputs, Rule
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.trajectories import Trajectories

_MOST_PRIOR_COUNTS = 10.0


class Discrete(LabelOutputs, Outputs):
    """A probability for each label in each hidden state.

    Parameters
    ----------
    probabilities : array_like, shape (m, n)
        Rows sum to 1.
    labels : array_like of int, shape (n,), optional
        The label of each column; 0 to n - 1 by default.

    Examples
    --------
    >>> Discrete([[0.9, 0.1], [0.2, 0.8]], labels=[4, 7])
    <Discrete: 2 states, 2 labels>
    """

    probabilities: Floats
    labels: Integers

    _NAME, _TITLE = "discrete", "outputs on labels"
    _BY_STATE, _SHARED = ("probabilities",), ("labels",)

    def __init__(self, probabilities: ArrayLike, labels: ArrayLike | None = None) -> None:
        matrix = stochastic_rows(probabilities, "the matrix of output probabilities")
        if matrix.shape[1] > MAX_LABELS:
            raise LimitError(f"{matrix.shape[1]:,} labels are past the limit of {MAX_LABELS:,}; use fewer")
        self._set(probabilities=dense(matrix), labels=as_labels(labels, matrix.shape[1]))

    def __repr__(self) -> str:
        return f"<Discrete: {self.n_states} states, {len(self.labels)} labels>"

    def _published(self, like: Discrete | None = None) -> Discrete:
        if like is None or np.array_equal(like.labels, self.labels):
            return super()._published()
        return Discrete(self.probabilities[:, np.searchsorted(self.labels, like.labels)], like.labels)

    @classmethod
    def _columns(cls, bins: Any) -> str:
        if bins is None:
            return "labels"
        return "any" if isinstance(bins, Discretisation) and bins._edges is None else "one"

    @classmethod
    def _summarise(cls, engine: Engine, bins: Any, labels: Integers | None = None) -> DataSummary:
        return labelling.summarise_labels(engine, bins, labels)

    def _observations(self, data: Any, rule: Rule, columns: Any, unit: str | None) -> Trajectories:
        return labelling.labels_of(data, rule)

    def _for_kernel(self) -> Discrete:
        order = np.argsort(self.labels)
        return self._unchecked(
            probabilities=self.probabilities.take(order, axis=1), labels=self.labels[order]
        )

    def _check_discretisation(self, rule: Rule) -> None:
        labelling.check_labels(self.labels, rule)

    def _with_labels(self, labels: Any) -> Discrete:
        return Discrete(self.probabilities, labels)

    @classmethod
    def _guess(cls, memberships: Floats, data: DataSummary) -> Discrete:
        joint = memberships.T * data.label_counts
        probabilities = (1 - BLEND) * joint / joint.sum(axis=1, keepdims=True) + BLEND / joint.shape[1]
        return cls._unchecked(probabilities=np.ascontiguousarray(probabilities), labels=data.labels)

    def _carried_to(self, data: DataSummary) -> Discrete:
        if np.array_equal(self.labels, data.labels):
            return self
        known = np.isin(data.labels, self.labels)
        if not known.any():
            raise InputError(
                "init has none of the labels in the data. Give it the data's own, with HMM(..., labels=)."
            )
        # A label that is new to the model starts equally likely in every state.
        weights = np.tile(data.label_counts / data.label_counts.sum(), (self.n_states, 1))
        weights[:, known] = self.probabilities[:, np.searchsorted(self.labels, data.labels[known])] + 1e-100
        return self._unchecked(probabilities=weights / weights.sum(axis=1, keepdims=True), labels=data.labels)

    def _softened(self, guess: Discrete) -> Discrete:
        return self._replaced(probabilities=0.999 * self.probabilities + 0.001 * guess.probabilities)

    def _maximise(self, sums: Floats, data: DataSummary) -> Discrete:
        """Histograms with a count of `prior` / n added to each of the n labels. The paper's prior is 1."""
        counts = sums + data.prior / sums.shape[1]
        counts /= counts.sum(axis=1, keepdims=True)
        return self._replaced(probabilities=counts)

    def _log_prior(self, data: DataSummary) -> float:
        with np.errstate(divide="ignore"):  # a user's start may have zeros
            return float(data.prior * np.log(self.probabilities).sum() / len(self.labels))

    def _visits(self, sums: Floats) -> Floats:
        return sums.sum(axis=-1)

    def _overlaps(self, other: Discrete) -> Floats:
        return np.sqrt(self.probabilities) @ np.sqrt(other.probabilities).T

    def _coordinates(self, data: DataSummary) -> Floats:
        return np.sqrt(self.probabilities).ravel()

    def _information(self, sums: Floats, data: DataSummary) -> Floats:
        return np.repeat(4.0 * (sums.sum(axis=1) + 1.0), sums.shape[1])

    def _from_coordinates(self, coordinates: Floats, data: DataSummary) -> Discrete:
        return self._replaced(probabilities=probabilities_from_roots(coordinates, self.probabilities))

    def _local_coordinates(self, sums: Floats, data: DataSummary) -> _LocalRoots:
        return _LocalRoots(self, sums)

    def _draw(self, sums: Floats, fitted: Discrete, data: DataSummary, rng: np.random.Generator) -> Discrete:
        """With Jeffreys' prior, a count of ½ on each label, but no more than a few counts on all together."""
        prior = min(0.5, _MOST_PRIOR_COUNTS / sums.shape[1])
        return self._replaced(probabilities=dirichlet_rows(sums + prior, rng))

    def _emit(self, states: np.ndarray, rng: np.random.Generator, rule: Rule = None) -> np.ndarray:
        labels = np.empty(len(states), np.int64)
        for state, row in enumerate(self.probabilities):
            frames = np.flatnonzero(states == state)
            labels[frames] = rng.choice(self.labels, len(frames), p=row)
        return labelling.as_measured(labels, rule)

    def _centres(self, rule: Rule) -> Floats | None:
        if rule is None or rule._period is None:
            return self._signal_means(rule)
        low, radians = rule._period[0], 2 * np.pi / np.ptp(rule._period)
        turns = self.probabilities @ np.exp(1j * radians * (labelling.as_measured(self.labels, rule) - low))
        return low + np.angle(turns) % (2 * np.pi) / radians

    def _signal_means(self, rule: Rule) -> Floats | None:
        centres = labelling.bin_centres(self.labels, rule)
        return None if centres is None else self.probabilities @ centres

    def _cell_probabilities(self, data: DataSummary) -> tuple[Integers, Floats]:
        ordered = self._for_kernel()
        return ordered.labels, ordered.probabilities

    def _to_deeptime(self, hmm: ModuleType) -> Any:
        probabilities = np.zeros((self.n_states, deeptime_symbols(self.labels)))
        probabilities[:, self.labels] = self.probabilities
        return hmm.DiscreteOutputModel(probabilities)

    def _description(self) -> str:
        return f"{len(self.labels):,} labels"


def deeptime_symbols(labels: Integers) -> int:
    if labels.max() >= MAX_LABELS:
        raise LimitError(
            f"deeptime needs a column for every number up to the largest label, {labels.max():,}, which is "
            f"past the limit of {MAX_LABELS:,}. Number the labels from 0, for example with numpy.unique"
        )
    return int(labels.max()) + 1


class _LocalRoots:
    def __init__(self, centre: Discrete, sums: Floats) -> None:
        self._rows = RootCoordinates(centre.probabilities, sums + 1.0 / sums.shape[1])
        self.interior = self._rows.interior

    def position(self, outputs: Discrete) -> Floats:
        return self._rows.position(outputs.probabilities)

    def at(self, position: Floats, near: Discrete) -> Discrete:
        return near._replaced(probabilities=self._rows.at(position, near.probabilities))
