"""Between the models that users hold and the parameters that EM moves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from pmmhmm._types import Floats, Integers
from pmmhmm.errors import InputError, collect_warnings
from pmmhmm.estimation.chain_estimator import ChainEstimator
from pmmhmm.estimation.guess import BLEND
from pmmhmm.estimation.m_step import MStep
from pmmhmm.estimation.output_estimators import GaussianEstimator, LabelEstimator
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.parameters import GaussianOutputs, LabelOutputs, Outputs, Parameters
from pmmhmm.kinetics.stationary import stationary_distribution
from pmmhmm.models.fit_info import FitInfo
from pmmhmm.models.hmm import HMM
from pmmhmm.models.outputs import Discrete, Gaussian
from pmmhmm.preparation.bins import Bins


def m_step_for(prepared: PreparedData, chain: ChainEstimator, output_prior: float = 1.0) -> MStep:
    return MStep(
        chain,
        LabelEstimator(output_prior)
        if prepared.survey is None
        else GaussianEstimator(prepared.survey.narrowest),
    )


def to_model(
    prepared: PreparedData, parameters: Parameters, lag: int, fit_info: FitInfo | None = None
) -> HMM:
    """The model, with the states in the order that they have."""
    fitted, described = parameters.outputs, prepared.engine.description
    outputs: Discrete | Gaussian
    if isinstance(fitted, LabelOutputs):
        outputs, name, unit = Discrete(fitted.probabilities, fitted.labels), None, None
    else:
        means = fitted.means[:, 0] if fitted.means.shape[1] == 1 else fitted.means
        outputs = Gaussian(means, covariances=fitted.covariances, bounds=fitted.bounds)
        name, unit = ", ".join(described.columns or ()) or None, described.signal_unit
    return HMM(
        parameters.transitions,
        outputs,
        lag,
        dt=(prepared.dt, prepared.time_unit),
        initial_distribution=parameters.initial,
        discretisation=prepared.discretisation,
        signal_name=name,
        signal_unit=unit,
        fit_info=fit_info,
    )


def state_order(prepared: PreparedData, parameters: Parameters) -> Integers:
    """By the mean of the signal where there is one, else by falling population."""
    outputs, bins = parameters.outputs, prepared.discretisation
    if isinstance(outputs, GaussianOutputs):
        return np.lexsort(outputs.means.T[::-1])
    if not isinstance(bins, Bins):
        return np.argsort(-stationary_distribution(parameters.transitions), kind="stable")
    centres = bins.centres[outputs.labels]
    if not bins.periodic:
        return np.argsort(outputs.probabilities @ centres, kind="stable")
    turns = np.exp(2j * np.pi * (centres - bins.edges[0]) / np.ptp(bins.edges))
    return np.argsort(np.angle(outputs.probabilities @ turns) % (2 * np.pi), kind="stable")


def reordered(parameters: Parameters, order: Integers) -> Parameters:
    outputs = parameters.outputs
    if isinstance(outputs, LabelOutputs):
        outputs = replace(outputs, probabilities=outputs.probabilities[order])
    else:
        outputs = replace(outputs, means=outputs.means[order], covariances=outputs.covariances[order])
    return Parameters(parameters.transitions[np.ix_(order, order)], parameters.initial[order], outputs)


def from_model(prepared: PreparedData, model: HMM, lag: int) -> Parameters:
    """A model's parameters, carried over to this lag and to the labels or bounds of this data."""
    given: Parameters = model._parameters()
    outputs = _carried_outputs(prepared, given.outputs)
    if model.lag == lag:
        return Parameters(given.transitions, given.initial, outputs)
    return Parameters(_at_lag(model, lag), (1 - BLEND) * given.initial + BLEND / model.n_states, outputs)


def _at_lag(model: HMM, lag: int) -> Floats:
    if lag % model.lag == 0:
        return np.linalg.matrix_power(model.transition_matrix, lag // model.lag)
    with collect_warnings():  # a repaired rate matrix is good enough for a start
        transitions = linalg.expm(model.rate_matrix * (lag * model.dt)).clip(0.0)
    return (1 - 1e-9) * transitions / transitions.sum(axis=1, keepdims=True) + 1e-9 * model.transition_matrix


def _carried_outputs(prepared: PreparedData, outputs: Outputs) -> Outputs:
    survey = prepared.survey
    if isinstance(outputs, GaussianOutputs):
        if survey is None or outputs.means.shape[1] != len(survey.bounds):
            raise InputError(
                f"init has Gaussian outputs in {outputs.means.shape[1]} dimension(s). "
                'Fit with outputs="gaussian", on a signal with that many columns.'
            )
        return GaussianOutputs(
            outputs.means, GaussianEstimator(survey.narrowest).floored(outputs.covariances), survey.bounds
        )
    if survey is not None:
        raise InputError(
            'init has outputs on labels. Give it Gaussian outputs, or leave out outputs="gaussian".'
        )
    if np.array_equal(outputs.labels, prepared.labels):
        return outputs
    known = np.isin(prepared.labels, outputs.labels)
    if not known.any():
        raise InputError(
            "init has none of the labels in the data. Give it the data's own, with HMM(..., labels=)."
        )
    # A label that is new to the model starts equally likely in every state.
    probabilities = np.tile(
        prepared.label_counts / prepared.label_counts.sum(), (len(outputs.probabilities), 1)
    )
    probabilities[:, known] = (
        outputs.probabilities[:, np.searchsorted(outputs.labels, prepared.labels[known])] + 1e-100
    )
    return LabelOutputs(probabilities / probabilities.sum(axis=1, keepdims=True), prepared.labels)
