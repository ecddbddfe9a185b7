"""The projected Markov model, straight from correlation matrices."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.data.arrays import whole_number
from pmmhmm.data.units import Time
from pmmhmm.errors import InputError, ModelWarning, warn
from pmmhmm.estimation.balance import MOST_LABELS_TESTED, is_driven
from pmmhmm.estimation.pmm_any_start import spectrum_from_moments, triple_moments
from pmmhmm.estimation.pmm_spectrum import spectrum_from_correlations
from pmmhmm.estimation.pmm_support import (
    USELESS_ERROR,
    jackknife_errors,
    label_populations,
    longest_useful_lag,
    supported_processes,
)
from pmmhmm.estimation.prepared_data import PreparedData, prepare
from pmmhmm.inference.blocks import time_blocks
from pmmhmm.kinetics.matrices import row_sums
from pmmhmm.kinetics.spectrum import decay_rates
from pmmhmm.limits import MAX_STATES
from pmmhmm.models.pmm import PMM

_MULTIPLES, _BLOCKS = 4, 16
_LARGEST_DRIFT = 0.02  # in total variation, between the populations at the two ends of the pairs


def fit_pmm(
    data: Any,
    rank: int,
    lag: Time,
    *,
    equilibrium: bool = True,
    bins: Any = None,
    threads: int | None = None,
    client: Any = None,
) -> PMM:
    """Estimate a projected Markov model from the correlation matrices at a few multiples of the lag.

    It needs no EM and no metastability, and its timescales carry no error from the choice of labels once the
    faster processes have died out. It assumes detailed balance; for driven systems, use `fit`.

    Parameters
    ----------
    rank : int
        The number of processes with the stationary one, like the number of states of a hidden Markov model.
        Those that the data cannot support are NaN, with a warning.
    equilibrium : bool
        Whether the frames are a sample of equilibrium, as those of long runs are. With False the runs may
        start anywhere, and need only be longer than two lags. The populations and observables of the model
        are still those of equilibrium.
    data, lag, bins, threads, client
        As for `fit`.

    Examples
    --------
    >>> from pmmhmm import systems
    >>> system = systems.workload("short_trace")
    >>> model = fit_pmm(system.trajectories, rank=2, lag=5)
    >>> bool(abs(model.timescales[0] / system.timescales[0] - 1) < 0.2)
    True
    """
    rank = whole_number(rank, "The rank", 1, MAX_STATES)
    with prepare(data, bins=bins, threads=threads, client=client) as prepared:
        return pmm_prepared(prepared, rank, lag, equilibrium)


def pmm_prepared(
    prepared: PreparedData, rank: int, lag: Time, equilibrium: bool = True, supported: int | None = None
) -> PMM:
    """`fit_pmm` on data that is prepared already. `supported` is the rank that it is known to support."""
    lag = prepared.lag_in_frames(lag)
    if 2 * lag >= prepared.lengths.max():
        raise InputError(
            f"The lag of {lag:,} frames is too long for the direct PMM, which needs frames two lags apart; "
            f"the longest trajectory has {prepared.lengths.max():,}. Choose a shorter lag."
        )
    prepared.warn_of_short_trajectories(2 * lag)
    supported = supported or 1 + len(supported_processes(prepared, lag, rank - 1, by_modulus=True))
    if equilibrium:
        lags = compared_lags(prepared, lag)
        counts = list(map(prepared.transition_counts, lags))
        spectrum = spectrum_from_correlations(counts, supported, label_populations(prepared))
        if populations_drift(prepared, lags[-1]):
            _warn_of_bias(
                "equilibrium, but the populations drift along the trajectories", "equilibrium=False"
            )
    else:
        moments = triple_moments(prepared, lag, supported, time_blocks(prepared.lengths, _BLOCKS))
        spectrum = spectrum_from_moments(moments.sum(axis=0))
        _warn_if_noisy(moments, spectrum[0])
    if len(prepared.labels) <= MOST_LABELS_TESTED and is_driven(prepared.transition_counts(lag), lag):
        _warn_of_bias("detailed balance, but the data breaks it", "pmmhmm.fit with reversible=False")
    model = as_pmm(prepared, *spectrum, rank, lag, equilibrium)
    _warn_if_unsupported(model)
    return model


def compared_lags(prepared: PreparedData, lag: int) -> list[int]:
    """Those whose counts the estimate in equilibrium is made from."""
    multiples = int(np.clip(longest_useful_lag(prepared.lengths) // lag, 2, _MULTIPLES))
    return [multiple * lag for multiple in range(1, multiples + 1)]


def as_pmm(
    prepared: PreparedData, eigenvalues: Floats, projected: Floats, rank: int, lag: int, equilibrium: bool
) -> PMM:
    """The model, with NaN for the processes that it lacks of `rank`."""
    missing = (0, rank - len(eigenvalues))
    return PMM(
        np.pad(eigenvalues, missing, constant_values=np.nan),
        np.pad(projected, (missing, (0, 0)), constant_values=np.nan),
        lag,
        labels=prepared.labels,
        equilibrium=equilibrium,
        **prepared.model_arguments,
    )


def populations_drift(prepared: PreparedData, lag: int) -> bool:
    """Whether the labels at the two ends of pairs `lag` apart differ by more than in equilibrium."""
    counts = prepared.transition_counts(lag)
    pairs = counts.sum()
    drift = np.abs(row_sums(counts) - row_sums(counts.T)).sum() / (2 * pairs)
    # The two ends of a trajectory differ by chance. In equilibrium that averages out over the trajectories.
    ends = np.minimum(prepared.lengths[prepared.lengths > lag] - lag, lag).astype(float)
    by_chance = (2 * np.sqrt(ends @ ends) + np.sqrt(len(prepared.labels) * ends.sum())) / pairs
    return bool(drift > max(_LARGEST_DRIFT, by_chance))


def _warn_if_noisy(moments: Floats, eigenvalues: Floats) -> None:
    """Over a lag that is very short beside a timescale, noise in the labels swamps the decay."""
    others = [spectrum_from_moments(each)[0][1:] for each in moments.sum(axis=0) - moments]
    noisy = (jackknife_errors(decay_rates(others)) > USELESS_ERROR) & np.isfinite(eigenvalues[1:])
    if noisy.any():
        warn(
            f"The direct PMM cannot measure timescale {noisy.argmax() + 1} at this lag: its decay is lost in "
            "the noise. Try a longer lag, or add data.",
            ModelWarning,
        )


def _warn_of_bias(finding: str, remedy: str) -> None:
    warn(f"The direct PMM assumes {finding}, so its timescales are biased. Use {remedy}.", ModelWarning)


def _warn_if_unsupported(model: PMM) -> None:
    found, n = int(np.isfinite(model.eigenvalues).sum()), len(model.labels)
    if found < model.rank:
        cause = f"there are only {n} labels" if found == n else "the other processes are lost in the noise"
        warn(
            f"The data supports a direct PMM of rank {found}, not {model.rank}: {cause}. The missing "
            "timescales are NaN. Lower the rank, or try a shorter lag, finer labels or more data.",
            ModelWarning,
        )
