"""The projected Markov model: eigenvalues and projected eigenvectors, with no hidden states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmmhmm._types import Floats, Integers
from pmmhmm.data.units import Time, format_time
from pmmhmm.errors import InputError
from pmmhmm.inference.label_indices import label_indexer
from pmmhmm.kinetics import observables, spectrum
from pmmhmm.kinetics.checks import as_distribution, as_labels
from pmmhmm.kinetics.frozen import read_only
from pmmhmm.kinetics.observables import Fingerprint
from pmmhmm.models.archive import Arrays, Header
from pmmhmm.models.base import Model
from pmmhmm.models.summary import Summary
from pmmhmm.outputs import labelling
from pmmhmm.preparation.discretisation import Discretisation


class PMM(Model):
    """The correlation matrices of the labels as a sum over processes: C(kτ) = Σᵢ λᵢᵏ qᵢqᵢᵀ.

    `pmmhmm.fit_pmm` returns one. A process that the data could not support is NaN in every attribute, and is
    left out of correlations, relaxations and fingerprints. An observable is an array with a real or complex
    value, or a row of them, for each label; or "signal" for the centres of the bins.

    Parameters
    ----------
    eigenvalues : array_like, shape (rank,)
        By falling modulus, starting with 1.
    projected_left_eigenvectors : array_like, shape (rank, n)
        The rows qᵢ, the first being the stationary distribution on the labels.
    lag, dt, labels, discretisation, preparation
        As for `HMM`.
    equilibrium : bool
        Whether the estimate took the data to be in equilibrium. The error bars do the same.

    Examples
    --------
    >>> model = PMM([1.0, 0.5], [[0.5, 0.5], [0.4, -0.4]], lag=2, dt="1 ms")
    >>> model.correlation([1, -1], [2, 4]).round(3).tolist(), model.timescales.round(2).tolist()
    ([0.32, 0.16], [2.89])
    """

    eigenvalues: Floats
    projected_left_eigenvectors: Floats
    labels: Integers
    equilibrium: bool = True

    _KIND = "pmm"
    _STORED = ("eigenvalues", "projected_left_eigenvectors", "labels")

    def __init__(
        self,
        eigenvalues: ArrayLike,
        projected_left_eigenvectors: ArrayLike,
        lag: Time = 1,
        *,
        dt: Time | None = None,
        labels: ArrayLike | None = None,
        discretisation: Discretisation | None = None,
        preparation: Sequence[Any] = (),
        equilibrium: bool = True,
    ) -> None:
        values, vectors = _checked_spectrum(eigenvalues, projected_left_eigenvectors)
        super().__init__(lag, dt, discretisation, preparation)
        self._set(eigenvalues=values, projected_left_eigenvectors=vectors)
        self._set(labels=as_labels(labels, vectors.shape[1]), equilibrium=bool(equilibrium))
        labelling.check_labels(self.labels, discretisation)

    @property
    def rank(self) -> int:
        """The number of processes, with the stationary one."""
        return len(self.eigenvalues)

    @property
    def timescales(self) -> Floats:
        """The relaxation timescales, slowest first, shape (rank − 1,)."""
        return read_only(spectrum.timescales(self.eigenvalues[1:], self.lag_time))

    @property
    def relaxation_rates(self) -> Floats:
        """The inverse timescales."""
        with np.errstate(divide="ignore"):
            return read_only(1.0 / self.timescales)

    @property
    def label_distribution(self) -> Floats:
        """The stationary distribution on the labels, shape (n,)."""
        return self.projected_left_eigenvectors[0]

    def equilibrium_weights(self, data: Any) -> list[Floats]:
        """A weight for each frame, such that weighted means over `data` are those of equilibrium.

        The frames of a label share its equilibrium probability evenly, so the weights sum to 1 if `data` has
        all the labels. A frame that is missing, or has a label that the model lacks, has the weight 0.
        """
        order, seen = np.argsort(self.labels), self._observations(data)
        indices = list(map(label_indexer(self.labels[order]), seen))
        counts = sum(np.bincount(each[each >= 0], minlength=len(order)) for each in indices)
        weights = np.append(self.label_distribution[order] / np.maximum(counts, 1), 0.0)
        return [weights[each] for each in indices]

    @property
    def projected_right_eigenvectors(self) -> Floats:
        """The right eigenvectors on the labels, a column per eigenvalue, shape (n, rank)."""
        return read_only((self.projected_left_eigenvectors / self.label_distribution).T)

    def correlation(self, a: ArrayLike, times: ArrayLike, b: ArrayLike | None = None) -> np.ndarray:
        """The equilibrium correlation E[conj(a(0)) · b(t)], in the shape of `times`. By default b = a."""
        return self._curve(self._correlation_amplitudes(a, b), times)

    def relaxation(self, start: ArrayLike, a: ArrayLike, times: ArrayLike) -> np.ndarray:
        """The mean of `a` at each time after `start`, a probability for each label.

        The start is taken to be in equilibrium within each label.
        """
        return self._curve(self._relaxation_amplitudes(start, a), times)

    def fingerprint(self, a: ArrayLike, b: ArrayLike | None = None) -> Fingerprint:
        """The timescales and amplitudes in `correlation(a, times, b)`."""
        return self._fingerprint(self._correlation_amplitudes(a, b))

    def relaxation_fingerprint(self, start: ArrayLike, a: ArrayLike) -> Fingerprint:
        """The timescales and amplitudes in `relaxation(start, a, times)`."""
        return self._fingerprint(self._relaxation_amplitudes(start, a))

    def _packed(self) -> tuple[Header, Arrays]:
        return {"equilibrium": self.equilibrium}, {name: getattr(self, name) for name in self._STORED}

    @classmethod
    def _unpacked(cls, header: Header, arrays: Arrays, **common: Any) -> PMM:
        stored: dict[str, Any] = {name: arrays[name] for name in cls._STORED}
        return cls(**stored | common, equilibrium=header.get("equilibrium", True))

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Summary:
        times = ["unsupported" if np.isnan(t) else format_time(t, self.time_unit) for t in self.timescales]
        columns = {"eigenvalue": [f"{value:.6g}" for value in self.eigenvalues[1:]], "timescale": times}
        lag = format_time(self.lag_time, self.time_unit)
        return Summary(f"PMM: rank {self.rank}, {len(self.labels):,} labels, lag {lag}", columns, [])

    @property
    def _supported(self) -> np.ndarray:
        return np.isfinite(self.eigenvalues)

    def _values(self, observable: Any) -> np.ndarray:
        if not isinstance(observable, str):
            return observables.as_observable(observable, len(self.labels), "labels in model.labels")
        centres = labelling.bin_centres(self.labels, self.discretisation)
        if observable != "signal" or centres is None:
            raise InputError(
                f'an observable is a value for each label, or "signal" with bins that are not periodic; '
                f"got {observable!r}"
            )
        return centres

    def _correlation_amplitudes(self, a: ArrayLike, b: ArrayLike | None) -> np.ndarray:
        projected = self.projected_left_eigenvectors[self._supported]
        return observables.correlation_amplitudes(
            projected, self._values(a), self._values(a if b is None else b)
        )

    def _relaxation_amplitudes(self, start: ArrayLike, a: ArrayLike) -> np.ndarray:
        distribution = as_distribution(start, len(self.labels), "the starting distribution on the labels")
        projected = self.projected_left_eigenvectors[self._supported]
        return (projected @ (distribution / self.label_distribution) * (projected @ self._values(a)).T).T

    def _curve(self, amplitudes: np.ndarray, times: ArrayLike) -> np.ndarray:
        moments = observables.as_times(times, self.time_unit)
        steps = moments.ravel() / self.lag_time
        curve = observables.spectral_sum(self.eigenvalues[self._supported], amplitudes, steps)
        return curve.reshape(moments.shape + amplitudes.shape[1:])[()]

    def _fingerprint(self, amplitudes: np.ndarray) -> Fingerprint:
        eigenvalues = self.eigenvalues[self._supported]
        return observables.make_fingerprint(eigenvalues, amplitudes, self.lag_time, self.time_unit)


def _checked_spectrum(eigenvalues: Any, projected: Any) -> tuple[Floats, Floats]:
    try:
        values, vectors = np.array(eigenvalues, dtype=float), np.array(projected, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the eigenvalues and eigenvectors of a PMM must be arrays of real numbers") from None
    if values.ndim != 1 or vectors.ndim != 2 or not 0 < len(values) == len(vectors):
        raise InputError(
            f"a PMM needs a row of projected eigenvectors for each eigenvalue, but their shapes are "
            f"{vectors.shape} and {values.shape}"
        )
    if not abs(values[0] - 1.0) < 1e-9 or (np.abs(values[1:]) > 1).any():
        raise InputError("the eigenvalues must start with 1, and none may be larger in modulus")
    if not np.isfinite(vectors[np.isfinite(values)]).all():
        raise InputError(
            "a projected eigenvector holds NaN or infinity; make its eigenvalue NaN to leave it out"
        )
    if not as_distribution(vectors[0], vectors.shape[1], "the first projected eigenvector").min() > 0:
        raise InputError(
            "the first projected eigenvector must be positive; leave out labels that never occur"
        )
    values[0] = 1.0
    return values, vectors
