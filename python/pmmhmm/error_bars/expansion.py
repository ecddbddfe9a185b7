"""The fit to second order around its optimum, which both methods start from."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.chains.lagged_estimator import ChainEstimator
from pmmhmm.error_bars.blocking import TaperedBlocks
from pmmhmm.error_bars.coordinates import Coordinates
from pmmhmm.error_bars.matching import matched
from pmmhmm.error_bars.rare_processes import kinetic_summaries
from pmmhmm.error_bars.response import measure_response
from pmmhmm.errors import ConvergenceWarning, InputError, ModelWarning, warn
from pmmhmm.estimation.acceleration import Accelerator
from pmmhmm.estimation.conversion import from_model, m_step_for
from pmmhmm.estimation.em import EM, Estimate, evaluate
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.parameters import Parameters, Statistics
from pmmhmm.models.hmm import HMM

_TOLERANCE, _MOST_ITERATIONS = 1e-3, 1000
_FIRST_TRIALS, _MORE_TRIALS = 5, 10
# A second step beside the first. Weakly determined outputs make it overshoot, so it overstates the error.
_CLEARLY_LINEAR, _STILL_LINEAR = 0.5, 2.0
_UNSEEN_JUMPS = 0.25
_NEGLIGIBLE_STEP = 1e-5
_NOTICEABLE_GAIN = 0.5  # in log-likelihood for each lagged sequence: about one standard error


class Expansion:
    """The optimum next to a model, the blocks of the data, and how the optimum responds to their weights."""

    def __init__(
        self, prepared: PreparedData, model: HMM, after_pass: Callable[[], None] = lambda: None
    ) -> None:
        self.prepared, self.lag, self._after_pass = prepared, model.lag, after_pass
        output_prior = 1.0 if model.fit_info is None else model.fit_info.output_prior
        self.m_step = m_step_for(prepared, _constraints(model), output_prior)
        self.e_step = prepared.e_step(model.n_states, model.lag)
        self.optimum = self._optimum_near(model)
        self.coordinates = Coordinates(self.optimum, self.m_step, len(prepared.lengths))
        self.blocks = TaperedBlocks(prepared, self.coordinates.centre, model.lag)
        counts = self.optimum.statistics.transitions
        self.unseen = (counts < _UNSEEN_JUMPS * model.lag) & ~np.eye(len(counts), dtype=bool)  # transitions
        self.response = measure_response(self.coordinates, self._em_map, ~self.unseen.ravel())
        # Steps are taken from here, so that what is left of the fit's own convergence is not magnified.
        self._origin = self.coordinates.position(
            self.m_step.maximise(self.optimum.statistics, self.coordinates.centre)
        )

    def em_step(self, weights: Floats) -> Parameters:
        """One EM step from the optimum, with a weight for each block. It needs no pass over the data."""
        return self.m_step.maximise(self.blocks.weighted(weights), self.coordinates.centre)

    def reweighted(self, weights: Floats) -> Parameters:
        """Where EM would end with these weights, to first order in what is hidden."""
        plain = self.em_step(weights)
        return self.coordinates.parameters(
            self.response.of(self.coordinates.position(plain) - self._origin), plain
        )

    def is_linear(self, rng: np.random.Generator) -> bool:
        """Whether, for random weights, a second Newton step stays on the scale of the one in `reweighted`.

        It is judged on each timescale and population, at one pass over the data for each trial.
        """
        steps = [self._two_steps(self.blocks.random_weights(rng)) for _ in range(_FIRST_TRIALS)]
        first, second = np.median(steps, axis=0)
        if (second < _CLEARLY_LINEAR * first + _NEGLIGIBLE_STEP).all():
            return True
        steps += [self._two_steps(self.blocks.random_weights(rng)) for _ in range(_MORE_TRIALS)]
        first, second = np.median(steps, axis=0)
        return bool((second < _STILL_LINEAR * first + _NEGLIGIBLE_STEP).all())

    def in_order(self, sample: Parameters) -> Parameters:
        """With its states matched to the model's, unless constraints tie them to their places."""
        is_tied = self.m_step.chain.populations is not None or not self.coordinates.centre.transitions.all()
        return sample if is_tied else matched(sample, self.coordinates.centre)

    def _two_steps(self, weights: Floats) -> Floats:
        """How far each of two Newton steps moves the kinetics, shape (2, quantities)."""
        coordinates, first = self.coordinates, self.reweighted(weights)
        statistics = self.blocks.statistics(first, weights)
        if not np.isfinite(statistics.log_likelihood):
            return np.repeat([[0.0], [np.inf]], 2 * first.n_states - 1, axis=1)
        position, plain = coordinates.position(first), self.m_step.maximise(statistics, first)
        step = self.response.of(coordinates.position(plain) - position - self._origin)
        path = (coordinates.centre, first, coordinates.parameters(position + step, plain))
        return np.abs(np.diff(kinetic_summaries(np.array([each.transitions for each in path])), axis=0))

    def _em_map(self, position: Floats) -> Floats:
        parameters = self.coordinates.parameters(position)
        return self.coordinates.position(self.m_step.maximise(self._expect(parameters), parameters))

    def _expect(self, parameters: Parameters) -> Statistics:
        statistics = self.e_step.statistics(parameters)
        self._after_pass()
        return statistics

    def _optimum_near(self, model: HMM) -> Estimate:
        start = from_model(self.prepared, model, model.lag)
        first = evaluate(start, self._expect, self.m_step)
        if not np.isfinite(first.statistics.log_likelihood):
            raise InputError(
                "The data has probability zero under this model. Pass the data that it was fitted to, or "
                "give it small positive probabilities in place of its zeros."
            )
        em = EM(self._expect, self.m_step, first, Accelerator()).run(_TOLERANCE, _MOST_ITERATIONS)
        gain = em.best.statistics.log_likelihood - first.statistics.log_likelihood
        if not em.converged:
            warn(
                f"No optimum was reached in {_MOST_ITERATIONS:,} iterations from this model, so the "
                "intervals are rough. Try fewer states.",
                ConvergenceWarning,
            )
        elif gain > _NOTICEABLE_GAIN * model.lag:
            warn(
                f"The model is not the best fit to this data: fitting it raises the log-likelihood by "
                f"{gain:,.1f}. The intervals lie around that better fit, and need not hold the model's own "
                "values. Get it with fit(..., init=model).",
                ModelWarning,
            )
        return em.best


def _constraints(model: HMM) -> ChainEstimator:
    """Those of the fit. A model without one keeps detailed balance if it has it."""
    info = model.fit_info
    if info is None:
        return ChainEstimator("free", model.reversible)
    populations = model.stationary_distribution if info.fixed_populations else None
    return ChainEstimator(info.start, info.reversible, populations)
