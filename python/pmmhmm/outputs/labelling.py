"""Between the data as users hold it and the labels of a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.engine import Engine
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.inference.frames import check_unknown_labels, list_labels
from pmmhmm.outputs.base import DataSummary
from pmmhmm.preparation.bins import choose_bins
from pmmhmm.preparation.clustering import Clustering
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.trajectories import Trajectories, as_trajectories

_LISTED = 6
_CHUNK = 1 << 20
_MOST_MISSING = 0.2  # of the frames, before -1 looks more like a state than like a mark
_FEW_FRAMES = 100


def summarise_labels(engine: Engine, bins: Any, known: Integers | None) -> DataSummary:
    """Label the data. `bins` is a request for bins, a discretisation, or None for labels.

    `known` are the labels of a model, beside which all others count as missing.
    """
    n_frames = int(engine.lengths.sum())
    if bins is not None and not isinstance(bins, Discretisation):
        bins = choose_bins(bins, engine.description, n_frames, engine.map_signal)
    if bins is not None:
        engine.discretise(bins)
    rule = engine.description.discretisation if bins is None else bins
    labels, counts = scanned_labels(engine)
    if known is not None:
        new = ~np.isin(labels, known)
        if new.all():
            raise InputError(
                "The model has none of the labels in the data. Pass the data that it was fitted to."
            )
        check_unknown_labels(labels[new], int(counts[new].sum()), n_frames)
        if new.any() or len(labels) < len(known):
            labels, counts = engine.scan(np.sort(known))
        return DataSummary(labels, counts, rule)
    _warn_of_lone_labels(counts)
    if rule is None and n_frames - counts.sum() > _MOST_MISSING * n_frames:
        _warn_of_minus_one(engine)
    if len(engine.lengths) > 1 and _keep_largest_set(engine, labels, counts):
        labels, counts = engine.scan()
    return DataSummary(labels, counts, rule)


def scanned_labels(engine: Engine) -> tuple[Integers, Integers]:
    labels, counts = engine.scan()
    if not len(labels):
        raise InputError("There is no data: every frame is missing. Check the file and the column.")
    return labels, counts


def labels_of(data: Any, rule: Discretisation | None) -> Trajectories:
    """`data` as labels: raw data goes through the bins or clusters, and their labels pass."""
    if rule is None:
        return as_trajectories(data)
    if isinstance(rule, Clustering):
        data = data if isinstance(data, Trajectories) else Trajectories(data)
        if _cannot_be_features(data, rule):
            return as_trajectories(data)
    return rule.assign(data)


def check_labels(labels: Integers, rule: Discretisation | None) -> None:
    if rule is not None and labels.max() >= rule.n_labels:
        raise InputError(f"the discretisation gives labels below {rule.n_labels}, but one is {labels.max()}")


def _middles(rule: Discretisation) -> Floats | None:
    return None if rule._edges is None else rule._edges[:-1] / 2 + rule._edges[1:] / 2


def bin_centres(labels: Integers, rule: Discretisation | None) -> Floats | None:
    """The signal's value for each label. An angle has no plain mean, so periodic bins give None."""
    return None if rule is None or rule._period or (middles := _middles(rule)) is None else middles[labels]


def as_measured(observations: np.ndarray, rule: Discretisation | None) -> np.ndarray:
    """Simulated labels in the form in which the model takes data."""
    return observations if rule is None or (middles := _middles(rule)) is None else middles[observations]


def crisp_sets(memberships: Floats, labels: Integers) -> tuple[Integers, ...]:
    """For each column of the memberships, the labels that belong to it most."""
    home = memberships.argmax(axis=1)
    return tuple(labels[home == state] for state in range(memberships.shape[1]))


def _cannot_be_features(data: Trajectories, rule: Clustering) -> bool:
    whole = all(array.dtype.kind in "iu" for array in data)
    n_features = len(rule.tica.periods)
    matches = as_trajectories(data, signal=True).n_columns == n_features
    return data.discretisation is None and whole and data.n_columns == 1 and not matches


def _warn_of_lone_labels(counts: Integers) -> None:
    lone = int(np.count_nonzero(counts == 1))
    if lone > max(_FEW_FRAMES, counts.sum() / 2):
        warn(
            f"{lone:,} of {counts.sum():,} frames have a label that is seen only once, which says nothing of "
            'kinetics. Cluster more coarsely, or for a signal use bins= or outputs="gaussian".',
            DataWarning,
        )


def _warn_of_minus_one(engine: Engine) -> None:
    count, n_frames = sum(engine.map_signal(_count_minus_ones)), int(engine.lengths.sum())
    if count > max(_MOST_MISSING * n_frames, _FEW_FRAMES):
        warn(
            f"{count / n_frames:.0%} of the frames have the label -1, and count as missing. "
            "If -1 is a state, add 1 to all the labels.",
            DataWarning,
        )


def _count_minus_ones(data: Trajectories, _offsets: Integers) -> int:
    """Those that pad the end of a trajectory are plainly no state."""
    count = 0
    for array in data:
        end = len(array)
        while end and (array[max(end - _CHUNK, 0) : end] == -1).all():
            end = max(end - _CHUNK, 0)
        end -= int(np.argmax(array[max(end - _CHUNK, 0) : end][::-1] != -1)) if end else 0
        for start in range(0, end, _CHUNK):
            count += int(np.count_nonzero(array[:end][start : start + _CHUNK] == -1))
    return count


def _keep_largest_set(engine: Engine, labels: Integers, counts: Integers) -> bool:
    """Nothing in the data weighs disjoint sets of labels against each other, so only one can be fitted."""
    of_label, of_trajectory = engine.linked_sets()
    sets, members = np.unique(of_label, return_inverse=True)
    if len(sets) == 1:
        return False
    shares = np.bincount(members, counts) / counts.sum()
    order = np.argsort(-shares, kind="stable")
    described = [
        f"{list_labels(labels[members == index])} ({shares[index]:.1%} of the frames)"
        for index in order[:_LISTED]
    ]
    warn(
        f"The trajectories lie on {len(sets):,} disjoint sets of labels, which no transition connects: "
        f"{'; '.join(described)}{'; …' * (len(sets) > _LISTED)}. Only the first, the largest, is fitted. "
        "Fit the others apart, or add data that connects them.",
        DataWarning,
    )
    engine.keep(np.flatnonzero(of_trajectory == sets[order[0]]))
    return True
