"""One fit from start to finish: its starts, checkpoints, progress and record."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmhmm._progress import progress_bar
from pmmhmm._seeds import generator
from pmmhmm.data.units import Time
from pmmhmm.errors import InputError, collect_warnings, warn_again
from pmmhmm.estimation import diagnostics
from pmmhmm.estimation.balance import MOST_LABELS_TESTED, is_driven, times_seen, warn_if_driven
from pmmhmm.estimation.checkpoint import Checkpoint
from pmmhmm.estimation.conversion import from_model, m_step_for, state_order, to_model
from pmmhmm.estimation.decay import warn_of_short_sequences
from pmmhmm.estimation.em import EM
from pmmhmm.estimation.guess import Guesser
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.estimation.settings import Settings
from pmmhmm.estimation.starts import Starter
from pmmhmm.inference.parameters import Parameters
from pmmhmm.models.fit_info import FitInfo
from pmmhmm.models.hmm import HMM


class FitRun:
    def __init__(self, prepared: PreparedData, settings: Settings, lag: Time) -> None:
        self.prepared, self.settings, self.lag = prepared, settings, prepared.lag_in_frames(lag)
        if settings.init is None:
            _check_enough_labels(prepared, settings.n_states)
        self.m_step = m_step_for(prepared, settings.chain(), settings.output_prior)
        self.expect = prepared.e_step(settings.n_states, self.lag).statistics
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
        resumed = (
            self.checkpoint.resume(self.expect, self.m_step, self.prepared.family)
            if self.checkpoint
            else None
        )
        if resumed:
            em, self.restarts = resumed
        else:
            em = self._first()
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
            first = self.m_step.constrained(from_model(self.prepared, settings.init, self.lag))
        self.latest = best = self._loop_from(first)
        if not settings.restarts:
            return best
        self._run_as_restart(best)
        for rng in generator(settings.seed).spawn(settings.restarts):
            em = self._loop_from(self._starter().random_guess(rng))
            self._run_as_restart(em)
            self.latest = best = max(best, em, key=lambda each: each.best.objective)
        return best

    def _loop_from(self, start: Parameters) -> EM:
        return EM.starting_at(start, self.expect, self.m_step, self.settings.accelerate)

    def _run_as_restart(self, em: EM) -> None:
        em.run(self.settings.tol, self.settings.max_iter, self._show)
        self.restarts.append(em.best.statistics.log_likelihood)

    def _starter(self) -> Starter:
        self.guesser = self.guesser or Guesser.at_lag(self.prepared, self.lag)
        return Starter(
            self.prepared,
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
        settings, prepared = self.settings, self.prepared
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
            prepared.lengths,
            prepared.labels,
            prepared.label_counts,
        ]

    def _model(self, em: EM) -> HMM:
        order = state_order(self.prepared, em.best.parameters)
        parameters, counts = (
            em.best.parameters.reordered(order),
            em.best.statistics.transitions[np.ix_(order, order)],
        )
        agree = diagnostics.count_at_best(self.restarts) == len(self.restarts) if self.restarts else None
        with collect_warnings() as doubts:
            self.prepared.warn_of_short_trajectories(self.lag)
            diagnostics.warn_of_search(em.converged, len(em.history), self.restarts)
            diagnostics.warn_of_needless_states(parameters, counts, self.lag)
            diagnostics.warn_of_broken_links(counts, self.lag)
            if self.settings.reversible and not warn_if_driven(counts, self.lag):
                self._warn_if_labels_are_driven()
            parameters.outputs._warn_of_fit(self.m_step.data)
            if len(self.prepared.lengths) > 1:
                warn_of_short_sequences(self.prepared, to_model(self.prepared, parameters, self.lag))
        warn_again(doubts)
        info = FitInfo(
            em.converged,
            len(em.history),
            em.best.statistics.log_likelihood,
            np.array(em.history),
            n_frames=self.prepared.n_frames,
            start=self.settings.start,
            reversible=self.settings.reversible,
            fixed_populations=self.settings.stationary_distribution is not None,
            transition_counts=counts,
            output_prior=self.settings.output_prior,
            restarts=tuple(self.restarts),
            restarts_agree=agree,
            warnings=(*self.prepared.warnings, *map(str, doubts)),
        )
        return to_model(self.prepared, parameters, self.lag, info)

    def _warn_if_labels_are_driven(self) -> None:
        """A cycle can hide inside the hidden states, as any does with only two of them."""
        if len(self.prepared.labels) > MOST_LABELS_TESTED:
            return
        if is_driven(counts := self.prepared.all_counts(self.lag), self.lag):
            warn_if_driven(counts, times_seen(counts, self.lag))


def _check_enough_labels(prepared: PreparedData, n_states: int) -> None:
    n = len(prepared.labels)
    if n == 1:
        raise InputError(
            f"The data is constant: its only label is {prepared.labels[0]}, so it shows no transitions. "
            "Check the file and the column, or cluster more finely."
        )
    if n_states > n:
        kind = "distinct labels" if prepared.summary.signal is None else "distinct levels of the signal"
        raise InputError(
            f"There are more states ({n_states}) than {kind} ({n}), so no starting model can be guessed. "
            "Ask for fewer states, cluster more finely, or give a starting model with init=."
        )
