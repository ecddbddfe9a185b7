"""Choosing the levels and the scheme of a single-molecule signal, from simple to complex."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pmmhmm._progress import progress_bar
from pmmhmm._types import Floats
from pmmhmm.chains.scheme import MAX_LEVELS, MAX_SCHEME_STATES, as_scheme
from pmmhmm.data.arrays import whole_number
from pmmhmm.errors import collect_warnings
from pmmhmm.estimation.fit_rates import fit_rates
from pmmhmm.estimation.rates.balance import tested_for_balance
from pmmhmm.estimation.rates.cell_data import CellData, in_cells
from pmmhmm.estimation.rates.conversion import checked_model, fitted_model, hypothesis_of, mechanism_of
from pmmhmm.estimation.rates.coordinates import Hypothesis, checked_exposure
from pmmhmm.estimation.rates.curvature import Curvature
from pmmhmm.estimation.rates.likelihood import ROUGH_ITERATIONS, ROUGH_TOLERANCE, Likelihood, RateFit
from pmmhmm.estimation.rates.optimum import optimum, refit, revived
from pmmhmm.estimation.rates.starts import fit_plain
from pmmhmm.preparation.levels import find_levels
from pmmhmm.selection.schemes import choice as words
from pmmhmm.selection.schemes.choice import SchemeChoice, Trial
from pmmhmm.selection.schemes.growth import Growth, grown, pruned
from pmmhmm.selection.schemes.judge import TIE, Judge, is_resolved
from pmmhmm.selection.schemes.level_count import with_hidden_levels
from pmmhmm.selection.schemes.neighbours import in_order, on_linked_levels
from pmmhmm.validation.verdict import Doubt

_LEVELS_WORK, _SCHEME_WORK = 4e9, 1.3e10  # as `CellData.work` counts it
_TOLERANCE, _MOST_ITERATIONS = 1e-3, 400
_MOST_RIVALS = 3
_GAIN_OF_A_JUMP = 0.1  # less than this comes from noise that merely differs between molecules


def fit_levels(
    data: Any,
    *,
    outputs: Any = "gaussian",
    scheme: Any = None,
    n_states: int | None = None,
    exposure: Any = None,
    threads: int | None = None,
    client: Any = None,
) -> SchemeChoice | None:
    """The quick first stage: the levels, with one state on each and all of them linked, and the exposure.

    None if the signal has only one level. Options that are None are chosen from the data.
    """
    most = MAX_LEVELS if n_states is None else whole_number(n_states, "n_states", 1, MAX_SCHEME_STATES)
    asked = Hypothesis(as_scheme(1), None if exposure is None else checked_exposure(exposure))
    # The second stage gives the warnings, if it comes to that.
    with collect_warnings(), in_cells(data, outputs, None, threads, client) as cells:
        judge, levels = Judge(cells.part, _LEVELS_WORK), find_levels(cells.level_signal)
        n_modes = len(levels)
        n = min(n_modes, most, MAX_LEVELS) if scheme is None else as_scheme(scheme).n_levels
        levels = levels if n == n_modes else find_levels(cells.level_signal, n)
        fit = fit_plain(judge.data, levels.means, levels.widths, asked)
        if scheme is None:
            fit = with_hidden_levels(judge, fit, min(most, MAX_LEVELS))
        if fit.hypothesis.scheme.n_levels == 1:
            return None
        reasons = {"levels": words.levels_sentence(fit, n_modes, n_states is not None or scheme is not None)}
        if exposure is None:
            fit, reasons["exposure"] = _with_chosen_exposure(judge, fit)
        return SchemeChoice(fitted_model(cells, _finished(cells, fit, ROUGH_TOLERANCE)), reasons)


def choose_scheme(
    data: Any,
    first: SchemeChoice,
    *,
    scheme: Any = None,
    n_states: int | None = None,
    exposure: Any = None,
    reversible: bool | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> SchemeChoice:
    """The states, the links and the balance, on the levels that `fit_levels` found in this data or in more.

    The search runs on a bounded part of the data, for a bounded number of passes. All data fits the winner.
    """
    outputs: Any = first.model.outputs._NAME
    found = "fit" if hypothesis_of(first.model).exposure is None else first.model.exposure
    exposure = found if exposure is None else exposure
    if scheme is not None:
        options: Any = {"reversible": reversible, "threads": threads, "client": client, "progress": progress}
        return replace(first, model=fit_rates(data, scheme, exposure=exposure, outputs=outputs, **options))
    with in_cells(data, outputs, None, threads, client) as cells, progress_bar("scheme", progress) as bar:
        cells.advance, judge, asked = bar.update, Judge(cells.part, _SCHEME_WORK), checked_exposure(exposure)
        held = Hypothesis(first.model.scheme, first.model.exposure if asked is None else asked)
        start, visits = mechanism_of(first.model, judge.data)
        start = revived(start, held.scheme, visits)
        linked = judge.record(optimum(judge.data, held, start, visits, ROUGH_TOLERANCE, ROUGH_ITERATIONS))
        plain = pruned(judge, judge.record(_with_balance(judge.data, linked, reversible, ROUGH_TOLERANCE)[0]))
        growth = grown(judge, plain, n_states)
        fit = _finished(cells, replace(growth.fit, hypothesis=replace(growth.fit.hypothesis, exposure=asked)))
        fit, p_value = _with_balance(cells, fit, reversible, _TOLERANCE)
        model = checked_model(cells, fit)
        rivals = tuple(
            fitted_model(judge.data, _finished(judge.data, each, ROUGH_TOLERANCE))
            for each in _rivals(judge, growth.fit)
        )
        reasons = first.reasons | {
            "states": words.states_sentence(growth, plain, judge.price, n_states is not None),
            "links": words.links_sentence(fit, judge.price),
            "balance": words.balance_sentence(fit, p_value),
        }
        with collect_warnings():
            agreement = words.agreement_sentence(model, rivals)
        doubts = () if n_states else _doubts(judge, growth)
        bounds = _bounds_of_dropped_links(judge.data, linked, fit) / model.dt
        return SchemeChoice(model, reasons, rivals, agreement, _trials(judge), bounds, doubts)


def _with_chosen_exposure(judge: Judge, free: RateFit) -> tuple[RateFit, str]:
    """Instants or whole frames, unless a share between them earns its price."""
    instant, whole = (refit(judge.data, free, replace(free.hypothesis, exposure=each)) for each in (0.0, 1.0))
    prices = {instant: 0.0, whole: TIE, free: 2 * judge.price}
    best = max(prices, key=lambda fit: fit.log_likelihood - prices[fit])
    gain = max((free if best is instant else best).log_likelihood - instant.log_likelihood, 0.0)
    return best, words.exposure_sentence(best.hypothesis.exposure, best.mechanism.exposure, gain)


def _with_balance(
    data: CellData, fit: RateFit, reversible: bool | None, tol: float
) -> tuple[RateFit, float | None]:
    if reversible == fit.hypothesis.balanced:
        return fit, None
    if reversible is not None:
        asked = replace(fit.hypothesis, balanced=bool(reversible))
        return refit(data, fit, asked, tol, _MOST_ITERATIONS), None
    fit, p_value = tested_for_balance(data, fit, tol, _MOST_ITERATIONS)
    if p_value is None:  # with no cycle nothing speaks against balance, so those that grow start with it
        fit = replace(fit, hypothesis=replace(fit.hypothesis, balanced=True))
    return fit, p_value


def _finished(data: CellData, fit: RateFit, tol: float = _TOLERANCE) -> RateFit:
    return optimum(data, *in_order(fit), tol, _MOST_ITERATIONS)


def _rivals(judge: Judge, best: RateFit) -> list[RateFit]:
    name = str(in_order(best)[0].scheme)
    close = (fit for fit in judge.tried.values() if judge.score(fit) > judge.score(best) - TIE)
    named = {str(in_order(fit)[0].scheme): fit for fit in close if is_resolved(fit, best)}
    return [fit for text, fit in named.items() if text != name][:_MOST_RIVALS]


def _trials(judge: Judge) -> tuple[Trial, ...]:
    best: dict[str, Trial] = {}
    for fit in sorted(judge.tried.values(), key=judge.score, reverse=True):
        text = str(in_order(fit)[0].scheme)
        best.setdefault(text, Trial(text, judge.n_parameters(fit), fit.log_likelihood, judge.score(fit)))
    return tuple(best.values())


def _bounds_of_dropped_links(data: CellData, linked: RateFit, fit: RateFit) -> Floats:
    """Per frame, from the fit with all links. No state leaves its level faster than its share allows."""
    dropped, level_of = ~on_linked_levels(fit), fit.hypothesis.scheme.level_of
    if not dropped.any():
        return np.full(dropped.shape, np.nan)
    levels = np.argsort(linked.mechanism.means)[np.unique(fit.mechanism.means, return_inverse=True)[1]]
    bounds = Curvature(Likelihood(data, linked.hypothesis), linked).upper_bounds()[np.ix_(levels, levels)]
    shares = (fit.visits + 1e-9) / (np.bincount(level_of, fit.visits)[level_of] + 1e-9)
    return np.where(dropped, bounds / shares[:, None], np.nan)


def _doubts(judge: Judge, growth: Growth) -> tuple[Doubt, ...]:
    remedy = "Give the scheme that you expect with scheme= (--scheme)"
    if growth.next_gain is None:
        evidence = (
            f"It stopped at {growth.fit.hypothesis.scheme.n_states} states, before it could rule out more"
        )
        return (Doubt("The search for a scheme reached its limit", evidence, remedy),)
    unresolved = [fit for fit in judge.tried.values() if not is_resolved(fit, growth.fit)]
    gain = max((judge.score(fit) for fit in unresolved), default=-np.inf) - judge.score(growth.fit)
    if gain > max(judge.price, _GAIN_OF_A_JUMP * growth.fit.jumps.sum()):
        cause = "Many frames lie between the levels, more than the jumps explain"
        evidence = (
            f"States far briefer than a frame would add {gain:,.0f} to the log-likelihood beyond their "
            "price. There may be visits too brief to resolve, a missed level, or molecules that differ"
        )
        return (Doubt(cause, evidence, f"Look at the traces and the histogram. {remedy}"),)
    return ()
