"""Error bars of a model with rates on a scheme. It has few coordinates, so both kinds work on those."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pmmhmm._progress import progress_bar
from pmmhmm._types import Floats
from pmmhmm.error_bars.hamiltonian import CHAINS, draws_needed, hamiltonian_draws
from pmmhmm.error_bars.mixing import mixing
from pmmhmm.error_bars.samples import Samples
from pmmhmm.errors import ConvergenceWarning, InputError, ModelWarning, warn
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.estimation.rates.cell_data import CellData
from pmmhmm.estimation.rates.conversion import hypothesis_of, mechanism_of, model_parts
from pmmhmm.estimation.rates.curvature import Curvature
from pmmhmm.estimation.rates.likelihood import Likelihood
from pmmhmm.estimation.rates.optimum import refit
from pmmhmm.models.hmm import HMM

_FEWEST_BLOCKS, _MOST_BLOCKS, _FRAMES_IN_A_BLOCK = 24, 128, 20
_TOLERANCE, _MOST_ITERATIONS = 1e-3, 1000
_NOT_THE_BEST = 1.0  # a gain in log-likelihood
_LARGEST_R_HAT = 1.1
_NEAR_ZERO = 1e-4  # of a root's error; it keeps the chain of a sample connected


def rate_samples(
    prepared: PreparedData,
    model: HMM,
    method: str,
    count: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Samples:
    data = CellData(prepared.engine, model.discretisation, int(prepared.label_counts.sum()))
    likelihood = Likelihood(data, hypothesis_of(model))
    curvature = _about_the_optimum(likelihood, model)
    n_blocks, r_hat, effective = 1, None, None
    if method == "bootstrap":
        positions, n_blocks = _reweighted(likelihood, curvature, count, rng)
    else:
        with progress_bar(method, progress, draws_needed(count)) as bar:
            positions, r_hat, effective = _posterior(likelihood, curvature, count, rng, bar.update)
    mechanisms = map(likelihood.coordinates.mechanism, positions)
    models = tuple(model._sibling(*model_parts(data, likelihood.hypothesis, each)) for each in mechanisms)
    return Samples(models, n_blocks, r_hat, effective)


def _about_the_optimum(likelihood: Likelihood, model: HMM) -> Curvature:
    given = likelihood.near(*mechanism_of(model, likelihood.data))
    info = model.fit_info
    if info is not None and info.converged and abs(given.log_likelihood - info.log_likelihood) < _TOLERANCE:
        return Curvature(likelihood, given)
    best = refit(likelihood.data, given, likelihood.hypothesis, _TOLERANCE, _MOST_ITERATIONS)
    if (gain := best.log_likelihood - given.log_likelihood) > _NOT_THE_BEST:
        warn(
            f"The model is not the best fit to this data: fitting it again gained {gain:,.1f} in "
            "log-likelihood, and the intervals are about that fit. Pass the data that was fitted.",
            ModelWarning,
        )
    return Curvature(likelihood, best)


def _reweighted(
    likelihood: Likelihood, curvature: Curvature, count: int, rng: np.random.Generator
) -> tuple[Floats, int]:
    """Where one Newton step leads under random weights on blocks of time."""
    data, fit, coordinates = likelihood.data, curvature.fit, likelihood.coordinates
    # Molecules may differ, so a block holds at least about one of them if there are enough.
    wanted = len(data.lengths) if len(data.lengths) >= 2 * _FEWEST_BLOCKS else _MOST_BLOCKS
    scores, visits = likelihood.scores(
        fit, max(min(wanted, _MOST_BLOCKS, data.n_seen // _FRAMES_IN_A_BLOCK), 1)
    )
    scores = scores[visits.any(axis=1)] @ curvature.spread
    n_blocks, size = scores.shape
    if n_blocks < 3:
        raise InputError("There is too little data for error bars. Add data.")
    scores -= scores.mean(axis=0)
    ratios, directions = np.linalg.eigh(scores.T @ scores * n_blocks / (n_blocks - 1))
    # Under a true model the ratios scatter about 1. Far lower ones are of jumps too few for blocks to show.
    ratios = np.where(ratios < max(0.8 * (1 - min(size / n_blocks, 1) ** 0.5) ** 2, 0.5), 1.0, ratios)
    student = np.sqrt((n_blocks - 1) / rng.chisquare(n_blocks - 1, (count, 1)))
    spread = curvature.spread @ (directions * np.sqrt(ratios)) @ directions.T
    errors = student * rng.standard_normal((count, size)) @ spread.T
    positions, squared = fit.position + errors, coordinates.squared
    least = _NEAR_ZERO * likelihood.scales(fit)[squared]
    positions[:, squared] = np.maximum(positions[:, squared], least)
    return positions.clip(coordinates.low, coordinates.high), n_blocks


def _posterior(
    likelihood: Likelihood,
    curvature: Curvature,
    count: int,
    rng: np.random.Generator,
    advance: Callable[[], None],
) -> tuple[Floats, float, float]:
    """The prior is flat in the coordinates, which is Jeffreys' for a rate whose jumps can be counted."""
    coordinates = likelihood.coordinates

    def folded(offsets: Floats) -> tuple[Floats, Floats]:
        """Mirrored into the bounds, with the direction in which each coordinate then runs."""
        span = coordinates.high - coordinates.low
        turns = (curvature.fit.position + offsets @ curvature.spread.T - coordinates.low) % (2 * span) - span
        return coordinates.high - np.abs(turns), -np.sign(turns)

    def log_density(offset: Floats) -> tuple[float, Floats]:
        position, signs = folded(offset)
        point = likelihood.at(position)
        return point.log_likelihood, (signs * point.gradient_at(position)) @ curvature.spread

    positions = folded(hamiltonian_draws(log_density, curvature.spread.shape[1], count, rng, advance))[0]
    links = likelihood.hypothesis.scheme.links
    rates = np.array([[coordinates.mechanism(each).rates[links] for each in chain] for chain in positions])
    r_hat, effective = mixing(rates / (rates.mean(axis=(0, 1)) + 1e-300))
    if r_hat > _LARGEST_R_HAT:
        warn(
            f"The {CHAINS} chains of the sampler have not mixed: R-hat is {r_hat:.2f}, so the intervals "
            "are rough. Raise n_samples, or use a smaller scheme.",
            ConvergenceWarning,
        )
    return positions.transpose(1, 0, 2).reshape(-1, positions.shape[2])[:count], r_hat, effective
