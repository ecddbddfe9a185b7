"""Deciding which corrections a recording needs."""

from __future__ import annotations

from collections.abc import Sequence

from pmmhmm.errors import InputError
from pmmhmm.estimation.correct import correct
from pmmhmm.selection.draft import Draft

_PHRASES = {"bleaching": "bleaching", "drift": "drift", "own_levels": "levels that differ between molecules"}


def apply_corrections(draft: Draft) -> Draft:
    frames, wanted = draft.frames, draft.request.corrections()
    if draft.kind not in ("signal", "colours") or any(frames.periods):
        if any(wanted.values()):
            raise InputError("Corrections are for one signal or two colours, and not for angles or features.")
        return draft
    if all(value is False for value in wanted.values()):
        return draft
    corrected = correct(frames, **wanted, threads=draft.running.get("threads"))
    done = {} if (record := corrected.corrections) is None else record.sentences
    sentences = [
        sentence + f" To do without, use {_option(name, False)}." * (wanted[name] is not False)
        for name, sentence in done.items()
    ]
    if absent := [name for name, value in wanted.items() if value is None and name not in done]:
        flaws, options = zip(*((_PHRASES[name], _option(name, True)) for name in absent), strict=True)
        sentences.append(f"No correction is needed for {_either(flaws)}. To insist, use {_either(options)}.")
    return draft.decided(*sentences, frames=corrected)


def _either(items: Sequence[str]) -> str:
    return " or ".join(", ".join(items).rsplit(", ", 1))


def _option(name: str, value: bool) -> str:
    return f"{name}={value} (--{'no-' * (not value)}{name.replace('_', '-')})"
