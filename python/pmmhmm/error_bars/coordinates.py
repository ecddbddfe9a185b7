"""Coordinates around a fitted model, in which the complete data has unit information in every direction."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.chains.lagged_estimator import LocalChain
from pmmhmm.estimation.em import Estimate
from pmmhmm.estimation.m_step import MStep
from pmmhmm.inference.parameters import Parameters


class Coordinates:
    """The chain's come first, then the slice `outputs`. `interior` says which are clear of their bounds."""

    def __init__(self, optimum: Estimate, m_step: MStep, n_trajectories: int) -> None:
        self.centre, sums = optimum.parameters, optimum.statistics
        self.chain = LocalChain(m_step.chain, self.centre, sums, n_trajectories)
        self._outputs = self.centre.outputs._local_coordinates(sums.outputs, m_step.data)
        self.outputs = slice(len(self.chain.interior), None)
        self.interior = np.concatenate([self.chain.interior, self._outputs.interior])

    def position(self, parameters: Parameters) -> Floats:
        return np.concatenate([self.chain.position(parameters), self._outputs.position(parameters.outputs)])

    def parameters(self, position: Floats, near: Parameters | None = None) -> Parameters:
        """Valid parameters for any position. Probabilities that would fall far below those of `near` bend."""
        near = near or self.centre
        chain = self.chain.at(position[: self.outputs.start], near)
        return Parameters(*chain, self._outputs.at(position[self.outputs], near.outputs))
