"""The Markov state model on the labels themselves."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pmmhmm._types import Integers
from pmmhmm.data.phrases import counted
from pmmhmm.data.units import Time
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.estimation.balance import warn_if_driven
from pmmhmm.estimation.prepared_data import PreparedData, prepare
from pmmhmm.estimation.reversible import reversible_matrix
from pmmhmm.inference.frames import list_labels
from pmmhmm.kinetics.matrices import Matrix, dense, graph, row_sums, scale
from pmmhmm.models.msm import MSM

_DENSE_LABELS = 1000


def fit_msm(
    data: Any,
    lag: Time,
    *,
    bins: Any = None,
    reversible: bool = True,
    threads: int | None = None,
    client: Any = None,
) -> MSM:
    """Fit a Markov state model: the most likely transition matrix on the labels.

    It covers the largest set of labels that all reach each other, and warns about any others. Its
    matrices are sparse above 1,000 labels.

    Parameters
    ----------
    data, lag, bins, reversible, threads, client
        As for `fit`.

    Examples
    --------
    >>> fit_msm([0, 0, 0, 1, 1, 0, 0, 1, 1, 1, 0], lag=1).transition_matrix.round(2).tolist()
    [[0.6, 0.4], [0.4, 0.6]]
    """
    with prepare(data, bins=bins, threads=threads, client=client) as prepared:
        return msm_prepared(prepared, lag, reversible=reversible)


def msm_prepared(prepared: PreparedData, lag: Time, *, reversible: bool = True) -> MSM:
    lag = prepared.lag_in_frames(lag)
    prepared.warn_of_short_trajectories(lag)
    counts = prepared.transition_counts(lag)
    kept = _connected_labels(prepared, counts, lag)
    if len(kept) < len(prepared.labels):
        counts = sparse.csr_array(counts[kept][:, kept])
    transitions: Matrix
    if reversible:
        transitions, stationary = reversible_matrix(counts, prepared.threads)
        warn_if_driven(counts, lag)
    else:
        transitions, stationary = scale(counts, 1.0 / row_sums(counts)), None
    if len(kept) <= _DENSE_LABELS:
        transitions, counts = dense(transitions), dense(counts)
    return MSM(
        transitions,
        lag,
        labels=prepared.labels[kept],
        stationary_distribution=stationary,
        counts=counts,
        **prepared.model_arguments,
    )


def _connected_labels(prepared: PreparedData, counts: sparse.csr_array, lag: int) -> Integers:
    """The strongly connected set of two or more labels that holds most frames."""
    sets = connected_components(graph(counts), connection="strong")[1]
    frames = np.bincount(sets, prepared.label_counts) * (np.bincount(sets) > 1)
    if not frames.any():
        raise InputError(
            f"At a lag of {counted(lag, 'frame')} no label is left and then reached again, so there are no "
            "kinetics to fit. The data is constant or runs one way; add data, or choose another lag."
        )
    inside = sets == frames.argmax()
    if not inside.all():
        share = prepared.label_counts[~inside].sum() / prepared.label_counts.sum()
        warn(
            f"The MSM leaves out the labels {list_labels(prepared.labels[~inside])}, with {share:.2%} of the "
            "frames: they are not connected to the rest in both directions. Add data, or use pmmhmm.fit, "
            "which keeps them as outputs.",
            DataWarning,
        )
    return np.flatnonzero(inside)
