"""A hidden Markov model whose transitions come from the decay of correlations, for short runs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.chains.lagged_estimator import ChainEstimator
from pmmhmm.errors import collect_warnings, warn_again
from pmmhmm.estimation import diagnostics
from pmmhmm.estimation.balance import warn_if_driven
from pmmhmm.estimation.conversion import from_model, m_step_for, state_order, to_model
from pmmhmm.estimation.decay import Decay, propagator
from pmmhmm.estimation.m_step import MStep
from pmmhmm.estimation.pmm_any_start import balancing_weights
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.parameters import Parameters, Statistics
from pmmhmm.kinetics.stationary import stationary_distribution
from pmmhmm.models.fit_info import FitInfo
from pmmhmm.models.hmm import HMM
from pmmhmm.outputs.base import Outputs

_MOST_ITERATIONS = 100
_TOL = 1e-4  # of the change in any state's chance to leave, relative to that chance


@dataclass(frozen=True, eq=False)
class Anchor:
    """The M-step of EM, but with the jumps that the decay implies in place of the expected ones."""

    prepared: PreparedData
    m_step: MStep
    decay: Decay

    @classmethod
    def like(cls, prepared: PreparedData, info: FitInfo, decay: Decay) -> Anchor:
        """With the constraints of a fit. The runs may start anywhere."""
        return cls(
            prepared, m_step_for(prepared, ChainEstimator("free", info.reversible), info.output_prior), decay
        )

    def maximise(self, statistics: Statistics, previous: Parameters, products: Floats) -> Parameters:
        outputs = previous.outputs._maximise(statistics.outputs, self.m_step.data)
        means = self._in_equilibrium(outputs, previous, products) @ self.decay.functions
        transitions = means @ propagator(products) @ np.linalg.pinv(means)
        jumps = statistics.transitions.sum(axis=1, keepdims=True) * transitions.clip(0.0)
        chain = self.m_step.chain.maximise(jumps, statistics.first_states, previous.transitions)
        return Parameters(*chain, outputs)

    def _in_equilibrium(self, outputs: Outputs, previous: Parameters, products: Floats) -> Floats:
        """The outputs (m, n) on the labels, without the excess of barriers that chosen starts may have."""
        table = _outputs_on_labels(self.prepared, outputs)
        weights = self.decay.functions @ balancing_weights(*products)
        wanted = (self.prepared.transition_counts(2 * self.decay.lag).T @ weights).clip(1e-12)
        table = table * wanted / (stationary_distribution(previous.transitions) @ table)
        return table / table.sum(axis=1, keepdims=True)


def anchored(prepared: PreparedData, fitted: HMM, decay: Decay) -> HMM:
    """The model at the lag of `decay` that has its timescales, and the most likely outputs with them."""
    assert fitted.fit_info is not None
    anchor, lag, products = (
        Anchor.like(prepared, fitted.fit_info, decay),
        decay.lag,
        decay.products.sum(axis=0),
    )
    expect = prepared.e_step(fitted.n_states, lag).statistics
    parameters, converged = from_model(prepared, fitted, lag), False
    history: list[float] = []
    statistics = expect(parameters)
    while not converged and len(history) < _MOST_ITERATIONS:
        previous, parameters = parameters, anchor.maximise(statistics, parameters, products)
        statistics = expect(parameters)
        history.append(anchor.m_step.objective(statistics, parameters))
        left, leaves = (1 - each.transitions.diagonal() for each in (previous, parameters))
        converged = np.allclose(left, leaves, rtol=_TOL, atol=1e-12)
    order = state_order(prepared, parameters)
    parameters, counts = parameters.reordered(order), statistics.transitions[np.ix_(order, order)]
    with collect_warnings() as warnings:
        diagnostics.warn_of_search(converged, len(history), [])
        diagnostics.warn_of_needless_states(parameters, counts, lag)
        diagnostics.warn_of_broken_links(counts, lag)
        if fitted.fit_info.reversible:
            warn_if_driven(counts, lag)
    warn_again(warnings)
    info = FitInfo(
        converged,
        len(history),
        statistics.log_likelihood,
        np.array(history),
        n_frames=prepared.n_frames,
        reversible=fitted.fit_info.reversible,
        transition_counts=counts,
        warnings=(*prepared.warnings, *map(str, warnings)),
        output_prior=fitted.fit_info.output_prior,
        anchored=True,
    )
    return to_model(prepared, parameters, lag, info)


def _outputs_on_labels(prepared: PreparedData, outputs: Outputs) -> Floats:
    """The probability (m, n) of each label of the data in each state."""
    labels, probabilities = outputs._cell_probabilities(prepared.summary)
    places = labels.searchsorted(prepared.labels).clip(max=len(labels) - 1)
    table = probabilities[:, places] * (labels[places] == prepared.labels) + 1e-300
    return table / table.sum(axis=1, keepdims=True)
