"""From sampled parameters to models whose states and labels line up with those of the user's model."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from pmmhmm.inference.parameters import Parameters
from pmmhmm.models.hmm import HMM


def matched(sample: Parameters, reference: Parameters) -> Parameters:
    """`sample` with its states in the order in which they are most like those of `reference`."""
    # The chance to leave tells apart states whose outputs are alike.
    leaving = [np.sqrt(np.abs(1.0 - each.transitions.diagonal())) for each in (reference, sample)]
    costs = 1.0 - reference.outputs._overlaps(sample.outputs) + np.subtract.outer(*leaving) ** 2
    rows, order = linear_sum_assignment(costs)
    return sample.reordered(order) if costs[rows, order].sum() < costs.trace() else sample


def as_model(sample: Parameters, like: HMM) -> HMM:
    """A model with the lag, units, labels and bins of `like`."""
    return like._sibling(sample.transitions, sample.outputs._published(like.outputs), sample.initial)
