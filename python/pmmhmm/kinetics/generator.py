"""Continuous time from a transition matrix: the rate matrix, and the matrix for a fraction of the lag."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pmmhmm._types import Floats
from pmmhmm.errors import ModelWarning, warn
from pmmhmm.kinetics.matrices import off_diagonal
from pmmhmm.kinetics.spectrum import Spectrum

_FASTEST = 36.0  # per step: an eigenvalue below exp(−36) is rounding
_MAX_MAGNIFICATION = 1e6  # eigenvectors are this large only on very rare states, where their sums cancel


def rate_matrix(transitions: Floats, stationary: Floats, spectrum: Spectrum, lag_time: float) -> Floats:
    """A valid generator K with exp(K lag) = T, or close to it with a warning if there is none.

    Its off-diagonal entries are non-negative and its rows sum to 0. The repair of negative rates keeps the
    stationary distribution and detailed balance.
    """
    generator = _repaired(_logarithm(transitions, spectrum), stationary)
    error = np.abs(off_diagonal(linalg.expm(generator) - transitions)).sum(axis=1)
    leaving = off_diagonal(transitions).sum(axis=1)
    if (error > 1e-8 * leaving + 1e-14).any():
        misfit = error / np.maximum(leaving, 1e-14)
        cause = "an eigenvalue is not positive" if _flips(spectrum).any() else "some rates came out negative"
        warn(
            f"no rate matrix reproduces this transition matrix exactly, because {cause}. The repaired one "
            f"is off by {100 * misfit.max():.2g}% of the jumps out of state {misfit.argmax()}. "
            "If that matters, use the transition matrix, a shorter lag or fewer states",
            ModelWarning,
        )
    return generator / lag_time


def stochastic_root(transitions: Floats, spectrum: Spectrum, degree: int) -> Floats | None:
    """A transition matrix whose power `degree` is `transitions`, or None if the principal root is not one."""
    root = linalg.expm(_logarithm(transitions, spectrum) / degree).clip(0.0)
    root /= root.sum(axis=1, keepdims=True)
    exact = np.allclose(np.linalg.matrix_power(root, degree), transitions, rtol=1e-8, atol=1e-12)
    return root if exact else None


def _flips(spectrum: Spectrum) -> np.ndarray:
    return (spectrum.eigenvalues.imag == 0) & (spectrum.eigenvalues.real <= 0)


def _logarithm(transitions: Floats, spectrum: Spectrum) -> Floats:
    """The real logarithm. An eigenvalue that is not positive has none, and counts by its modulus."""
    if spectrum.left is not None and np.abs(spectrum.right).max() < _MAX_MAGNIFICATION:
        angles = np.where(_flips(spectrum), 0.0, np.angle(spectrum.eigenvalues))
        logarithms = -np.minimum(spectrum.rates, _FASTEST) + (1j * angles if angles.any() else 0.0)
        return ((spectrum.right * logarithms) @ spectrum.left).real
    identity = np.eye(len(transitions))
    if _flips(spectrum).any() or spectrum.rates[-1] > _FASTEST / 4:
        return transitions - identity  # the first order is all that is left
    return np.real(linalg.logm(transitions))


def _repaired(logarithm: Floats, stationary: Floats) -> Floats:
    """Lift each negative flux to 0, and the reverse flux by as much, which keeps every net flux."""
    rates = off_diagonal(logarithm)
    rounding = 1e-13 * np.abs(logarithm).max()  # lifting that would swamp the rates out of a very rare state
    deficit = np.where(rates < -rounding, -stationary[:, None] * rates, 0.0)
    lift = np.maximum(deficit, deficit.T) / np.where(stationary > 0, stationary, np.inf)[:, None]
    rates = np.maximum(rates + np.minimum(lift, _FASTEST), 0.0)
    return rates - np.diag(rates.sum(axis=1))
