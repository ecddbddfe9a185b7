"""Finding the corrections that single-molecule traces need."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import InputError
from pmmhmm.inference.frames import thread_count
from pmmhmm.preparation.correction import Correction, Reader
from pmmhmm.preparation.corrections.batch import Batch, sample_of
from pmmhmm.preparation.corrections.bleaching import find_bleaching
from pmmhmm.preparation.corrections.drift import BlockMeans, Drift, moves_all_levels, rough_baseline
from pmmhmm.preparation.corrections.level_model import LevelModel
from pmmhmm.preparation.corrections.own_levels import OwnLevels, estimate_spread, mapped, molecules_differ
from pmmhmm.preparation.corrections.residuals import noise_memory, own_residuals
from pmmhmm.preparation.levels import Levels, find_levels, noise_width
from pmmhmm.trajectories import Trajectories, as_signal

_FEWEST_FRAMES = 50
_TEMPLATES = 6
_MATTERS = 0.22  # of the noise


def correct(
    data: Any,
    *,
    bleaching: bool | None = None,
    drift: bool | None = None,
    own_levels: bool | None = None,
    threads: int | None = None,
) -> Trajectories:
    """Remove bleaching, drift and the differences between molecules' levels.

    By default each correction is applied only if the data shows the need for it, so clean data comes back
    unchanged. True applies it anyway, and False never. A model that is fitted to the result remembers the
    corrections, and repeats them on any data that it is given.

    Parameters
    ----------
    data : Trajectories, array or list of arrays
        One signal, such as the result of `fret` or a current, or donor and acceptor intensities. Two colours
        stay two colours with the same sum, and whole counts stay whole.
    bleaching : bool, optional
        Frames in which a dye has bleached or blinks become missing. By default, one signal is searched only
        if it lies between 0 and 1, as an efficiency does. True searches any signal, and needs less evidence.
    drift : bool, optional
        A smooth baseline is subtracted from each trace, together with the trace's constant offset.
    own_levels : bool, optional
        Each trace is stretched and shifted, so that its levels lie on the common ones.
    threads : int, optional
        All cores by default.

    Returns
    -------
    Trajectories
        Of the same lengths. Its `corrections` say what was done to each trace.

    Examples
    --------
    >>> from pmmhmm import fret, systems
    >>> molecules = systems.fret_molecules(bleaching_time=30.0, level_spread=0.05)
    >>> list(correct(fret(molecules.trajectories)).corrections.sentences)
    ['bleaching', 'own_levels']
    """
    for name, choice in (("bleaching", bleaching), ("drift", drift), ("own_levels", own_levels)):
        if choice is not None and not isinstance(choice, bool | np.bool_):
            raise InputError(f"{name} must be True, False, or None to test for it; got {choice!r}.")
    thread_count(threads)
    signal = _checked_signal(data)
    two_colours, sample = signal.n_columns > 1, sample_of(signal)
    step = Correction(two_colours, checks_light=two_colours and bleaching in (None, True))
    reader = Reader(signal, step.checks_light, threads)
    values, dark = reader.signal(sample, sample.read(signal))
    if bleaching in (None, True) and _is_enough(values):
        found = find_bleaching(sample, values, reader.photons, expected=bool(bleaching), threads=threads)
        if found:
            step = replace(step, dark_model=found[0], bleaching=found[1])
            values[found[1].frames(sample, values, found[0], threads)] = np.nan
    if (drift in (None, True) or own_levels in (None, True)) and _is_enough(values):
        step = _with_moving_levels(step, _Sample(sample, values, threads), drift, own_levels)
    return step._apply(signal, threads) if dark.any() or step.bleaching or step.levels else signal


def _checked_signal(data: Any) -> Trajectories:
    signal = as_signal(data)
    if signal.discretisation is not None:
        raise InputError(
            "These data are labels, which cannot be corrected. Pass the signal that they came from."
        )
    if any(signal.periods):
        raise InputError(
            "These data are angles, which have no baseline and do not bleach. Fit them as they are."
        )
    if not signal.n_frames:
        raise InputError("There are no frames to correct.")
    return signal


def _is_enough(values: Floats) -> bool:
    seen = values[~np.isnan(values)]
    return len(seen) >= _FEWEST_FRAMES and bool(np.ptp(seen))


def _with_moving_levels(
    step: Correction, sample: _Sample, drift: bool | None, own: bool | None
) -> Correction:
    # Drift may blur the levels into one, or into false ones that take up most of it. So any hint is followed.
    if drift or (drift is None and (sample.wander or len(sample.model.means) == 1)):
        found, steady = _without_drift(sample, insist=bool(drift))
        if found:
            step, sample = replace(step, drift=found, levels=steady.model), steady
    if own or (own is None and (sample.molecules_differ() or sample.is_blurred())):
        spread, model = _common_levels(sample)
        if own or (
            len(model.means) > 1 and np.hypot(spread.together, spread.apart) > _MATTERS * sample.noise
        ):
            step = replace(step, own_levels=spread, levels=model)
    return step


class _Sample:
    """The values of a bounded part of the data, with the rough model of their levels."""

    def __init__(self, batch: Batch, values: Floats, threads: int | None) -> None:
        self.batch, self.values, self.threads = batch, values, threads
        self.model = LevelModel.around(find_levels(batch.split(values))).fitted(batch, values, threads)
        self.noise = max(noise_width(values), self.model.step)
        self.weights = self.model.weights(batch, values, threads)
        residuals = own_residuals(batch, values, self.weights)
        self.memory = noise_memory(batch, *residuals)
        self.block = max(32, 8 * self.memory)
        self.wander = BlockMeans(batch, *residuals, self.block).excess()

    def less(self, baseline: Floats) -> _Sample:
        return _Sample(self.batch, self.values - baseline, self.threads)

    def molecules_differ(self) -> bool:
        """Molecules that differ less than each wanders in time may show parts of one slow process."""
        least = max(_MATTERS * self.noise, self.wander)
        return molecules_differ(self.batch, self.values, self.weights, least, self.memory)

    @cached_property
    def template(self) -> Levels | None:
        """The levels of one long trace. Large shifts blur those of all traces together, but not these."""
        traces = self.batch.split(self.values)
        longest = np.argsort(-self.batch.sums(~np.isnan(self.values)))[:_TEMPLATES]
        alone = [find_levels([traces[index]]) for index in longest if _is_enough(traces[index])]
        # The second most, if there are many, so that a single odd trace cannot decide.
        return sorted(alone, key=len, reverse=True)[len(alone) > 2] if alone else None

    def is_blurred(self) -> bool:
        return len(self.batch) > 1 and len(self.template or ()) > len(self.model.means)

    def offsets(self) -> Floats:
        """Each stretch's shift from the others, at each frame. Their mean is zero."""
        model, few = self.model, len(self.batch) < _TEMPLATES or self.batch.is_cut
        if self.template and (few or len(self.template) >= len(model.means)):
            model = LevelModel.around(self.template)
        offsets = model.offsets(self.batch, self.values, _reach(model))[self.batch.owners]
        return offsets - offsets[~np.isnan(self.values)].mean()


def _reach(model: LevelModel) -> float:
    return float(max(np.ptp(model.means) / 3, model.widths.max()))


def _without_drift(sample: _Sample, *, insist: bool) -> tuple[Drift | None, _Sample]:
    """The drift, and the sample without it. What steps, or leaves only one level, is taken for states."""
    batch, values, threads = sample.batch, sample.values, sample.threads
    baseline = rough_baseline(batch, values, sample.noise)
    for _ in range(2):
        if len(batch) > 1:
            baseline += sample.less(baseline).offsets()
        steady = sample.less(baseline)
        if len(steady.model.means) == 1 and not insist:
            return None, sample
        drift = Drift(sample.noise, steady.block, _reach(steady.model))
        baseline = drift.mended(batch, values, baseline, steady.model)
        means = drift.blocks(batch, values, baseline, steady.model, threads)
        baseline = means.baseline()
        baseline -= baseline[~np.isnan(values)].mean()
    common = moves_all_levels(batch, values, baseline, steady.weights)
    # Between the stretches of a very long trace, even a smooth baseline seems to step.
    is_drift = (common and batch.is_cut) or ((common or means.is_slow()) and means.is_smooth())
    wander = BlockMeans(batch, *own_residuals(batch, values, steady.weights), steady.block).excess()
    if insist or (is_drift and wander > _MATTERS * sample.noise):
        return drift, sample.less(baseline)
    return None, sample


def _common_levels(sample: _Sample) -> tuple[OwnLevels, LevelModel]:
    batch, values, threads = sample.batch, sample.values, sample.threads
    aligned = sample.less(sample.offsets())
    model, weights = aligned.model, aligned.weights
    for _ in range(2):
        spread = estimate_spread(batch, values, weights, model, aligned.memory)
        moved = mapped(batch, values, model.means, spread.shifts(batch, values, model, threads))
        model = model.fitted(batch, moved, threads, rounds=3)
        weights = model.weights(batch, moved, threads)
    return spread, model
