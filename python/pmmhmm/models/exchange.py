"""Models to and from deeptime, which counts time in frames and indexes outputs by the label itself."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from pmmhmm._extras import require
from pmmhmm.data.units import Time
from pmmhmm.errors import InputError, ModelWarning, warn
from pmmhmm.kinetics.matrices import Matrix
from pmmhmm.models.hmm import HMM
from pmmhmm.models.msm import MSM
from pmmhmm.outputs.discrete import Discrete, deeptime_symbols
from pmmhmm.outputs.gaussian import Gaussian


def to_deeptime(model: HMM | MSM) -> Any:
    """An `HMM` as deeptime's `HiddenMarkovModel`, or an `MSM` as its `MarkovStateModel`.

    deeptime has no place for `dt` or a discretisation, so its times are in frames. Column k of its
    output matrix is label k, with zeros for labels that the model lacks, so it takes the same data.
    """
    if not isinstance(model, HMM | MSM):
        raise InputError(f"to_deeptime takes an HMM or an MSM, not {type(model).__name__}")
    markov = _deeptime()
    chain = markov.msm.MarkovStateModel(
        _writable(model.transition_matrix),
        stationary_distribution=model.stationary_distribution,
        reversible=model.reversible,
        count_model=_count_model(markov, model),
        lagtime=model.lag,
    )
    if isinstance(model, MSM):
        return chain
    return markov.hmm.HiddenMarkovModel(
        chain,
        model._seen._to_deeptime(markov.hmm),
        initial_distribution=model.initial_distribution.copy(),
        likelihoods=None if model.fit_info is None else np.array([model.fit_info.log_likelihood]),
    )


def from_deeptime(model: Any, dt: Time | None = None) -> HMM | MSM:
    """deeptime's `HiddenMarkovModel` as an `HMM`, or its `MarkovStateModel` as an `MSM`.

    The states keep their order. `labels` holds the symbols that some state can give.

    Parameters
    ----------
    dt : str or float, optional
        The time between frames, which deeptime does not keep.
    """
    markov = _deeptime()
    if isinstance(model, markov.msm.MarkovStateModel):
        counted = model.count_model
        return MSM(
            model.transition_matrix,
            model.lagtime,
            dt=dt,
            labels=None if counted is None else counted.state_symbols,
            counts=None if counted is None else counted.count_matrix,
        )
    if not isinstance(model, markov.hmm.HiddenMarkovModel):
        raise InputError(
            f"from_deeptime takes a HiddenMarkovModel or a MarkovStateModel, not {type(model).__name__}. "
            "For an estimator pass fetch_model(), and for a Bayesian posterior its prior or a sample"
        )
    theirs = model.output_model
    outputs: Discrete | Gaussian
    if isinstance(theirs, markov.hmm.GaussianOutputModel):
        outputs = Gaussian(theirs.means, theirs.sigmas)
    elif isinstance(theirs, markov.hmm.DiscreteOutputModel):
        possible = theirs.output_probabilities.any(axis=0)
        outputs = Discrete(
            theirs.output_probabilities[:, possible], np.asarray(model.observation_symbols)[possible]
        )
    else:
        raise InputError(f"only discrete and Gaussian outputs convert, not {type(theirs).__name__}")
    transitions = model.transition_model.transition_matrix
    return HMM(transitions, outputs, model.lagtime, dt=dt, initial_distribution=model.initial_distribution)


def _deeptime() -> ModuleType:
    require("deeptime.markov.hmm", "deeptime", "Exchanging models")
    return require("deeptime.markov", "deeptime", "Exchanging models")


def _writable(matrix: Matrix) -> Matrix:
    return sparse.csr_matrix(matrix, copy=True) if sparse.issparse(matrix) else matrix.copy()


def _count_model(markov: ModuleType, model: HMM | MSM) -> Any:
    """The counts, which in deeptime also carry an MSM's labels."""
    if isinstance(model, HMM):
        counts = None if model.fit_info is None else model.fit_info.transition_counts
        return None if counts is None else markov.TransitionCountModel(counts.copy(), lagtime=model.lag)
    if model.counts is None:
        if (model.labels != np.arange(model.n_states)).any():
            warn(
                "deeptime keeps an MSM's labels with its counts, and this one has none. Read its state i as "
                "model.labels[i]",
                ModelWarning,
            )
        return None
    size, entries = deeptime_symbols(model.labels), sparse.coo_matrix(model.counts)
    full = sparse.csr_matrix(
        (entries.data, (model.labels[entries.row], model.labels[entries.col])), (size, size)
    )
    return markov.TransitionCountModel(
        _writable(model.counts),
        "sliding",
        model.lag,
        state_symbols=model.labels.copy(),
        count_matrix_full=full,
    )
