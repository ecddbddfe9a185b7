"""Implied timescales: the same model fitted at a series of lags."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np

from pmmhmm._progress import progress_bar
from pmmhmm._seeds import generator
from pmmhmm._types import Floats, Seed
from pmmhmm.data.units import Time, lag_in_frames
from pmmhmm.error_bars.uncertainty import bootstrap_prepared
from pmmhmm.errors import DataWarning, InputError, ModelWarning, collect_warnings, warn
from pmmhmm.estimation.fit import fit_prepared
from pmmhmm.estimation.msm import msm_prepared
from pmmhmm.estimation.pmm import pmm_prepared
from pmmhmm.estimation.prepared_data import PreparedData, prepare
from pmmhmm.estimation.settings import Settings
from pmmhmm.models.hmm import HMM
from pmmhmm.validation.doubling_lags import default_lags
from pmmhmm.validation.fit_warnings import Doubts
from pmmhmm.validation.results import LagScan

_BETTER = 0.1  # in log-likelihood; a smaller gain is the same optimum, reached from another side
_BOOTSTRAP_SAMPLES = 100
_PROBED_EVERY = 101  # frames, to see if a lag has any pairs at all


def implied_timescales(
    data: Any,
    n_states: int,
    lags: Iterable[Time] | Time | None = None,
    *,
    outputs: Literal["discrete", "gaussian"] = "discrete",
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
        As for `fit`. With Gaussian outputs, the MSM and the PMM are on automatic bins or clusters.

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
        scanner = Scanner(prepared, n_states, options)
        with progress_bar("lag scan", progress, len(set(frames)) * (2 + bool(intervals))) as bar:
            scanner.fit(frames, bar.update)
            scan = scanner.result(frames, generator(seed) if intervals else None, bar.update)
    for doubt in scanner.doubts.summaries(frames):
        # Our own lags run on until processes fade, and what follows from that is no news.
        if lags is not None or doubt.everywhere or doubt.category is not ModelWarning:
            warn(doubt.message, doubt.category)
    return scan


def frames_of(lags: Any, dt: float, time_unit: str) -> list[int]:
    """One lag or several, each as a number of frames."""
    given = list(lags) if np.iterable(lags) and not isinstance(lags, str) else [lags]
    if not given:
        raise InputError("lags is empty. Give at least one lag, or leave it out to have them chosen.")
    return [lag_in_frames(lag, dt, time_unit) for lag in given]


@dataclass(eq=False)
class Scanner:
    """The best model so far at each lag, for one number of states."""

    prepared: PreparedData
    n_states: int
    options: dict[str, Any]
    models: dict[int, HMM] = field(default_factory=dict)
    reasons: dict[int, str] = field(default_factory=dict)
    doubts: Doubts = field(default_factory=Doubts)

    def fit(self, lags: Sequence[int], step: Callable[[], object] = lambda: None) -> None:
        """Fit from the longest lag down, where the guess is best; then carry better optima back up."""
        own: list[int] = []  # lags whose model owes nothing to the next longer one
        longer: HMM | None = None
        for lag in sorted(set(lags), reverse=True):
            if self._can_fit(lag):
                guessed = self._fit(lag, None)
                carried = None if longer is None else self._fit(lag, longer)
                if carried is None or _gain(guessed, carried) > _BETTER:
                    own.append(lag)
                longer = self.models[lag]
            step()
        fitted = sorted(self.models)
        for shorter, lag in itertools.pairwise(fitted):
            if shorter in own or lag == fitted[-1]:
                carried = self._fit(lag, self.models[shorter])
                if carried is self.models[lag]:
                    own.append(lag)

    def result(
        self,
        lags: Sequence[int],
        rng: np.random.Generator | None = None,
        step: Callable[[], object] = lambda: None,
    ) -> LagScan:
        """The scan with its other two curves, and with intervals if there is an `rng`."""
        rows = {lag: self._row(lag, rng, step) for lag in sorted(set(lags))}
        hmm, msm, pmm, low, high = np.stack([rows[lag] for lag in lags], axis=1)
        return LagScan(
            np.array(lags, dtype=np.int64),
            np.array(lags) * self.prepared.dt,
            hmm,
            msm,
            pmm,
            None if rng is None else low,
            None if rng is None else high,
            tuple(map(self.models.get, lags)),
            tuple(map(self.reasons.get, lags)),
            (*self.prepared.warnings, *(doubt.message for doubt in self.doubts.summaries(lags))),
            self.prepared.time_unit,
        )

    def _can_fit(self, lag: int) -> bool:
        try:
            self.prepared.transition_counts(self.prepared.lag_in_frames(lag), every=_PROBED_EVERY)
        except InputError as error:
            self.reasons[lag] = str(error)
            self.doubts.record(
                lag, "hmm", [DataWarning(f"There is no model, and the timescales are NaN. {error}")]
            )
        return lag not in self.reasons

    def _fit(self, lag: int, init: HMM | None) -> HMM:
        """Fit once, and keep the result if it is the best at this lag."""
        with collect_warnings() as doubts:
            model = fit_prepared(self.prepared, self.n_states, lag, init=init, progress=False, **self.options)
        if lag not in self.models or _gain(model, self.models[lag]) > _BETTER:
            self.models[lag] = model
            self.doubts.record(lag, "hmm", doubts)
        return model

    def _row(self, lag: int, rng: np.random.Generator | None, step: Callable[[], object]) -> Floats:
        """The timescales of the HMM, the MSM and the PMM, and the two ends of the HMM's intervals."""
        row, prepared = np.full((5, self.n_states - 1), np.nan), self.prepared
        model = self.models.get(lag)
        if model is not None and row.size:
            row[0] = model.timescales
            msm = self._attempt(lag, "MSM", partial(self._msm_timescales, lag))
            row[1, : len(msm)] = msm
            pmm = self._attempt(lag, "PMM", lambda: pmm_prepared(prepared, self.n_states, lag).timescales)
            row[2, : len(pmm)] = pmm
        step()
        if rng is not None:
            if model is not None and row.size:
                ends = self._attempt(lag, "interval", partial(self._interval, model, rng))
                row[3 : 3 + len(ends)] = ends.reshape(-1, row.shape[1])
            step()
        return row

    def _attempt(self, lag: int, name: str, estimate: Callable[[], Floats]) -> Floats:
        """The estimate, or none and a warning."""
        with collect_warnings() as doubts:
            try:
                values = estimate()
            except InputError as error:
                values = np.empty(0)
                warn(f"There is no {name}. {error}", DataWarning)
        self.doubts.record(lag, name, doubts)
        return values

    def _msm_timescales(self, lag: int) -> Floats:
        msm = msm_prepared(self.prepared, lag, reversible=self.options["reversible"])
        return msm.leading_timescales(self.n_states - 1)

    def _interval(self, model: HMM, rng: np.random.Generator) -> Floats:
        return np.array(
            bootstrap_prepared(self.prepared, model, _BOOTSTRAP_SAMPLES, rng).interval("timescales")
        )


def _gain(model: HMM, other: HMM) -> float:
    first, second = (each.fit_info.log_likelihood if each.fit_info else -np.inf for each in (model, other))
    return first - second
