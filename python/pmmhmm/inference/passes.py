"""Passes of a hidden Markov model over the data."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

import numpy as np

from pmmhmm import _core
from pmmhmm._types import Floats
from pmmhmm.inference.blocks import Blocks
from pmmhmm.inference.frames import Frames, LabelFrames
from pmmhmm.inference.parameters import AnyParameters, Statistics

# For each trajectory that is a stretch of a longer one, (entries, exits) with a row for each of its phases:
# ln P(first state | the past) and ln P(the future | the state after the last), each up to a constant.
# A row of NaN says that the sequence starts or ends here.
OpenEnds = Mapping[int, tuple[Floats, Floats]]


class Passes:
    """A plan for the data at one lag and one number of states, to run many parameters on.

    Parameters
    ----------
    phase_step : int
        Of the `lag` interleaved sequences of a trajectory, only every this many are used.
    blocks : Blocks, optional
        Blocks of time whose statistics are wanted apart, or with weights.
    piece_steps : int, optional
        Where long sequences are cut. The result does not depend on it.
    local : bool
        Whether to go through the data roughly in order, which is quicker for writing posteriors.
    """

    def __init__(
        self,
        frames: Frames,
        n_states: int,
        lag: int,
        *,
        phase_step: int = 1,
        blocks: Blocks | None = None,
        piece_steps: int | None = None,
        local: bool = False,
    ) -> None:
        self._frames, self._n_states = frames, n_states
        edges = [] if blocks is None else blocks.edges[1:-1].tolist()
        self._unit_weights = [1.0] * (len(edges) + 1)
        self._passes = _core.Passes(
            frames.dataset,
            n_states,
            lag,
            phase_step=phase_step,
            block_edges=edges,
            table_rows=len(frames.labels) if isinstance(frames, LabelFrames) else 0,
            piece_steps=piece_steps,
            local=local,
            instruction_set=os.environ.get("PMMHMM_SIMD") or None,
        )

    def log_likelihood(self, parameters: AnyParameters) -> float:
        return self._passes.log_likelihood(parameters.kernel(self._frames))

    def statistics(
        self, parameters: AnyParameters, weights: Floats | None = None, *, ends: OpenEnds | None = None
    ) -> Statistics:
        """The E-step, with a weight for each block if given."""
        by_block = self._unit_weights if weights is None else weights.tolist()
        return self._statistics(
            *self._passes.expect(parameters.kernel(self._frames), dict(ends or {}), by_block)
        )

    def block_statistics(
        self, parameters: AnyParameters, *, ends: OpenEnds | None = None
    ) -> list[Statistics]:
        """Each block's share of the E-step, given all the data."""
        blocks = self._passes.expect_by_block(parameters.kernel(self._frames), dict(ends or {}))
        return [self._statistics(*sums) for sums in blocks]

    def sampled_statistics(
        self, parameters: AnyParameters, seed: int, *, ends: OpenEnds | None = None
    ) -> Statistics:
        """The counts along one hidden path, drawn from its posterior. The log-likelihood means nothing."""
        return self._statistics(*self._passes.sample(parameters.kernel(self._frames), seed, dict(ends or {})))

    def transfers(self, parameters: AnyParameters, trajectory: int) -> Floats:
        """ln Π diag(eₜ) T over each sequence of one trajectory, up to a constant each: (phases, m, m)."""
        return self._passes.transfers(parameters.kernel(self._frames), trajectory)

    def write_posteriors(self, parameters: AnyParameters, out: Sequence[np.ndarray]) -> None:
        self._passes.posteriors(parameters.kernel(self._frames), out)

    def write_viterbi(self, parameters: AnyParameters, out: Sequence[np.ndarray]) -> None:
        self._passes.viterbi(parameters.kernel(self._frames), out)

    def _statistics(self, log_likelihood: float, pairs: Floats, first: Floats, outputs: Floats) -> Statistics:
        m = self._n_states
        return Statistics(log_likelihood, pairs.reshape(m, m), first, outputs.reshape(m, -1))
