"""The schemes one step from a fitted one, each with a start that is close to that fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from pmmhmm._types import Floats, Integers
from pmmhmm.chains.frame_matrices import Mechanism
from pmmhmm.chains.scheme import lettered
from pmmhmm.estimation.rates.likelihood import RateFit
from pmmhmm.selection.schemes.judge import Candidate

_SLOWER, _FASTER = 0.15, 5.0  # how much faster than the old state a new one is left
_TAKEN_SHARE = 0.15  # of the jumps or of the frames, by a new state
_FASTEST_START = 1.0


def with_free_twin(fit: RateFit, level: int) -> Iterator[Candidate]:
    """One more state on `level`, slower or faster than the rest, and every link that the levels allow."""
    level_of, m = fit.hypothesis.scheme.level_of, len(fit.visits)
    own = np.flatnonzero(level_of == level)
    by_speed = own[np.argsort(fit.mechanism.rates[own].sum(axis=1))]
    twins = [(by_speed[0], _SLOWER), (by_speed[-1], _FASTER), *((state, _FASTER) for state in by_speed[:-1])]
    for state, speed in twins:
        states = np.r_[np.arange(m), state]
        rates, leaving = fit.mechanism.rates[np.ix_(states, states)], fit.mechanism.rates[state].sum()
        rates[:, [state, m]] *= 1 - _TAKEN_SHARE, _TAKEN_SHARE
        rates[m] *= min(speed, _FASTEST_START / max(leaving, 1e-9))
        rates[[state, m], [m, state]] = _TAKEN_SHARE * leaving * np.array([_TAKEN_SHARE, speed])
        yield _candidate(fit, states, rates, on_linked_levels(fit)[np.ix_(states, states)])


def with_new_state(fit: RateFit, level: int) -> Iterator[Candidate]:
    """A twin of a state on `level`: as a dead end off it or a neighbour, or with one of its links."""
    links, rates = fit.hypothesis.scheme.links, fit.mechanism.rates
    m = len(links)
    for state in np.flatnonzero(fit.hypothesis.scheme.level_of == level).tolist():
        states, leaving = np.r_[np.arange(m), state], max(rates[state].sum(), 1 / (fit.visits[state] + 10))
        neighbours = np.flatnonzero(links[state]).tolist()
        for anchor in (state, *neighbours):
            for speed in (_SLOWER, _FASTER)[: 1 + (anchor != state)]:
                grown = np.pad(rates, (0, 1))
                grown[m, anchor] = min(speed * leaving, _FASTEST_START)
                grown[anchor, m] = _TAKEN_SHARE * (leaving if anchor == state else rates[anchor, state])
                grown[state] *= 1.3 if speed < 1 else 0.9
                yield _candidate(fit, states, grown, _linked(np.pad(links, (0, 1)), m, anchor))
        for handed in neighbours[: len(neighbours) if len(neighbours) > 2 else len(neighbours) - 1]:
            split, grown = np.pad(links, (0, 1)), np.pad(rates, (0, 1))
            split[[state, m], handed], split[handed, [state, m]] = (False, True), (False, True)
            grown[m, handed], grown[handed, m] = 2 * rates[state, handed], rates[handed, state]
            grown[state] *= 2
            grown[state, m] = grown[m, state] = leaving
            yield _candidate(fit, states, grown, _linked(split, m, state))


def with_new_link(fit: RateFit) -> Iterator[Candidate]:
    """Only links of states that share a level. The others were all tried at the outset."""
    scheme, jumps = fit.hypothesis.scheme, fit.jumps.sum(axis=1)
    shares = np.bincount(scheme.level_of)[scheme.level_of] > 1
    for i, j in np.argwhere(np.triu(on_linked_levels(fit) & ~scheme.links & (shares[:, None] | shares), 1)):
        rates = fit.mechanism.rates.copy()
        rates[[i, j], [j, i]] = _TAKEN_SHARE * min(jumps[i], jumps[j]) / (fit.visits[[i, j]] + 1)
        yield _candidate(fit, np.arange(len(rates)), rates, _linked(scheme.links, i, j))


def without_a_link(fit: RateFit) -> Iterator[Candidate]:
    """From the link with the fewest jumps on, as long as the states stay connected."""
    links, traffic = fit.hypothesis.scheme.links, fit.jumps + fit.jumps.T
    for i, j in sorted(np.argwhere(np.triu(links)).tolist(), key=lambda pair: traffic[tuple(pair)]):
        fewer = _linked(links, i, j, False)
        if csgraph.connected_components(fewer, directed=False)[0] == 1:
            yield _candidate(fit, np.arange(len(links)), fit.mechanism.rates, fewer)


def in_order(fit: RateFit) -> Candidate:
    """The same with its levels lettered from the lowest up, and its states in order along their links."""
    scheme, at = fit.hypothesis.scheme, fit.mechanism
    ranks = np.argsort(np.argsort(at.means[np.unique(scheme.level_of, return_index=True)[1]]))[
        scheme.level_of
    ]
    order = np.lexsort((at.rates.sum(axis=1), ranks))
    links = scheme.links[np.ix_(order, order)]
    order = order[
        csgraph.depth_first_order(links, np.argmax(links.sum(axis=1) == 1), return_predecessors=False)
    ]
    kept = np.ix_(order, order)
    hypothesis = replace(fit.hypothesis, scheme=lettered(ranks[order], scheme.links[kept]))
    return hypothesis, on_states(at, order, at.rates[kept]), fit.visits[order]


def on_states(at: Mechanism, states: Integers, rates: Floats) -> Mechanism:
    """With the levels of these `states`, among which some may be twice."""
    initial = at.initial[states] / np.bincount(states)[states]
    return replace(at, rates=rates, means=at.means[states], widths=at.widths[states], initial=initial)


def _candidate(fit: RateFit, states: Integers, rates: Floats, links: np.ndarray) -> Candidate:
    hypothesis = replace(fit.hypothesis, scheme=lettered(fit.hypothesis.scheme.level_of[states], links))
    return (
        hypothesis,
        on_states(fit.mechanism, states, rates),
        fit.visits[states] / np.bincount(states)[states],
    )


def on_linked_levels(fit: RateFit) -> np.ndarray:
    """Which states are on the same level or on linked ones."""
    scheme = fit.hypothesis.scheme
    members = np.eye(scheme.n_levels)[scheme.level_of]
    return members @ (members.T @ scheme.links @ members + np.eye(scheme.n_levels)) @ members.T > 0


def _linked(links: np.ndarray, i: int, j: int, allowed: bool = True) -> np.ndarray:
    changed = links.copy()
    changed[[i, j], [j, i]] = allowed
    return changed
