"""Deciding which molecules to leave out of the fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from pmmhmm.data.arrays import whole_number
from pmmhmm.data.phrases import listing
from pmmhmm.errors import InputError
from pmmhmm.models.hmm import HMM
from pmmhmm.selection.draft import Draft
from pmmhmm.selection.levels_or_lag import levels_of
from pmmhmm.trajectories import Trajectories
from pmmhmm.validation.compare_trajectories import check_molecules, compare_trajectories
from pmmhmm.validation.verdict import Doubt

_EXPLAINED = 0.15
_TRACES_IN_A_TIMESCALE = 2


def set_aside_as_asked(draft: Draft) -> Draft:
    asked, count = draft.request.set_aside, len(draft.frames)
    if asked is None or isinstance(asked, bool):
        return draft
    indices = sorted(
        {whole_number(index, "A trajectory to set aside", 0, count - 1) for index in np.ravel(asked).tolist()}
    )
    if len(indices) == count:
        raise InputError("Every trajectory would be set aside. Keep at least one.")
    sentence = f"{len(indices):,} of {count:,} trajectories are set aside, as asked: {_numbers(indices)}."
    return _without(draft, indices).decided(sentence) if indices else draft


def set_aside_stuck(draft: Draft) -> Draft:
    if draft.levels is None or len(draft.frames) < 2 or draft.request.set_aside not in (None, True):
        return draft
    stuck = np.flatnonzero(compare_trajectories(draft.levels.model, draft.frames).stuck).tolist()
    if not stuck:
        return draft
    rest = _without(draft, stuck)
    return rest.decided(
        f"{len(stuck):,} of {len(draft.frames):,} molecules never move, and are set aside: "
        f"{_numbers(stuck)}. The rates are those of the others. To keep them, use "
        "set_aside=False (--set-aside none).",
        levels=levels_of(rest) or draft.levels,
        with_stuck=draft,
    )


def with_resting_molecules(draft: Draft, model: HMM) -> Draft | None:
    """The draft with the molecules that never move put back, if a slow state of the others explains them."""
    if draft.with_stuck is None or _outlasts_traces(model, draft.frames):
        return None
    whole, levels = draft.with_stuck, np.array(model.state_levels)
    within = np.where(levels[:, None] == levels, model.rate_matrix, 0.0) * model.dt
    lengths = whole.frames.lengths[list(draft.set_aside)]
    resting = model.stationary_distribution @ expm(within * np.median(lengths)).sum(axis=1)
    # Without those molecules the fit makes the slow state too brief, so a small share of them is enough.
    if resting * len(whole.frames) < _EXPLAINED * len(lengths):
        return None
    return whole.decided(
        f"{len(lengths):,} of {len(whole.frames):,} molecules never move. They are kept, since the others "
        "rest as long at times. To leave them out, give their numbers with set_aside= (--set-aside)."
    )


def groups_behind(draft: Draft, model: HMM) -> Doubt | None:
    """States that hardly exchange within a trace may be kinds of molecule, as a simpler model shows."""
    is_suspect = model.n_states > draft.levels.model.n_states and _outlasts_traces(model, draft.frames)
    return check_molecules(draft.levels.model, draft.frames) if is_suspect else None


def _outlasts_traces(model: HMM, data: Trajectories) -> bool:
    typical = np.average(data.lengths, weights=data.lengths)
    return bool(model.timescales[0] > _TRACES_IN_A_TIMESCALE * typical * model.dt)


def _without(draft: Draft, indices: list[int]) -> Draft:
    rest = draft.frames[np.delete(np.arange(len(draft.frames)), indices)]
    return replace(draft, frames=rest, set_aside=tuple(indices))


def _numbers(indices: Iterable[int]) -> str:
    return f"the numbers {listing(map(str, indices))}, counted from 0"
