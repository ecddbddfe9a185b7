"""The checks behind the verdict, beside those of the lag and of the scheme."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import expm
from scipy.optimize import linear_sum_assignment

from pmmhmm.data.phrases import counted, listing
from pmmhmm.data.units import format_time
from pmmhmm.errors import collect_warnings
from pmmhmm.models.hmm import HMM
from pmmhmm.report.estimates import Estimate, time_in_states
from pmmhmm.selection.choose import Choice
from pmmhmm.selection.step_log import StepLog
from pmmhmm.trajectories import Trajectories
from pmmhmm.validation.compare_trajectories import check_molecules
from pmmhmm.validation.dwell_fit import check_dwell_times
from pmmhmm.validation.early_late import check_early_late
from pmmhmm.validation.results import LagScan
from pmmhmm.validation.verdict import Doubt
from pmmhmm.validation.white_noise import check_white_noise

_WIDEST = 0.25  # half of a 95% interval, over its value
_FEWEST_VISITS = (2 / _WIDEST) ** 2  # counting noise alone then makes it so wide
_MINOR = 1 / 3  # of the rate of leaving a state: the scale on which smaller rates are judged
_LEAST_FITTED = 0.9
_WORST_REPAIR = 0.15
_STEADY = 0.15
_FARTHEST_LAG = 8  # times that of the model
_MOLECULES, _EARLY_LATE = "agreement between trajectories", "agreement between early and late data"
_DWELLS = "the dwell times"


def run_checks(choice: Choice, estimates: dict[str, Estimate], log: StepLog) -> tuple[str, ...]:
    """Add the doubts of each check to `log`, and name the checks."""
    model, draft = choice.model, choice.draft
    seen = model, draft.frames
    checks: dict[str, Callable[[], Doubt | None]] = {
        "bias in the runs": partial(check_bias, draft.data),
        "the share of the data that was fitted": partial(check_coverage, *seen),
        _MOLECULES: lambda: draft.groups or check_molecules(*seen),
        _EARLY_LATE: partial(check_early_late, *seen),
        "the residuals": partial(check_white_noise, *seen),
        _DWELLS: partial(check_dwell_times, *seen),
        "the number of events": partial(check_events, model, estimates),
        "the rate matrix": lambda: (
            check_rate_matrix(model) or check_rates_over_lags(model, choice.scan, estimates)
        ),
    }
    later, log.doubts = log.doubts, []  # a fault in the data comes first, as it explains those of the fit
    found: dict[str, Doubt | None] = {}
    for name, check in checks.items():
        if name not in (_EARLY_LATE, _DWELLS) or found[_MOLECULES] is None:  # they would find that again
            found[name] = log.attempt(f"The check of {name}", partial(_quietly, check))
            log.doubt("Checks", [found[name]], aloud=not draft.request.is_literal)
    log.doubts += later
    return tuple(found)


def _quietly(check: Callable[[], Doubt | None]) -> Doubt | None:
    with collect_warnings():  # what it meets in the data, the fit has reported
        return check()


def check_bias(data: Trajectories) -> Doubt | None:
    if not data.bias:
        return None
    return Doubt(
        "The runs are biased, so these rates are not the molecule's own.",
        f"The files say so: {listing(data.bias[:3])}.",
        "Analyse runs without a bias. The states that are found here can serve as their starts.",
    )


def check_coverage(model: HMM, data: Trajectories) -> Doubt | None:
    fitted = model.fit_info.n_frames if model.fit_info else data.n_frames
    if fitted >= _LEAST_FITTED * data.n_frames:
        return None
    return Doubt(
        f"The model describes only {fitted / data.n_frames:.0%} of the data.",
        f"{data.n_frames - fitted:,} frames lie in trajectories that no transition connects to the others.",
        "Add data that connects them, or analyse each set of trajectories by itself.",
    )


def check_events(model: HMM, estimates: dict[str, Estimate]) -> Doubt | None:
    """Whether the data holds too few jumps to pin down the lifetimes, the timescales and the main rates."""
    if model.n_states == 1:
        return None
    names, exits = model.state_names, -estimates["rate_matrix"].value.diagonal()
    visits = time_in_states(model) * exits
    rarest, fewest = names[visits.argmin()], visits.min()
    more = "Record or simulate for longer, or state these numbers with their intervals."
    if fewest < _FEWEST_VISITS:
        often = f"left about {round(fewest)} times" if fewest > 1.5 else "left once at most"
        return Doubt(
            f"There are too few events: state {rarest} is {often}.",
            f"Counting alone leaves its lifetime uncertain by {2 / np.sqrt(max(fewest, 1)):.0%} or more.",
            more,
        )
    widths = {
        f"the lifetime of state {name}": width
        for name, width in zip(names, _widths(estimates["lifetimes"]), strict=True)
    }
    widths |= {f"timescale {index}": width for index, width in enumerate(_widths(estimates["timescales"]), 1)}
    rates = _widths(estimates["rate_matrix"], _MINOR * exits[:, None])
    widths |= {
        f"the rate from {names[i]} to {names[j]}": rates[i, j] for i, j in np.ndindex(rates.shape) if i != j
    }
    wide = sorted((name for name, width in widths.items() if width > _WIDEST), key=lambda name: -widths[name])
    if not wide:
        return None
    others = (
        f" Another {counted(len(wide) - 1, 'interval')} reach{'es' * (len(wide) == 2)} past {_WIDEST:.0%}."
        * (len(wide) > 1)
    )
    return Doubt(
        f"There are too few clear events to pin down {wide[0]}.",
        f"Its 95% interval reaches about {min(widths[wide[0]], 9.99):.0%} to either side.{others}",
        more,
    )


def _widths(estimate: Estimate, least_scale: np.ndarray | float = 0.0) -> np.ndarray:
    """Half of each interval over its value, or NaN without one."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return (estimate.high - estimate.low) / 2 / np.maximum(np.abs(estimate.value), least_scale)


def check_rate_matrix(model: HMM) -> Doubt | None:
    """Whether the rates that are stated give back the transition matrix that was fitted."""
    transitions = model.transition_matrix
    misfit = np.abs(expm(model.rate_matrix * model.lag_time) - transitions).sum(axis=1) / 2
    shares = misfit / np.maximum(1 - transitions.diagonal(), 1e-9)
    if not shares.max() > _WORST_REPAIR:
        return None
    worst = model.state_names[shares.argmax()]
    return Doubt(
        "No set of rates gives the transitions that were fitted.",
        f"The nearest is off by {shares.max():.0%} of the jumps out of state {worst}.",
        "Use the timescales and the transition matrix, or try a shorter lag= (--lag) or fewer states.",
    )


def check_rates_over_lags(model: HMM, scan: LagScan | None, estimates: dict[str, Estimate]) -> Doubt | None:
    """Whether the single rates of a signal are steady. They need not be where the timescales are.

    A frame that averages over a jump between distant levels looks like a visit to one between them.
    """
    if scan is None or model.scheme is not None or model.n_states < 3 or model.fit_info is None:
        return None
    if model.fit_info.anchored or not ("means" in estimates or _lie_in_a_row(model)):
        return None
    longest = min(_FARTHEST_LAG * model.lag_time, model.lifetimes.min())
    later = [each for each in scan.models if each is not None and model.lag_time < each.lag_time <= longest]
    if not later or later[-1].outputs._size != model.outputs._size:
        return None
    other, rates = later[-1], estimates["rate_matrix"]
    order = linear_sum_assignment(model.outputs._overlaps(other.outputs), maximize=True)[1]
    least = -_MINOR * rates.value.diagonal()[:, None]
    changes = np.abs(other.rate_matrix[np.ix_(order, order)] - rates.value) / np.maximum(
        np.abs(rates.value), least
    )
    changes[changes <= np.fmax(_widths(rates, least), _STEADY)] = 0
    np.fill_diagonal(changes, 0)
    if not changes.any():
        return None
    source, target = np.unravel_index(changes.argmax(), changes.shape)
    return Doubt(
        "The single rates depend on the lag.",
        f"That from state {source} to {target} moves by {changes.max():.0%} at a lag of "
        f"{format_time(other.lag_time, model.time_unit)}. Frames that average over time can do that.",
        "Use only the timescales and populations, or fit a scheme with exposure= (--exposure).",
    )


def _lie_in_a_row(model: HMM) -> bool:
    """Whether each state holds one range of the labels, as it does if they are counts."""
    common = model.label_distribution > 0.1 / len(model.labels)
    homes = model.memberships.argmax(axis=1)[common][np.argsort(model.labels[common])]
    return bool(np.count_nonzero(np.diff(homes)) < model.n_states)
