"""From many features to labels: TICA, then k-means."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmmhmm._seeds import generator
from pmmhmm._types import Floats, Seed
from pmmhmm.data.arrays import float_chunks, frozen_floats, whole_number
from pmmhmm.data.units import Time
from pmmhmm.errors import DataWarning, InputError, warn
from pmmhmm.preparation.discretisation import MAX_CELLS, Discretisation
from pmmhmm.preparation.kmeans import k_means, nearest
from pmmhmm.preparation.tica import TICA, projection_and_frames
from pmmhmm.trajectories import Trajectories, as_trajectories

_TRAINING_FRAMES = 200_000
_ROUNDS = 50
_TICA_ARRAYS = ("mean", "components", "eigenvalues", "timescales")


@dataclass(frozen=True, eq=False, repr=False)
class Clustering(Discretisation):
    """Labels a frame by the nearest cluster centre in the space of its slowest components.

    Attributes
    ----------
    tica : TICA
        The projection.
    centres : ndarray, shape (n_clusters, n_components)
    """

    _CITATION = (
        "G. Pérez-Hernández, F. Paul, T. Giorgino, G. De Fabritiis and F. Noé. Identification of slow "
        "molecular order parameters for Markov model construction. J. Chem. Phys. 139, 015102 (2013)."
    )

    tica: TICA
    centres: Floats

    def __post_init__(self) -> None:
        vars(self)["centres"] = centres = frozen_floats(self.centres)
        if centres.shape[1:] != (self.tica.n_components,) or not np.isfinite(centres).all():
            raise InputError(f"The centres must be finite, with shape (clusters, {self.tica.n_components}).")
        whole_number(len(centres), "The number of clusters", 1, MAX_CELLS)

    def __reduce__(self) -> tuple[Any, ...]:
        return Clustering, (self.tica, self.centres)

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return len(self.centres)

    @property
    def n_labels(self) -> int:
        """The number of clusters."""
        return self.n_clusters

    def __repr__(self) -> str:
        return f"<Clustering: {self.n_clusters} clusters in {self.tica.n_components} TICA components>"

    @property
    def _n_columns(self) -> int:
        return len(self.tica.periods)

    def _places(self) -> tuple[Floats, str]:
        return self.centres, "TICA component"

    def _method(self) -> str:
        return (
            f"The features were projected on {self.tica.n_components} time-lagged independent components "
            f"{{cite}} and grouped into {self.n_clusters} clusters by k-means."
        )

    def _signal(self, data: Any) -> Trajectories:
        return self.tica._signal(data)

    def _labels(self, frames: Floats, doubts: Counter[str]) -> np.ndarray:
        return nearest(self.tica._project(frames), self.centres)

    def _to_arrays(self) -> dict[str, np.ndarray]:
        """The clustering as plain arrays, for a model file."""
        fields = {key: value for key, value in vars(self.tica).items() if value is not None}
        fields["periods"] = [period or (np.nan, np.nan) for period in self.tica.periods]
        fields |= {"kind": "clustering", "centres": self.centres}
        return {key: np.asarray(value) for key, value in fields.items()}

    @staticmethod
    def _from_arrays(arrays: Mapping[str, np.ndarray]) -> Clustering:
        projection = TICA(
            **{name: arrays[name] for name in _TICA_ARRAYS},
            lag=int(arrays["lag"]),
            time_unit=str(arrays["time_unit"]),
            periods=tuple(None if np.isnan(low) else (low, high) for low, high in arrays["periods"].tolist()),
            columns=tuple(arrays["columns"].tolist()) if "columns" in arrays else None,
        )
        return Clustering(projection, arrays["centres"])


def cluster(
    features: Any,
    lag: Time,
    n_components: int | None = None,
    n_clusters: int = 100,
    seed: Seed = None,
    *,
    periods: Any = None,
) -> Trajectories:
    """Label frames by k-means on the slowest components of their features.

    Parameters
    ----------
    features : Trajectories, array or list of arrays
        Each of shape (frames, columns). A frame with a NaN gets the label -1.
    lag, n_components, periods
        As for `tica`.
    n_clusters : int
        The number of labels. The centres are trained on a random 200,000 frames where there are more.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    Trajectories
        The labels. Its `discretisation` is the `Clustering`, whose `assign` labels new features.

    Examples
    --------
    >>> walk = np.random.default_rng(0).normal(size=(2000, 3)).cumsum(axis=0)
    >>> cluster(walk, lag=5, n_components=2, n_clusters=20, seed=0).discretisation
    <Clustering: 20 clusters in 2 TICA components>
    """
    n_clusters = whole_number(n_clusters, "n_clusters", 2, MAX_CELLS)
    signal, rng = as_trajectories(features, signal=True), generator(seed)
    projection, usable = projection_and_frames(signal, lag, n_components, periods)
    centres = k_means(_training_points(signal, usable, projection, rng), n_clusters, rng, _ROUNDS)
    if len(centres) < n_clusters:
        warn(
            f"Only {len(centres)} frames are distinct, so that many clusters are made and not {n_clusters}. "
            "Ask for fewer, or add data.",
            DataWarning,
        )
    return Clustering(projection, centres[np.argsort(centres[:, 0], kind="stable")]).assign(signal)


def _training_points(
    signal: Trajectories, usable: np.ndarray, projection: TICA, rng: np.random.Generator
) -> Floats:
    share, points, start = _TRAINING_FRAMES / np.count_nonzero(usable), [], 0
    for chunk in float_chunks(signal, signal.n_columns):
        drawn = usable[start : start + len(chunk)] & (rng.random(len(chunk)) < share)
        points.append(projection._project(chunk[drawn]))
        start += len(chunk)
    return np.concatenate(points)
