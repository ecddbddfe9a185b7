"""How fast correlations decay in the data, beside a hidden Markov model's timescales.

The timescales are those of the direct PMM for runs that start anywhere. They owe nothing to the model, so
they can check it, and stand in for its transitions where the likelihood is biased.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.data.phrases import counted
from pmmhmm.data.units import format_time
from pmmhmm.errors import InputError, ModelWarning, collect_warnings, warn
from pmmhmm.estimation.pmm_any_start import slow_functions
from pmmhmm.estimation.pmm_support import independent_blocks, jackknife_errors, typical_length
from pmmhmm.estimation.prepared_data import PreparedData
from pmmhmm.estimation.triples import pair_products, sum_triples
from pmmhmm.inference.blocks import Blocks
from pmmhmm.kinetics.spectrum import timescales
from pmmhmm.models.hmm import HMM

_ENOUGH_TRIPLES = 1 << 19
_FEW_STEPS = 30  # in a lagged sequence; with more, its two ends bias no timescale by much
_SHORT_RUN = 4  # slowest timescales
_BIAS_OF_NOTE = 0.1
_SIGNIFICANT = 3.0  # standard errors


@dataclass(frozen=True, eq=False)
class Decay:
    """The products (blocks, 2, rank, rank) of the slow functions (n, rank), one and two lags apart."""

    lag: int
    blocks: Blocks
    functions: Floats
    products: Floats

    @classmethod
    def of(cls, prepared: PreparedData, rank: int, lag: int) -> Decay | None:
        """None if there are too few labels, or too few frames two lags apart."""
        if not 2 <= rank <= len(prepared.labels):
            return None
        blocks = independent_blocks(prepared.lengths, lag)
        # Triples that start far less than a lag apart say the same.
        every = max(min(prepared.n_frames // _ENOUGH_TRIPLES, lag // 8), 1)
        try:
            with collect_warnings():  # of eigenvalues that crowd together, as those of noise do
                functions = slow_functions(prepared, lag, rank)
            products = sum_triples(prepared, lag, blocks, partial(pair_products, functions), every)
        except InputError:
            return None
        return cls(lag, blocks, functions, products) if products.any(axis=(1, 2, 3)).sum() > 2 else None

    def timescales(self) -> tuple[Floats, Floats]:
        """In frames, slowest first, and the standard errors of their logarithms by the jackknife."""
        total = self.products.sum(axis=0)
        found, *others = timescales_from(np.concatenate([[total], total - self.products]), self.lag)
        return found, jackknife_errors(np.array(others))


def propagator(products: Floats) -> Floats:
    """What carries the means of the functions on by one lag, from sums (..., 2, p, p) of `pair_products`."""
    return np.linalg.pinv(products[..., 0, :, :]) @ products[..., 1, :, :]


def timescales_from(products: Floats, lag: int) -> Floats:
    """Those of the `propagator`, in frames and slowest first."""
    values = np.linalg.eigvals(propagator(products))
    moduli = np.abs(values)
    np.put_along_axis(moduli, np.abs(values - 1).argmin(axis=-1)[..., None], np.inf, axis=-1)
    return timescales(-np.sort(-moduli)[..., 1:], lag)


def disagreement(model: HMM, decay: Decay | None, tolerance: float) -> str | None:
    """In words, the timescale that is furthest from the direct one, if beyond noise and `tolerance`."""
    if decay is None:
        return None
    direct, errors = decay.timescales()
    with np.errstate(all="ignore"):
        ratios = direct * model.dt / model.timescales
        # The noise is even about the rate, and not about its logarithm.
        excess = np.minimum(
            np.abs(np.log(ratios)) / np.log1p(tolerance), np.abs(ratios - 1) / (_SIGNIFICANT * errors)
        )
    excess = np.nan_to_num(excess)
    excess[model.timescales < decay.lag * model.dt] = 0.0
    if excess[worst := int(excess.argmax())] <= 1:
        return None
    own, other = (format_time(time[worst], model.time_unit) for time in (model.timescales, direct * model.dt))
    return (
        f"the model's timescale {worst + 1} is {own}, but correlations decay in {other} ± {errors[worst]:.0%}"
    )


def has_short_runs(prepared: PreparedData, model: HMM) -> bool:
    """Whether a typical trajectory sees the slowest process a few times at most."""
    slowest = model.timescales.max(initial=0.0) / model.dt
    return len(prepared.lengths) > 1 and typical_length(prepared.lengths) < _SHORT_RUN * slowest


def warn_of_short_sequences(prepared: PreparedData, model: HMM) -> None:
    """Where a jump near the end of a sequence passes for noise in the outputs, the timescales are too long.

    Data that truly comes from a hidden Markov model has no such bias, so the data is asked.
    """
    length = typical_length(prepared.lengths)
    if length > _FEW_STEPS * model.lag or not has_short_runs(prepared, model):
        return
    if length <= 2 * model.lag:
        finding = "two frames cannot tell a jump from noise in the outputs"
    elif not (
        finding := disagreement(model, Decay.of(prepared, model.n_states, model.lag), _BIAS_OF_NOTE) or ""
    ):
        return
    warn(
        f"The trajectories are too short for this fit: they are about {counted(round(length), 'frame')} long "
        f"at a lag of {model.lag:,}, and {finding}. Use pmmhmm.suggest or pmmhmm.analyze with no lag, or "
        "fit_pmm(..., equilibrium=False).",
        ModelWarning,
    )
