"""Intervals on a model's timescales from two passes over the data, which a scan can afford at every lag."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from pmmhmm._types import Floats
from pmmhmm.errors import InputError
from pmmhmm.estimation.conversion import from_model
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.blocks import time_blocks
from pmmhmm.models.hmm import HMM

_MOST_BLOCKS, _FEWEST_BLOCKS, _LAGS_IN_A_BLOCK = 64, 4, 8
_NUDGE = 0.01  # of all rates
_MOST_HIDDEN = 0.995  # of the information
_OVERLAP = 2 / 3  # of the lag: how much a jump counts in the variance, where lagged sequences share it


def quick_interval(prepared: PreparedData, model: HMM) -> Floats:
    """The two ends (2, m − 1) of 95% intervals.

    One pass gives the scatter of the expected jumps between blocks of time. Another, with all rates nudged,
    shows how far the expected jumps only echo the model, which is the share of the information that is
    hidden. The outputs are held fixed.
    """
    n_blocks = int(np.clip(prepared.n_frames // (_LAGS_IN_A_BLOCK * model.lag), _FEWEST_BLOCKS, _MOST_BLOCKS))
    e_step = prepared.e_step(model.n_states, model.lag, blocks=time_blocks(prepared.lengths, n_blocks))
    parameters = from_model(prepared, model, model.lag)
    transitions = parameters.transitions
    counts = np.array([block.transitions for block in e_step.block_statistics(parameters)])
    counts = counts[counts.any(axis=(1, 2))]
    if len(counts) < 2:
        raise InputError("There is too little data for error bars. Add data, or fit at a shorter lag.")
    values, right = np.linalg.eig(transitions)
    slow = np.argsort(-np.abs(values), kind="stable")[1:]
    values, left, right = values[slow], np.linalg.pinv(right)[slow], right[:, slow]
    visits = counts.sum(axis=(0, 2)) + 1e-300

    def moves(jumps: Floats) -> np.ndarray:
        """How far these expected jumps (..., m, m) would move each eigenvalue."""
        excess = (jumps - jumps.sum(axis=-1, keepdims=True) * transitions) / visits[:, None]
        return (left.T * (excess @ right)).sum(axis=-2)

    nudged = replace(parameters, transitions=(1 - _NUDGE) * transitions + _NUDGE * np.eye(len(transitions)))
    with np.errstate(all="ignore"):
        by_block = moves(counts)
        echo = (moves(e_step.statistics(nudged).transitions) - by_block.sum(axis=0)) / (_NUDGE * (1 - values))
        shown = 1 - np.nan_to_num(echo.real, nan=1.0).clip(0.0, _MOST_HIDDEN)
        scatter = (by_block / values).real.var(axis=0, ddof=1) * len(counts) / shown**2
        # Blocks cannot show the noise of jumps that are few.
        spread = transitions @ np.abs(right) ** 2 - np.abs(values * right) ** 2
        of_jumps = (np.abs(left.T / values) ** 2 * spread / visits[:, None]).sum(axis=0)
        error = np.sqrt(np.maximum(scatter, of_jumps * _OVERLAP * model.lag)) / -np.log(np.abs(values))
        reach = np.exp(special.stdtrit(len(counts) - 1, 0.975) * np.abs(error))
        return np.array([model.timescales / reach, model.timescales * reach])
