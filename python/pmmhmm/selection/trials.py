"""Trying one number of states: its lag scan, its best lag, its test and its held-out likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import InputError, collect_warnings
from pmmhmm.estimation.decay import Decay, disagreement, has_short_runs
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.models.hmm import HMM
from pmmhmm.selection.held_out import gain_of_last_state
from pmmhmm.selection.short_runs import anchored_scan, is_sharp, sharp_lags
from pmmhmm.validation import plateau
from pmmhmm.validation.chapman_kolmogorov import chapman_kolmogorov_prepared
from pmmhmm.validation.doubling_lags import longest_scanned_lag
from pmmhmm.validation.lag_doubts import DIRECT_TOLERANCE, decay_to_check
from pmmhmm.validation.results import ChapmanKolmogorov
from pmmhmm.validation.scanner import Scanner, gain

_LEAST_OCTAVES, _FEW_OCTAVES, _MOST_OCTAVES = 4, 5, 10
_WELL_WITHIN = 16  # times shorter than a timescale
_RESOLVED = 4  # lags in the last timescale, where the guess is made
_LAGS_TESTED, _SCREENED_TIMES = 3, 4
_BIAS = 0.05  # of a timescale, beside the direct one
_OTHER_OPTIMUM = 1.0  # in log-likelihood for each lagged sequence


@dataclass(frozen=True, eq=False)
class Trial:
    """`held_out` is the gain of the last state on held-out data, with its error."""

    scanner: Scanner
    model: HMM
    test: ChapmanKolmogorov
    drift: float
    agrees: bool = True  # with the direct PMM
    held_out: tuple[float, float] = (np.nan, np.nan)
    later: tuple[int, ...] = ()  # lags on the plateau that were not tested

    @property
    def predicts(self) -> bool:
        return not self.held_out[0] <= 0

    @property
    def level(self) -> bool:
        return self.drift <= plateau.LEVEL

    @property
    def merits(self) -> tuple[bool, bool, bool, bool]:
        """Whether its last state helps to predict, and it has a plateau, agrees and passes the test."""
        return self.predicts, self.level, self.agrees, self.test.passed


@dataclass(eq=False)
class Trials:
    """With a `lag`, every number of states is judged at that one. `options` are those of `fit`."""

    prepared: PreparedData
    timescales: Floats  # rough ones, in frames
    lag: int | None
    options: dict[str, Any]
    step: Callable[[], object]
    is_whole: bool

    def run(self, n_states: int) -> Trial:
        trial = self._judged(self._scanned(n_states))
        model, decay = trial.model, decay_to_check(self.prepared, trial.model)
        trial = replace(trial, agrees=not disagreement(model, decay, DIRECT_TOLERANCE))
        held_out = gain_of_last_state(self.prepared, model, self.options.get("reversible", True))
        return replace(self._for_short_runs(trial, decay), held_out=held_out)

    def _for_short_runs(self, trial: Trial, decay: Decay | None) -> Trial:
        """The trial, or that of anchored models where the likelihood is biased.

        There is no bias if the data is a hidden Markov model frame by frame, and so is fitted well at lag 1.
        """
        model = trial.model
        is_free = not self.lag and self.options.get("start", "free") == "free"
        if not (is_free and has_short_runs(self.prepared, model)):
            return trial
        is_sound = all(trial.merits) and not disagreement(model, decay, _BIAS)
        is_hmm = plateau.drifts(trial.scanner.models).get(1, np.inf) <= plateau.LEVEL
        if (is_sound and is_hmm) or not (scanner := anchored_scan(trial.scanner, model)).models:
            return trial
        other = self._judged(scanner)
        if not other.level or other.merits < trial.merits:
            return trial
        is_needed = not is_sound or is_sharp(scanner.errors[other.model.lag], self.prepared, model)
        return other if is_needed else trial

    def _scanned(self, n_states: int) -> Scanner:
        """From a guess at a lag that suits all processes, and again if one at the best lag does better.

        The first round takes every other octave. The rest are fitted only beside the best lag, unless the
        timescales are flat from one frame on.
        """
        scanner = Scanner(self.prepared, n_states, self.options, self.step)
        wanted = self._lags(n_states)
        lags = list(filter(scanner.can_fit, wanted))
        if not lags or self.lag in scanner.reasons:
            raise InputError(scanner.reasons[self.lag or wanted[0]])
        coarse = sorted({self.lag or lags[0], *lags[:: -2 if len(lags) > _FEW_OCTAVES else 1]})
        last_kept = np.append(self.timescales[: n_states - 1], np.inf).min()
        first = max((lag for lag in coarse if lag * _RESOLVED <= last_kept), default=lags[0])
        scanner.fit_outwards(scanner.fit_quickly(first, None), coarse, self.lag)
        best = self._by_merit(scanner)[0]
        if best == 1 and plateau.drifts(scanner.models)[best] <= plateau.FLAT:
            return scanner
        scanner.fit_outwards(scanner.models[best], {best // 2, 2 * best} & set(lags) - set(coarse))
        best = self._by_merit(scanner)[0]
        if best != first:
            carried = scanner.models[best]
            guessed = scanner.fit_quickly(best, None)
            if gain(guessed, carried) > _OTHER_OPTIMUM * best:
                scanner.fit_outwards(guessed, list(scanner.models))
        return scanner

    def _lags(self, n_states: int) -> list[int]:
        """Octaves from well within the first process that is left out to half of the last that is kept."""
        timescales = np.pad(self.timescales, (0, n_states))
        slowest, last_kept, left_out = timescales[[0, max(n_states - 2, 0), n_states - 1]]
        base = self.lag or 1
        wanted = max(last_kept / 2, min(slowest / _WELL_WITHIN, last_kept), base * 2 ** (_LEAST_OCTAVES - 1))
        longest = base
        while 2 * longest <= min(wanted, longest_scanned_lag(self.prepared)):
            longest *= 2
        lags = [longest >> octave for octave in range(min(longest.bit_length(), _MOST_OCTAVES))]
        lags = lags[:_LEAST_OCTAVES] + [lag for lag in lags if lag >= left_out / _WELL_WITHIN]
        if self.lag or not left_out:  # with nothing left out, a lag of one frame may do
            lags.append(base)
        return sorted(set(lags))

    def _by_merit(self, scanner: Scanner) -> list[int]:
        """The best lag, and then the longer ones on the plateau."""
        moves = plateau.drifts(scanner.models, scanner.errors)
        ranked = sharp_lags(scanner, moves) or plateau.lags_by_merit(moves)
        best, *others = [self.lag] if self.lag else ranked
        return [best, *(lag for lag in others if lag > best and moves[lag] <= plateau.LEVEL)]

    def _judged(self, scanner: Scanner) -> Trial:
        """At the best lag on the plateau whose model passes, or else at the best lag."""
        tried, lags = [], self._by_merit(scanner)[:_LAGS_TESTED]
        screening = {} if self.is_whole else {"n_times": _SCREENED_TIMES}  # all the data gets a full test
        for lag in lags:
            model = scanner.finish(lag)
            drift = plateau.drifts(scanner.models, scanner.errors)[lag]
            tried.append(Trial(scanner, model, tested(self.prepared, model, **screening), drift))
            self.step()
            if tried[-1].test.passed:
                return replace(tried[-1], later=tuple(lags[len(tried) :]))
        return tried[0]


def tested(prepared: PreparedData, model: HMM, **options: Any) -> ChapmanKolmogorov:
    """The test, which holds its warnings and raises none."""
    with collect_warnings() as warnings:
        test = chapman_kolmogorov_prepared(prepared, model, **options)
    return replace(test, warnings=tuple(map(str, warnings)))
