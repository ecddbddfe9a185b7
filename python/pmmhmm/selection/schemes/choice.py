"""What the search for a scheme found, in numbers and in sentences."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.chains.scheme import count_cycles
from pmmhmm.data.phrases import counted, listing
from pmmhmm.data.units import format_time
from pmmhmm.estimation.rates.likelihood import RateFit
from pmmhmm.models.hmm import HMM
from pmmhmm.selection.schemes.growth import Growth
from pmmhmm.validation.verdict import Doubt

_AGREES = 0.1


class Trial(NamedTuple):
    """A scheme that was fitted. The score is its log-likelihood less the price of its parameters."""

    scheme: str
    n_parameters: int
    log_likelihood: float
    score: float


@dataclass(frozen=True, eq=False)
class SchemeChoice:
    """Attributes
    ----------
    model : HMM
    reasons : dict of str to str
        A sentence for each of "levels", "exposure", "states", "links" and "balance" that was decided.
    rivals : tuple of HMM
        Other schemes that fit as well.
    agreement : str
        What the model and its rivals have in common.
    tried : tuple of Trial
        By falling score.
    bounds : ndarray, shape (m, m), or None
        Upper ends of 95% intervals for the rates of links that were dropped, and NaN elsewhere.
    doubts : tuple of Doubt
    """

    model: HMM
    reasons: dict[str, str] = field(default_factory=dict)
    rivals: tuple[HMM, ...] = ()
    agreement: str = ""
    tried: tuple[Trial, ...] = ()
    bounds: Floats | None = None
    doubts: tuple[Doubt, ...] = ()


def levels_sentence(fit: RateFit, n_modes: int, is_given: bool) -> str:
    n = fit.hypothesis.scheme.n_levels
    found = f"{counted(n, 'level')}, at {listing(f'{mean:.3g}' for mean in np.unique(fit.mechanism.means))}"
    if n == n_modes:
        return f"The signal has {found}: these are the peaks of its distribution."
    if is_given:
        return f"The states that were asked for lie on {found}. The signal shows {counted(n_modes, 'peak')}."
    return (
        f"The signal has {found}. Its distribution shows only {counted(n_modes, 'peak')}, but the order of "
        f"the frames calls for {n} levels and no more."
    )


def exposure_sentence(exposure: float | None, fitted: float, gain: float) -> str:
    if exposure == 0:
        return f"The frames are instants: averaging over time adds only {gain:.1f} to the log-likelihood."
    share = "all" if exposure == 1 else f"{fitted:.0%}"
    return f"Each frame averages over {share} of its time, which adds {gain:,.0f} to the log-likelihood."


def states_sentence(growth: Growth, plain: RateFit, price: float, is_given: bool) -> str:
    scheme = growth.fit.hypothesis.scheme
    if is_given:
        return f"The scheme has the {counted(scheme.n_states, 'state')} that were asked for."
    found = "One state on each level is enough."
    if scheme.n_states > scheme.n_levels:
        gain = growth.fit.log_likelihood - plain.log_likelihood
        found = (
            f"The dwell times call for {scheme.n_states} states on these levels, which adds "
            f"{gain:,.0f} to the log-likelihood."
        )
    if growth.next_gain is None or growth.next_gain > 3 * price:
        return found
    return (
        f"{found} A further state adds {max(growth.next_gain, 0):.1f}, and would have to add {3 * price:.0f}."
    )


def links_sentence(fit: RateFit, price: float) -> str:
    scheme = fit.hypothesis.scheme
    if scheme.n_states == 2:
        return f"The scheme is {scheme}."
    return (
        f"The scheme is {scheme}. A link is kept if it adds {price:.1f} to the log-likelihood for each "
        "of its free rates (Schwarz's criterion)."
    )


def balance_sentence(fit: RateFit, p_value: float | None) -> str:
    if not count_cycles(fit.hypothesis.scheme.links):
        return "The scheme has no cycle, so detailed balance holds by itself."
    if p_value is None:
        return f"Detailed balance is {'imposed' if fit.hypothesis.balanced else 'not imposed'}, as asked."
    chance = f"p = {p_value:.2g}" if p_value > 1e-12 else "p < 1e-12"
    if fit.hypothesis.balanced:
        return f"Detailed balance holds, as far as a likelihood-ratio test can tell ({chance})."
    return f"A cycle is driven: a likelihood-ratio test rejects detailed balance ({chance})."


def agreement_sentence(model: HMM, rivals: Sequence[HMM]) -> str:
    if not rivals:
        return ""
    common = ["the levels"]
    if all(np.allclose(_level_shares(rival), _level_shares(model), rtol=_AGREES) for rival in rivals):
        common.append("the share of time on each level")
    times = [
        format_time(time, model.time_unit)
        for time in model.timescales
        if all((np.abs(rival.timescales / time - 1) < _AGREES).any() for rival in rivals)
    ]
    if times:
        common.append(f"the timescale{'s' * (len(times) > 1)} {' and '.join(times)}")
    return (
        f"The data cannot tell this scheme from {' or from '.join(str(rival.scheme) for rival in rivals)}. "
        f"They agree on {', '.join(common[:-1])}{' and ' * (len(common) > 1)}{common[-1]}, "
        "but not on every rate."
    )


def _level_shares(model: HMM) -> np.ndarray:
    return np.bincount(np.unique(model.state_levels, return_inverse=True)[1], model.populations)
