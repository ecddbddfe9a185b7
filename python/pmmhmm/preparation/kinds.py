"""The kinds of preparation that a model file can hold."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from pmmhmm.errors import FormatError
from pmmhmm.preparation.base import Preparation
from pmmhmm.preparation.bins import Bins
from pmmhmm.preparation.clustering import Clustering
from pmmhmm.preparation.correction import Correction
from pmmhmm.preparation.features import Features
from pmmhmm.preparation.fret import Fret
from pmmhmm.preparation.photon_cells import PhotonCells

KINDS: dict[str, Callable[[Mapping[str, np.ndarray]], Preparation]] = {
    "bins": Bins._from_arrays,
    "clustering": Clustering._from_arrays,
    "features": Features._from_arrays,
    "fret": Fret._from_arrays,
    "correction": Correction._from_arrays,
    "photon_cells": PhotonCells._from_arrays,
}


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Preparation:
    """The step that `_to_arrays` described."""
    try:
        return KINDS[str(arrays["kind"])](arrays)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise FormatError(f"The stored preparation is damaged or of an unknown kind: {error}") from error
