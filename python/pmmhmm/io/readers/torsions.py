"""Dihedral angles in files that do not state their period."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from pmmhmm.io.columns import Column

_TORSION = re.compile(r"(?<![a-z])(dih|torsion|(phi|psi|chi|omega)(?![a-z]))|[φψχω]", re.IGNORECASE)


def names_torsion(text: str) -> bool:
    return _TORSION.search(text) is not None


def mark_torsions(angles: Sequence[Column], title: str = "") -> None:
    """Give `angles`, in degrees, their period if their names or their values show that they are dihedrals."""
    arrays = [column.values for column in angles if column.values is not None and len(column.values)]
    if not arrays:
        return
    low, high = min(np.fmin.reduce(each) for each in arrays), max(np.fmax.reduce(each) for each in arrays)
    is_named = any(names_torsion(text or "") for text in (title, *(column.heading for column in angles)))
    start = 0.0 if high > 180 else -180.0
    # An angle between two bonds lies from 0 to 180, and does not wrap.
    if (is_named or low < 0 or high > 180) and start <= low and high <= start + 360:
        for column in angles:
            column.period = (start, start + 360)
