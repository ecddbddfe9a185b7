"""A model in the form in which it predicts counts of pairs of labels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pmmhmm._types import Floats, Integers
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.estimation.prepared_data import PreparedData, list_labels
from pmmhmm.kinetics.matrices import dense
from pmmhmm.models.hmm import HMM
from pmmhmm.models.msm import MSM

_RARE_FRAMES = 20  # rarer labels are pooled: two of them that meet by chance would look like a slow process
_INTEGRATION_POINTS = 1 << 16
_LEAST_DISTINCT = 1e-6  # of the outputs in some direction, for the labels to tell the states apart in it


@dataclass(frozen=True, eq=False)
class Forecast:
    """A chain on m states that is seen through g groups of labels. Nearly all groups are one label."""

    transitions: Floats  # (m, m)
    initial: Floats | None  # (m,); None for an MSM, whose states are seen
    outputs: Floats  # (m, g)
    sets: Floats  # (g, s): memberships in the metastable sets
    grouping: sparse.csr_array  # (n, g), from the labels of the data; those that the model lacks are in none

    @classmethod
    def of(cls, model: HMM | MSM, prepared: PreparedData, n_sets: int) -> Forecast:
        populations = model.stationary_distribution
        labels, outputs = _outputs(model, prepared)
        sets = model.memberships(n_sets) if isinstance(model, MSM) else _memberships(outputs, populations)
        known = _known_labels(prepared, labels)
        order = np.argsort(labels)
        columns = order[np.searchsorted(labels, prepared.labels[known], sorter=order)]
        # Pooling by the counts themselves would keep just those labels that chance has made too common.
        frames = prepared.label_counts[known] @ _memberships(outputs, populations)[columns] @ outputs
        keys = np.where(frames < _RARE_FRAMES, -1 - sets.argmax(axis=1), np.arange(len(labels)))
        groups = np.unique(keys, return_inverse=True)[1]
        pooling = _selection(np.arange(len(labels)), groups, (len(labels), groups.max() + 1))
        weights = populations @ outputs + 1e-300
        return cls(
            dense(model.transition_matrix),
            model.initial_distribution if isinstance(model, HMM) else None,
            outputs @ pooling,
            pooling.T @ (weights[:, None] * sets) / (weights @ pooling)[:, None],
            _selection(known, groups[columns], (len(prepared.labels), pooling.shape[1])),
        )

    def grouped(self, counts: sparse.csr_array) -> sparse.csr_array:
        n, g = self.grouping.shape
        if n == g and np.array_equal(self.grouping.indices, np.arange(n)):
            return counts
        return sparse.csr_array(self.grouping.T @ counts @ self.grouping)

    def occupancies(self, frames: Floats, steps: int) -> Floats:
        """How many frames were in each state (b, m), from how many had each label (b, g).

        It is linear and unbiased, so predictions from it hold for data out of equilibrium too. What the
        labels cannot tell is taken from the model's first `steps` steps.
        """
        weights = self.outputs.sum(axis=0) + 1e-300
        overlap = (self.outputs / weights) @ self.outputs.T
        usual = frames.sum(axis=1, keepdims=True) * self._mean_distribution(steps)
        excess = ((frames - usual @ self.outputs) / weights) @ self.outputs.T
        return usual + excess @ np.linalg.pinv(overlap, rcond=_LEAST_DISTINCT, hermitian=True)

    def _mean_distribution(self, steps: int) -> Floats:
        m = len(self.transitions)
        if self.initial is None:
            return np.full(m, 1.0 / m)
        summing = np.block([[self.transitions, np.eye(m)], [np.zeros((m, m)), np.eye(m)]])
        return self.initial @ np.linalg.matrix_power(summing, steps)[:m, m:] / steps


def _outputs(model: HMM | MSM, prepared: PreparedData) -> tuple[Integers, Floats]:
    """The model's labels, and the probability of each in each state. Gaussians get the rough cells."""
    if isinstance(model, MSM):
        return model.labels, np.eye(model.n_states)
    return model._seen._cell_probabilities(prepared.summary)


def _memberships(outputs: Floats, populations: Floats) -> Floats:
    # A state with no weight in equilibrium can still be where the data starts.
    joint = outputs.T * np.maximum(populations, 1e-6) + 1e-300
    return joint / joint.sum(axis=1, keepdims=True)


def _known_labels(prepared: PreparedData, labels: Integers) -> Integers:
    known = np.isin(prepared.labels, labels)
    if not known.any():
        raise InputError("The model has none of the labels in the data. Pass the data that it describes.")
    if not known.all():
        warn(
            f"The model lacks the labels {list_labels(prepared.labels[~known])}, so their "
            f"{prepared.label_counts[~known].sum():,} frames count as missing. Fit to data that has them.",
            DataWarning,
        )
    return np.flatnonzero(known)


def _selection(rows: Integers, columns: Integers, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
