"""Deciding whether data is labels, a signal to bin, or features to cluster."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.data.arrays import looks_like_labels
from pmmhmm.data.phrases import counted
from pmmhmm.data.units import format_time, lag_in_frames
from pmmhmm.errors import InputError, collect_warnings
from pmmhmm.preparation.bins import Bins, make_bins, one_column_signal
from pmmhmm.preparation.clustering import cluster
from pmmhmm.preparation.tica import tica
from pmmhmm.report.column_choice import is_continuous, sample_of
from pmmhmm.report.options import Choices
from pmmhmm.trajectories import Trajectories, as_trajectories

_ANGLE_RANGES = ((-np.pi, np.pi), (0.0, 2 * np.pi), (-180.0, 180.0), (0.0, 360.0))
_MOST_CLUSTERS = 100


def treat(data: Trajectories, choices: Choices) -> tuple[Trajectories, Trajectories, list[str]]:
    """The data as it is understood, what is fitted, and a sentence for each choice made."""
    if not data.n_frames:
        raise InputError("There is no data: the trajectories have no frames.")
    if choices.outputs == "gaussian":
        signal = as_trajectories(data, signal=True)
        if choices.period is not None:
            signal = Trajectories(signal, periods=choices.period)
        return signal, signal, ["Each state has a Gaussian distribution of the signal, as asked."]
    if choices.bins is None and choices.period is None and not choices.wants_clusters and holds_labels(data):
        return data, data, [_of_labels(data)]
    signal = as_trajectories(data, signal=True)
    if choices.bins is not None or (signal._matrix is not None and signal.n_columns > signal.n_frames):
        signal = one_column_signal(data)
    signal, sentences = _with_periods(signal, choices.period)
    if signal.n_columns > 1 or choices.wants_clusters:
        labels, sentence = clustered(signal, choices)
        return signal, labels, [*sentences, sentence]
    bins = make_bins(signal, "auto" if choices.bins is None else choices.bins)
    return signal, bins.assign(signal), [*sentences, _of_bins(bins, asked=choices.bins is not None)]


def holds_labels(data: Trajectories) -> bool:
    """Whether a sample of the data is one column of whole numbers from -1 up, with no unit."""
    if data.discretisation is not None:
        return True
    if data.n_columns > 1 or data.signal_unit or any(data.periods):
        return False
    if data._matrix is not None and not looks_like_labels(data._matrix):
        return False
    sample = sample_of(data)
    return not is_continuous(sample).any() and not (sample < -1).any()


def _of_labels(data: Trajectories) -> str:
    if data.discretisation is not None:
        return "The data came as the labels of bins or clusters, and is used as it is."
    return (
        "The values are whole numbers with no unit, so they are taken as labels, such as those of clusters. "
        "If they are measurements, such as photon counts, use bins= (--bins)."
    )


def _of_bins(bins: Bins, *, asked: bool) -> str:
    unit = f" {bins.unit}" if bins.unit else ""
    cut = f"is cut into {bins.n_bins:,} bins from {bins.edges[0]:.4g} to {bins.edges[-1]:.4g}{unit}"
    if asked:
        return f"The signal {cut}, as asked."
    return (
        f"The data is one measured signal, so it {cut}. For other bins use bins= (--bins), and to do "
        'without, outputs="gaussian" (--outputs gaussian).'
    )


def _with_periods(signal: Trajectories, period: Any) -> tuple[Trajectories, list[str]]:
    if period is not None:
        return Trajectories(signal, periods=period), []
    found = None if any(signal.periods) else _angle_range(sample_of(signal))
    if found is None:
        return signal, []
    sentence = (
        f"The values lie between {found[0]:.4g} and {found[1]:.4g} and jump from one end to the other, "
        "so they are taken as angles, which wrap round."
    )
    return Trajectories(signal, periods=[found] * signal.n_columns), [sentence]


def _angle_range(sample: Floats) -> tuple[float, float] | None:
    """The usual range of an angle that holds every column, if some column is seen to cross its seam."""
    sample = np.where(np.isfinite(sample), sample, np.nan)
    for low, high in _ANGLE_RANGES:
        length = high - low
        inside = not (np.abs(sample - (low + high) / 2) > 0.5001 * length).any()
        if inside and np.count_nonzero(np.abs(np.diff(sample, axis=0)) > 0.95 * length) >= 3:
            return low, high
    return None


def clustered(features: Trajectories, choices: Choices) -> tuple[Trajectories, str]:
    """Labels by TICA and k-means, and a sentence on how they were made."""
    given = choices.lag is not None
    lag = lag_in_frames(choices.lag, features.dt, features.time_unit) if given else _tica_lag(features)
    count = choices.n_clusters
    if count is None:
        count = int(np.clip(np.sqrt(features.n_frames) / 2, 2, _MOST_CLUSTERS))
    labels = cluster(features, lag, choices.n_components, count, choices.seed)
    rule: Any = labels.discretisation
    return labels, (
        f"The values are taken as features, in {counted(features.n_columns, 'column')}. TICA at a lag of "
        f"{format_time(lag * features.dt, features.time_unit)} projects them on the slowest "
        f"{counted(rule.tica.n_components, 'component')}, and k-means makes {rule.n_clusters:,} clusters. "
        "To change that, use n_components= (--components) and n_clusters= (--clusters)."
    )


def _tica_lag(features: Trajectories) -> int:
    """A fifth of the slowest timescale, found in two rounds since noise shortens it at a short lag."""
    lag, longest = 1, max(int(np.median(features.lengths)) // 10, 1)
    for _ in range(2):
        with collect_warnings():  # the projection that counts will raise them again
            slowest = tica(features, lag, 1).timescales[0] / features.dt
        lag = int(np.clip(np.nan_to_num(slowest / 5), lag, longest))
    return lag
