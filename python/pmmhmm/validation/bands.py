"""The rule of the Chapman-Kolmogorov test: from estimates and their errors to bands and a verdict."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pmmhmm._types import Floats
from pmmhmm.data.units import format_time
from pmmhmm.kinetics.spectrum import timescales
from pmmhmm.models.markov_model import MarkovModel
from pmmhmm.validation.residuals import Estimate, Norm
from pmmhmm.validation.results import ChapmanKolmogorov, Comparison

_FALSE_ALARMS = 0.05  # for all comparisons together
_LEAST_SLACK = 0.2  # of the tolerance; at short times a trifle in a probability is a lot in a timescale


class Measured(NamedTuple):
    """All that is compared at one lag."""

    eigenvalues: Estimate
    sets: Estimate
    norm: Norm
    n_blocks: int


def judge(
    measured: dict[int, Measured], model: MarkovModel, tolerance: float, widening: float
) -> ChapmanKolmogorov:
    """The result for the lags that are the keys, with bands `widening` times as wide as the data's noise."""
    lags, rows = np.array(list(measured), dtype=np.int64), list(measured.values())
    freedom = np.array([row.n_blocks - 1 for row in rows])
    # With s sets, each time has s − 1 timescales, s (s − 1) free probabilities and one norm.
    chance = _FALSE_ALARMS / (len(rows) * rows[0].sets.predicted.size)
    widths = widening * special.stdtrit(freedom, 1 - chance / 2)
    values = _banded([row.eigenvalues for row in rows], widths)
    sets = _banded([row.sets for row in rows], widths)
    squared, mean, variance = np.array([row.norm for row in rows]).T
    terms = np.maximum(2 * mean**2 / variance, 1.0)  # of the χ² distribution with that mean and variance
    norm, noise = (
        np.sqrt(squared),
        widening * np.sqrt(mean * special.fdtri(terms, terms * freedom, 1 - chance)),
    )
    sharper = _sharper(values, sets, tolerance * (model._estimator == "direct"))
    of_values, for_values = _lesser_misfit(values, sharper[0], _eigenvalue_slack(values, tolerance))
    of_sets, for_sets = _lesser_misfit(sets, sharper[1], _set_slack(sets, tolerance))
    misfits = (of_values, of_sets, norm / (noise + tolerance))
    misfit = np.max([each.reshape(len(lags), -1).max(axis=1, initial=0.0) for each in misfits], axis=0)
    times = lags.astype(np.float64) * model.dt
    slowness = Comparison(
        *(timescales(part.clip(0.0), 1.0) * times[:, None] for part in vars(values).values())
    )
    passed = bool(misfit.max() <= 1)
    if passed:
        verdict = (
            f"Passed: out to {format_time(times[-1], model.time_unit)}, every prediction lies in the band "
            f"of the data or within {tolerance:.0%} of it."
        )
        if offset := max(for_values, for_sets):
            verdict += f" That allows for labels on a barrier, which raise a correlation by {offset:.3f}."
    else:
        verdict = f"Failed: {_worst(misfits, times, slowness, sets, norm, noise, model.time_unit)}"
    return ChapmanKolmogorov(
        passed,
        verdict,
        lags,
        times,
        slowness,
        sets,
        norm,
        noise,
        misfit,
        (),
        model.time_unit,
        getattr(model, "state_names", None),
    )


def _banded(estimates: list[Estimate], widths: Floats) -> Comparison:
    rows = [
        (
            predicted,
            observed,
            (observed - bias - width * error).clip(0, 1),
            (observed + width * error).clip(0, 1),
        )
        for (predicted, observed, error, bias), width in zip(estimates, widths, strict=True)
    ]
    return Comparison(*np.stack(rows, axis=1))


def _sharper(values: Comparison, sets: Comparison, tolerance: float) -> tuple[Floats, Floats]:
    """The two predictions, if the labels overlapped as little as the first time shows, within the tolerance.

    A frame on a barrier is halfway between two states, where a hidden Markov model has it in one or the other
    at random. That lowers a predicted correlation by one factor at all times, whatever the kinetics. The most
    likely model makes up for it with longer timescales. One with the direct timescales cannot, and only that
    is given a `tolerance` here.
    """
    factors = np.nan_to_num(values.observed[0] / values.predicted[0], nan=1.0).clip(1.0, 1 + tolerance)
    offsets = np.nan_to_num(sets.observed[0] - sets.predicted[0]).clip(-tolerance, tolerance)
    remaining = np.nan_to_num(values.predicted / values.predicted[0]).max(axis=1, initial=0.0)
    offsets = np.multiply.outer(remaining, offsets * (offsets.diagonal() > 0)[:, None])
    return values.predicted * factors, sets.predicted + offsets


def _lesser_misfit(compared: Comparison, sharper: Floats, slack: Floats) -> tuple[Floats, float]:
    """The misfit once each failing curve has moved its best way towards `sharper`; the largest move."""
    moves = np.multiply.outer(np.linspace(0, 1, 9 if len(sharper) > 1 else 1), sharper - compared.predicted)
    misfits = _misfit(replace(compared, predicted=compared.predicted + moves), slack)
    worst = misfits.max(axis=1, keepdims=True)
    least = worst.argmin(axis=0, keepdims=True) * (worst[:1] > 1)
    moved = np.nan_to_num(np.take_along_axis(moves, least, 0))
    return np.take_along_axis(misfits, least, 0)[0], np.abs(moved).max(initial=0.0)


def _eigenvalue_slack(values: Comparison, tolerance: float) -> Floats:
    """What a timescale that is off by the tolerance does to an eigenvalue."""
    predicted = values.predicted
    by_timescale = predicted ** (1 / (1 + tolerance)) - predicted
    return np.maximum(by_timescale, _LEAST_SLACK * tolerance * predicted[:1, :1])


def _set_slack(sets: Comparison, tolerance: float) -> Floats:
    """The tolerance on what each set has lost since the first time, which is kinetics and not overlap."""
    stayed = sets.predicted.diagonal(axis1=1, axis2=2)
    return tolerance * np.maximum(stayed[0] - stayed, _LEAST_SLACK)[:, :, None]


def _misfit(compared: Comparison, slack: Floats) -> Floats:
    """Each difference over the most that is allowed in its direction; 0 where there is nothing to compare."""
    difference = compared.predicted - compared.observed
    reach = np.abs(np.where(difference > 0, compared.high, compared.low) - compared.observed)
    return np.nan_to_num(np.abs(difference) / (reach + slack + 1e-9))


def _worst(
    misfits: tuple[Floats, ...],
    times: Floats,
    slowness: Comparison,
    sets: Comparison,
    norm: Floats,
    noise: Floats,
    time_unit: str,
) -> str:
    kind = int(np.argmax([each.max(initial=0.0) for each in misfits]))
    at = np.unravel_index(misfits[kind].argmax(), misfits[kind].shape)
    when = f"at {format_time(times[at[0]], time_unit)}"
    if kind == 0:
        predicted, observed = (
            format_time(part[at], time_unit) for part in (slowness.predicted, slowness.observed)
        )
        finding = (
            f"the model predicts {predicted} for timescale {at[1] + 1} on the labels, "
            f"but the data shows {observed}"
        )
    elif kind == 1:
        finding = (
            f"the model predicts a probability of {sets.predicted[at]:.3g} to go from set {at[1]} to set "
            f"{at[2]}, but the data shows {sets.observed[at]:.3g}"
        )
    else:
        finding = (
            f"the predicted correlation matrix is off by {norm[at]:.0%}, where noise explains "
            f"{noise[at]:.0%}, so the model lacks a process or has the wrong outputs"
        )
    return f"{when}, {finding}. Try more states or a longer lag."
