"""Simulated single-molecule recordings, with the flaws of real ones. Their states jump in continuous time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pmmhmm._seeds import generator
from pmmhmm._types import Floats, Integers, Seed
from pmmhmm.data.arrays import whole_number
from pmmhmm.errors import InputError
from pmmhmm.kinetics.checks import NO_LIMIT
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.kinetics.stationary import stationary_distribution
from pmmhmm.trajectories import Trajectories

_BACKGROUND = 0.02  # in each colour, as a share of the mean brightness


@dataclass(frozen=True, eq=False)
class Recording(Frozen):
    """A simulated recording with its right answer.

    Attributes
    ----------
    trajectories : Trajectories
    rate_matrix : ndarray, shape (m, m)
        The exact rates from row to column, in 1/s.
    states : list of ndarray
        The state in the middle of each frame's exposure, or -1 after a dye has bleached.
    """

    trajectories: Trajectories
    rate_matrix: Floats
    states: list[Integers]


def fret_molecules(
    rates: ArrayLike = ((0, 0.8), (1.2, 0)),
    efficiencies: ArrayLike = (0.3, 0.7),
    *,
    n_molecules: int = 100,
    length: int = 600,
    dt: float = 0.1,
    photons: float = 200.0,
    exposure: float = 1.0,
    bleaching_time: float = math.inf,
    level_spread: float = 0.0,
    seed: Seed = 0,
) -> Recording:
    """Donor and acceptor counts of immobilised molecules, with the background subtracted.

    Parameters
    ----------
    rates : array_like, shape (m, m)
        From row to column, in 1/s. The diagonal is ignored.
    efficiencies : array_like, shape (m,)
    n_molecules, length : int
        The number of traces, and of frames in each.
    dt : float
        The time between frames, in seconds.
    photons : float
        The mean count of a frame. It differs between molecules by 25%.
    exposure : float
        The share of a frame that the camera averages over.
    bleaching_time : float
        The mean time until the first dye bleaches, in seconds. The recording goes on.
    level_spread : float
        The standard deviation of the molecules' efficiencies.
    seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> fret_molecules(n_molecules=3).trajectories
    <Trajectories: 3 trajectories, 1,800 frames of 100 ms, 2 columns>
    """
    _check_ranges(dt=(dt, 1e-12, 1e9), photons=(photons, 0, 1e9), exposure=(exposure, 0, 1))
    _check_ranges(bleaching_time=(bleaching_time, 0, math.inf), level_spread=(level_spread, 0, 1))
    rng, (matrix, levels) = generator(seed), _checked(rates, efficiencies)
    frames, background = np.arange(whole_number(length, "length", 1, NO_LIMIT)), round(_BACKGROUND * photons)
    traces, paths = [], []
    for _ in range(whole_number(n_molecules, "n_molecules", 1, NO_LIMIT)):
        own = levels + level_spread * (0.95 * rng.normal() + 0.3 * rng.normal(size=len(levels)))
        states, efficiency = _averaged(matrix * dt, own.clip(0, 1), len(frames), exposure, rng)
        donor_lives, acceptor_lives = frames < 2 * bleaching_time / dt * rng.exponential(size=(2, 1))
        total = photons * np.exp(0.25 * rng.normal()) * donor_lives
        acceptor = total * efficiency.clip(0, 1) * acceptor_lives
        traces.append(rng.poisson(np.column_stack([total - acceptor, acceptor]) + background) - background)
        paths.append(np.where(donor_lives & acceptor_lives, states, -1))
    return Recording(Trajectories(traces, (dt, "s"), columns=("donor", "acceptor")), matrix, paths)


def ion_channel(
    rates: ArrayLike = ((0, 30, 0), (200, 0, 900), (0, 600, 0)),
    currents: ArrayLike = (0.0, 0.0, 2.0),
    *,
    length: int = 400_000,
    dt: float = 1e-4,
    noise: float = 0.35,
    exposure: float = 1.0,
    drift: float = 0.0,
    seed: Seed = 0,
) -> Recording:
    """The current through one channel, in pA. By default it opens in bursts, as C1 <-> C2 <-> O does.

    Parameters
    ----------
    rates : array_like, shape (m, m)
        From row to column, in 1/s. The diagonal is ignored.
    currents : array_like, shape (m,)
    length : int
        The number of samples.
    dt : float
        The time between samples, in seconds.
    noise : float
        The standard deviation of the white noise.
    exposure : float
        The share of a sample's time that the amplifier averages over.
    drift : float
        About how far the baseline swings and creeps.
    seed : int or numpy.random.Generator, optional

    Examples
    --------
    >>> ion_channel(length=5000).trajectories
    <Trajectories: 1 trajectory, 5,000 frames of 100 µs>
    """
    _check_ranges(
        dt=(dt, 1e-12, 1e9), noise=(noise, 0, 1e99), exposure=(exposure, 0, 1), drift=(drift, 0, 1e99)
    )
    rng, (matrix, levels) = generator(seed), _checked(rates, currents)
    states, current = _averaged(
        matrix * dt, levels, whole_number(length, "length", 1, NO_LIMIT), exposure, rng
    )
    time = np.linspace(0, 1, len(current))
    baseline = 0.3 * np.sin(2 * np.pi * (rng.uniform(1.5, 3) * time + rng.random())) + 0.6 * (time - 0.5)
    current += drift * baseline + rng.normal(0, noise, len(current))
    return Recording(
        Trajectories([current], (dt, "s"), columns=("current",), signal_unit="pA"), matrix, [states]
    )


def _check_ranges(**ranges: tuple[float, float, float]) -> None:
    for name, (value, low, high) in ranges.items():
        if not isinstance(value, int | float | np.number) or not low <= value <= high:
            raise InputError(f"{name} must be a number from {low:g} to {high:g}; got {value!r}.")


def _checked(rates: ArrayLike, levels: ArrayLike) -> tuple[Floats, Floats]:
    """The rate matrix with its diagonal, and the levels."""
    matrix, values = np.array(rates, dtype=float, ndmin=2), np.array(levels, dtype=float, ndmin=1)
    if matrix.shape != 2 * values.shape:
        raise InputError(
            f"{values.size} levels need a square matrix of rates of that size, not {matrix.shape}."
        )
    np.fill_diagonal(matrix, 0.0)
    if not (np.isfinite(matrix).all() and (matrix >= 0).all() and matrix.any(axis=1).all()):
        raise InputError("Rates must be finite and not negative, and each state needs a way out.")
    return matrix - np.diag(matrix.sum(axis=1)), values


def _averaged(
    rates: Floats, levels: Floats, length: int, exposure: float, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    """The state and the mean level in each frame's exposure, for rates per frame."""
    exits = -rates.diagonal()
    targets = np.cumsum(rates.clip(0) / exits[:, None], axis=1)
    populations = stationary_distribution(np.eye(len(rates)) + rates / (2 * exits.max()))
    times, states = [0.0], [int(rng.choice(len(rates), p=populations))]
    while times[-1] < length:
        times.append(times[-1] + rng.exponential(1 / exits[states[-1]]))
        states.append(min(int(targets[states[-1]].searchsorted(rng.random())), len(rates) - 1))
    frames, path = np.arange(length), np.array(states[:-1])
    middle = path[np.searchsorted(times, frames + exposure / 2, "right") - 1]
    if not exposure:
        return middle, levels[middle]
    area = np.r_[0.0, np.cumsum(np.diff(times) * levels[path])]
    return middle, (np.interp(frames + exposure, times, area) - np.interp(frames, times, area)) / exposure
