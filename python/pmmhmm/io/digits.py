"""How finely numbers were written, judged by the digits that they use."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pmmhmm._types import Floats

_SAMPLE = 2000


class Digits(NamedTuple):
    """The roundings that a series of numbers may have gone through; by default, none."""

    absolute: float = 0.0  # 0.001 for three decimals
    relative: float = 0.0  # 1e-5 for six significant digits
    single_precision: bool = False

    def resolution(self, values: Floats) -> Floats:
        """For each pair of neighbours, the unit in the last place of the larger."""
        size = np.maximum(np.abs(values[1:]), np.abs(values[:-1]))
        resolution = np.maximum(self.absolute, _decade(size) * self.relative if self.relative else 0 * size)
        if self.single_precision:
            return np.fmax(resolution, np.spacing(size.astype(np.float32)))
        return resolution


def digits_used(values: Floats) -> Digits:
    """The coarsest roundings that leave a sample of `values` as it is."""
    picks = np.random.default_rng(0).integers(len(values), size=_SAMPLE)
    sample = np.abs(np.concatenate([values[:_SAMPLE], values[picks], values[-_SAMPLE:]]))
    decades = _decade(sample)

    def is_multiple(unit: float | Floats) -> bool:
        return bool((np.abs(sample - np.rint(sample / unit) * unit) <= 1e-15 * sample).all())

    absolute = next((10.0**-places for places in range(16) if is_multiple(10.0**-places)), 0.0)
    relative = next((10.0**-places for places in range(2, 10) if is_multiple(decades * 10.0**-places)), 0.0)
    single = bool((np.abs(sample - sample.astype(np.float32)) <= absolute / 2).all())
    return Digits(absolute, relative if relative * decades.max() > absolute else 0.0, single)


def _decade(values: Floats) -> Floats:
    return 10.0 ** np.floor(np.log10(np.maximum(values, 1e-290)))
