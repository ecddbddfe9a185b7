"""Between a model's labels and the data as users hold it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.data.units import FRAMES, conversion_factor
from pmmhmm.errors import InputError
from pmmhmm.models.markov_model import MarkovModel
from pmmhmm.preparation.bins import Bins, one_column_signal
from pmmhmm.preparation.clustering import Clustering
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.trajectories import Trajectories, as_trajectories


def labels_for(model: MarkovModel, data: Any) -> Trajectories:
    """`data` as labels: raw data goes through the model's bins or clusters, and their labels pass."""
    trajectories = as_trajectories(data)
    check_dt(model, trajectories)
    rule = model.discretisation
    if rule is None or (isinstance(rule, Clustering) and _cannot_be_features(trajectories, rule)):
        return trajectories
    return rule.assign(trajectories)


def signal_for(model: MarkovModel, data: Any, n_dimensions: int, unit: str | None) -> Trajectories:
    """`data` as the raw signal for Gaussian outputs."""
    signal = (
        one_column_signal(data)
        if n_dimensions == 1 and _is_wide(data)
        else as_trajectories(data, signal=True)
    )
    check_dt(model, signal)
    if signal.discretisation is not None:
        raise InputError("these data are labels, but the model has Gaussian outputs. Pass the raw signal")
    if signal.n_columns != n_dimensions:
        raise InputError(
            f"the data has {signal.n_columns} values a frame and the model {n_dimensions}. "
            "Pass the columns that the model was fitted to"
        )
    if unit and signal.signal_unit and unit != signal.signal_unit:
        raise InputError(
            f"the model is in {unit}, but this signal is in {signal.signal_unit}. Convert the signal"
        )
    return signal


def check_labels(labels: Integers, rule: Discretisation | None) -> None:
    if rule is not None and labels.max() >= rule.n_labels:
        raise InputError(f"the discretisation gives labels below {rule.n_labels}, but one is {labels.max()}")


def bin_centres(labels: Integers, rule: Discretisation | None) -> Floats | None:
    """The signal's value for each label. An angle has no plain mean, so periodic bins give None."""
    return rule.centres[labels] if isinstance(rule, Bins) and not rule.periodic else None


def as_measured(observations: np.ndarray, rule: Discretisation | None) -> np.ndarray:
    """Simulated labels in the form in which the model takes data."""
    return rule.centres[observations] if isinstance(rule, Bins) else observations


def crisp_sets(memberships: Floats, labels: Integers) -> tuple[Integers, ...]:
    """For each column of the memberships, the labels that belong to it most."""
    home = memberships.argmax(axis=1)
    return tuple(labels[home == state] for state in range(memberships.shape[1]))


def _is_wide(data: Any) -> bool:
    """Whether `data` is a lone matrix that can only be a row per trajectory."""
    shape: Any = getattr(data._matrix if isinstance(data, Trajectories) else data, "shape", ())
    return len(shape) == 2 and shape[1] > shape[0]


def _cannot_be_features(data: Trajectories, rule: Clustering) -> bool:
    whole = all(array.dtype.kind in "iu" for array in data)
    n_features = len(rule.tica.periods)
    matches = as_trajectories(data, signal=True).n_columns == n_features
    return data.discretisation is None and whole and data.n_columns == 1 and not matches


def check_dt(model: MarkovModel, data: Trajectories) -> None:
    """Data or a model without a time step is taken to have the other's."""
    if FRAMES in (model.time_unit, data.time_unit):
        return
    factor = conversion_factor(data.time_unit, model.time_unit) or 1.0
    if not math.isclose(data.dt * factor, model.dt, rel_tol=1e-3):
        raise InputError(
            f"the data has frames of {data.dt:g} {data.time_unit}, but the model has frames of "
            f"{model.dt:g} {model.time_unit}. Pass data with the model's dt, or fit a model to this data"
        )
