"""Where EM starts: the metastable sets of a Markov state model on the labels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pmmhmm._types import Floats
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.parameters import Parameters
from pmmhmm.kinetics.matrices import graph, row_sums, scale
from pmmhmm.kinetics.pcca import clipped_memberships
from pmmhmm.kinetics.probabilities import BLEND
from pmmhmm.kinetics.spectrum import reversible_spectrum

_MOST_PAIRS = 1 << 20  # with many labels; it bounds the memory of the counts
_PAIRS_PER_LABEL = 16  # unless that leaves fewer than this
_FEW_LABELS = 2048
_SMALL_ISLAND = 0.01


@dataclass(frozen=True, eq=False)
class Guesser:
    """Starting parameters from the counts at one lag.

    The counts are symmetrised. Unlike the most likely reversible matrix, that exists for labels that are only
    entered or only left, and weights each label as the likelihood does.
    """

    prepared: PreparedData
    counts: sparse.csr_array
    flux: sparse.csr_array

    @classmethod
    def at_lag(cls, prepared: PreparedData, lag: int) -> Guesser:
        n = len(prepared.labels)
        every = (
            1
            if n <= _FEW_LABELS
            else max(1, round(prepared.n_frames / max(_MOST_PAIRS, _PAIRS_PER_LABEL * n)))
        )
        counts = prepared.transition_counts(lag, every)
        return cls(prepared, counts, sparse.csr_array(counts + counts.T) / (2 * counts.sum()))

    def metastable(self, n_states: int) -> Floats:
        """PCCA+ memberships (n, m) of all labels."""
        weights = row_sums(self.flux)
        islands = connected_components(graph(self.flux), connection="strong")[1]
        sizes = np.bincount(islands, weights)[islands]
        # A few frames that are cut off from the rest would pass for a state that lives for ever.
        kept = np.flatnonzero(sizes >= _SMALL_ISLAND * sizes.max())
        if len(kept) < n_states:
            return np.eye(n_states)[np.arange(len(weights)) % n_states]
        flux = self.flux if len(kept) == len(weights) else sparse.csr_array(self.flux[kept][:, kept])
        stationary, scaling = weights[kept] / weights[kept].sum(), weights[kept] ** -0.5
        right = reversible_spectrum(scale(flux, scaling, scaling), stationary, n_states)[1]
        memberships = np.full((len(weights), n_states), 1.0 / n_states)
        memberships[kept] = clipped_memberships(right)
        return memberships

    def random(self, n_states: int, rng: np.random.Generator) -> Floats:
        """Memberships round labels drawn at random, spread over their neighbours in the counts."""
        weights = self.prepared.label_counts**0.5
        seeds = rng.choice(len(weights), n_states, replace=len(weights) < n_states, p=weights / weights.sum())
        spread = np.zeros((len(weights), n_states))
        spread[seeds, np.arange(n_states)] = 1.0
        for _ in range(rng.integers(1, 4)):
            spread = (spread + self.flux @ spread / row_sums(self.flux).clip(1e-300)[:, None]) / 2
        memberships = (
            spread / (self.prepared.label_counts @ spread) * rng.uniform(0.5, 1.5, spread.shape) + 1e-300
        )
        return memberships / memberships.sum(axis=1, keepdims=True)

    def parameters(self, memberships: Floats) -> Parameters:
        """The paper's χ = Π̃⁻¹MᵀΠ and T̃ = (MᵀΠM)⁻¹MᵀΠTM, made reversible and positive."""
        m = memberships.shape[1]
        memberships = memberships + 1e-9
        weights = row_sums(self.flux)
        overlap = memberships.T @ (weights[:, None] * memberships)
        coarse = np.linalg.lstsq(overlap, memberships.T @ (self.flux @ memberships), rcond=1e-10)[0]
        populations = weights @ memberships
        flux = populations[:, None] * coarse
        flux = np.maximum(flux + flux.T, 0.0) / 2
        # The blend is relative to the jumps that there are, or it would swamp slow ones.
        jumps = max(flux.sum() - flux.trace(), 1.0 / self.counts.sum())
        flux += BLEND * (jumps / m**2 * np.minimum.outer(populations, populations) * m + np.diag(populations))
        outputs = self.prepared.family._guess(memberships, self.prepared.summary)
        return Parameters(flux / flux.sum(axis=1, keepdims=True), flux.sum(axis=1) / flux.sum(), outputs)
