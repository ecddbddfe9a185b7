"""The criterion that schemes are compared by, the record of those tried, and the bound on the work."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from pmmhmm.chains.frame_matrices import Mechanism
from pmmhmm.estimation.rates.cell_data import CellData
from pmmhmm.estimation.rates.coordinates import Hypothesis
from pmmhmm.estimation.rates.likelihood import ROUGH_ITERATIONS, ROUGH_TOLERANCE, Likelihood, RateFit
from pmmhmm.estimation.rates.optimum import revived
from pmmhmm.estimation.rates.starts import fingerprint

TIE = 2.0  # in score
_HEAT_ITERATIONS = 10
_ROUGH_FINAL = (0.3, 40)  # the tolerance and the iterations of a fit that only screens
_FASTEST_EXIT = 1.5  # per frame

Candidate = tuple[Hypothesis, Mechanism, np.ndarray]  # with the frames in each state


class Judge:
    """A fit's score is its log-likelihood less `price` for each parameter, as in Schwarz's criterion."""

    def __init__(self, data: CellData, work: float) -> None:
        self.data, self.price = data, math.log(max(data.n_seen, 10)) / 2
        self.tried: dict[tuple[int, bool], RateFit] = {}
        self._last_work = data.work + work

    @property
    def is_spent(self) -> bool:
        return self.data.work > self._last_work

    def n_parameters(self, fit: RateFit) -> int:
        scheme = fit.hypothesis.scheme
        return (
            fit.hypothesis.n_rates + scheme.n_levels * (1 + self.data.series.has_widths) + scheme.n_states - 1
        )

    def score(self, fit: RateFit) -> float:
        return fit.log_likelihood - self.price * self.n_parameters(fit)

    def prefers(self, larger: RateFit, smaller: RateFit) -> bool:
        return self.score(larger) > self.score(smaller) and is_resolved(larger, smaller)

    def best(self, fits: Iterable[RateFit]) -> RateFit:
        """Of those that tie, the one with the fewest parameters, and then the least tangled."""
        fits = list(fits)
        fits = [fit for fit in fits if is_resolved(fit, min(fits, key=_fastest_exit))]
        top = max(map(self.score, fits))
        tied = (fit for fit in fits if self.score(fit) >= top - TIE)
        return min(tied, key=lambda fit: (self.n_parameters(fit), *_tangle(fit), -round(self.score(fit))))

    def race(self, candidates: Sequence[Candidate], finalists: int, *, rough: bool = False) -> list[RateFit]:
        """Each runs a few iterations, and the best of different schemes run on. The work may cut it short."""
        heats: dict[tuple[int, bool], tuple[Likelihood, RateFit]] = {}
        for hypothesis, start, visits in candidates:
            if heats and self.is_spent:
                break
            likelihood = Likelihood(self.data, hypothesis)
            first = likelihood.near(revived(start, hypothesis.scheme, visits), visits)
            fit = likelihood.maximise(first, _ROUGH_FINAL[0], _HEAT_ITERATIONS)
            if (key := _key(fit)) not in heats or fit.log_likelihood > heats[key][1].log_likelihood:
                heats[key] = likelihood, fit
        finals: list[RateFit] = []
        for likelihood, fit in sorted(heats.values(), key=lambda heat: -self.score(heat[1]))[:finalists]:
            if finals and self.is_spent:
                break
            if rough:
                finals.append(likelihood.maximise(fit, *_ROUGH_FINAL))
            else:
                finals.append(self.record(likelihood.maximise(fit, ROUGH_TOLERANCE, ROUGH_ITERATIONS)))
        return finals

    def record(self, fit: RateFit) -> RateFit:
        if (key := _key(fit)) not in self.tried or fit.log_likelihood > self.tried[key].log_likelihood:
            self.tried[key] = fit
        return fit


def is_resolved(fit: RateFit, before: RateFit) -> bool:
    """States far briefer than a frame only mimic levels that are broad or lopsided."""
    return _fastest_exit(fit) <= max(_FASTEST_EXIT, 2 * _fastest_exit(before))


def _fastest_exit(fit: RateFit) -> float:
    return float(fit.mechanism.rates.sum(axis=1).max())


def _key(fit: RateFit) -> tuple[int, bool]:
    scheme = fit.hypothesis.scheme
    return fingerprint(scheme.level_of, scheme.links), fit.hypothesis.n_rates == scheme.links.sum()


def _tangle(fit: RateFit) -> tuple[int, int]:
    """The links between levels, and then a measure of branching that is least for a row of states."""
    scheme = fit.hypothesis.scheme
    between = scheme.links & (scheme.level_of[:, None] != scheme.level_of)
    return int(between.sum()), int((scheme.links.sum(axis=1) ** 2).sum())
