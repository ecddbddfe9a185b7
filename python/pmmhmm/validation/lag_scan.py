"""Implied timescales: the same model fitted at a series of lags."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any, Literal

import numpy as np

from pmmhmm._progress import progress_bar
from pmmhmm._seeds import generator
from pmmhmm._types import Floats, Seed
from pmmhmm.data.units import Time, lag_in_frames
from pmmhmm.error_bars.uncertainty import bootstrap_prepared
from pmmhmm.errors import InputError, ModelWarning, warn
from pmmhmm.estimation.prepared_data import PreparedData, prepare
from pmmhmm.estimation.settings import Settings
from pmmhmm.models.hmm import HMM
from pmmhmm.validation.doubling_lags import default_lags
from pmmhmm.validation.results import LagScan
from pmmhmm.validation.sample import sample_for
from pmmhmm.validation.scan_intervals import quick_interval
from pmmhmm.validation.scan_table import tabulate
from pmmhmm.validation.scanner import Scanner

_BOOTSTRAP_SAMPLES = 100
_LAGS_AROUND = 8
_TOO_NEAR = 0.15  # in the logarithm of the lag


def implied_timescales(
    data: Any,
    n_states: int,
    lags: Iterable[Time] | Time | None = None,
    *,
    outputs: str = "discrete",
    bins: Any = None,
    start: Literal["free", "equilibrium"] = "free",
    reversible: bool = True,
    tol: float = 1e-3,
    max_iter: int = 1000,
    intervals: bool = False,
    seed: Seed = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> LagScan:
    """The timescales of the HMM, the MSM and the direct PMM over a series of lags.

    Where the runs are short or off equilibrium, the direct PMM is that of `equilibrium=False`.

    A model is valid from the lag at which its timescales stop changing. Each lag is fitted from the usual
    guess and from its neighbour's model, and the more likely result is kept. A lag that cannot be fitted
    gives NaN and a reason. Each kind of warning is given once, with the lags that it concerns.

    Parameters
    ----------
    lags : sequence of int or str, optional
        Frames, or times such as "0.7 us". By default about ten, from one frame to near the slowest timescale.
    intervals : bool
        Also find 95% bootstrap intervals for the HMM's timescales.
    seed : int or numpy.random.Generator, optional
        For the intervals.
    data, n_states, outputs, bins, start, reversible, tol, max_iter, threads, client, progress
        As for `fit`. With outputs on a signal, the MSM and the PMM are on automatic bins or clusters.

    Examples
    --------
    >>> from pmmhmm import systems
    >>> scan = implied_timescales(systems.workload("short_trace").trajectories, 2, [1, 5, 10])
    >>> scan.hmm.shape, bool(scan.hmm.max() < 1.1 * scan.hmm.min()), bool((scan.msm < scan.hmm).all())
    ((3, 1), True, True)
    """
    options = {"start": start, "reversible": reversible, "tol": tol, "max_iter": max_iter}
    n_states = Settings(n_states, start, reversible, tol=tol, max_iter=max_iter).n_states
    with prepare(data, outputs, bins, threads, client) as prepared:
        frames = default_lags(prepared) if lags is None else frames_of(lags, prepared.dt, prepared.time_unit)
        interval = partial(_bootstrap_interval, generator(seed)) if intervals else None
        with progress_bar("lag scan", progress, 2 * len(set(frames))) as bar:
            scanner = Scanner(prepared, n_states, options, bar.update)
            scanner.fit_thoroughly(frames)
            scan = tabulate(scanner, frames, prepared, interval)
    for warning in scanner.warnings.summaries(frames):
        # Our own lags run on until processes fade, and what follows from that is no news.
        if lags is not None or warning.everywhere or warning.category is not ModelWarning:
            warn(warning.message, warning.category)
    return scan


def scan_around(
    prepared: PreparedData, model: HMM, *, progress: bool | None = None, **options: Any
) -> LagScan:
    """A quick scan with intervals, round a model that was fitted to `prepared`. Its warnings are not raised.

    The options are those of `fit`. For a model of one state, it is the scan of two.
    """
    options.pop("restarts", None)
    sample = sample_for(prepared, model)
    with progress_bar("lag scan", progress) as bar:
        scanner = Scanner(sample, max(model.n_states, 2), options, bar.update)
        if model.n_states > 1:
            scanner.models[model.lag] = model
        else:
            scanner.fit_quickly(model.lag, None)
        scanner.fit_outwards(scanner.models[model.lag], _lags_around(model, sample))
        return tabulate(scanner, scanner.lags, prepared, quick_interval)


def frames_of(lags: Any, dt: float, time_unit: str) -> list[int]:
    """One lag or several, each as a number of frames."""
    given = list(lags) if np.iterable(lags) and not isinstance(lags, str) else [lags]
    if not given:
        raise InputError("lags is empty. Give at least one lag, or leave it out to have them chosen.")
    return [lag_in_frames(lag, dt, time_unit) for lag in given]


def _lags_around(model: HMM, prepared: PreparedData) -> list[int]:
    """From well below the model's own up towards its fastest timescale, past which a fit only crawls."""
    times = model.timescales / model.dt
    fastest, slowest = times.min(initial=np.inf), times.max(initial=0.0)
    room = max(prepared.lengths.max() // 4, model.lag)
    last = min(np.clip(max(fastest / 2, slowest / 8), 3 * model.lag, 20 * model.lag), room)
    lags = np.geomspace(max(model.lag / 10, 1), last, _LAGS_AROUND).round()
    return sorted({int(lag) for lag in lags if abs(np.log(lag / model.lag)) > _TOO_NEAR})


def _bootstrap_interval(rng: np.random.Generator, prepared: PreparedData, model: HMM) -> Floats:
    return np.array(bootstrap_prepared(prepared, model, _BOOTSTRAP_SAMPLES, rng).interval("timescales"))
