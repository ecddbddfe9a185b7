"""Fits of one number of states at a series of lags, each started from its neighbour."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import DataWarning, InputError, collect_warnings
from pmmhmm.estimation.fit import fit_prepared
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.models.hmm import HMM
from pmmhmm.validation.fit_warnings import WarningsByLag

QUICK_ITERATIONS = 150  # a fit that needs more has states that the data hardly tells apart

_QUICK_TOL = 0.01  # for each lagged sequence: a seventh of a standard error
_FEW_OUTPUTS = 100
_BETTER = 0.1  # in log-likelihood; a smaller gain is the same optimum, reached from another side
_PROBED_EVERY = 101  # frames, to see if a lag has any pairs at all
_FAR_OFF = 0.5  # in the logarithm of the slowest timescale


@dataclass(eq=False)
class Scanner:
    """The best model so far at each lag. `options` are those of `fit`, and `step` follows each lag."""

    prepared: PreparedData
    n_states: int
    options: dict[str, Any]
    step: Callable[[], object] = lambda: None
    models: dict[int, HMM] = field(default_factory=dict)
    errors: dict[int, Floats] = field(default_factory=dict)  # as `plateau.drifts` takes them
    reasons: dict[int, str] = field(default_factory=dict)
    warnings: WarningsByLag = field(default_factory=WarningsByLag)

    @property
    def lags(self) -> list[int]:
        """All that were tried, rising."""
        return sorted({*self.models, *self.reasons})

    def fit_thoroughly(self, lags: Sequence[int]) -> None:
        """Fit from the longest lag down, where the guess is best; then carry better optima back up."""
        own: list[int] = []  # lags whose model owes nothing to the next longer one
        longer: HMM | None = None
        for lag in sorted(set(lags), reverse=True):
            if self.can_fit(lag):
                guessed = self.fit(lag, None)
                carried = None if longer is None else self.fit(lag, longer)
                if carried is None or gain(guessed, carried) > _BETTER:
                    own.append(lag)
                longer = self.models[lag]
            self.step()
        fitted = sorted(self.models)
        for shorter, lag in itertools.pairwise(fitted):
            if shorter in own or lag == fitted[-1]:
                carried = self.fit(lag, self.models[shorter])
                if carried is self.models[lag]:
                    own.append(lag)

    def fit_outwards(self, first: HMM, lags: Collection[int], needed: int | None = None) -> None:
        """One quick fit at each lag, from that of `first` up and down.

        Lags below `needed` are given up once the timescales are far off, as those fits only crawl.
        """
        longer = sorted(lag for lag in lags if lag > first.lag)
        shorter = sorted((lag for lag in lags if lag < first.lag), reverse=True)
        for side in (longer, shorter):
            neighbour = first
            for lag in filter(self.can_fit, side):
                if side is shorter and lag < (needed or first.lag) and _far_apart(neighbour, first):
                    break
                self.fit_quickly(lag, neighbour)
                neighbour = self.models[lag]

    def fit_quickly(self, lag: int, init: HMM | None) -> HMM:
        """As `fit`, but no further than it takes to compare lags."""
        # With many outputs, the last gains are nearly all theirs, and do not move the timescales.
        outputs = self.n_states * len(self.prepared.labels) / _FEW_OUTPUTS
        tol = max(self.options.get("tol", 0.0), _QUICK_TOL * lag * max(outputs, 1.0) ** 0.5)
        model = self.fit(lag, init, tol=tol, max_iter=self._few_iterations)
        self.step()
        return model

    def finish(self, lag: int) -> HMM:
        """Take the model at `lag` on to the usual tolerance, if a bounded number of iterations gets there."""
        if lag in self.errors:  # it is anchored, and has no likelihood to climb
            return self.models[lag]
        return self.fit(lag, self.models.pop(lag), max_iter=self._few_iterations)

    def fit(self, lag: int, init: HMM | None, **options: Any) -> HMM:
        """Fit once, and keep the result if it is the best at this lag."""
        options = self.options | options | {"init": init, "progress": False}
        with collect_warnings() as warnings:
            model = fit_prepared(self.prepared, self.n_states, lag, **options)
        if lag not in self.models or gain(model, self.models[lag]) > _BETTER:
            self.models[lag] = model
            self.warnings.record(lag, "hmm", warnings)
        return model

    def can_fit(self, lag: int) -> bool:
        try:
            self.prepared.transition_counts(self.prepared.lag_in_frames(lag), every=_PROBED_EVERY)
        except InputError as error:
            self.reasons[lag] = str(error)
            message = f"There is no model, and the timescales are NaN. {error}"
            self.warnings.record(lag, "hmm", [DataWarning(message)])
        return lag not in self.reasons

    @property
    def _few_iterations(self) -> int:
        return min(self.options.get("max_iter", QUICK_ITERATIONS), QUICK_ITERATIONS)


def gain(model: HMM, other: HMM) -> float:
    """The log-likelihood of `model` over that of `other`."""
    first, second = (each.fit_info.log_likelihood if each.fit_info else -np.inf for each in (model, other))
    return first - second


def _far_apart(model: HMM, other: HMM) -> bool:
    slowest, reference = (each.timescales.max(initial=0.0) for each in (model, other))
    return bool(slowest < reference * np.exp(-_FAR_OFF))
