"""Deciding how a signal or features become what a model at a lag is fitted to."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pmmhmm.data.phrases import counted
from pmmhmm.data.units import format_time, lag_in_frames
from pmmhmm.errors import collect_warnings
from pmmhmm.preparation.bins import make_bins
from pmmhmm.preparation.clustering import cluster
from pmmhmm.preparation.tica import tica
from pmmhmm.selection.draft import Draft
from pmmhmm.selection.request import Request
from pmmhmm.trajectories import Trajectories

_MOST_CLUSTERS = 100


def choose_labels(draft: Draft) -> Draft:
    request = draft.request
    if draft.levels is not None:
        return draft
    if request.fits_signal:
        sentence = f'Each state has outputs of the family "{request.outputs}" on the signal itself, as asked.'
        return draft.decided(sentence, outputs=request.outputs)
    if draft.kind == "features" or request.wants_clusters:
        labels, sentence = clustered(draft.frames, request)
        return draft.decided(sentence, frames=labels)
    if draft.kind != "signal":
        return draft
    bins = make_bins(draft.frames, "auto" if request.bins is None else request.bins)
    unit = f" {bins.unit}" if bins.unit else ""
    cut = f"is cut into {bins.n_bins:,} bins from {bins.edges[0]:.4g} to {bins.edges[-1]:.4g}{unit}"
    if request.bins is not None:
        return draft.decided(f"The signal {cut}, as asked.", bins=bins)
    return replace(draft, bins=bins).decided(
        f"The data is one measured signal, so it {cut}. For other bins use bins= (--bins), and to do "
        'without, outputs="gaussian" (--outputs gaussian).'
    )


def clustered(features: Trajectories, request: Request) -> tuple[Trajectories, str]:
    """Labels by TICA and k-means, and a sentence on how they were made."""
    given = request.lag is not None
    lag = lag_in_frames(request.lag, features.dt, features.time_unit) if given else _tica_lag(features)
    count = request.n_clusters
    if count is None:
        count = int(np.clip(np.sqrt(features.n_frames) / 2, 2, _MOST_CLUSTERS))
    labels = cluster(features, lag, request.n_components, count, request.seed)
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
