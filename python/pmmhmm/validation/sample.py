"""As much of the data as it takes to compare models."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pmmhmm._types import Floats
from pmmhmm.engine import EStep
from pmmhmm.estimation.conversion import from_model, to_model
from pmmhmm.estimation.pmm_support import shares_in, typical_length
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.blocks import Blocks
from pmmhmm.inference.parameters import AnyParameters, Statistics
from pmmhmm.models.hmm import HMM

_EVENTS = 400  # of each process: its timescale is then known to 7%, and its change with the lag far better
_FEWEST_FRAMES, _MOST_FRAMES = 1 << 18, 1 << 23
_FRAMES_PER_OUTPUT = 60
_LEAST_STEP = 3  # a smaller saving is lost again, as the last fit and test must then be repeated
_KEPT_FRAMES = 32  # at least, in the fastest timescale and in a trajectory


@dataclass(frozen=True, eq=False)
class Thinned(PreparedData):
    """At longer lags, only one in `step` of the lagged sequences is used, as each sees every slow jump."""

    step: int = 1

    def all_counts(self, lag: int, every: int = 1) -> sparse.csr_array:
        return super().all_counts(lag, max(every, self._spacing(lag)))

    def block_counts(self, lag: int, blocks: Blocks, every: int = 1) -> list[sparse.csr_array]:
        return super().block_counts(lag, blocks, max(every, self._spacing(lag)))

    def e_step(self, n_states: int, lag: int, *, phase_step: int = 1, blocks: Blocks | None = None) -> EStep:
        step = max(phase_step, _odd(min(self.step, lag)))
        e_step = super().e_step(n_states, lag, phase_step=step, blocks=blocks)
        return _Magnified(e_step, math.ceil(lag / phase_step) / math.ceil(lag / step))

    def _spacing(self, lag: int) -> int:
        """Correlations hardly decay over a short lag, and take all the pairs to measure."""
        return _odd(min(self.step, lag // 4))


@dataclass(frozen=True, eq=False)
class _Magnified:
    """An E-step on some lagged sequences, with the sums that all would give."""

    e_step: EStep
    factor: float

    def statistics(self, parameters: AnyParameters, weights: Floats | None = None) -> Statistics:
        return self._times(self.e_step.statistics(parameters, weights))

    def block_statistics(self, parameters: AnyParameters) -> list[Statistics]:
        return list(map(self._times, self.e_step.block_statistics(parameters)))

    def sampled_statistics(self, parameters: AnyParameters, seed: int) -> Statistics:
        return self._times(self.e_step.sampled_statistics(parameters, seed))

    def _times(self, statistics: Statistics) -> Statistics:
        return Statistics(*(self.factor * sums for sums in vars(statistics).values()))


def _odd(step: int) -> int:
    """An even step could meet only the dark frames of alternating excitation."""
    return max(step - 1, 0) | 1


def sample_of(
    prepared: PreparedData, timescales: Floats, shares: Floats, lag: int | None = None
) -> PreparedData:
    """A bounded part that shows processes of these timescales, in frames.

    `shares` are those of the frames that take part in each. If the part would still be too long, only every
    few frames are kept, and its `dt` is longer. That step divides `lag`.
    """
    for_outputs = frames_for_outputs(prepared, len(timescales) + 1)
    span = min(max(_EVENTS * (timescales / shares).max(initial=0.0), for_outputs), prepared.n_frames)
    if 2 * span <= prepared.n_frames or prepared.n_frames > 2 * _MOST_FRAMES:
        briefest = np.append(timescales, typical_length(prepared.lengths)).min()
        stride = max(min(math.ceil(span / _MOST_FRAMES), int(briefest / _KEPT_FRAMES)), 1)
        stride = math.gcd(stride, lag or stride)
        prepared = prepared.part(int(min(span / stride, _MOST_FRAMES)), stride)
    if (step := prepared.n_frames // for_outputs) < _LEAST_STEP:
        return prepared
    return Thinned(prepared.engine, prepared.family, prepared.summary, prepared.threads, step=step)


def frames_for_outputs(prepared: PreparedData, n_states: int) -> int:
    """Enough to learn what the states look like."""
    return max(_FRAMES_PER_OUTPUT * len(prepared.labels) * n_states, _FEWEST_FRAMES)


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
