"""For each cell y of the signal, the matrix Mᵢⱼ(y) = P(y, in j at the frame's end | in i at its start).

Over an exposure e, the transform of the averaged signal is exp(eK + diag(iωμ − ω²σ²/2)), whatever the number
of jumps. The rest of the frame adds the factor exp((1 − e)K).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.chains.cell_series import CellSeries
from pmmhmm.chains.exponentials import DiagonalExponentials, Exponentials
from pmmhmm.inference.parameters import StepParameters

FASTEST_RATE = 50.0  # per frame
LEAST_WILD_SHARE = 1e-5  # above the error of the series, so that no frame is impossible


@dataclass(frozen=True, eq=False)
class Mechanism:
    """All the numbers of a model with rates. A gradient has the same form."""

    rates: Floats  # (m, m), per frame, with zeros on the diagonal
    means: Floats  # (m,)
    widths: Floats  # (m,)
    exposure: float
    wild_share: float
    initial: Floats  # (m,)

    @property
    def generator(self) -> Floats:
        return self.rates - np.diag(self.rates.sum(axis=1))


class FrameMatrices:
    """Attributes
    ----------
    matrices : ndarray, shape (n + 1, m, m)
        The last is for a missing frame.
    """

    def __init__(self, mechanism: Mechanism, series: CellSeries) -> None:
        self._mechanism, self._series = mechanism, series
        self._frequencies, self._coefficients = series.terms(mechanism.means, mechanism.widths)
        exposure, generator, m = mechanism.exposure, mechanism.generator, len(mechanism.means)
        omega = self._frequencies[:, None]
        self._exponents = 1j * omega * (mechanism.means - series.centre) - (omega * mechanism.widths) ** 2 / 2
        kind = Exponentials if exposure else DiagonalExponentials
        self._exposed = kind(exposure * generator + self._exponents[:, :, None] * np.eye(m))
        self._rest = (Exponentials if exposure < 1 else DiagonalExponentials)(
            (1 - exposure) * generator[None]
        )
        transforms = (self._exposed.values.reshape(-1, m) @ self._rest.values[0]).reshape(-1, m * m)
        self._transitions = transforms[0].real.clip(0.0)
        self._tame = (self._coefficients @ transforms).real.clip(0.0)
        wild = mechanism.wild_share
        seen = (1 - wild) * self._tame + np.outer(wild * series.wild, self._transitions)
        self.matrices = np.vstack([seen, self._transitions]).reshape(-1, m, m)

    def parameters(self, *, decoding: bool = False) -> StepParameters:
        shown = self._shown() if decoding else np.zeros(self.matrices.shape, np.uint8)
        return StepParameters(self.matrices, self._mechanism.initial, shown, np.arange(len(self._tame)))

    def gradient(self, counts: Floats, first_states: Floats) -> Mechanism:
        """Of the log-likelihood, from the expected counts of each entry of the matrices: Σ C ∂M / M."""
        at, m = self._mechanism, len(first_states)
        flat = self.matrices.reshape(-1, m * m)
        weights = np.divide(counts.reshape(flat.shape), flat, out=np.zeros_like(flat), where=flat > 1e-290)
        by_wild = self._series.wild @ weights[:-1]
        by_transform = (1 - at.wild_share) * (self._coefficients.T @ weights[:-1])
        by_transform[0] += at.wild_share * by_wild + weights[-1]
        by_transform = by_transform.reshape(-1, m)
        by_exposed = self._exposed.gradient((by_transform @ self._rest.values[0].T).reshape(-1, m, m))
        by_rest = self._rest.gradient((self._exposed.values.reshape(-1, m).T @ by_transform).real[None])[0]
        by_open = by_exposed.real.sum(axis=0)
        by_generator = at.exposure * by_open + (1 - at.exposure) * by_rest
        by_exponent = np.einsum("kii->ki", by_exposed)
        return Mechanism(
            rates=by_generator - by_generator.diagonal()[:, None],
            means=-self._frequencies @ by_exponent.imag,
            widths=-at.widths * (self._frequencies**2 @ by_exponent.real),
            exposure=float(np.vdot(by_open - by_rest, at.generator)),  # it holds inside (0, 1) only
            wild_share=float(by_wild @ self._transitions - np.vdot(weights[:-1], self._tame)),
            initial=first_states / np.maximum(at.initial, 1e-290),
        )

    def _shown(self) -> np.ndarray:
        """A frame with a jump shows the one of its two ends whose level suits the signal better."""
        m = len(self._mechanism.means)
        starts, ends = np.indices((m, m))
        suits = np.vstack([(self._coefficients @ np.exp(self._exponents)).real, np.zeros(m)])
        to_end = (suits[:, None, :] > suits[:, :, None] + 1e-9) & (self._mechanism.exposure > 0)
        return np.where(to_end, ends, starts).astype(np.uint8)
