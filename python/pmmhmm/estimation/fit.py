"""Fitting a hidden Markov model."""

from __future__ import annotations

import os
from typing import Any, Literal

from numpy.typing import ArrayLike

from pmmhmm._types import Seed
from pmmhmm.data.units import Time
from pmmhmm.estimation.fit_run import FitRun
from pmmhmm.estimation.prepared_data import PreparedData, prepare
from pmmhmm.estimation.settings import Settings
from pmmhmm.models.hmm import HMM
from pmmhmm.preparation.base import repeated_on


def fit(
    data: Any,
    n_states: int,
    lag: Time,
    *,
    outputs: str = "discrete",
    bins: Any = None,
    start: Literal["free", "equilibrium"] = "free",
    reversible: bool = True,
    init: HMM | None = None,
    tol: float = 1e-3,
    max_iter: int = 1000,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    stationary_distribution: ArrayLike | None = None,
    output_prior: float = 1.0,
    restarts: int = 0,
    seed: Seed = None,
    accelerate: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
) -> HMM:
    """Fit a hidden Markov model by expectation-maximisation.

    Parameters
    ----------
    data : Trajectories, array or list of arrays
        Labels, or a signal for `bins` or other `outputs`. NaN, and the label -1, mark a missing frame.
    n_states : int
        The number of hidden states.
    lag : int or str
        A number of frames, or a time such as "0.7 us".
    outputs : {"discrete", "gaussian", "von_mises", "photons"}
        What a state looks like: a table of probabilities on the labels, a normal distribution of the
        signal, a bell curve on the circle for each angle, or a share of the acceptor in two colours' counts.
    bins : int, array_like, "auto" or Bins, optional
        Turns a continuous signal into labels. The model remembers the bins.
    start : {"free", "equilibrium"}
        Whether the first states have a distribution of their own, or the stationary one as in the paper.
    reversible : bool
        Whether the hidden chain is held to detailed balance.
    init : HMM, optional
        The starting model, in place of the guess from PCCA+. It may be of another lag, and brings its
        preparation, its bins and its kind of outputs. Transitions that are exactly zero in it stay so, at
        any lag.
    tol : float
        The fit ends when an iteration raises the objective by less than this.
    max_iter : int
        The most iterations, each one pass over the data.
    threads : int, optional
        All cores by default. The result has the same bits on any number.
    client : dask.distributed.Client, optional
        Run on a cluster.
    progress : bool, optional
        By default a long fit shows a bar in a terminal or notebook.
    stationary_distribution : array_like, shape (n_states,), optional
        Populations to hold fixed. They go to the states of `init`, or to the states in the order of their
        mean signal, or else to the states of the same rank in population.
    output_prior : float
        The prior count of each state, spread evenly over the labels; 1 is the paper's. It keeps every label
        possible, and costs up to that much log-likelihood for each state.
    restarts : int
        Further fits from random starts. The best is kept; `fit_info.restarts_agree` says if all agree.
    seed : int or numpy.random.Generator, optional
        For the restarts. Nothing else is random.
    accelerate : bool
        False takes plain EM steps on all the data, and often three times as many.
    checkpoint : path, optional
        A file that the fit keeps its state in. If it exists, the fit goes on from it.

    Returns
    -------
    HMM
        Its states are in the order of their mean signal if there is one, else of falling population.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. Its attribute `model` is the last model, or None before the first.

    Examples
    --------
    >>> from pmmhmm import systems
    >>> system = systems.workload("short_trace")
    >>> model = fit(system.trajectories, n_states=2, lag=1)
    >>> model.fit_info.converged, bool(abs(model.timescales[0] / system.timescales[0] - 1) < 0.2)
    (True, True)
    """
    settings = Settings(
        n_states, start, reversible, init, tol, max_iter, progress, stationary_distribution, output_prior,
        restarts, seed, accelerate, checkpoint,
    )  # fmt: skip
    if init is not None and bins is None:
        data, outputs = (
            repeated_on(data, init.preparation),
            init._family if outputs == "discrete" else outputs,
        )
        if outputs == init._family and getattr(data, "discretisation", None) is None:
            bins = init.discretisation
    try:
        with prepare(data, outputs, bins, threads, client) as prepared:
            return FitRun(prepared, settings, lag).run()
    except KeyboardInterrupt as interrupt:
        vars(interrupt).setdefault("model", None)
        raise


def fit_prepared(prepared: PreparedData, n_states: int, lag: Time, **options: Any) -> HMM:
    """`fit` on data that is prepared already. The options are the fields of `Settings`."""
    return FitRun(prepared, Settings(n_states, **options), lag).run()
