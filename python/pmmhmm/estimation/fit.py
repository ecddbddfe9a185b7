"""Fitting a hidden Markov model."""

from __future__ import annotations

import os
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pmmhmm._progress import progress_bar
from pmmhmm._seeds import generator
from pmmhmm._types import Seed
from pmmhmm.data.reading import counted
from pmmhmm.data.units import Time
from pmmhmm.errors import ConvergenceWarning, InputError, ModelWarning, collect_warnings, warn
from pmmhmm.estimation import diagnostics
from pmmhmm.estimation.balance import warn_if_driven
from pmmhmm.estimation.checkpoint import Checkpoint
from pmmhmm.estimation.conversion import from_model, m_step_for, reordered, state_order, to_model
from pmmhmm.estimation.em import EM
from pmmhmm.estimation.guess import Guesser
from pmmhmm.estimation.output_estimators import GaussianEstimator
from pmmhmm.estimation.problem import Problem, prepare
from pmmhmm.estimation.settings import Settings
from pmmhmm.estimation.starts import Starter, constrained
from pmmhmm.inference.parameters import GaussianOutputs
from pmmhmm.models.fit_info import FitInfo
from pmmhmm.models.hmm import HMM
from pmmhmm.models.outputs import Gaussian

_SAME_OPTIMUM = 1.0  # in log-likelihood
_LABELS_TESTED_FOR_BALANCE = 300


def fit(
    data: Any,
    n_states: int,
    lag: Time,
    *,
    outputs: Literal["discrete", "gaussian"] = "discrete",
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
        Labels, or a signal for `bins` or Gaussian outputs. NaN, and the label -1, mark a missing frame.
    n_states : int
        The number of hidden states.
    lag : int or str
        A number of frames, or a time such as "0.7 us".
    outputs : {"discrete", "gaussian"}
        A table of probabilities on the labels, or a normal distribution of the signal, for each state.
    bins : int, array_like, "auto" or Bins, optional
        Turns a continuous signal into labels. The model remembers the bins.
    start : {"free", "equilibrium"}
        Whether the first states have a distribution of their own, or the stationary one as in the paper.
    reversible : bool
        Whether the hidden chain is held to detailed balance.
    init : HMM, optional
        The starting model, in place of the guess from PCCA+. It may be of another lag, and brings its bins
        or its Gaussian outputs. Transitions that are exactly zero in it stay so.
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
        False takes plain EM steps on all the data, and about three times as many.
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
        outputs = "gaussian" if isinstance(init.outputs, Gaussian) else outputs
        bins = init.discretisation if getattr(data, "discretisation", None) is None else None
    try:
        with prepare(data, outputs, bins, threads, client) as problem:
            return _Fit(problem, settings, lag).run()
    except KeyboardInterrupt as interrupt:
        vars(interrupt).setdefault("model", None)
        raise


def fit_prepared(problem: Problem, n_states: int, lag: Time, **options: Any) -> HMM:
    """`fit` on data that is prepared already. The options are the fields of `Settings`."""
    return _Fit(problem, Settings(n_states, **options), lag).run()


class _Fit:
    def __init__(self, problem: Problem, settings: Settings, lag: Time) -> None:
        self.problem, self.settings, self.lag = problem, settings, problem.lag_in_frames(lag)
        if settings.init is None:
            _check_enough_labels(problem, settings.n_states)
        self.m_step = m_step_for(problem, settings.chain(), settings.output_prior)
        self.expect = problem.e_step(settings.n_states, self.lag).statistics
        self.guesser: Guesser | None = None
        self.latest: EM | None = None
        self.restarts: list[float] = []
        self.checkpoint = (
            None if settings.checkpoint is None else Checkpoint(settings.checkpoint, self._identity())
        )

    def run(self) -> HMM:
        try:
            with progress_bar("fit", self.settings.progress) as self.bar:
                em = self._optimise()
        except KeyboardInterrupt as interrupt:
            if self.latest is not None:
                with collect_warnings():
                    vars(interrupt)["model"] = self._model(self.latest)
                interrupt.add_note("The last model is in the attribute `model` of this exception.")
            raise
        return self._model(em)

    def _optimise(self) -> EM:
        resumed = self.checkpoint.resume(self.expect, self.m_step) if self.checkpoint else None
        em, self.restarts = resumed or (self._first(), self.restarts)
        self.latest = em
        em.run(self.settings.tol, self.settings.max_iter, self._after_iteration)
        if self.checkpoint:
            self.checkpoint.save(em, self.restarts)
        return em

    def _first(self) -> EM:
        """The loop at its start, or after restarts the best of them at its end."""
        settings = self.settings
        if settings.init is None:
            first = self._starter().best_guess()
        else:
            first = constrained(from_model(self.problem, settings.init, self.lag), self.m_step)
        self.latest = best = EM.starting_at(first, self.expect, self.m_step, settings.accelerate)
        if not settings.restarts:
            return best
        self.restarts.append(
            best.run(settings.tol, settings.max_iter, self._show).best.statistics.log_likelihood
        )
        for rng in generator(settings.seed).spawn(settings.restarts):
            em = EM.starting_at(
                self._starter().random_guess(rng), self.expect, self.m_step, settings.accelerate
            )
            self.restarts.append(
                em.run(settings.tol, settings.max_iter, self._show).best.statistics.log_likelihood
            )
            self.latest = best = max(best, em, key=lambda each: each.best.objective)
        return best

    def _starter(self) -> Starter:
        self.guesser = self.guesser or Guesser.at_lag(self.problem, self.lag)
        return Starter(
            self.problem,
            self.guesser,
            self.m_step,
            self.settings.n_states,
            self.lag,
            self.settings.accelerate,
        )

    def _show(self, em: EM) -> None:
        self.bar.set_postfix_str(f"gain {em.gain:.1e}, ends below {self.settings.tol:.0e}", refresh=False)
        self.bar.update()

    def _after_iteration(self, em: EM) -> None:
        self._show(em)
        if self.checkpoint:
            self.checkpoint.save_if_due(em, self.restarts)

    def _identity(self) -> list[Any]:
        settings, problem = self.settings, self.problem
        options = [
            settings.n_states,
            self.lag,
            settings.start,
            float(settings.output_prior),
            bool(settings.reversible),
            bool(settings.accelerate),
        ]
        return [
            *options,
            settings.stationary_distribution,
            problem.lengths,
            problem.labels,
            problem.label_counts,
        ]

    def _model(self, em: EM) -> HMM:
        order = state_order(self.problem, em.best.parameters)
        parameters, counts = (
            reordered(em.best.parameters, order),
            em.best.statistics.transitions[np.ix_(order, order)],
        )
        agree = bool(np.ptp(self.restarts) < _SAME_OPTIMUM) if self.restarts else None
        with collect_warnings() as doubts:
            self.problem.warn_of_short_trajectories(self.lag)
            self._warn_of_search(em, agree)
            diagnostics.warn_of_needless_states(parameters, counts, self.lag)
            diagnostics.warn_of_broken_links(counts, self.lag)
            if self.settings.reversible and not warn_if_driven(counts, self.lag):
                self._warn_if_labels_are_driven()
            if isinstance(self.m_step.outputs, GaussianEstimator) and isinstance(
                parameters.outputs, GaussianOutputs
            ):
                diagnostics.warn_of_floor(self.m_step.outputs.states_at_floor(parameters.outputs))
        for doubt in doubts:
            warn(str(doubt), type(doubt))
        info = FitInfo(
            em.converged,
            len(em.history),
            em.best.statistics.log_likelihood,
            np.array(em.history),
            n_frames=self.problem.n_frames,
            start=self.settings.start,
            reversible=self.settings.reversible,
            fixed_populations=self.settings.stationary_distribution is not None,
            transition_counts=counts,
            output_prior=self.settings.output_prior,
            restarts=tuple(self.restarts),
            restarts_agree=agree,
            warnings=(*self.problem.warnings, *map(str, doubts)),
        )
        return to_model(self.problem, parameters, self.lag, info)

    def _warn_of_search(self, em: EM, agree: bool | None) -> None:
        if not em.converged:
            warn(
                f"The fit did not converge in {counted(len(em.history), 'iteration')}. "
                "Raise max_iter, go on with init=model, or try fewer states.",
                ConvergenceWarning,
            )
        if agree is False:
            found = sum(value > max(self.restarts) - _SAME_OPTIMUM for value in self.restarts)
            warn(
                f"The restarts disagree: {found} of {len(self.restarts)} fits reached the best optimum, "
                "which is kept. If that is only one, try more restarts or fewer states.",
                ModelWarning,
            )

    def _warn_if_labels_are_driven(self) -> None:
        """A cycle can hide inside the hidden states, as any does with only two of them."""
        if self.guesser is not None and len(self.problem.labels) <= _LABELS_TESTED_FOR_BALANCE:
            warn_if_driven(self.guesser.counts, self.lag)


def _check_enough_labels(problem: Problem, n_states: int) -> None:
    n = len(problem.labels)
    if n == 1:
        raise InputError(
            f"The data is constant: its only label is {problem.labels[0]}, so it shows no transitions. "
            "Check the file and the column, or cluster more finely."
        )
    if n_states > n:
        kind = "distinct labels" if problem.survey is None else "distinct levels of the signal"
        raise InputError(
            f"There are more states ({n_states}) than {kind} ({n}), so no starting model can be guessed. "
            "Ask for fewer states, cluster more finely, or give a starting model with init=."
        )
