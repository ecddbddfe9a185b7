"""Whether Markov chains have mixed: split R-hat and the effective sample size, both on ranks."""

from __future__ import annotations

import numpy as np
from scipy import special

from pmmhmm._types import Floats


def mixing(draws: Floats) -> tuple[float, float]:
    """The largest R-hat and the smallest effective size, for draws (chains, length, quantities)."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    r_hat, size = 1.0, float(halves.shape[0] * half)
    for values in np.moveaxis(halves, 2, 0):
        if np.ptp(values) > 1e-9:  # one that is held fixed has nothing to mix
            own_r_hat, own_size = _of_one_quantity(_normal_scores(values))
            r_hat, size = max(r_hat, own_r_hat), min(size, own_size)
    return r_hat, size


def _normal_scores(values: Floats) -> Floats:
    ordered = np.sort(values, axis=None)
    ranks = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return special.ndtri(ranks / (2 * values.size))


def _of_one_quantity(chains: Floats) -> tuple[float, float]:
    length = chains.shape[1]
    spectra = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectra.mean(axis=0))[:length] / (length - 1)
    within = max(covariances[0], 1e-300)
    overall = within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)
    correlations = 1.0 - (within - covariances) / overall
    # Geyer's rule: sums of neighbours are positive and falling, and the rest is noise.
    pairs = np.minimum.accumulate(correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)).clip(0.0)
    return float(np.sqrt(overall / within)), float(chains.size / max(2 * pairs.sum() - 1.0, 1.0))
