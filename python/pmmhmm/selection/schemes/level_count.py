"""Levels that overlap too much, or are too brief, to show as modes of the signal."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pmmhmm.chains.scheme import MAX_LEVELS, as_scheme
from pmmhmm.estimation.rates.likelihood import RateFit
from pmmhmm.selection.schemes.judge import Candidate, Judge, is_resolved
from pmmhmm.selection.schemes.neighbours import on_states

_APART, _SAME = 1.2, 0.3  # the distance of two levels, in widths
_ELBOW = 0.05  # of the gain from the last level, which a further one may still bring
_MOST_ADDED = 2


def with_hidden_levels(judge: Judge, fit: RateFit, most: int) -> RateFit:
    """Further levels count only if the gain then stops. Where it fades slowly, the levels are just broad."""
    last = fit
    for _ in range(_MOST_ADDED + 1):
        if last.hypothesis.scheme.n_levels >= most:
            return fit if most == MAX_LEVELS else last
        if judge.is_spent:
            break
        (more,) = judge.race(list(_with_new_level(judge, last)), 1, rough=True)
        gain, apart = judge.score(more) - judge.score(last), _separation(judge, more)
        if gain <= _ELBOW * (judge.score(last) - judge.score(fit)) or apart < _SAME:
            return last
        if apart < _APART or not is_resolved(more, last):
            break
        last = more
    return fit


def _separation(judge: Judge, fit: RateFit) -> float:
    order = np.argsort(fit.mechanism.means)
    noise = judge.data.series.noise(fit.mechanism.means, fit.mechanism.widths)[order]
    return float((2 * np.diff(fit.mechanism.means[order]) / (noise[1:] + noise[:-1])).min())


def _with_new_level(judge: Judge, fit: RateFit) -> Iterator[Candidate]:
    """Each level split in two, and a rare one in each gap."""
    at, n = fit.mechanism, len(fit.visits)
    noise, order = judge.data.series.noise(at.means, at.widths), np.argsort(at.means)
    hypothesis = replace(fit.hypothesis, scheme=as_scheme(n + 1), balanced=False)
    places = [(level, 0.5, -0.6 * noise[level], 0.6 * noise[level]) for level in range(n)]
    places += [(low, 0.03, 0.0, (at.means[high] - at.means[low]) / 2) for low, high in pairwise(order)]
    for level, share, old_shift, new_shift in places:
        states, shares = np.r_[np.arange(n), level], np.ones(n + 1)
        shares[[level, n]] = 1 - share, share
        rates = at.rates[np.ix_(states, states)] * shares
        rates[[level, n], [n, level]] = max(at.rates[level].sum(), 0.05) * shares[[n, level]]
        start = on_states(at, states, rates)
        start.means[[level, n]] += old_shift, new_shift
        start.widths[[level, n]] *= 0.85
        yield hypothesis, start, fit.visits[states] * shares
