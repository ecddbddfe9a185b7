"""The whole M-step, and the parameters as one vector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.estimation.chain_estimator import ChainEstimator
from pmmhmm.estimation.output_estimators import OutputEstimator, probabilities_from_roots
from pmmhmm.inference.parameters import Parameters, Statistics


@dataclass(frozen=True, eq=False)
class MStep:
    chain: ChainEstimator
    outputs: OutputEstimator

    def maximise(self, statistics: Statistics, previous: Parameters) -> Parameters:
        """The next parameters, from the statistics of an E-step at `previous`."""
        chain = self.chain.maximise(statistics.transitions, statistics.first_states, previous.transitions)
        return Parameters(*chain, self.outputs.maximise(statistics.outputs, previous.outputs))

    def objective(self, statistics: Statistics, parameters: Parameters) -> float:
        """What EM raises: the log-likelihood with the prior on the outputs."""
        return statistics.log_likelihood + self.outputs.log_prior(parameters.outputs)

    def coordinates(self, parameters: Parameters) -> Floats:
        """The roots of the m² transition and m initial probabilities, and then the outputs' coordinates."""
        chain = np.sqrt(np.concatenate([parameters.transitions.ravel(), parameters.initial]))
        return np.concatenate([chain, self.outputs.coordinates(parameters.outputs)])

    def information(self, statistics: Statistics, parameters: Parameters) -> Floats:
        """The Fisher information of the complete data along each coordinate."""
        rows = np.append(statistics.transitions.sum(axis=1), statistics.first_states.sum())
        chain = np.repeat(4.0 * (rows + 1e-9), parameters.n_states)
        return np.concatenate([chain, self.outputs.information(statistics.outputs, parameters.outputs)])

    def from_coordinates(self, coordinates: Floats, plain: Parameters, statistics: Statistics) -> Parameters:
        """Valid parameters for any coordinates. `plain` is the EM step that they go beyond."""
        m = plain.n_states
        transitions = probabilities_from_roots(coordinates[: m * m], plain.transitions)
        initial = probabilities_from_roots(coordinates[m * m : m * m + m], plain.initial)
        visits = statistics.transitions.sum(axis=1, keepdims=True) + 1e-9
        chain = self.chain.project(visits * transitions * (plain.transitions > 0), initial)
        return Parameters(*chain, self.outputs.from_coordinates(coordinates[m * m + m :], plain.outputs))
