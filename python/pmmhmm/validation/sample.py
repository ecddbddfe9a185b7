"""As much of the data as it takes to compare models."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.estimation.conversion import from_model, to_model
from pmmhmm.estimation.pmm_support import shares_in, typical_length
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.models.hmm import HMM

_EVENTS = 500  # of each process: its timescale is then known to 5%, and its change with the lag far better
_FEWEST_FRAMES, _MOST_FRAMES = 1 << 19, 1 << 23
_FRAMES_PER_OUTPUT = 60
_KEPT_FRAMES = 32  # at least, in the fastest timescale and in a trajectory


def sample_of(
    prepared: PreparedData, timescales: Floats, shares: Floats, lag: int | None = None
) -> PreparedData:
    """A bounded part that shows processes of these timescales, in frames.

    `shares` are those of the frames that take part in each. If the part would still be too long, only every
    few frames are kept, and its `dt` is longer. That step divides `lag`.
    """
    for_events = _EVENTS * (timescales / shares).max(initial=0.0)
    for_outputs = _FRAMES_PER_OUTPUT * len(prepared.labels) * (len(timescales) + 1)
    span = min(max(for_events, for_outputs, _FEWEST_FRAMES), prepared.n_frames)
    if 2 * span > prepared.n_frames and prepared.n_frames <= 2 * _MOST_FRAMES:
        return prepared
    briefest = np.append(timescales, typical_length(prepared.lengths)).min()
    stride = max(min(math.ceil(span / _MOST_FRAMES), int(briefest / _KEPT_FRAMES)), 1)
    stride = math.gcd(stride, lag or stride)
    return prepared.part(int(min(span / stride, _MOST_FRAMES)), stride)


def sample_for(prepared: PreparedData, model: HMM) -> PreparedData:
    """One that shows the processes of a model, with no frames skipped."""
    shares = shares_in(model.stationary_distribution, model.right_eigenvectors[:, 1:])
    return sample_of(prepared, model.timescales / model.dt, shares, lag=1)


def stride_of(sample: PreparedData, whole: PreparedData) -> int:
    return round(sample.dt / whole.dt)


def on_all_frames(model: HMM, whole: PreparedData) -> HMM:
    """A model of a sample, with its lag in the frames of the whole data."""
    stride, info = round(model.dt / whole.dt), model.fit_info
    if stride == 1 or info is None:
        return model
    parameters = from_model(whole, model, model.lag)
    return to_model(whole, parameters, model.lag * stride, replace(info, n_frames=info.n_frames * stride))
