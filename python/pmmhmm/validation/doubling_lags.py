"""A first look at the kinetics, from the counts at lags that double: no model is fitted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import InputError, collect_warnings
from pmmhmm.estimation.pmm_support import (
    Processes,
    label_populations,
    longest_useful_lag,
    shares_in,
    supported_processes,
)
from pmmhmm.estimation.prepared_data import PreparedData

CLEAR_GAP = 2.5  # diffusion in a single well has a ratio of 2 between its slowest timescales

_BIMODAL = 0.75  # Sarle's coefficient: 1/3 in a harmonic well, 2/3 in a flat one, and 1 for two values
_CLIFF = 0.5
_FAINTEST = 0.1  # a process that shows less than this, beside the clearest, is too faint to make a state
_RESOLVED = 3.0  # lags in a timescale, for the decay over one lag to be that process's own
_READINGS = 3  # of which the median is taken: where two processes cross, one octave mixes them up
_UNREAD = 0.02  # a decay over one lag, with more octaves to come than there are readings
_DEFAULT_LAGS = 10
_MOST_PAIRS, _PAIRS_PER_LABEL = 1 << 20, 500  # taken evenly from all through the data


@dataclass(frozen=True, eq=False)
class RoughSpectrum:
    """`gaps[i]` is the ratio of `timescales[i]` to the next. The last is NaN if the spectrum fades out."""

    timescales: Floats  # of the clear processes, in frames, slowest first
    gaps: Floats
    shares: Floats  # of the frames that take part in each
    n_supported: int  # with the faint processes
    complete: bool = False  # whether there are as many as the labels can show
    bimodal: bool = False  # whether the slowest process has two sides, with few frames between them

    @property
    def has_gap(self) -> bool:
        return bool((self.gaps >= CLEAR_GAP).any())


def rough_spectrum(prepared: PreparedData, most: int) -> RoughSpectrum:
    """Up to `most` processes.

    How fast an autocorrelation falls from one lag to two does not depend on how well the labels show the
    process. It is read at the longest lags that resolve the process, where faster ones disturb it least.
    """
    octaves = _octaves(prepared, most)
    if not octaves:
        return RoughSpectrum(np.empty(0), np.empty(0), np.empty(0), 0)
    shortest = min(octaves)
    readings: list[list[float]] = [[] for _ in range(_count_clear(octaves[shortest]))]
    for lag, processes in octaves.items():
        # Too little decay to measure says only that the process outlasts the data.
        decays = np.maximum(np.log(processes.first / processes.second), lag / prepared.n_frames)
        for values, decay in zip(readings, decays[: _count_clear(processes)], strict=False):
            if decay <= 1 / _RESOLVED or not values:
                values.append(lag / decay)
    timescales = -np.sort([-np.median(values[-_READINGS:]) for values in readings])
    gaps = np.append(
        timescales[:-1] / timescales[1:], _last_gap(octaves[shortest], timescales[-1] / shortest)
    )
    complete = len(timescales) == np.count_nonzero(prepared.label_counts) - 1
    # Nothing shows what comes after a complete spectrum. The labels may be the states, unless they are slices
    # of a signal, but any clear gap further up is the better evidence.
    if complete and (len(gaps) == 1 or (prepared.discretisation is None and prepared.summary.signal is None)):
        gaps[-1] = CLEAR_GAP
    populations, functions = label_populations(prepared), octaves[shortest].functions[:, : len(timescales)]
    shares, n_supported = shares_in(populations, functions), max(map(len, octaves.values()))
    skew, kurtosis = populations @ functions[:, :1] ** [3, 4]
    return RoughSpectrum(timescales, gaps, shares, n_supported, complete, skew**2 + 1 > _BIMODAL * kurtosis)


def default_lags(prepared: PreparedData) -> list[int]:
    """Lags spread evenly on a logarithmic axis, from one frame to half the slowest timescale."""
    slowest = rough_spectrum(prepared, 1).timescales.max(initial=0.0)
    longest = min(max(slowest / 2, _DEFAULT_LAGS), longest_scanned_lag(prepared))
    return np.unique(np.geomspace(1, longest, _DEFAULT_LAGS).round().astype(int)).tolist()


def longest_scanned_lag(prepared: PreparedData) -> int:
    """One that still leaves room to check a model at twice the lag."""
    return max(longest_useful_lag(prepared.lengths) // 2, 1)


def _count_clear(processes: Processes) -> int:
    return int((processes.first >= _FAINTEST * processes.first[0]).sum())


def _last_gap(processes: Processes, timescale: float) -> float:
    """Where the eigenvalues drop off a cliff, the next has died out within the lag, the unit of time here."""
    count = _count_clear(processes)
    drop = np.append(processes.first, processes.beyond)[count] / processes.first[count - 1]
    return float(1 - timescale * np.log(max(drop, _FAINTEST))) if drop <= _CLIFF else np.nan


def _octaves(prepared: PreparedData, most: int) -> dict[int, Processes]:
    """The supported processes at the lags 1, 2, 4 and so on, until none is resolved."""
    found: dict[int, Processes] = {}
    every = prepared.n_frames // max(_MOST_PAIRS, _PAIRS_PER_LABEL * len(prepared.labels)) | 1
    lag, longest = 1, longest_scanned_lag(prepared)
    while lag <= longest:
        try:
            with collect_warnings():  # of eigenvalues that crowd together, as those of noise do
                processes = supported_processes(prepared, lag, most, every=every)
        except InputError:  # no pairs at this lag, as when every other frame is dark
            lag *= 2
            continue
        if not processes:
            break
        found[lag], most = processes, len(processes)
        decays = np.log(processes.first / processes.second)[: _count_clear(processes)]
        if decays.min() > 1 / _RESOLVED and len(found) >= _READINGS:
            break
        # Lags that are far too short to read any process are passed over.
        lag *= 4 if decays.max() < _UNREAD and 2**_READINGS * 2 * lag <= longest else 2
    return found
