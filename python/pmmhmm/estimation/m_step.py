"""The whole M-step, and the parameters as one vector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.chains.lagged_estimator import ChainEstimator
from pmmhmm.inference.parameters import Parameters, Statistics
from pmmhmm.outputs.base import DataSummary


@dataclass(frozen=True, eq=False)
class MStep:
    """Coordinates come with their information, so that information × EM step is about the gradient."""

    chain: ChainEstimator
    data: DataSummary

    def maximise(self, statistics: Statistics, previous: Parameters) -> Parameters:
        """The next parameters, from the statistics of an E-step at `previous`."""
        chain = self.chain.maximise(statistics.transitions, statistics.first_states, previous.transitions)
        return Parameters(*chain, previous.outputs._maximise(statistics.outputs, self.data))

    def objective(self, statistics: Statistics, parameters: Parameters) -> float:
        """What EM raises: the log-likelihood with the prior on the outputs."""
        return statistics.log_likelihood + float(parameters.outputs._log_prior(self.data))

    def coordinates(self, parameters: Parameters) -> Floats:
        return np.concatenate(
            [self.chain.coordinates(parameters), parameters.outputs._coordinates(self.data)]
        )

    def information(self, statistics: Statistics, parameters: Parameters) -> Floats:
        of_outputs = parameters.outputs._information(statistics.outputs, self.data)
        return np.concatenate([self.chain.information(statistics), of_outputs])

    def from_coordinates(self, coordinates: Floats, plain: Parameters, statistics: Statistics) -> Parameters:
        """Valid parameters for any coordinates. `plain` is the EM step that they go beyond."""
        chain, others = self.chain.from_coordinates(coordinates, plain, statistics)
        return Parameters(*chain, plain.outputs._from_coordinates(others, self.data))

    def constrained(self, parameters: Parameters) -> Parameters:
        """The nearest parameters within the constraints, so that the objective rises from the first step."""
        return Parameters(*self.chain.project(parameters.transitions, parameters.initial), parameters.outputs)
