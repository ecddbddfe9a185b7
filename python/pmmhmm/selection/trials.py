"""Trying one number of states: its lag scan, its best lag, its test and its held-out likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import InputError, collect_warnings
from pmmhmm.estimation.fit import fit_prepared
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.models.hmm import HMM
from pmmhmm.selection import held_out
from pmmhmm.validation import plateau
from pmmhmm.validation.chapman_kolmogorov import chapman_kolmogorov_prepared
from pmmhmm.validation.doubling_lags import RoughSpectrum, longest_scanned_lag
from pmmhmm.validation.lag_scan import Scanner
from pmmhmm.validation.results import Candidate, ChapmanKolmogorov

_SCAN_ITERATIONS = 150  # a fit that needs more has states that the data hardly tells apart
_RIVAL_ITERATIONS = 40
_LEAST_OCTAVES, _MOST_OCTAVES = 4, 10
_WELL_WITHIN = 16  # times shorter than a timescale
_LAGS_TESTED = 3


@dataclass(frozen=True, eq=False)
class Trial:
    candidate: Candidate
    model: HMM
    test: ChapmanKolmogorov
    drift: float

    @property
    def merits(self) -> tuple[bool, bool, bool]:
        """Whether its last state helps to predict, it has a plateau, and it passes the test."""
        candidate = self.candidate
        return not candidate.held_out_gain <= 0, candidate.plateau, candidate.passed


@dataclass(eq=False)
class Trials:
    """With a `lag`, every number of states is judged at that one."""

    prepared: PreparedData
    spectrum: RoughSpectrum
    lag: int | None
    reversible: bool
    step: Callable[[], object]
    _scores: dict[tuple[int, int], Floats] = field(default_factory=dict)

    def run(self, n_states: int) -> Trial:
        scanner = Scanner(
            self.prepared, n_states, {"reversible": self.reversible, "max_iter": _SCAN_ITERATIONS}
        )
        lags = self._lags(n_states)
        scanner.fit(lags, self.step)
        moves = plateau.drifts(scanner.models, self.prepared.n_frames)
        if not moves or (self.lag is not None and self.lag not in moves):
            raise InputError(scanner.reasons[self.lag or lags[0]])
        model, test = self._tested(scanner.models, moves)
        gain = self.gain(n_states, model.lag, model)
        level = moves[model.lag] <= plateau.LEVEL
        scan = scanner.result(lags, step=self.step)
        return Trial(
            Candidate(n_states, model.lag, level, test.passed, *gain, scan), model, test, moves[model.lag]
        )

    def gain(self, n_states: int, lag: int, model: HMM | None = None) -> tuple[float, float]:
        """The held-out log-likelihood over that with one state fewer, and its standard error."""
        if not 2 <= n_states <= len(self.prepared.labels):
            return np.nan, np.nan
        return held_out.gain(self._held_out(n_states, lag, model), self._held_out(n_states - 1, lag))

    def _held_out(self, n_states: int, lag: int, model: HMM | None = None) -> Floats:
        if model is not None or (n_states, lag) not in self._scores:
            options = {"reversible": self.reversible, "max_iter": _RIVAL_ITERATIONS, "progress": False}
            with collect_warnings():
                model = model or fit_prepared(self.prepared, n_states, lag, **options)
            self._scores[n_states, lag] = held_out.held_out_scores(self.prepared, model, self.reversible)
            self.step()
        return self._scores[n_states, lag]

    def _lags(self, n_states: int) -> list[int]:
        """Octaves from well within the first process that is left out to half of the last that is kept."""
        timescales = np.pad(self.spectrum.timescales, (0, n_states))
        slowest, last_kept, left_out = timescales[[0, max(n_states - 2, 0), n_states - 1]]
        base = self.lag or 1
        wanted = max(last_kept / 2, slowest / _WELL_WITHIN, base * 2 ** (_LEAST_OCTAVES - 1))
        longest = base
        while 2 * longest <= min(wanted, longest_scanned_lag(self.prepared)):
            longest *= 2
        lags = [longest >> octave for octave in range(min(longest.bit_length(), _MOST_OCTAVES))]
        lags = lags[:_LEAST_OCTAVES] + [lag for lag in lags if lag >= left_out / _WELL_WITHIN]
        if self.lag or not left_out:  # with nothing left out, a lag of one frame may do
            lags.append(base)
        return sorted(set(lags))

    def _tested(self, models: dict[int, HMM], moves: dict[int, float]) -> tuple[HMM, ChapmanKolmogorov]:
        """The best lag on the plateau whose model passes, or else the best lag."""
        best, *others = [self.lag] if self.lag else plateau.lags_by_merit(moves)
        later = [lag for lag in others if lag > best and moves[lag] <= plateau.LEVEL]
        tests = {}
        for lag in [best, *later][:_LAGS_TESTED]:
            with collect_warnings() as doubts:
                test = chapman_kolmogorov_prepared(self.prepared, models[lag])
            tests[lag] = replace(test, warnings=tuple(map(str, doubts)))
            self.step()
            if test.passed:
                return models[lag], tests[lag]
        return models[best], tests[best]
