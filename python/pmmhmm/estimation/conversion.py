"""Between the models that users hold and the parameters that EM moves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from pmmhmm._types import Floats, Integers
from pmmhmm.chains.lagged_estimator import ChainEstimator
from pmmhmm.errors import InputError, collect_warnings
from pmmhmm.estimation.m_step import MStep
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.parameters import Parameters
from pmmhmm.kinetics.probabilities import BLEND
from pmmhmm.kinetics.stationary import stationary_distribution
from pmmhmm.models.fit_info import FitInfo
from pmmhmm.models.hmm import HMM


def m_step_for(prepared: PreparedData, chain: ChainEstimator, output_prior: float = 1.0) -> MStep:
    return MStep(chain, replace(prepared.summary, prior=output_prior))


def to_model(
    prepared: PreparedData, parameters: Parameters, lag: int, fit_info: FitInfo | None = None
) -> HMM:
    """The model, with the states in the order that they have."""
    outputs, arguments = parameters.outputs._published(), prepared.model_arguments
    if prepared.summary.signal is not None:
        described = prepared.engine.description
        name = ", ".join(outputs._axis_names(described.columns) or ()) or None
        arguments |= {"columns": described.columns, "signal_name": name, "signal_unit": described.signal_unit}
    return HMM(
        parameters.transitions,
        outputs,
        lag,
        initial_distribution=parameters.initial,
        fit_info=fit_info,
        **arguments,
    )


def state_order(
    prepared: PreparedData, parameters: Parameters, populations: Floats | None = None
) -> Integers:
    """By the centre of the signal where there is one. Else by falling population, or like `populations`."""
    centres = parameters.outputs._centres(prepared.discretisation)
    if centres is not None:
        return np.lexsort(centres.reshape(len(centres), -1).T[::-1])
    order = np.argsort(-stationary_distribution(parameters.transitions), kind="stable")
    return order if populations is None else order[np.argsort(np.argsort(-populations, kind="stable"))]


def from_model(prepared: PreparedData, model: HMM, lag: int) -> Parameters:
    """A model's parameters, carried over to this lag and to the labels or bounds of this data."""
    outputs = model.outputs if isinstance(model.outputs, prepared.family) else model._seen
    if not isinstance(outputs, prepared.family):
        raise InputError(
            f"init has {outputs._TITLE}, but the fit is of {prepared.family._TITLE}. "
            "Leave out outputs= and bins=, or give init other outputs."
        )
    outputs, initial = outputs._for_kernel()._carried_to(prepared.summary), model.initial_distribution
    if model.lag == lag:
        return Parameters(model.transition_matrix, initial, outputs)
    # The mask keeps what the model forbids forbidden, though more steps could make that jump.
    weights = _at_lag(model, lag) * (model.transition_matrix > 0) + 1e-9 * model.transition_matrix
    initial = (1 - BLEND) * initial + BLEND / model.n_states
    return Parameters(weights / weights.sum(axis=1, keepdims=True), initial, outputs)


def _at_lag(model: HMM, lag: int) -> Floats:
    if lag % model.lag == 0:
        return np.linalg.matrix_power(model.transition_matrix, lag // model.lag)
    with collect_warnings():  # a repaired rate matrix is good enough for a start
        return linalg.expm(model.rate_matrix * (lag * model.dt)).clip(0.0)
