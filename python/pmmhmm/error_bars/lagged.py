"""Error bars of a transition matrix at a lag and its outputs, as `fit` finds them."""

from __future__ import annotations

import numpy as np

from pmmhmm._progress import progress_bar
from pmmhmm.error_bars.bayes import posterior_samples
from pmmhmm.error_bars.bootstrap import bootstrap_samples
from pmmhmm.error_bars.expansion import Expansion
from pmmhmm.error_bars.gibbs import Gibbs
from pmmhmm.error_bars.matching import as_model
from pmmhmm.error_bars.rare_processes import warn_of_rare_processes
from pmmhmm.error_bars.samples import Samples
from pmmhmm.errors import (
    InputError,
)
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.models.hmm import HMM


def lagged_samples(
    prepared: PreparedData,
    model: HMM,
    method: str,
    count: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Samples:
    info = model.fit_info
    if method == "bayes" and info is not None and info.start == "equilibrium" and not info.reversible:
        raise InputError(
            'method="bayes" cannot sample a fit with both start="equilibrium" and reversible=False. '
            'Use method="bootstrap", or fit with start="free".'
        )
    with progress_bar("error bars, passes", progress) as bar:
        expansion = Expansion(prepared, model, bar.update)
    optimum = expansion.optimum
    warn_of_rare_processes(as_model(optimum.parameters, model), optimum.statistics.transitions)
    r_hat = effective = None
    with progress_bar(method, progress, count if method == "bootstrap" else Gibbs.draws_needed(count)) as bar:
        if method == "bootstrap":
            samples = bootstrap_samples(expansion, count, rng, bar.update)
        else:
            draws = posterior_samples(expansion, count, rng, bar.update)
            samples, r_hat, effective = draws.samples, draws.r_hat, draws.effective_samples
    models = tuple(as_model(sample, model) for sample in samples)
    return Samples(models, len(expansion.blocks), r_hat, effective)
