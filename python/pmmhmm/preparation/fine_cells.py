"""Cells so fine that a table on them loses next to nothing of a signal. Rates are fitted on these."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.preparation.bins import Bins, make_bins
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.preparation.levels import central_range, joined, noise_width
from pmmhmm.preparation.photon_cells import PhotonCells
from pmmhmm.trajectories import Trajectories

_BINS_IN_A_WIDTH = 5  # the bins then lose 0.3% of the information on a level
_FEWEST_BINS, _MOST_BINS = 48, 256
_LEAST_FRAMES = 10


def fine_cells(sample: Trajectories, family: str, given: Any) -> Discretisation:
    """The cells or bins that are `given`, checked, or else cells that suit the noise."""
    if not isinstance(family, str) or family not in CELLS_BY_FAMILY:
        names = " or ".join(f'"{name}"' for name in CELLS_BY_FAMILY)
        raise InputError(f"For rates on a scheme, outputs must be {names}; got {family!r}.")
    if sample.discretisation is not None:
        raise InputError("These data are labels, but rates are fitted to the signal. Pass the raw signal.")
    return CELLS_BY_FAMILY[family](sample, given)


def _check_values(sample: Trajectories) -> None:
    if any(sample.periods):
        raise InputError('The signal is an angle, which has no plain levels. Use fit(outputs="von_mises").')
    seen = sum(int(np.isfinite(array).sum()) for array in sample if len(array) > 1) // sample.n_columns
    if seen < _LEAST_FRAMES:
        raise InputError(
            f"Only {seen} frame(s) are finite and have a neighbour, which is too few for rates. "
            "Check the file and the column."
        )


def _photon_cells(sample: Trajectories, given: Any) -> PhotonCells:
    if sample.n_columns != 2:
        raise InputError(
            f"Photon counts are two columns, donor and acceptor, but the data has {sample.n_columns}."
        )
    _check_values(sample)
    if isinstance(given, PhotonCells):
        return given
    if given is not None:
        raise InputError("Photon outputs describe the counts themselves. Leave out bins.")
    totals = np.concatenate([counts.sum(axis=1, dtype=float) for counts in sample])
    if not (totals > 0).any():
        raise InputError("These frames hold no photons. Check the file and the columns.")
    totals = totals[np.isfinite(totals)]
    cells = PhotonCells.for_totals(totals)
    if (typical := np.median(totals)) > 2 * cells.totals[-1]:
        warn(
            f"The frames hold about {typical:,.0f} photons, but count as if they held {cells.totals[-1]}. "
            "For so bright a signal, fit the efficiency from pmmhmm.fret with Gaussian outputs.",
            DataWarning,
        )
    return cells


def _fine_bins(sample: Trajectories, given: Any) -> Bins:
    if sample.n_columns != 1:
        raise InputError(
            f"Rates are fitted to one value a frame, but the data has {sample.n_columns} columns. "
            'Choose one; for donor and acceptor, use pmmhmm.fret(data) or outputs="photons".'
        )
    _check_values(sample)
    if given is not None:
        return make_bins(sample, given)
    values = joined(sample)
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 2:
        raise InputError(f"The signal is constant at {distinct[0]:g}, so it has no states. Check the column.")
    noise = noise_width(values)
    low, high = _range_of_levels(values, noise)
    low, high = (max(low, distinct[0]), min(high, distinct[-1])) if low < high else distinct[[0, -1]]
    wanted = _BINS_IN_A_WIDTH * (high - low) / max(noise, (high - low) / _MOST_BINS)
    width = (high - low) / np.clip(wanted, _FEWEST_BINS, _MOST_BINS)
    inside = distinct[(distinct >= low) & (distinct <= high)]
    if step := _rounding_step(inside, width):
        # Edges halfway between the converter's values give each the probability of all that rounds to it.
        low, high, width = inside[0] - step / 2, inside[-1] + step / 4, math.ceil(width / step) * step
    open_ends = low <= distinct[0], high >= distinct[-1]  # past a closed end there are only spikes
    edges = low + width * np.arange(math.ceil((high - low) / width - 1e-9) + 1)
    return Bins(edges, False, sample.columns[0] if sample.columns else None, sample.signal_unit, open_ends)


def _range_of_levels(values: Floats, noise: float) -> tuple[float, float]:
    """Spikes are left out. A level that is rare and far off stays in if it lasts for two frames."""
    seen = values[np.isfinite(values)]
    low, high = central_range(seen)
    margin = max(2 * noise, (high - low) / 8)
    bulk_low, bulk_high = np.quantile(seen, [0.02, 0.98])
    reach, pairs = bulk_high - bulk_low, np.column_stack([seen[:-1], seen[1:]])
    lasting_low, lasting_high = np.quantile(pairs.max(axis=1), 1e-4), np.quantile(pairs.min(axis=1), 1 - 1e-4)
    return (
        max(low - margin, min(lasting_low - 4 * noise, bulk_low - reach)),
        min(high + margin, max(lasting_high + 4 * noise, bulk_high + reach)),
    )


def _rounding_step(distinct: Floats, width: float) -> float:
    """The step of a converter that is not much finer than `width`, or 0 if the values show none."""
    gaps = np.diff(distinct)
    if not len(gaps) or gaps.min() < width / 20:
        return 0.0
    multiples = np.rint(gaps / np.median(gaps[gaps < 1.5 * gaps.min()]))
    step = float(gaps.sum() / multiples.sum())
    return step if np.abs(np.cumsum(gaps - step * multiples)).max() < 0.2 * step else 0.0


CELLS_BY_FAMILY: dict[str, Callable[[Trajectories, Any], Discretisation]] = {
    "gaussian": _fine_bins,
    "photons": _photon_cells,
}
