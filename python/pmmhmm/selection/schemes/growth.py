"""From one state on each level to the scheme that the data supports, a link or a state at a time."""

from __future__ import annotations

import itertools
from typing import NamedTuple

from pmmhmm.chains.scheme import MAX_SCHEME_STATES
from pmmhmm.estimation.rates.likelihood import RateFit
from pmmhmm.selection.schemes.judge import TIE, Judge
from pmmhmm.selection.schemes.neighbours import with_free_twin, with_new_link, with_new_state, without_a_link

_FINALISTS, _PARENTS = 4, 2
_LINKS_TRIED = 2  # of the weakest, before all are taken to be needed
_SCREEN = 2  # prices; a state costs three or more, and the fit that screens for it is rough


class Growth(NamedTuple):
    """`next_gain` is what one more state would add to the log-likelihood; None if the search ended first."""

    fit: RateFit
    next_gain: float | None


def pruned(judge: Judge, fit: RateFit) -> RateFit:
    """Without the links that do not earn their price."""
    while not judge.is_spent:
        fewer = (judge.race([each], 1)[0] for each in itertools.islice(without_a_link(fit), _LINKS_TRIED))
        better = next((each for each in fewer if judge.score(each) > judge.score(fit)), None)
        if better is None:
            break
        fit = better
    return fit


def grown(judge: Judge, fit: RateFit, n_states: int | None) -> Growth:
    """With the states that earn their price, or with `n_states`."""
    parents = [fit]
    while fit.hypothesis.scheme.n_states < (n_states or MAX_SCHEME_STATES):
        if n_states is None and judge.is_spent:
            break
        gains = _gains_by_level(judge, fit)
        levels = [level for level, gain in gains.items() if gain > _SCREEN * judge.price]
        if n_states is None and not levels:
            return Growth(fit, None if judge.is_spent else max(gains.values()))
        levels = sorted(levels or gains, key=lambda level: -gains[level])[:2]
        starts = [each for level in levels for parent in parents for each in with_new_state(parent, level)]
        children = judge.race(starts, _FINALISTS)
        best = judge.best(children)
        if n_states is None and not judge.prefers(best, fit):
            return Growth(fit, None if judge.is_spent else best.log_likelihood - fit.log_likelihood)
        fit = _relinked(judge, best)
        # Schemes that tie often differ in what can grow from them.
        tied = [each for each in children if each is not fit and judge.score(each) > judge.score(fit) - TIE]
        parents = [fit, *tied][:_PARENTS]
    return Growth(fit, None)


def _gains_by_level(judge: Judge, fit: RateFit) -> dict[int, float]:
    """A state with every link gains at least what one with few links does, and takes one fit."""
    gains: dict[int, float] = {}
    for level in range(fit.hypothesis.scheme.n_levels):
        if not (gains and judge.is_spent):
            (best,) = judge.race(list(with_free_twin(fit, level)), 1, rough=True)
            gains[level] = best.log_likelihood - fit.log_likelihood
    return gains


def _relinked(judge: Judge, fit: RateFit) -> RateFit:
    while not judge.is_spent and (candidates := list(with_new_link(fit))):
        best = judge.best(judge.race(candidates, 2))
        if not judge.prefers(best, fit):
            break
        fit = pruned(judge, best)
    return fit
