"""From sampled parameters to models whose states and labels line up with those of the user's model."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from pmmhmm._types import Floats
from pmmhmm.estimation.conversion import reordered
from pmmhmm.inference.parameters import GaussianOutputs, LabelOutputs, Parameters
from pmmhmm.models.hmm import HMM
from pmmhmm.models.outputs import Discrete, Gaussian


def matched(sample: Parameters, reference: Parameters) -> Parameters:
    """`sample` with its states in the order in which they are most like those of `reference`."""
    # The chance to leave tells apart states whose outputs are alike.
    leaving = [np.sqrt(np.abs(1.0 - each.transitions.diagonal())) for each in (reference, sample)]
    costs = _output_distances(reference, sample) + np.subtract.outer(*leaving) ** 2
    rows, order = linear_sum_assignment(costs)
    return reordered(sample, order) if costs[rows, order].sum() < costs.trace() else sample


def as_model(sample: Parameters, like: HMM) -> HMM:
    """A model with the lag, units, labels and bins of `like`."""
    outputs: Discrete | Gaussian
    if isinstance(sample.outputs, LabelOutputs):
        columns = np.searchsorted(sample.outputs.labels, like.labels)
        outputs = Discrete(sample.outputs.probabilities[:, columns], like.labels)
    else:
        assert isinstance(like.outputs, Gaussian)
        means = sample.outputs.means.reshape(like.outputs.means.shape)
        outputs = Gaussian(means, covariances=sample.outputs.covariances, bounds=sample.outputs.bounds)
    return HMM(
        sample.transitions,
        outputs,
        like.lag,
        dt=(like.dt, like.time_unit),
        initial_distribution=sample.initial,
        discretisation=like.discretisation,
        signal_name=like.signal_name,
        signal_unit=like.signal_unit,
    )


def _output_distances(reference: Parameters, sample: Parameters) -> Floats:
    """About the squared Hellinger distance from each state of the one to each of the other."""
    ours, theirs = reference.outputs, sample.outputs
    if isinstance(ours, LabelOutputs) and isinstance(theirs, LabelOutputs):
        return 1.0 - np.sqrt(ours.probabilities) @ np.sqrt(theirs.probabilities).T
    assert isinstance(ours, GaussianOutputs) and isinstance(theirs, GaussianOutputs)
    first = ours.covariances.diagonal(axis1=1, axis2=2)[:, None]
    second = theirs.covariances.diagonal(axis1=1, axis2=2)
    pooled, gaps = (first + second) / 2, ours.means[:, None] - theirs.means
    return 1.0 - np.exp(-(gaps**2 / pooled / 8 + np.log(pooled / np.sqrt(first * second)) / 2).sum(axis=2))
