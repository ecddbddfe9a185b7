"""Deciding which molecules to leave out of the fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pmmhmm.data.arrays import whole_number
from pmmhmm.data.phrases import listing
from pmmhmm.errors import InputError
from pmmhmm.selection.draft import Draft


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


def _without(draft: Draft, indices: list[int]) -> Draft:
    frames = draft.frames
    kept = np.delete(np.arange(len(frames)), indices).tolist()
    rest = frames._with_arrays(
        [frames[index] for index in kept], names=[frames.names[index] for index in kept]
    )
    return replace(draft, frames=rest, set_aside=tuple(indices))


def _numbers(indices: Iterable[int]) -> str:
    return f"the numbers {listing(map(str, indices))}, counted from 0"
