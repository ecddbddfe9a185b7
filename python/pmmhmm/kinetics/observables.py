"""Correlation functions, relaxations and their fingerprints, as sums over relaxation processes.

Observables are columns of an (n, d) array. Q is (k, n), with a projected left eigenvector in each row.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pmmhmm._types import Floats
from pmmhmm.data.units import to_time_unit
from pmmhmm.errors import InputError
from pmmhmm.kinetics.checks import finite_array
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.kinetics.spectrum import decay_rates

_BLOCK = 1 << 20


@dataclass(frozen=True, eq=False)
class Fingerprint(Frozen):
    """The exponentials that make up a curve: f(t) = Σ amplitudes · exp(−t / timescales).

    The first is the equilibrium value, with an infinite timescale. The others go from slow to fast.

    Attributes
    ----------
    timescales : ndarray, shape (k,)
    amplitudes : ndarray, shape (k,), or (k, d) for the relaxation of a vector observable
    frequencies : ndarray, shape (k,)
        A process with a negative or complex eigenvalue has the further factor exp(i · frequency · t).
    remainder : float or ndarray
        The summed amplitude of the faster processes that a large model leaves out; else 0 to rounding.
    time_unit : str
    """

    timescales: Floats
    amplitudes: np.ndarray
    frequencies: Floats
    remainder: float | np.ndarray
    time_unit: str

    @property
    def rates(self) -> Floats:
        """The inverse timescales."""
        with np.errstate(divide="ignore"):
            return 1.0 / self.timescales


def as_times(times: ArrayLike, time_unit: str) -> Floats:
    """Times of any shape, as numbers in `time_unit` or with a unit of their own. None may be negative."""
    values = finite_array(to_time_unit(times, time_unit), "times")
    if (values < 0).any():
        raise InputError(f"times must not be negative, but one is {values.min():g} {time_unit}")
    return values


def as_observable(values: ArrayLike, size: int, each: str, hint: str = "") -> np.ndarray:
    """A real or complex value, or a vector of them, for each of `size` things that are called `each`."""
    array = finite_array(values, "the observable", allow_complex=True)
    if array.ndim not in (1, 2) or len(array) != size:
        raise InputError(
            f"the observable has the wrong length: it needs a value (or a row) for each of the {size} "
            f"{each}, but has shape {array.shape}{hint}"
        )
    return array


def paired_columns(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two observables as (n, d) arrays with the same d."""
    a, b = a.reshape(len(a), -1), b.reshape(len(b), -1)
    if a.shape != b.shape:
        raise InputError(f"the observables must have as many components, not {a.shape[1]} and {b.shape[1]}")
    return a, b


def correlation_amplitudes(
    projected: np.ndarray, a: np.ndarray, b: np.ndarray, backward: np.ndarray | None = None
) -> np.ndarray:
    """⟨conj(a), qᵢ⟩⟨b, qᵢ⟩ for each process, summed over the components of a vector observable, shape (k,).

    Without detailed balance, `a` meets the rows of `backward`: the right eigenvectors weighted by π.
    """
    a, b = paired_columns(a, b)
    return (((projected if backward is None else backward) @ a.conj()) * (projected @ b)).sum(axis=1)


def eigenvalue_powers(eigenvalues: np.ndarray, rates: Floats, steps: Floats) -> np.ndarray:
    """λˢ, shape (steps, k), from `rates` = −ln |λ|.

    Between whole steps a negative eigenvalue gives |λ|ˢ cos(πs), so that real observables stay real.
    """
    with np.errstate(invalid="ignore"):
        decay = np.where(steps[:, None] == 0, 1.0, np.exp(-np.outer(steps, rates)))
    angles = np.angle(eigenvalues)
    if not angles.any():
        return decay
    phases = np.outer(steps, angles)
    turning = eigenvalues.imag != 0
    return decay * (np.cos(phases) + 1j * np.sin(phases) * turning if turning.any() else np.cos(phases))


def spectral_sum(
    eigenvalues: np.ndarray, amplitudes: np.ndarray, steps: Floats, rates: Floats | None = None
) -> np.ndarray:
    """Σᵢ amplitudesᵢ λᵢˢ for each number s of lag steps in a 1-D array; s need not be whole."""
    rates = decay_rates(eigenvalues) if rates is None else rates
    blocks = np.array_split(steps, 1 + len(steps) * len(eigenvalues) // _BLOCK)
    return np.concatenate([eigenvalue_powers(eigenvalues, rates, block) @ amplitudes for block in blocks])


def make_fingerprint(
    eigenvalues: np.ndarray,
    amplitudes: np.ndarray,
    lag_time: float,
    time_unit: str,
    rates: Floats | None = None,
    total: float | np.ndarray | None = None,
) -> Fingerprint:
    """The fingerprint of `spectral_sum`. `total` is the curve's value at 0, if processes were left out."""
    with np.errstate(divide="ignore"):
        timescales = lag_time / (decay_rates(eigenvalues) if rates is None else rates)
    remainder = 0.0 if total is None else total - amplitudes.sum(axis=0)
    return Fingerprint(timescales, amplitudes, np.angle(eigenvalues) / lag_time, remainder, time_unit)
