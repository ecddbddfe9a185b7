"""How well a model predicts blocks of time that it was not fitted to."""

from __future__ import annotations

from functools import partial

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.chains.lagged_estimator import ChainEstimator
from pmmhmm.errors import collect_warnings
from pmmhmm.estimation.conversion import from_model, m_step_for
from pmmhmm.estimation.em import EM
from pmmhmm.estimation.fit import fit_prepared
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.blocks import time_blocks
from pmmhmm.models.hmm import HMM
from pmmhmm.validation.sample import frames_for_outputs

_BEYOND_DOUBT = 3.0  # standard errors, for a gain on part of the data to stand
_MOST_BLOCKS, _LAGS_IN_A_BLOCK = 32, 10
_TOL, _MAX_ITER = 0.1, 12  # for each lagged sequence; the start is the fit to all the data, which is near


def gain_of_last_state(prepared: PreparedData, model: HMM, reversible: bool) -> tuple[float, float]:
    """The held-out log-likelihood over that with one state fewer, and its standard error."""
    if not 2 <= model.n_states <= len(prepared.labels):
        return np.nan, np.nan
    part = prepared.part(frames_for_outputs(prepared, model.n_states))
    if (
        2 * part.n_frames < prepared.n_frames
        and len(part.labels) >= model.n_states
        and part.lengths.max() > 2 * model.lag
    ):
        gain, error = _gain(part, model, reversible)
        if gain > _BEYOND_DOUBT * error:
            return gain, error
    return _gain(prepared, model, reversible)


def _gain(prepared: PreparedData, model: HMM, reversible: bool) -> tuple[float, float]:
    options = {"reversible": reversible, "tol": _TOL * model.lag, "max_iter": _MAX_ITER, "progress": False}
    with collect_warnings():
        rival = fit_prepared(prepared, model.n_states - 1, model.lag, **options)
    differences = _scores(prepared, model, reversible) - _scores(prepared, rival, reversible)
    if len(differences) < 2 or not np.isfinite(differences).all():
        return np.nan, np.nan
    return float(differences.sum()), float(differences.std(ddof=1) * np.sqrt(len(differences)))


def _scores(prepared: PreparedData, model: HMM, reversible: bool) -> Floats:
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
