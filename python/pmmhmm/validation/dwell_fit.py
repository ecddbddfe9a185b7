"""Whether the dwell times are those that the model predicts.

Decoding misses brief visits, and traces cut off long ones. So the prediction is no formula: the model is
simulated in the data's own lengths and gaps, and decoded in the same way.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.data.arrays import split_by_lengths
from pmmhmm.errors import collect_warnings
from pmmhmm.kinetics.dwells import DwellTimes
from pmmhmm.models.hmm import HMM
from pmmhmm.models.msm import MSM
from pmmhmm.trajectories import Trajectories
from pmmhmm.validation.jump_counts import bounded_part, seen_part
from pmmhmm.validation.verdict import Doubt

_SIMULATED_FRAMES = 1_000_000
_MOST_REPEATS = 20
_SIGNIFICANT = 2.1  # Kolmogorov's statistic; chance exceeds it 3 times in 10,000
_MATTERS = {"visits": 0.06, "time": 0.09}  # what an error of about 17% in one rate gives
_FEWEST_VISITS = 20


def predicted_dwell_times(model: HMM | MSM, seen: Trajectories) -> tuple[DwellTimes, float]:
    """What decoding finds in data like `seen` if the model is true, and in how many times as much."""
    part = bounded_part(seen, _SIMULATED_FRAMES)
    repeats = int(np.clip(_SIMULATED_FRAMES // max(part.n_frames, 1), 1, _MOST_REPEATS))
    repeats = min(repeats, max(5000 // len(part), 1))
    frames = np.concatenate(list(part), dtype=float).reshape(part.n_frames, -1)
    are_labels = hasattr(model, "labels")
    missing = np.tile(~(frames >= 0 if are_labels else np.isfinite(frames)).all(axis=1), repeats)
    simulated = model.simulate(len(missing), seed=0, start=model.stationary_distribution).observations
    with collect_warnings():
        read = model._read([simulated])  # the model's own frames need none of its preparation
        values = read[0].astype(float)
        values[missing] = np.nan
        arrays = split_by_lengths(values, np.tile(part.lengths, repeats))
        found = model.dwell_times(
            read._with_arrays(arrays, discretisation=model.discretisation, preparation=model.preparation)
        )
    return found, len(missing) / seen.n_frames


def check_dwell_times(model: HMM, data: Any) -> Doubt | None:
    """A doubt if the visits to a level are distributed otherwise than predicted.

    It applies to a signal at lag 1. Elsewhere, brief returns over a barrier are part of the noise.
    """
    if model.lag > 1 or model._means_of_signal() is None:
        return None
    seen = seen_part(model, data, _SIMULATED_FRAMES)
    found, predicted = model.dwell_times(seen).by_level(), predicted_dwell_times(model, seen)[0].by_level()
    for level, name in enumerate(found.state_names):
        ours, theirs = found.of(level), predicted.of(level)
        if min(len(ours), len(theirs)) < _FEWEST_VISITS:
            continue
        for power, (measure, least) in enumerate(_MATTERS.items()):
            limit, share, expected, score = _largest_difference(ours, theirs, power, model.dt)
            if score > _SIGNIFICANT and abs(share - expected) > least:
                place = f"{'level' if model.scheme else 'state'} {name}"
                return Doubt(
                    f"The dwell times in {place} are not those that the model predicts.",
                    f"Visits longer than {limit:.3g} {model.time_unit} make up {1 - share:.0%} of the "
                    f"{measure} there, and should make up {1 - expected:.0%}.",
                    "Try a scheme with another state on that level, and check whether the molecules differ.",
                )
    return None


def _largest_difference(
    ours: Floats, theirs: Floats, power: int, dt: float
) -> tuple[float, float, float, float]:
    """Where two distribution functions differ most, their values there, and Kolmogorov's statistic.

    With a `power` of 1 a visit counts by its duration, which brings out a few long ones.
    """
    ours, theirs = (np.sort(np.rint(each / dt)) for each in (ours, theirs))
    limits = np.union1d(ours, theirs)
    shares = [
        np.r_[0, np.cumsum(each**power)][each.searchsorted(limits, side="right")] / (each**power).sum()
        for each in (ours, theirs)
    ]
    worst = np.abs(shares[0] - shares[1]).argmax()
    # Weights add to the scatter, and those of the longest visits do most.
    inflation = (np.mean(theirs ** (2 * power)) / np.mean(theirs**power) ** 2) ** 1.5
    error = np.sqrt(inflation * (1 / len(ours) + 1 / len(theirs)))
    share, expected = float(shares[0][worst]), float(shares[1][worst])
    return float(limits[worst] * dt), share, expected, float(abs(share - expected) / error)
