"""The Chapman-Kolmogorov test: does a model predict the data at multiples of its lag?"""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pmmhmm.data.arrays import whole_number
from pmmhmm.data.units import Time
from pmmhmm.errors import DataWarning, InputError, LimitError, collect_warnings, warn, warn_again
from pmmhmm.estimation.pmm_support import longest_useful_lag
from pmmhmm.estimation.prepared_data import PreparedData, prepared_for
from pmmhmm.inference.blocks import time_blocks
from pmmhmm.inference.frames import thread_count
from pmmhmm.models.hmm import HMM
from pmmhmm.models.markov_model import FULL_SPECTRUM_STATES
from pmmhmm.models.msm import MSM
from pmmhmm.validation.bands import Measured, judge
from pmmhmm.validation.forecast import Forecast
from pmmhmm.validation.lag_scan import frames_of
from pmmhmm.validation.residuals import Residuals
from pmmhmm.validation.results import ChapmanKolmogorov

TOLERANCE = 0.1

_MOST_BLOCKS, _FAIR_BLOCKS, _FEWEST_BLOCKS = 32, 12, 4
_LAGS_IN_A_BLOCK = 4
_N_TIMES = 10
_MOST_THREADS = 4
_TIMESCALES_COVERED = 2.0
_MOST_SETS_OF_AN_MSM = 10


def chapman_kolmogorov(
    model: HMM | MSM,
    data: Any,
    lags: Iterable[Time] | None = None,
    *,
    tolerance: float = TOLERANCE,
    n_sets: int | None = None,
    threads: int | None = None,
    client: Any = None,
) -> ChapmanKolmogorov:
    """Compare what a model predicts at multiples of its lag with what the data shows there.

    Three things are compared: the timescales of the Markov state model on the labels, the probabilities to go
    between the metastable sets, and the whole correlation matrix. The test fails if a prediction lies outside
    the data's 95% band by more than `tolerance`.

    Parameters
    ----------
    model : HMM or MSM
    data : Trajectories, array or list of arrays
        What the model was fitted to, or other data of the same kind. It need not be in equilibrium.
    lags : sequence of int or str, optional
        Multiples of the model's lag. By default up to ten, out to twice the slowest timescale.
    tolerance : float
        The relative difference that does not matter, however sure it is. With 0, enough data fails any model
        that is not exact.
    n_sets : int, optional
        For an MSM, the number of metastable sets. By default it is where the widest gap in the timescales is.
    threads, client
        As for `fit`.

    Examples
    --------
    >>> import pmmhmm
    >>> data = pmmhmm.systems.workload("short_trace").trajectories
    >>> chapman_kolmogorov(pmmhmm.fit(data, 2, lag=1), data).passed
    True
    >>> chapman_kolmogorov(pmmhmm.fit_msm(data, lag=1), data).passed
    False
    """
    if not isinstance(model, HMM | MSM):
        raise InputError(f"The test takes an HMM or an MSM and then the data, not a {type(model).__name__}.")
    if not isinstance(tolerance, numbers.Real) or not 0 <= tolerance < 1:
        raise InputError(f"tolerance must be a fraction from 0 to below 1, such as 0.1; got {tolerance!r}.")
    with collect_warnings() as doubts, prepared_for(model, data, threads, client) as prepared:
        test = chapman_kolmogorov_prepared(
            prepared, model, lags, tolerance, n_sets, _widening(model, prepared)
        )
    warn_again(doubts)
    return replace(test, warnings=tuple(map(str, doubts)))


def chapman_kolmogorov_prepared(
    prepared: PreparedData,
    model: HMM | MSM,
    lags: Iterable[Time] | None = None,
    tolerance: float = TOLERANCE,
    n_sets: int | None = None,
    widening: float = 1.0,
    n_times: int = _N_TIMES,
) -> ChapmanKolmogorov:
    """`chapman_kolmogorov` on data that is prepared already. The bands are `widening` times as wide."""
    n_sets = _number_of_sets(model, n_sets)
    forecast = Forecast.of(model, prepared, n_sets)
    wanted = _default_lags(prepared, model, n_times) if lags is None else _checked_lags(model, lags)
    measure = partial(_measure, prepared, model, forecast, n_sets)
    measured: dict[int, Measured] = {}
    workers = min(thread_count(prepared.threads) or os.cpu_count() or 1, _MOST_THREADS)
    with ThreadPoolExecutor(workers) as pool:
        for start in range(0, len(wanted), workers):  # few at once, which bounds the memory of the counts
            some = wanted[start : start + workers]
            found = pool.map(measure, some, (_block_counts(prepared, lag) for lag in some))
            measured |= {lag: each for lag, each in zip(some, found, strict=True) if each is not None}
    for lag in [model.lag] if lags is None else wanted:
        if lag not in measured:
            raise InputError(
                f"The data has too few pairs of frames {lag:,} apart to test the model there. "
                "Pass longer trajectories, or use shorter lags."
            )
    if max(measured) == model.lag:
        warn(
            "The model was tested only at its own lag, which says little. Use longer lags or trajectories, "
            "or a model with a shorter lag.",
            DataWarning,
        )
    return judge(measured, model, tolerance, widening)


def _block_counts(prepared: PreparedData, lag: int) -> list[sparse.csr_array]:
    if lag >= prepared.lengths.max():
        return []
    n_blocks = int(np.clip(prepared.n_frames // (_LAGS_IN_A_BLOCK * lag), _FEWEST_BLOCKS, _MOST_BLOCKS))
    return prepared.block_counts(lag, time_blocks(prepared.lengths, n_blocks))


def _measure(
    prepared: PreparedData,
    model: HMM | MSM,
    forecast: Forecast,
    n_sets: int,
    lag: int,
    counted: list[sparse.csr_array],
) -> Measured | None:
    """None if there are not even two blocks to compare."""
    blocks = [counts for counts in map(forecast.grouped, counted) if counts.sum()]
    if len(blocks) < 2:
        return None
    pairs = np.maximum(prepared.lengths - lag, 0.0)
    typical = pairs @ pairs / pairs.sum()
    # A jump shows in as many pairs as span it, unless its trajectory has fewer or it is forgotten sooner.
    overlap = min(lag, typical, max(_slowest(model), 1.0))
    residuals = Residuals(forecast, blocks, lag // model.lag, math.ceil(typical / model.lag), overlap)
    return Measured(residuals.eigenvalues(n_sets - 1), residuals.sets(), residuals.norm(), len(blocks))


def _slowest(model: HMM | MSM) -> float:
    """The slowest timescale, in frames."""
    return float(model.timescales.max(initial=0.0)) / model.dt


def _default_lags(prepared: PreparedData, model: HMM | MSM, n_times: int) -> list[int]:
    """They lie closer at short times, where the fast processes are."""
    reach = max(_TIMESCALES_COVERED * _slowest(model) / model.lag, _N_TIMES)
    room = min(longest_useful_lag(prepared.lengths), prepared.n_frames // (_LAGS_IN_A_BLOCK * _FAIR_BLOCKS))
    last = int(max(min(reach, room // model.lag), 2))
    count = min(n_times, last)
    steps = np.maximum(np.geomspace(1, last, count).round(), np.arange(1, count + 1))
    return [model.lag * int(step) for step in steps]


def _checked_lags(model: HMM | MSM, lags: Iterable[Time]) -> list[int]:
    frames = sorted({model.lag, *frames_of(lags, model.dt, model.time_unit)})
    for lag in frames:
        if lag % model.lag:
            raise InputError(
                f"The model predicts only multiples of its lag of {model.lag:,} frames, and {lag:,} is none."
            )
    return frames


def _number_of_sets(model: HMM | MSM, n_sets: int | None) -> int:
    if isinstance(model, HMM):
        if n_sets not in (None, model.n_states):
            raise InputError("The metastable sets of an HMM are its hidden states. Leave out n_sets.")
        return model.n_states
    if model.n_states > FULL_SPECTRUM_STATES:
        raise LimitError(
            f"The test takes an MSM of at most {FULL_SPECTRUM_STATES:,} states, not {model.n_states:,}. "
            "Test an HMM on the same labels, or cluster more coarsely."
        )
    if n_sets is not None:
        return whole_number(n_sets, "n_sets", 2, model.n_states)
    rates = model.relaxation_rates[:_MOST_SETS_OF_AN_MSM].clip(1e-300, 1 / model.lag_time)
    return 2 + int(np.argmax(rates[1:] / rates[:-1])) if len(rates) > 1 else min(2, model.n_states)


def _widening(model: HMM | MSM, prepared: PreparedData) -> float:
    """A model fitted to other data brings that data's noise along. A fit to this data shares its noise."""
    if isinstance(model, MSM):
        if model.counts is None or model.lag >= prepared.lengths.max():
            return 1.0
        counts = prepared.block_counts(model.lag, time_blocks(prepared.lengths, 1))[0]
        size, fitted_size = counts.sum(), model.counts.sum()
        same = size == fitted_size and counts.diagonal().sum() == model.counts.diagonal().sum()
    else:
        if model.fit_info is None or not model.fit_info.n_frames:
            return 1.0
        size, fitted_size = prepared.n_frames, model.fit_info.n_frames
        e_step = prepared.e_step(model.n_states, model.lag)
        same = size == fitted_size and math.isclose(
            e_step.statistics(model._parameters()).log_likelihood, model.fit_info.log_likelihood, rel_tol=1e-8
        )
    return 1.0 if same else math.sqrt(1 + size / fitted_size)
