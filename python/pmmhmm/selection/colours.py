"""Deciding whether two columns are a donor and an acceptor, and whether to fit counts or a ratio."""

from __future__ import annotations

import numpy as np

from pmmhmm.data.arrays import sample_of
from pmmhmm.errors import InputError
from pmmhmm.io.headings import colour_columns
from pmmhmm.preparation.excerpts import excerpt
from pmmhmm.preparation.fret import fret
from pmmhmm.selection.data_kind import are_whole
from pmmhmm.selection.draft import Draft
from pmmhmm.trajectories import Trajectories

_FEW_PHOTONS = 25  # a frame; with fewer, the efficiency takes few values and is far from normal
_SAMPLED_FRAMES, _SAMPLED_TRACES = 200_000, 200
_LEAST_FRAMES = 20
_STEADY_SUM = 0.4  # the most slow variance in the sum of two colours, beside that in their difference
_UNITS_OF_LIGHT = ("count", "photon", "a.u", "au", "adu", "hz", "cps")


def find_colours(draft: Draft) -> Draft:
    data, request = draft.data, draft.request
    if request.wants_fret or request.wants_counts:
        if data.n_columns != 2 and colour_columns(data.columns or ()) is None:
            raise InputError(
                f"FRET needs a donor and an acceptor, but the data has {data.n_columns} column(s). "
                "Choose the two, in that order, with column= (--column)."
            )
        ground = "as asked"
    elif request.fret is False or request.is_literal or data.n_columns != 2:
        return draft
    elif colour_columns(data.columns or ()) is not None:
        ground = "by their names"
    elif _share_their_light(data):
        ground = "in that order, since one rises when the other falls"
    else:
        return draft
    return draft.decided(
        f"The columns are taken as the donor and the acceptor of FRET, {ground}. To take them as two "
        "features, use fret=False (--no-fret).",
        kind="colours",
    )


def combine_colours(draft: Draft) -> Draft:
    request = draft.request
    if draft.kind != "colours":
        return draft
    if request.wants_counts:
        return draft.decided(outputs=request.outputs)
    sample = sample_of(draft.frames)
    totals = sample.sum(axis=1)
    totals = totals[totals > 0]
    # Weighted by their light, so that the dark frames after bleaching do not count.
    photons = (totals**2).sum() / max(totals.sum(), 1e-300) - 1
    is_free = request.outputs is None and not request.is_literal and not request.colour_factors()
    if is_free and photons < _FEW_PHOTONS and are_whole(sample, least=0):
        return draft.decided(
            f"With about {photons:.0f} photons a frame, the counts themselves are fitted. To fit their "
            'efficiency, use scheme="auto" with outputs="gaussian" (--scheme auto --outputs gaussian).',
            outputs="photons",
        )
    factors = request.colour_factors()
    given = ", ".join(f"{name} {value:g}" for name, value in factors.items())
    return draft.decided(
        f"Their efficiency is fitted, with {given or 'no correction factors'}. To set the factors, use "
        "gamma= (--gamma), leakage= (--leakage) and direct= (--direct).",
        frames=fret(draft.frames, **factors),
        kind="signal",
    )


def _share_their_light(data: Trajectories) -> bool:
    """Whether both columns are intensities whose sum moves much less than their difference."""
    if (
        any(data.periods)
        or data.preparation
        or not (data.signal_unit or "au").lower().startswith(_UNITS_OF_LIGHT)
    ):
        return False
    part, votes = excerpt(data, _SAMPLED_FRAMES), []
    for trace in list(part)[:: len(part) // _SAMPLED_TRACES + 1]:
        trace = np.asarray(trace, dtype=np.float64)
        trace = trace[np.isfinite(trace).all(axis=1)]
        if len(trace) < _LEAST_FRAMES:
            continue
        total = trace.sum(axis=1)
        around = np.convolve(total, np.ones(9) / 9, "same")
        lit = trace[around > np.quantile(around, 0.95) / 2]
        if len(lit) < _LEAST_FRAMES or lit.mean(axis=0).min() < 0:
            votes.append((False, len(trace)))
            continue
        # The covariance of neighbouring frames is free of the noise of counting.
        parts = (lit - lit.mean(axis=0)) @ [[1, 1], [1, -1]]
        in_sum, in_difference = (parts[1:] * parts[:-1]).mean(axis=0)
        swings = in_difference > (0.1 * lit.sum(axis=1).mean()) ** 2
        votes.append((swings and in_sum < _STEADY_SUM * in_difference, len(lit)))
    return sum(count for vote, count in votes if vote) > sum(count for vote, count in votes if not vote)
