"""The projected Markov model, straight from correlation matrices."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pmmhmm.data.arrays import whole_number
from pmmhmm.data.units import Time
from pmmhmm.errors import InputError, ModelWarning, warn
from pmmhmm.estimation.balance import MOST_LABELS_TESTED, is_driven
from pmmhmm.estimation.pmm_spectrum import spectrum_from_correlations
from pmmhmm.estimation.pmm_support import label_populations, longest_useful_lag, supported_processes
from pmmhmm.estimation.prepared_data import PreparedData, prepare
from pmmhmm.kinetics.matrices import row_sums
from pmmhmm.limits import MAX_STATES
from pmmhmm.models.pmm import PMM

_MULTIPLES = 4
_LARGEST_DRIFT = 0.02  # in total variation, between the populations at the two ends of the pairs


def fit_pmm(
    data: Any, rank: int, lag: Time, *, bins: Any = None, threads: int | None = None, client: Any = None
) -> PMM:
    """Estimate a projected Markov model from the correlation matrices at 1 to 4 times the lag.

    It needs no EM and no metastability, and its timescales carry no error from the choice of labels once the
    faster processes have died out. It assumes that the data is in equilibrium, with detailed balance; for
    short runs from chosen starts or for driven systems, use `fit`.

    Parameters
    ----------
    rank : int
        The number of processes with the stationary one, like the number of states of a hidden Markov model.
        Those that the data cannot support are NaN, with a warning.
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
        return pmm_prepared(prepared, rank, lag)


def pmm_prepared(prepared: PreparedData, rank: int, lag: Time) -> PMM:
    """`fit_pmm` on data that is prepared already."""
    lag = prepared.lag_in_frames(lag)
    if 2 * lag >= prepared.lengths.max():
        raise InputError(
            f"The lag of {lag:,} frames is too long for the direct PMM, which needs frames two lags apart; "
            f"the longest trajectory has {prepared.lengths.max():,}. Choose a shorter lag."
        )
    prepared.warn_of_short_trajectories(2 * lag)
    multiples = np.clip(longest_useful_lag(prepared.lengths) // lag, 2, _MULTIPLES)
    counts = [prepared.transition_counts(multiple * lag) for multiple in range(1, multiples + 1)]
    _warn_if_out_of_equilibrium(prepared, counts, lag)
    supported = 1 + len(supported_processes(prepared, lag, rank - 1, by_modulus=True))
    eigenvalues, projected = spectrum_from_correlations(counts, supported, label_populations(prepared))
    missing = (0, rank - supported)
    model = PMM(
        np.pad(eigenvalues, missing, constant_values=np.nan),
        np.pad(projected, (missing, (0, 0)), constant_values=np.nan),
        lag,
        dt=(prepared.dt, prepared.time_unit),
        labels=prepared.labels,
        discretisation=prepared.discretisation,
    )
    _warn_if_unsupported(model)
    return model


def _warn_if_unsupported(model: PMM) -> None:
    found, n = int(np.isfinite(model.eigenvalues).sum()), len(model.labels)
    if found < model.rank:
        cause = f"there are only {n} labels" if found == n else "the other processes are lost in the noise"
        warn(
            f"The data supports a direct PMM of rank {found}, not {model.rank}: {cause}. The missing "
            "timescales are NaN. Lower the rank, or try a shorter lag, finer labels or more data.",
            ModelWarning,
        )


def _warn_if_out_of_equilibrium(prepared: PreparedData, counts: list[sparse.csr_array], lag: int) -> None:
    pairs = counts[-1].sum()
    drift = np.abs(row_sums(counts[-1]) - row_sums(counts[-1].T)).sum() / (2 * pairs)
    # The two ends of a trajectory differ by chance. In equilibrium that averages out over the trajectories.
    lengths = prepared.lengths[prepared.lengths > len(counts) * lag]
    ends = np.minimum(lengths - len(counts) * lag, len(counts) * lag).astype(float)
    by_chance = (2 * np.sqrt(ends @ ends) + np.sqrt(len(prepared.labels) * ends.sum())) / pairs
    if drift > max(_LARGEST_DRIFT, by_chance):
        finding = "the populations drift along the trajectories"
    elif len(prepared.labels) <= MOST_LABELS_TESTED and is_driven(counts[0], lag):
        finding = "the data breaks detailed balance"
    else:
        return
    warn(
        f"The direct PMM assumes equilibrium, but {finding}, so its timescales are biased. Use pmmhmm.fit.",
        ModelWarning,
    )
