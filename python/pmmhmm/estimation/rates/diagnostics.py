"""Warnings about a fit of rates that cannot be taken at its word."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmmhmm.chains.scheme import jump_names
from pmmhmm.data.phrases import listing
from pmmhmm.errors import ConvergenceWarning, ModelWarning, warn
from pmmhmm.estimation.rates.cell_data import CellData
from pmmhmm.estimation.rates.curvature import Curvature, fit_to_part
from pmmhmm.estimation.rates.likelihood import Likelihood, RateFit
from pmmhmm.preparation.levels import joined, noise_width

_FEW_FRAMES = 3.0
_LEAST_SEPARATION = 0.25  # of two levels, in widths
_MOST_WILD_SHARE = 0.02
_FASTEST_RESOLVED = 3.0  # jumps in a frame
_HIDDEN = 4.0  # how many times less well a rate is known than if its jumps could be counted
_AVERAGING_GAIN, _AVERAGING_ITERATIONS = 10.0, 4
_HARMLESS_EXPOSURE = 0.15
_LEAST_FRESH_NOISE = 0.7  # of the width; neighbouring frames are then correlated by a half


def warn_of_fit(data: CellData, fit: RateFit) -> None:
    if not fit.converged:
        warn(
            f"The fit did not converge: it was still gaining after {len(fit.history):,} iterations. "
            "Raise max_iter, or use a smaller scheme.",
            ConvergenceWarning,
        )
    _warn_of_wild_frames(fit)
    if not _warn_of_slow_noise(data, fit):
        _warn_of_averaging(data, fit)
    if not (_warn_of_needless_levels(data, fit) or _warn_of_fast_states(fit)):
        _warn_of_confounded_rates(data, fit)


def _warn_of_wild_frames(fit: RateFit) -> None:
    if fit.mechanism.wild_share > _MOST_WILD_SHARE:
        warn(
            f"Many frames fit no level: {fit.mechanism.wild_share:.1%} are taken for wild ones. Add a level, "
            "or remove bleaching and drift with pmmhmm.correct.",
            ModelWarning,
        )


def _warn_of_slow_noise(data: CellData, fit: RateFit) -> bool:
    """Jumps can only add to the differences between neighbours, so small ones are sure to be correlated."""
    at, (low, high) = fit.mechanism, data.series.mean_range
    is_clipped = (np.minimum(at.means - low, high - at.means) < 1.5 * at.widths).any()
    if not data.series.has_widths or is_clipped or fit.hypothesis.scheme.n_levels == 1:
        return False
    width = at.widths[fit.visits >= fit.visits.max() / 20].min()
    fresh = noise_width(joined(data.level_signal))
    if is_slow := width > np.diff(data.cells.edges).mean() and fresh < _LEAST_FRESH_NOISE * width:
        warn(
            f"The noise outlasts a frame: the levels are {width:.2g} wide or more, but only {fresh:.2g} of "
            "that is new in each frame, so it may pass for jumps. Remove drift and the molecules' own levels "
            "with pmmhmm.correct, keep every few frames of a filtered signal, or use pmmhmm.fit at a lag.",
            ModelWarning,
        )
    return bool(is_slow)


def _warn_of_averaging(data: CellData, fit: RateFit) -> None:
    if fit.hypothesis.exposure != 0:
        return
    if data.part is not data:
        fit = fit_to_part(Likelihood(data, fit.hypothesis), fit.mechanism, fit.visits, 1.0)
    likelihood = Likelihood(data.part, replace(fit.hypothesis, exposure=None))
    start = likelihood.near(replace(fit.mechanism, exposure=0.3), fit.visits)
    averaged = likelihood.maximise(start, 1.0, _AVERAGING_ITERATIONS)
    gain = averaged.log_likelihood - fit.log_likelihood
    if gain > _AVERAGING_GAIN and averaged.mechanism.exposure > _HARMLESS_EXPOSURE:
        warn(
            f"The frames seem to average over time: that fits better by {gain:,.0f} in log-likelihood or "
            'more, so these rates are biased. Give the exposure, or exposure="fit".',
            ModelWarning,
        )


def _warn_of_needless_levels(data: CellData, fit: RateFit) -> bool:
    scheme, at = fit.hypothesis.scheme, fit.mechanism
    noise = data.series.noise(at.means, at.widths)
    close = np.abs(at.means[:, None] - at.means) < _LEAST_SEPARATION * np.minimum.outer(noise, noise)
    close &= (noise[:, None] < 1.25 * noise) & (noise < 1.25 * noise[:, None])
    pairs = np.argwhere(close & (scheme.level_of[:, None] < scheme.level_of))
    if len(pairs):
        first, second = (scheme.level_names[level] for level in scheme.level_of[pairs[0]])
        warn(
            f"The data shows fewer levels than the scheme: {first} and {second} came out the same. Use fewer "
            f"levels, or let states share one by naming them {first}1 and {first}2.",
            ModelWarning,
        )
    empty = [name for name, frames in zip(scheme.states, fit.visits, strict=True) if frames < _FEW_FRAMES]
    if empty:
        warn(
            f"The data does not show every state: next to no frame is in {listing(empty)}. "
            "Use a smaller scheme, or guess the levels with Scheme(text, levels=).",
            ModelWarning,
        )
    return bool(len(pairs) or empty)


def _warn_of_fast_states(fit: RateFit) -> bool:
    exits = fit.mechanism.rates.sum(axis=1)
    fast = [fit.hypothesis.scheme.states[state] for state in np.flatnonzero(exits > _FASTEST_RESOLVED)]
    if fast:
        warn(
            f"Some jumps are too fast for the frames: visits to {listing(fast)} last under a third of one, "
            "so their rates are not resolved. Record faster, or use a smaller scheme.",
            ModelWarning,
        )
    return bool(fast)


def _warn_of_confounded_rates(data: CellData, fit: RateFit) -> None:
    """Too few jumps leave a rate loose too, but there its error bar tells the whole story."""
    rates, errors = fit.mechanism.rates, Curvature(Likelihood(data, fit.hypothesis), fit).root_errors()
    hidden = errors > _HIDDEN / np.sqrt(4 * (fit.visits[:, None] + 1))
    loose = errors > 0.25 * np.sqrt(np.maximum(rates, rates.sum(axis=1, keepdims=True) / 3))
    if (which := hidden & loose & fit.hypothesis.scheme.links).any():
        names = jump_names(fit.hypothesis.scheme, which)
        warn(
            f"The data cannot tell some rates apart: other values of {names} fit as well. "
            "Remove a link or a state from the scheme, or add data.",
            ModelWarning,
        )
