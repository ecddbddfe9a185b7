"""Error bars of the estimates that come straight from correlations, by reweighting blocks of time."""

from __future__ import annotations

from collections.abc import Callable
from operator import mul
from typing import Any

import numpy as np

from pmmhmm._progress import progress_bar
from pmmhmm._types import Floats
from pmmhmm.error_bars.samples import Samples
from pmmhmm.errors import InputError, collect_warnings
from pmmhmm.estimation.anchoring import Anchor
from pmmhmm.estimation.conversion import from_model, to_model
from pmmhmm.estimation.decay import Decay
from pmmhmm.estimation.pmm import as_pmm, compared_lags
from pmmhmm.estimation.pmm_any_start import spectrum_from_moments, triple_moments
from pmmhmm.estimation.pmm_spectrum import spectrum_from_correlations
from pmmhmm.estimation.pmm_support import compact, independent_blocks, margins
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.inference.parameters import Statistics
from pmmhmm.models.hmm import HMM
from pmmhmm.models.pmm import PMM

# The number of blocks, and what makes a model from a weight for each.
Estimator = tuple[int, Callable[[Floats], Any]]

_FEWEST_BLOCKS = 3


def direct_samples(
    prepared: PreparedData,
    model: HMM | PMM,
    method: str,
    count: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Samples:
    """For a direct PMM, or a hidden Markov model that is anchored to one."""
    if method != "bootstrap":
        raise InputError(
            'This model comes from correlations, and so has no posterior. Use method="bootstrap".'
        )
    n_blocks, estimate = _of_pmm(prepared, model) if isinstance(model, PMM) else _of_anchored(prepared, model)
    if n_blocks < _FEWEST_BLOCKS:
        raise InputError("There is too little data for error bars. Add data, or fit at a shorter lag.")
    models = []
    with progress_bar(method, progress, count) as bar, collect_warnings():  # the fit has given them
        for _ in range(count):
            # The variance of the weights is random, so that few blocks give Student's distribution.
            shape = max(rng.chisquare(n_blocks - 1) / n_blocks - 1 / n_blocks, 0.1)
            weights = rng.standard_gamma(shape, n_blocks) + 1e-6
            models.append(estimate(weights / weights.mean()))
            bar.update()
    return Samples(tuple(models), n_blocks)


def _of_pmm(prepared: PreparedData, model: PMM) -> Estimator:
    rank, lag = int(np.isfinite(model.eigenvalues).sum()), model.lag
    # Populations that are counted from the frames remember as long as the slowest process does.
    memory = np.nanmax(model.timescales, initial=0.0) / model.dt if model.equilibrium else 0.0
    blocks = independent_blocks(prepared.lengths, lag, memory)

    def pmm(spectrum: tuple[Floats, Floats]) -> PMM:
        return as_pmm(prepared, *spectrum, model.rank, lag, model.equilibrium)

    if not model.equilibrium:
        moments = triple_moments(prepared, lag, rank, blocks)
        return len(moments), lambda weights: pmm(spectrum_from_moments(np.tensordot(weights, moments, 1)))
    counts = [
        list(map(compact, prepared.block_counts(each, blocks))) for each in compared_lags(prepared, lag)
    ]
    frames = np.add(*margins(counts[0]))
    # The model's own populations are the centre, as they count the frames at the ends in full.
    changes = (frames + 1e-9) / (frames + 1e-9).sum(axis=0)

    def estimate(weights: Floats) -> PMM:
        populations = (prepared.label_counts + 1e-9) * (weights @ changes)
        matrices = [sum(map(mul, by_block, weights)) for by_block in counts]
        return pmm(spectrum_from_correlations(matrices, rank, populations / populations.sum()))

    return len(blocks), estimate


def _of_anchored(prepared: PreparedData, model: HMM) -> Estimator:
    decay = Decay.of(prepared, model.n_states, model.lag)
    if decay is None or model.fit_info is None:
        raise InputError("The data is too short for this model. Pass the data that it was fitted to.")
    anchor, parameters = Anchor.like(prepared, model.fit_info, decay), from_model(prepared, model, model.lag)
    each = prepared.e_step(model.n_states, model.lag, blocks=decay.blocks).block_statistics(parameters)
    sums = [
        np.array([getattr(block, name) for block in each])
        for name in ("transitions", "first_states", "outputs")
    ]

    def estimate(weights: Floats) -> HMM:
        statistics = Statistics(0.0, *(np.tensordot(weights, part, 1) for part in sums))
        products = np.tensordot(weights, decay.products, 1)
        return to_model(prepared, anchor.maximise(statistics, parameters, products), model.lag)

    return len(each), estimate
