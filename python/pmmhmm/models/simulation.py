"""What `simulate` returns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Simulation(NamedTuple):
    """A simulated trajectory: the state at each frame, and what is seen there."""

    states: np.ndarray
    observations: np.ndarray
