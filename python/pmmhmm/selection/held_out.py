"""How well a model predicts blocks of time that it was not fitted to."""

from __future__ import annotations

from functools import partial

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.estimation.chain_estimator import ChainEstimator
from pmmhmm.estimation.conversion import from_model, m_step_for
from pmmhmm.estimation.em import EM
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.blocks import time_blocks
from pmmhmm.models.hmm import HMM

_MOST_BLOCKS, _LAGS_IN_A_BLOCK = 32, 10
_TOL, _MAX_ITER = 0.01, 30  # for each lagged sequence; the start is the fit to all the data, which is near


def held_out_scores(prepared: PreparedData, model: HMM, reversible: bool) -> Floats:
    """Each block's log-likelihood per lagged sequence, under a refit to the blocks of the other parity."""
    n_blocks = int(np.clip(prepared.n_frames // (_LAGS_IN_A_BLOCK * model.lag), 2, _MOST_BLOCKS))
    blocks = time_blocks(prepared.lengths, n_blocks)
    e_step = prepared.e_step(model.n_states, model.lag, blocks=blocks)
    m_step = m_step_for(prepared, ChainEstimator(reversible=reversible))
    start, scores = from_model(prepared, model, model.lag), np.zeros(len(blocks))
    for parity in (0, 1):
        held = np.arange(len(blocks)) % 2 == parity
        em = EM.starting_at(start, partial(e_step.statistics, weights=1.0 - held), m_step)
        fitted = em.run(_TOL * model.lag, _MAX_ITER).best.parameters
        scores[held] = np.array([block.log_likelihood for block in e_step.block_statistics(fitted)])[held]
    return scores / model.lag


def gain(scores: Floats, baseline: Floats) -> tuple[float, float]:
    """The total of `scores` over `baseline`, and its standard error."""
    differences = scores - baseline
    if len(differences) < 2 or not np.isfinite(differences).all():
        return np.nan, np.nan
    return float(differences.sum()), float(differences.std(ddof=1) * np.sqrt(len(differences)))
