"""Longer steps than EM's own: L-BFGS, with the EM step as its preconditioned gradient."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pmmhmm._types import Floats

_LONGEST_MEMORY = 12
_MEMORY_NUMBERS = 1 << 22
_LONGEST_STRETCH = 64.0
_FAST_DECAY = 0.1  # while each EM step gains less than this share of the last, EM needs no help
_RECENT = 4  # moves, for the curvature along single coordinates
_LEAST_CURVATURE = 0.1  # as a share of the information; the estimate is rough


@dataclass(eq=False)
class Accelerator:
    """It only proposes. The EM loop keeps a proposal if the objective rises, and calls `reject` if not."""

    moves: list[Floats] = field(default_factory=list)
    bends: list[Floats] = field(default_factory=list)  # the fall of the gradient along each move
    position: Floats | None = None
    gradient: Floats | None = None
    trust: float = 1.0  # the share of the extrapolation beyond the EM step that is taken
    stretch: float = 1.0  # the multiple of the EM step where the objective curves upward
    em_gain: float = np.inf  # about twice what the last EM step would gain

    def propose(self, position: Floats, em_step: Floats, information: Floats) -> Floats | None:
        """The next coordinates, or None for the plain EM step."""
        gradient = information * em_step
        if self.position is not None and self.gradient is not None:
            self._learn(position - self.position, self.gradient - gradient, information)
        self.position, self.gradient = position, gradient
        em_gain = float(gradient @ em_step)
        is_idle, self.em_gain = self.is_idle(em_gain), em_gain
        if is_idle or (not self.moves and self.stretch == 1.0):
            return None
        step = self._quasi_newton_step(gradient, information) if self.moves else self.stretch * em_step
        return position + em_step + self.trust * (step - em_step)

    def is_idle(self, em_gain: float) -> bool:
        """Whether a next EM step of this gain would be left as it is."""
        return em_gain < _FAST_DECAY * self.em_gain

    def reject(self) -> None:
        self.position = None
        if self.trust < 1.0 or not self.moves:
            self.moves, self.bends, self.trust, self.stretch = [], [], 1.0, 1.0
        else:
            self.trust = 0.25

    def _learn(self, move: Floats, bend: Floats, information: Floats) -> None:
        self.trust = min(1.0, 2.0 * self.trust)
        if move @ bend > 1e-6 * (move @ (information * move)):
            kept = np.clip(_MEMORY_NUMBERS // len(move), 3, _LONGEST_MEMORY)
            self.moves, self.bends, self.stretch = (
                [*self.moves, move][-kept:],
                [*self.bends, bend][-kept:],
                1.0,
            )
        else:
            self.moves, self.bends, self.stretch = [], [], min(2.0 * self.stretch, _LONGEST_STRETCH)

    def _quasi_newton_step(self, gradient: Floats, information: Floats) -> Floats:
        pairs = [(move, bend, move @ bend) for move, bend in zip(self.moves, self.bends, strict=True)]
        step, shares = gradient.copy(), []
        for move, bend, curvature in reversed(pairs):
            shares.append(move @ step / curvature)
            step -= shares[-1] * bend
        step /= information * self._observed_shares(information)
        for move, bend, curvature in pairs:
            step += (shares.pop() - bend @ step / curvature) * move
        return step

    def _observed_shares(self, information: Floats) -> Floats:
        """How much of each coordinate's information the data holds, judged by the recent moves.

        Rare outputs are thousands of nearly separate problems, each with its own pace. A few pairs of vectors
        cannot describe that, but a diagonal can.
        """
        expected, found = np.full((2, len(information)), 1e-300)
        for move, bend in zip(self.moves[-_RECENT:], self.bends[-_RECENT:], strict=True):
            full_bend = information * move
            weight = 1 / (move @ full_bend)
            expected, found = expected / 2 + weight * full_bend**2, found / 2 + weight * bend**2
        return np.sqrt(found / expected).clip(_LEAST_CURVATURE, 1.0)
