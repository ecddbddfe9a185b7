"""What the lag scan, the Chapman-Kolmogorov test and `suggest` return. Every time is in `time_unit`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.data.phrases import counted
from pmmhmm.data.units import format_time
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.models.hmm import HMM
from pmmhmm.models.summary import Summary
from pmmhmm.validation.verdict import Doubt


@dataclass(frozen=True, eq=False, repr=False)
class LagScan(Frozen):
    """Relaxation timescales at k lags, for models of m states.

    Attributes
    ----------
    lags : ndarray of int, shape (k,)
        In frames, in the order given.
    lag_times : ndarray, shape (k,)
    hmm, msm, pmm : ndarray, shape (k, m - 1)
        The timescales of the hidden Markov model, the Markov state model and the direct PMM, slowest first.
        NaN where there is none.
    hmm_low, hmm_high : ndarray, shape (k, m - 1), or None
        The 95% intervals of `hmm`. `implied_timescales` takes them from the bootstrap, if it is asked to.
        The scans of `suggest` and `analyze` have quicker ones, which hold the outputs fixed.
    models : tuple of HMM or None
        The model at each lag, with its own warnings in `fit_info.warnings`.
    reasons : tuple of str or None
        Why a lag has no hidden Markov model; None where it has one.
    warnings : tuple of str
        The warnings of all lags, each kind once.
    time_unit : str
    equilibrium : bool
        That argument of the direct PMM. It is False where the runs are short, or their populations drift.
    """

    lags: Integers
    lag_times: Floats
    hmm: Floats
    msm: Floats
    pmm: Floats
    hmm_low: Floats | None
    hmm_high: Floats | None
    models: tuple[HMM | None, ...]
    reasons: tuple[str | None, ...]
    warnings: tuple[str, ...]
    time_unit: str
    equilibrium: bool = True

    @property
    def n_states(self) -> int:
        """The number of hidden states."""
        return self.hmm.shape[1] + 1

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Summary:
        columns = {"lag": [format_time(time, self.time_unit) for time in self.lag_times]}
        for name, table in (("HMM", self.hmm), ("MSM", self.msm), ("PMM", self.pmm)):
            columns[name] = [", ".join(map(_number, row)) for row in table]
        notes = ["The direct PMM is that for runs that start anywhere."] * (not self.equilibrium)
        notes += [f"Warning: {message}" for message in self.warnings]
        return Summary(f"Implied timescales of {self.n_states} states, in {self.time_unit}", columns, notes)


@dataclass(frozen=True, eq=False)
class Comparison(Frozen):
    """A quantity as the model predicts it and as the data shows it. The first axis is the time.

    Attributes
    ----------
    predicted, observed : ndarray
    low, high : ndarray
        The band round `observed`, from blocks of time. The bands of a test hold all together 95 times in 100.
    """

    predicted: Floats
    observed: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False, repr=False)
class ChapmanKolmogorov(Frozen):
    """A model's predictions at k multiples of its lag, beside the data.

    Attributes
    ----------
    passed : bool
    verdict : str
        The outcome and its ground, in plain words.
    lags : ndarray of int, shape (k,)
        In frames. The first is the model's own.
    times : ndarray, shape (k,)
    timescales : Comparison of shape (k, p)
        Those of the Markov state model on the labels, slowest first; NaN where a process has died out.
    sets : Comparison of shape (k, m, m)
        Entry [t, i, j] is the probability to be in the metastable set j at a time after being in i.
    norm : ndarray, shape (k,)
        The Frobenius norm of the predicted minus the observed correlation matrix, over that of the observed.
    norm_noise : ndarray, shape (k,)
        The band of `norm`: what the noise of the data alone keeps it below.
    misfit : ndarray, shape (k,)
        The worst difference at each time, as a multiple of what is allowed. The test fails above 1.
    warnings : tuple of str
    time_unit : str
    set_names : tuple of str, or None
        The names of the hidden states that the sets belong to.
    """

    passed: bool
    verdict: str
    lags: Integers
    times: Floats
    timescales: Comparison
    sets: Comparison
    norm: Floats
    norm_noise: Floats
    misfit: Floats
    warnings: tuple[str, ...]
    time_unit: str
    set_names: tuple[str, ...] | None = None

    @property
    def predicted(self) -> Floats:
        """The predicted timescales, shape (k, p)."""
        return self.timescales.predicted

    @property
    def observed(self) -> Floats:
        """The observed timescales, shape (k, p)."""
        return self.timescales.observed

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Summary:
        columns = {"time": [format_time(time, self.time_unit) for time in self.times]}
        for name, table in (("predicted", self.predicted), ("observed", self.observed)):
            columns[f"{name} timescales"] = [", ".join(map(_number, row)) for row in table]
        columns["misfit"] = [f"{value:.2f}" for value in self.misfit]
        notes = [self.verdict, *(f"Warning: {message}" for message in self.warnings)]
        return Summary(f"Chapman-Kolmogorov test, in {self.time_unit}", columns, notes)


@dataclass(frozen=True, eq=False)
class Candidate(Frozen):
    """A number of states that `suggest` tried.

    Attributes
    ----------
    n_states : int
    lag : int
        The best lag for that number, in frames.
    plateau : bool
        Whether the timescales are level from that lag on.
    passed : bool
        Whether the model at that lag passes the Chapman-Kolmogorov test.
    held_out_gain, held_out_error : float
        How much better than with one state fewer it predicts blocks of time that it was not fitted to, in
        log-likelihood per lagged sequence, and the standard error of that. NaN if it could not be found.
    scan : LagScan
        Only that of the chosen number has intervals, and the timescales of the MSM and the PMM.
    """

    n_states: int
    lag: int
    plateau: bool
    passed: bool
    held_out_gain: float
    held_out_error: float
    scan: LagScan


@dataclass(frozen=True, eq=False, repr=False)
class Suggestion(Frozen):
    """A number of states and a lag, with the evidence for them.

    Attributes
    ----------
    n_states : int
        1 if the data shows no slow process at all.
    lag : int
        In frames.
    reliable : bool
        False if there are any `doubts`.
    reasons : tuple of str
        A sentence for each piece of evidence.
    warnings : tuple of str
    model : HMM
        The fit at that number and lag. On short runs its transitions may come from the direct PMM, and
        `model.fit_info.anchored` is then True.
    scan : LagScan
        At that number of states. With one state, it is the scan of two that found nothing.
    test : ChapmanKolmogorov
        Of `model`.
    spectrum : ndarray, shape (p,)
        Rough timescales of the processes that stand out from the noise, slowest first. It may be empty.
    candidates : tuple of Candidate
        By rising number of states.
    time_unit : str
    doubts : tuple of Doubt
        Each reason why the choice is not `reliable`, with its evidence and its remedy.
    """

    n_states: int
    lag: int
    reliable: bool
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]
    model: HMM
    scan: LagScan
    test: ChapmanKolmogorov
    spectrum: Floats
    candidates: tuple[Candidate, ...]
    time_unit: str
    doubts: tuple[Doubt, ...] = ()

    @property
    def lag_time(self) -> float:
        """The lag in `time_unit`."""
        return self.model.lag_time

    def __repr__(self) -> str:
        states = counted(self.n_states, "state")
        title = f"Suggestion: {states} at a lag of {format_time(self.lag_time, self.time_unit)}"
        return "\n  ".join([title, *self.reasons, *(f"Warning: {message}" for message in self.warnings)])


def _number(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.4g}" if value < 1e4 else f"{value:.0f}"
