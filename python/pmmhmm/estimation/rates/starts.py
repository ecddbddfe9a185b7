"""Where the fit of a scheme starts: the levels, which of them is which, and the states within each."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize

from pmmhmm._types import Floats, Integers
from pmmhmm.chains.frame_matrices import Mechanism
from pmmhmm.chains.scheme import Scheme, as_scheme
from pmmhmm.errors import InputError
from pmmhmm.estimation.rates.cell_data import CellData
from pmmhmm.estimation.rates.coordinates import Hypothesis
from pmmhmm.estimation.rates.likelihood import (
    ROUGH_ITERATIONS,
    ROUGH_TOLERANCE,
    Likelihood,
    RateFit,
    counted_rates,
)
from pmmhmm.preparation.levels import find_levels

_TIE = 0.1  # in log-likelihood; the earlier of two starts wins it
_FIRST_WILD_SHARE = 1e-4
_FIRST_EXIT_RATE = 0.05
_COUNTING_STEPS = 4
_MOST_ORDERS_TRIED, _MOST_ASSIGNMENTS = 500, 8
_MOST_STARTS, _STARTS_OF_AN_ASSIGNMENT = 24, 6
_HEAT_ITERATIONS, _FINALISTS = 20, 3
_SPEED_SPREAD = 1.5  # in the logarithm, of the states on one level
_PLACES = {"l": 0, "low": 0, "m": 1, "mid": 1, "medium": 1, "middle": 1, "h": 2, "high": 2}


def fit_from_scratch(data: CellData, hypothesis: Hypothesis, rng: np.random.Generator) -> RateFit:
    """The best rough fit from the starts that the levels and their traffic suggest."""
    scheme, levels = hypothesis.scheme, _guessed_levels(data, hypothesis.scheme)
    plain = fit_plain(data, *levels, replace(hypothesis, balanced=False))
    assignments = _assignments(scheme, plain)
    shared = scheme.n_states > scheme.n_levels
    count = min(_STARTS_OF_AN_ASSIGNMENT, _MOST_STARTS // len(assignments)) if shared else 1
    starts = [
        _spread(scheme, plain, assignment[scheme.level_of], speeds)
        for assignment in assignments
        for speeds in itertools.islice(_speeds(scheme, rng), count)
    ]
    return _race(Likelihood(data, hypothesis), starts)


def fit_plain(data: CellData, means: Floats, widths: Floats, like: Hypothesis) -> RateFit:
    """A rough fit with one state on each level, and all of them linked."""
    n = len(means)
    first = Mechanism(
        _FIRST_EXIT_RATE * (1 - np.eye(n)) / max(n - 1, 1),
        means.clip(*data.series.mean_range),
        widths.clip(*data.series.width_range),
        0.5 if like.exposure is None else like.exposure,
        _FIRST_WILD_SHARE,
        np.full(n, 1 / n),
    )
    return _race(Likelihood(data, replace(like, scheme=as_scheme(n))), [first])


def _race(likelihood: Likelihood, starts: list[Mechanism]) -> RateFit:
    """Every start runs a few iterations, and the leaders run on."""
    heats = []
    for start in starts:
        first = likelihood.near(*counted_rates(likelihood.data, start, _COUNTING_STEPS))
        heats.append(likelihood.maximise(first, ROUGH_TOLERANCE, _HEAT_ITERATIONS))
    leaders = np.argsort([-fit.log_likelihood for fit in heats], kind="stable")[:_FINALISTS]
    finals = [
        fit if fit.converged else likelihood.maximise(fit, ROUGH_TOLERANCE, ROUGH_ITERATIONS)
        for fit in (heats[index] for index in sorted(leaders))
    ]
    best = max(fit.log_likelihood for fit in finals)
    return next(fit for fit in finals if fit.log_likelihood >= best - _TIE)


def _guessed_levels(data: CellData, scheme: Scheme) -> tuple[Floats, Floats]:
    """Rising means and their widths. The user's guesses take the places of the nearest that are found."""
    found = find_levels(data.level_signal, scheme.n_levels)
    low, high = data.series.mean_range
    for name, guess in scheme.levels.items():
        if not low - (high - low) / 10 <= guess <= high + (high - low) / 10:
            raise InputError(
                f"The guess of {guess:g} for level {name} is outside the signal, which runs from {low:.3g} "
                f"to {high:.3g}. Give it in the signal's unit."
            )
    means, guesses = found.means.copy(), np.array(list(scheme.levels.values()))
    means[_nearest(guesses, means)] = guesses
    widths = np.hypot(found.widths, means - found.means)
    return np.sort(means), widths[np.argsort(means)]


def _nearest(guesses: Floats, means: Floats) -> Integers:
    """A different one of the means for each guess, in the same order."""
    return optimize.linear_sum_assignment((guesses[:, None] - means) ** 2)[1]


def _assignments(scheme: Scheme, plain: RateFit) -> list[Integers]:
    """Ways to give each named level one of `plain`, under which the scheme allows most of the jumps seen."""
    n, members = scheme.n_levels, np.eye(scheme.n_levels)[scheme.level_of]
    places = [_PLACES.get(name.casefold(), -1) for name in scheme.level_names]
    ranks = np.argsort(np.argsort(places if min(places) >= 0 else np.arange(n), kind="stable"))
    orders = np.argsort(plain.mechanism.means)[np.array(list(itertools.permutations(range(n))))[:, ranks]]
    guessed = [scheme.level_names.index(name) for name in scheme.levels]
    chosen = _nearest(np.array(list(scheme.levels.values())), plain.mechanism.means)
    orders = orders[(orders[:, guessed] == chosen).all(axis=1)]
    sources, targets = np.nonzero(members.T @ scheme.links @ members == 0)
    jumps = plain.jumps.round()
    forbidden = jumps[orders[:, sources], orders[:, targets]].sum(axis=1)
    ranked = np.argsort(forbidden, kind="stable")[:_MOST_ORDERS_TRIED]
    distinct: dict[int, Integers] = {}
    for index in ranked[forbidden[ranked] <= 1.3 * forbidden.min() + 0.02 * jumps.sum()]:
        distinct.setdefault(fingerprint(orders[index][scheme.level_of], scheme.links), orders[index])
    return list(distinct.values())[:_MOST_ASSIGNMENTS]


def fingerprint(level_of: Integers, links: np.ndarray) -> int:
    """The same for schemes that differ only in the order of their states."""
    colours = level_of.astype(np.uint64) + np.uint64(1)
    outward = links.astype(np.uint64)
    for _ in range(4):
        colours = colours * np.uint64(0x9E3779B97F4A7C15)
        colours ^= colours >> np.uint64(29)
        colours = colours + np.uint64(3) * (outward @ colours) + np.uint64(1009) * (outward.T @ colours)
    return hash(tuple(sorted(colours.tolist())))


def _speeds(scheme: Scheme, rng: np.random.Generator) -> Iterator[Floats]:
    """For each state, how much faster than its level it is left: falling, rising, and then at random."""
    sizes = np.bincount(scheme.level_of)[scheme.level_of]
    places = np.array(
        [np.count_nonzero(scheme.level_of[:i] == level) for i, level in enumerate(scheme.level_of)]
    )
    ramp = _SPEED_SPREAD * (sizes - 1 - 2 * places) / np.maximum(sizes - 1, 1)
    yield from (np.exp(ramp), np.exp(-ramp))
    while True:
        yield np.exp(_SPEED_SPREAD * rng.normal(size=len(sizes)) * (sizes > 1))


def _spread(scheme: Scheme, plain: RateFit, levels: Integers, speeds: Floats) -> Mechanism:
    """The rates between levels, shared out over the links of the states on those `levels`."""
    between, same = plain.mechanism.rates[np.ix_(levels, levels)], levels[:, None] == levels
    exits = plain.mechanism.rates.sum(axis=1)[levels, None] + 1 / (plain.visits[levels, None] + 10)
    parallel = np.maximum(scheme.links @ same.astype(float), 1)
    rates = np.where(same, 0.2 * exits, np.maximum(between / parallel, 0.01 * exits)) * speeds[:, None]
    return replace(
        plain.mechanism,
        rates=rates.clip(0, 2 * max(exits.max(), 1)) * scheme.links,
        means=plain.mechanism.means[levels],
        widths=plain.mechanism.widths[levels],
        wild_share=max(plain.mechanism.wild_share, _FIRST_WILD_SHARE),
        initial=np.full(len(levels), 1 / len(levels)),
    )
