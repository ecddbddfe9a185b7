"""Deciding whether data is labels, one signal, two colours or features, and whether it holds angles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.data.arrays import is_continuous, looks_like_labels, sample_of
from pmmhmm.errors import InputError
from pmmhmm.preparation.bins import one_column_signal
from pmmhmm.selection.draft import Draft
from pmmhmm.trajectories import Trajectories, as_signal

_ANGLE_RANGES = ((-np.pi, np.pi), (0.0, 2 * np.pi), (-180.0, 180.0), (0.0, 360.0))


def tell_kind(draft: Draft) -> Draft:
    data, request = draft.data, draft.request
    if not data.n_frames:
        raise InputError("There is no data: the trajectories have no frames.")
    if not request.wants_signal and holds_labels(data):
        return draft.decided(_of_labels(data), kind="labels")
    signal = as_signal(data) if request.bins is None else one_column_signal(data)
    if request.period is not None:
        signal = Trajectories(signal, periods=request.period)
    return replace(draft, data=signal, frames=signal, kind="signal" if signal.n_columns == 1 else "features")


def find_angles(draft: Draft) -> Draft:
    if draft.kind == "labels" or any(draft.data.periods) or draft.request.wants_rates:
        return draft
    if (found := _angle_range(sample_of(draft.data))) is None:
        return draft
    angles = Trajectories(draft.data, periods=[found] * draft.data.n_columns)
    return draft.decided(
        f"The values lie between {found[0]:.4g} and {found[1]:.4g} and jump from one end to the other, "
        "so they are taken as angles, which wrap round. For another range, use period= (--period).",
        data=angles,
        frames=angles,
    )


def holds_labels(data: Trajectories) -> bool:
    """Whether a sample of the data is one column of whole numbers from -1 up, with no unit."""
    if data.discretisation is not None:
        return True
    if data.n_columns > 1 or data.signal_unit or any(data.periods):
        return False
    if data._matrix is not None and not looks_like_labels(data._matrix):
        return False
    return are_whole(sample_of(data), least=-1)


def are_whole(sample: Floats, least: int) -> bool:
    """Whether all values that are not missing are whole numbers from `least` up."""
    return not is_continuous(sample).any() and not (sample < least).any()


def _of_labels(data: Trajectories) -> str:
    if data.discretisation is not None:
        return "The data came as the labels of bins or clusters, and is used as it is."
    return (
        "The values are whole numbers with no unit, so they are taken as labels, such as those of clusters. "
        'If they are measurements, such as counts, use bins= (--bins) or scheme="auto" (--scheme auto).'
    )


def _angle_range(sample: Floats) -> tuple[float, float] | None:
    """The usual range of an angle that holds every column, if some column is seen to cross its seam."""
    sample = np.where(np.isfinite(sample), sample, np.nan)
    lowest, highest = np.fmin.reduce(sample, axis=None), np.fmax.reduce(sample, axis=None)
    for low, high in _ANGLE_RANGES:
        length = high - low
        inside = low - 1e-4 * length <= lowest and highest <= high + 1e-4 * length
        if inside and np.count_nonzero(np.abs(np.diff(sample, axis=0)) > 0.95 * length) >= 3:
            return low, high
    return None
