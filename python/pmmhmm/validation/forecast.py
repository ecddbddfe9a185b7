"""A model in the form in which it predicts counts of pairs of labels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pmmhmm._types import Floats, Integers
from pmmhmm.estimation.pmm_support import compact, label_populations
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.kinetics.matrices import Matrix, dense
from pmmhmm.models.hmm import HMM
from pmmhmm.models.msm import MSM

_RARE_FRAMES = 20  # rarer labels are pooled: two of them that meet by chance would look like a slow process
_LEAST_DISTINCT = 1e-6  # of the outputs in some direction, for the labels to tell the states apart in it


@dataclass(frozen=True, eq=False)
class Forecast:
    """A chain on m states that is seen through g groups of labels. Nearly all groups are one label."""

    transitions: Floats  # (m, m)
    initial: Floats | None  # (m,); None for an MSM, whose states are seen
    outputs: Floats  # (m, g): of a frame that starts in each state
    entering: Floats | None  # (m, g): of one that ends in each state, if frames last
    frames: Floats  # (g,): the share of each group in all the data
    n_levels: int  # how many states the labels can tell apart
    sets: Floats  # (g, s): memberships in the metastable sets
    grouping: sparse.csr_array  # (n, g), from the labels of the data; those that the model lacks are in none

    @classmethod
    def of(cls, model: HMM | MSM, prepared: PreparedData, n_sets: int) -> Forecast:
        populations = model.stationary_distribution
        (labels, outputs), entering = _outputs(model, prepared), _entering(model)
        sets = model.memberships(n_sets) if isinstance(model, MSM) else memberships(outputs, populations)
        known = np.flatnonzero(np.isin(prepared.labels, labels))
        order = np.argsort(labels)
        columns = order[np.searchsorted(labels, prepared.labels[known], sorter=order)]
        # Pooling by the counts themselves would keep just those labels that chance has made too common.
        frames = prepared.label_counts[known] @ memberships(outputs, populations)[columns] @ outputs
        keys = np.where(frames < _RARE_FRAMES, -1 - sets.argmax(axis=1), np.arange(len(labels)))
        if (merged := getattr(model.discretisation, "_merged", None)) is not None:
            keys = merged[labels]
        groups = np.unique(keys, return_inverse=True)[1]
        pooling = _selection(np.arange(len(labels)), groups, (len(labels), groups.max() + 1))
        weights = populations @ outputs + 1e-300
        grouping = _selection(known, groups[columns], (len(prepared.labels), pooling.shape[1]))
        return cls(
            dense(model.transition_matrix),
            model.initial_distribution if isinstance(model, HMM) else None,
            outputs @ pooling,
            None if entering is None else entering @ pooling,
            label_populations(prepared) @ grouping,
            len(set(model.state_levels)) if isinstance(model, HMM) else model.n_states,
            pooling.T @ (weights[:, None] * sets) / (weights @ pooling)[:, None],
            grouping,
        )

    @property
    def firsts(self) -> Floats:
        """The outputs (m, g) of a pair's first frame, by the state from which the prediction goes on."""
        return self.outputs if self.entering is None else self.entering

    def outputs_after(self, steps: int, ends: Floats, span: int) -> Floats:
        """The outputs (m, g) so many lags after a first frame, by the state as in `firsts`.

        Runs from chosen starts also relax within each state, which no model of these states describes. So
        what the later frames `ends` (g,) differ by from all frames, within the states, is taken as seen.
        """
        shift = ends / ends.sum() - self.frames
        shift = shift - self.occupancies(shift[None], span)[0] @ self.firsts
        outputs = self.outputs * (1 + shift / (self.frames + 1e-9)).clip(0.0) + 1e-300
        propagator = np.linalg.matrix_power(self.transitions, steps - (self.entering is not None))
        return propagator @ (outputs / outputs.sum(axis=1, keepdims=True))

    def grouped(self, counts: sparse.csr_array) -> Matrix:
        n, g = self.grouping.shape
        if n == g and np.array_equal(self.grouping.indices, np.arange(n)):
            return compact(counts)
        grouped = self._pooling @ compact(counts) @ self._pooling.T
        return sparse.csr_array(grouped) if sparse.issparse(grouped) else grouped

    @cached_property
    def _pooling(self) -> Matrix:
        return self.grouping.T if sparse.issparse(compact(self.grouping)) else self.grouping.T.toarray()

    def occupancies(self, frames: Floats, steps: int) -> Floats:
        """How many frames were in each state (b, m), from how many had each label (b, g).

        It is linear and unbiased, so predictions from it hold for data out of equilibrium too. What the
        labels cannot tell is taken from the model's first `steps` steps.
        """
        firsts = self.firsts
        weights = firsts.sum(axis=0) + 1e-300
        overlaps, directions = np.linalg.eigh((firsts / weights) @ firsts.T)
        told = np.flatnonzero(overlaps > _LEAST_DISTINCT * overlaps[-1])[-self.n_levels :]
        usual = frames.sum(axis=1, keepdims=True) * self._mean_distribution(steps)
        excess = ((frames - usual @ firsts) / weights) @ firsts.T
        return usual + (excess @ directions[:, told] / overlaps[told]) @ directions[:, told].T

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


def _entering(model: HMM | MSM) -> Floats | None:
    steps = (
        None
        if isinstance(model, MSM)
        else model._chain._step_probabilities(model.outputs, model.discretisation)
    )
    if steps is None:
        return None
    joint = np.maximum(model.stationary_distribution, 1e-6) @ steps + 1e-300
    return (joint / joint.sum(axis=0)).T


def memberships(outputs: Floats, populations: Floats) -> Floats:
    """The probability (n, m) of each state, given the label."""
    # A state with no weight in equilibrium can still be where the data starts.
    joint = outputs.T * np.maximum(populations, 1e-6) + 1e-300
    return joint / joint.sum(axis=1, keepdims=True)


def _selection(rows: Integers, columns: Integers, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
