"""Bleaching and blinking as they show in the efficiency.

Without its acceptor a molecule sits near zero, and without its donor the efficiency is a ratio of noise. Each
becomes one more state of the rough model. It counts as dark only if molecules end in it and do not come back.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtr

from pmmhmm._types import Floats, Integers
from pmmhmm.preparation.corrections.batch import Batch
from pmmhmm.preparation.corrections.level_model import LevelModel
from pmmhmm.preparation.levels import Levels, find_levels, noise_width, steady_means

_MOST_LEAKAGE = 0.25  # the highest efficiency that a donor alone may show
_AT_ZERO = 0.04
_FEWEST_LIT_FRAMES = 20
_MOST_BLINKING = 0.15  # of the frames
_ENOUGH_PHOTONS = 20  # with fewer in a frame, an efficiency of exactly zero is common


@dataclass(frozen=True, eq=False)
class Bleaching:
    """Which states of a rough model are `dark`.

    A trace may begin in the dark only in the `distinct` ones. In the others it is a molecule that never
    moves. The model sees means over `window` frames.
    """

    dark: np.ndarray
    distinct: np.ndarray
    window: int

    def frames(self, batch: Batch, values: Floats, model: LevelModel, threads: int | None) -> np.ndarray:
        """Whether each frame is dark, or is next to one and so may be dark in part."""
        blocks, means, sizes = _pooled(batch, values, self.window)
        path = model.path(blocks, means, threads)
        firsts, lengths = blocks.runs(self.dark[path])
        begins = np.isin(firsts, blocks.firsts[batch.stretches[:, 1] == 0])
        dark = np.repeat(self.dark[path[firsts]] & (self.distinct[path[firsts]] | ~begins), lengths)
        beside = (dark[1:] | dark[:-1]) & (blocks.owners[1:] == blocks.owners[:-1])
        return np.repeat(dark | np.r_[False, beside] | np.r_[beside, False], sizes)


def find_bleaching(
    batch: Batch, values: Floats, photons: float, *, expected: bool, threads: int | None
) -> tuple[LevelModel, Bleaching] | None:
    """The dark states of the signal, if it has any. Unless they are `expected`, it must be an efficiency."""
    window = max(round(_ENOUGH_PHOTONS / photons), 1)
    batch, values, _ = _pooled(batch, values, window)
    levels = _lasting_levels(values)
    is_efficiency = levels.means[0] > -0.3 and levels.means[-1] < 1.3
    if not (is_efficiency or expected):
        return None
    # Without a floor, the frames that are exactly zero would take a state of their own.
    narrowest = is_efficiency * max(0.03, 0.25 / np.sqrt(window * photons))
    model = _with_dark_states(levels, is_efficiency).fitted(batch, values, threads, 15, narrowest)
    visits = _Visits(batch, model.path(batch, values, threads), values, model)
    means, visited, common = model.means, visits.frames > 0, visits.frames > 0.01 * visits.frames.sum()
    lit = common & (means >= min(_MOST_LEAKAGE, means[common].max()))
    narrow = model.widths[lit].min()
    broad = model.widths > 2.5 * narrow
    candidates = broad | (
        means < (min(_MOST_LEAKAGE, means[lit].min()) if is_efficiency else means[visited].min() + narrow)
    )
    dark = np.array([c and visits.end_in(state, candidates, expected) for state, c in enumerate(candidates)])
    live = visited & ~dark
    for state in np.flatnonzero(live & candidates):
        twins = np.abs(means - means[state]) < 0.5 * model.widths[state]
        at_zero = is_efficiency and abs(means[state]) < _AT_ZERO and means[live].max() < 0.97
        if not broad[state] and (at_zero or (dark & twins & ~broad).any()):
            dark[state] = visits.blink_in(twins & live, live & ~twins & ~broad, 0 if dark.any() else 10)
    if not dark.any() or not (visited & ~dark).any():
        return None
    live = ~dark & (visits.frames > 0.01 * visits.frames[~dark].sum())
    gaps = np.abs(model.means[:, None] - model.means[live]).min(axis=1, initial=np.inf)
    return model, Bleaching(dark, (gaps > 1.5 * narrow) | broad, window)


def _pooled(batch: Batch, values: Floats, window: int) -> tuple[Batch, Floats, Integers]:
    """The blocks of `window` frames, their means, and their sizes."""
    blocks, firsts = batch.blocks(window)
    counts = np.add.reduceat(~np.isnan(values), firsts, dtype=float)
    means = np.add.reduceat(np.nan_to_num(values), firsts) / np.where(counts, counts, np.nan)
    return blocks, means, np.diff(firsts, append=len(values))


def _lasting_levels(values: Floats) -> Levels:
    """The levels of steady stretches alone, because ratios of a few stray photons have sharp modes too."""
    noise = max(noise_width(values), 0.03)
    steady = steady_means(values, 4, noise)
    if np.isnan(steady).all():
        return find_levels([values])
    levels = find_levels([steady + np.random.default_rng(0).normal(0, 0.015, len(steady))])
    return replace(levels, widths=np.maximum(levels.widths, noise))


def _with_dark_states(levels: Levels, is_efficiency: bool) -> LevelModel:
    """The model of the levels, with a lasting state at the bottom and a lasting broad one."""
    start = LevelModel.around(levels)
    means, widths, m = start.means, start.widths, len(start.means)
    bottom = min(0.0, means[0]) if is_efficiency else means[0]
    broad = (0.5, 0.4) if is_efficiency else (means.mean(), 4 * widths.max())
    transitions = np.eye(m + 2) + 1e-6
    transitions[:m] += np.r_[np.full(m, 0.05 / m), 1e-3, 1e-4]
    transitions[m, m + 1] = 1e-4
    return replace(
        start,
        cells=np.arange(min(start.cells[0], bottom - 5 * widths.min()), start.cells[-1], start.step),
        means=np.r_[means, bottom, broad[0]],
        widths=np.r_[widths, widths.min(), broad[1]],
        stray=np.full(m + 2, 0.02),
        transitions=transitions / transitions.sum(axis=1, keepdims=True),
        initial=np.r_[np.full(m, 0.98 / m), 0.01, 0.01],
    )


class _Visits:
    """The visits along the rough model's path, without missing frames."""

    def __init__(self, batch: Batch, path: Integers, values: Floats, model: LevelModel) -> None:
        firsts, _ = batch.runs(path)
        lengths = np.add.reduceat(~np.isnan(values), firsts, dtype=np.int64)
        firsts, self.lengths = firsts[lengths > 0], lengths[lengths > 0]
        self.states, self.owners, self.model = path[firsts], batch.owners[firsts], model
        self.frames = np.bincount(self.states, self.lengths, len(model.means))
        self._n_stretches = len(batch)

    def end_in(self, state: int, candidates: np.ndarray, expected: bool) -> bool:
        """Whether molecules enter the state for good, and it is no level that they return from."""
        before, after = self._around(~candidates)
        here = self.states == state
        final, returning = here & before & ~after, here & after
        endings = len(np.unique(self.owners[final]))
        if not endings or self.frames[~candidates].sum() < _FEWEST_LIT_FRAMES:
            return False
        final_stay = self.lengths[final].sum() / endings
        returned_from = self.lengths[returning].sum()
        if returning.sum() > 0.25 * endings and final_stay < 5 * returned_from / returning.sum():
            return False
        if returned_from > _MOST_BLINKING * self.frames[~candidates].sum() + 0.1 * self.frames[state]:
            return False
        beginnings = len(np.unique(self.owners[here & ~before & after]))
        if bdtr(beginnings, beginnings + endings, 0.5) < 1e-3:
            return True
        # A few molecules prove nothing by their number, but a stay near zero that outlasts all others does.
        others = self.lengths[~candidates[self.states] & after]
        lasts = final_stay > max(10 * (others.mean() if len(others) else 2), 5 * returned_from / endings)
        looks_dark = abs(self.model.means[state]) < 0.1 or self.model.widths[state] > 0.25
        return bool(not beginnings and (expected or (lasts and looks_dark)))

    def blink_in(self, states: np.ndarray, live: np.ndarray, fewest: int) -> bool:
        """Whether a level is rare, and is entered alike from several levels and in all molecules."""
        live = live & (self.frames > 0.02 * self.frames[live].sum())
        returning = states[self.states] & self._around(live)[1]
        if live.sum() < 2 or self.lengths[returning].sum() > _MOST_BLINKING * self.frames[live].sum():
            return False
        by_stretch = np.bincount(self.owners, self.lengths * live[self.states], self._n_stretches)
        blinking = -np.expm1(-returning.sum() * by_stretch / by_stretch.sum()).sum()
        if (
            len(np.unique(self.owners[returning])) < 0.5 * blinking
        ):  # a few molecules with a level of their own
            return False
        entered = states[self.states[1:]] & (self.owners[1:] == self.owners[:-1])
        entries = np.bincount(self.states[:-1][entered], minlength=len(live))[live]
        alike = entries.sum() * self.frames[live] / self.frames[live].sum()
        return bool(entries.sum() >= fewest and (entries + 2 * np.sqrt(alike) >= 0.5 * alike).all())

    def _around(self, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each visit, whether its stretch has a visit to one of these states before it, and after it."""
        places = np.flatnonzero(live[self.states])
        first, last = np.full(self._n_stretches, len(self.states)), np.full(self._n_stretches, -1)
        np.minimum.at(first, self.owners[places], places)
        np.maximum.at(last, self.owners[places], places)
        order = np.arange(len(self.states))
        return order > first[self.owners], order < last[self.owners]
