"""Simulated systems whose kinetics are known exactly, for tutorials, tests and benchmarks.

Each is a Markov chain on a grid, a hidden Markov model or a jump process, so its kinetics come from a
matrix and not from another estimator. A seed always gives the same data.

Examples
--------
>>> from pmmhmm import systems
>>> trace = systems.workload("short_trace")
>>> len(trace.trajectories[0]), trace.n_states, trace.timescales.round(1).tolist()
(40000, 2, [66.2])
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pmmhmm._seeds import generator
from pmmhmm._types import Floats, Seed
from pmmhmm.data.arrays import whole_number
from pmmhmm.errors import InputError
from pmmhmm.kinetics.checks import NO_LIMIT
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.kinetics.stationary import stationary_distribution
from pmmhmm.limits import MAX_LABELS, MAX_STATES
from pmmhmm.toy_peptide import peptide_and_ligand
from pmmhmm.toy_recordings import Recording, fret_molecules, ion_channel

__all__ = [
    "WORKLOADS",
    "Recording",
    "Workload",
    "double_well",
    "double_well_energy",
    "force_trace",
    "fret_molecules",
    "grid_diffusion",
    "hmm_workload",
    "ion_channel",
    "peptide_and_ligand",
    "random_hmm",
    "three_wells",
    "three_wells_energy",
    "workload",
]

_Path = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Workload(Frozen):
    """Simulated data with its right answer.

    Attributes
    ----------
    trajectories : list of ndarray
        Labels, or a signal, with a value per frame.
    n_states, lag : int
        Suitable arguments for `fit`.
    timescales : ndarray, shape (n_states - 1,)
        The exact relaxation timescales in frames, slowest first.
    """

    trajectories: list[np.ndarray]
    n_states: int
    lag: int
    timescales: Floats


def workload(name: str, seed: int = 0) -> Workload:
    """Simulate one of the benchmark workloads, whose names are the keys of `WORKLOADS`."""
    if name not in WORKLOADS:
        raise InputError(f"there is no workload {name!r}. Choose one of: {', '.join(WORKLOADS)}")
    return WORKLOADS[name](seed)


def double_well_energy() -> tuple[Floats, Floats]:
    """The 33 grid positions of the double well, and the energy at each in kT."""
    x = np.linspace(-1.6, 1.6, 33)
    return x, 4.5 * (x**2 - 1.0) ** 2


def three_wells_energy() -> tuple[Floats, Floats, Floats]:
    """The x, y and energy in kT of the three wells, each of shape (30, 30) with x along the first axis."""
    x, y = np.meshgrid(np.arange(30.0), np.arange(30.0), indexing="ij")
    energy = np.zeros_like(x)
    for x0, y0, depth in ((8.0, 7.0, 7.5), (22.0, 13.0, 7.5), (8.0, 22.0, 5.8)):
        energy -= depth * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / 28.0)
    return x, y, energy


def grid_diffusion(energy: Floats) -> Floats:
    """The transition matrix of Metropolis hops between neighbouring cells of a grid of energies in kT."""
    energy = np.asarray(energy, dtype=float)
    cells, flat = np.arange(energy.size).reshape(energy.shape), energy.ravel()
    transitions = np.zeros((energy.size, energy.size))
    for axis in range(energy.ndim):
        low, high = np.delete(cells, -1, axis).ravel(), np.delete(cells, 0, axis).ravel()
        for a, b in ((low, high), (high, low)):
            transitions[a, b] = np.exp(np.minimum(0.0, flat[a] - flat[b])) / (2 * energy.ndim + 1)
    return transitions + np.diag(1.0 - transitions.sum(axis=1))


def double_well(
    cut: float = 0.0, seed: Seed = 0, lag: int = 50, *, n_trajectories: int = 40, length: int = 100_000
) -> Workload:
    """Diffusion between two wells, seen as two labels split at x = `cut`. The barrier is at 0."""
    x, energy = double_well_energy()
    transitions = grid_diffusion(energy)
    paths = _walk(transitions, n_trajectories, length, generator(seed))
    return Workload(list((x > cut).astype(np.int32)[paths]), 2, lag, _exact_timescales(transitions, 1))


def three_wells(
    axis: int = 1, seed: Seed = 0, lag: int = 200, *, n_trajectories: int = 100, length: int = 100_000
) -> Workload:
    """Diffusion among three wells, seen in 30 bins of x (axis 0), where two coincide, or of y (axis 1)."""
    if axis not in (0, 1):
        raise InputError(f"axis must be 0 (x) or 1 (y), not {axis!r}")
    x, y, energy = three_wells_energy()
    transitions = grid_diffusion(energy)
    paths = _walk(transitions, n_trajectories, length, generator(seed))
    labels = (x, y)[axis].ravel().astype(np.int32)
    return Workload(list(labels[paths]), 2 + axis, lag, _exact_timescales(transitions, 1 + axis))


def random_hmm(n_states: int, n_labels: int, dwell: float = 100.0, seed: Seed = 0) -> tuple[Floats, Floats]:
    """A reversible hidden chain, and output distributions that overlap their neighbours'.

    Parameters
    ----------
    dwell : float
        About how many frames a visit to a state lasts.

    Returns
    -------
    transition_matrix : ndarray, shape (n_states, n_states)
    output_probabilities : ndarray, shape (n_states, n_labels)
    """
    m, n = (
        whole_number(n_states, "n_states", 2, MAX_STATES),
        whole_number(n_labels, "n_labels", 1, MAX_LABELS),
    )
    rng = generator(seed)
    states = np.arange(m)
    flux = np.triu(rng.uniform(0.2, 1.0, (m, m)), 1) * 0.3 ** np.abs(np.subtract.outer(states, states))
    transitions = (flux + flux.T) / rng.uniform(0.5, 1.5, m)[:, None]
    leaving = transitions.sum(axis=1)
    if not leaving.max() / leaving.mean() <= dwell < np.inf:
        raise InputError(f"dwell={dwell} would leave a state in less than a frame; give 5 or more frames")
    transitions /= leaving.mean() * dwell
    transitions += np.diag(1.0 - transitions.sum(axis=1))
    return transitions, _overlapping_outputs(m, n)


def hmm_workload(
    n_states: int, n_labels: int, lengths: Sequence[int], lag: int = 1, dwell: float = 100.0, seed: Seed = 0
) -> Workload:
    """Equilibrium trajectories of the given lengths from `random_hmm(n_states, n_labels, dwell, seed)`."""
    rng = generator(seed)
    transitions, outputs = random_hmm(n_states, n_labels, dwell, rng)
    labels = _emit(_jump_chains(transitions, lengths, rng), outputs, rng)
    trajectories = np.split(labels, np.cumsum(lengths)[:-1])
    return Workload(trajectories, n_states, lag, _exact_timescales(transitions, n_states - 1))


def force_trace(seed: Seed = 0, *, length: int = 100_000) -> Workload:
    """A continuous trace like that of a hairpin in optical tweezers, in pN.

    It hops between 12.4, 13.1 and 13.9 pN under Gaussian noise of 0.25 pN. The middle state is a
    short-lived intermediate.
    """
    rng = generator(seed)
    transitions = np.array([[0.992, 0.007, 0.001], [0.021, 0.955, 0.024], [0.0005, 0.004, 0.9955]])
    force = rng.normal(np.array([12.4, 13.1, 13.9])[_jump_chains(transitions, [length], rng)], 0.25)
    return Workload([force], 3, 1, _exact_timescales(transitions, 2))


def _off_equilibrium(seed: int) -> Workload:
    """Short runs that all start in the same hidden state, as adaptive sampling leaves them."""
    rng = generator(seed)
    transitions, outputs = random_hmm(3, 30, 30.0, rng)
    thresholds = transitions.cumsum(axis=1)
    length, runs = 40, 3000
    hidden = np.zeros((length, runs), np.int32)
    for time in range(1, length):
        hidden[time] = (thresholds[hidden[time - 1]] < rng.random(runs)[:, None]).sum(axis=1)
    labels = _emit(hidden.T.ravel(), outputs, rng).reshape(runs, length)
    return Workload(list(labels), 3, 1, _exact_timescales(transitions, 2))


def _short_trace(seed: int) -> Workload:
    """A trace with some 270 transitions, to repeat over seeds when checking error bars."""
    rng = generator(seed)
    transitions = np.array([[0.995, 0.005], [0.01, 0.99]])
    outputs = random_hmm(2, 10, seed=rng)[1]
    labels = _emit(_jump_chains(transitions, [40_000], rng), outputs, rng)
    return Workload([labels], 2, 20, _exact_timescales(transitions, 1))


def _ragged_lengths(count: int, seed: int) -> list[int]:
    return [int(length) for length in generator(seed).lognormal(5.5, 0.8, count) + 2]


def _overlapping_outputs(m: int, n: int) -> Floats:
    centres = (np.arange(m) + 0.5) * n / m
    outputs = np.exp(-0.5 * ((np.arange(n) - centres[:, None]) / (0.45 * n / m)) ** 2) + 1e-6
    return outputs / outputs.sum(axis=1, keepdims=True)


def _exact_timescales(transitions: Floats, count: int) -> Floats:
    """The slowest timescales of a reversible chain, by a route apart from the one that models take."""
    moduli = np.sort(np.abs(np.linalg.eigvalsh(np.sqrt(transitions * transitions.T))))[::-1]
    return -1.0 / np.log(moduli[1 : count + 1])


def _jump_chains(transitions: Floats, lengths: Sequence[int], rng: np.random.Generator) -> _Path:
    """Equilibrium paths, end to end, of a chain that mostly stays put, drawn one dwell at a time."""
    leave = 1.0 - np.diag(transitions)
    targets = np.cumsum((transitions - np.diag(np.diag(transitions))) / leave[:, None], axis=1)
    populations = stationary_distribution(transitions)
    paths = [np.empty(whole_number(length, "length", 0, NO_LIMIT), np.int32) for length in lengths]
    for path in paths:
        state, time = int(rng.choice(len(leave), p=populations)), 0
        while time < len(path):
            dwell = rng.geometric(leave[state])
            path[time : time + dwell] = state
            state = min(int(targets[state].searchsorted(rng.random())), len(leave) - 1)
            time += dwell
    return np.concatenate(paths)


def _emit(hidden: _Path, outputs: Floats, rng: np.random.Generator) -> _Path:
    labels = np.empty(len(hidden), np.int32)
    for state, distribution in enumerate(outputs):
        frames = np.flatnonzero(hidden == state)
        labels[frames] = rng.choice(len(distribution), size=len(frames), p=distribution)
    return labels


def _walk(transitions: Floats, walkers: int, length: int, rng: np.random.Generator) -> _Path:
    """Equilibrium paths of a sparse chain, one row a walker."""
    shape = whole_number(length, "length", 1, NO_LIMIT), whole_number(walkers, "n_trajectories", 1, NO_LIMIT)
    width = int((transitions > 0).sum(axis=1).max())
    targets = np.argsort(-transitions, axis=1, kind="stable")[:, :width]
    thresholds = np.cumsum(np.take_along_axis(transitions, targets, axis=1), axis=1)
    thresholds[:, -1] = np.inf  # rounding must not let a draw pass the last target
    paths = np.empty(shape, np.int32)
    state = rng.choice(len(transitions), size=walkers, p=stationary_distribution(transitions))
    for time in range(length):
        paths[time] = state
        state = targets[state, (thresholds.take(state, axis=0) >= rng.random((walkers, 1))).argmax(axis=1)]
    return np.ascontiguousarray(paths.T)


WORKLOADS: dict[str, Callable[[int], Workload]] = {
    # One 60 s force trace at 50 kHz in 30 bins, at a lag of 0.7 ms.
    "tweezer": lambda seed: hmm_workload(3, 30, [3_000_000], 35, 800.0, seed),
    # One long simulation in 191 clusters at lag 1: there is only one sequence to work on.
    "one_long": lambda seed: hmm_workload(3, 191, [4_000_000], 1, 2000.0, seed),
    # An ensemble of short simulations of unequal length.
    "ensemble": lambda seed: hmm_workload(6, 1000, _ragged_lengths(10_000, seed), 5, 300.0, seed),
    # Many metastable states on a fine clustering.
    "wide": lambda seed: hmm_workload(16, 2000, [20_000] * 100, 10, 500.0, seed),
    "double_well_good": lambda seed: double_well(0.0, seed),
    "double_well_poor": lambda seed: double_well(-0.95, seed),
    "three_wells_x": lambda seed: three_wells(0, seed),
    "three_wells_y": lambda seed: three_wells(1, seed),
    "off_equilibrium": _off_equilibrium,
    "short_trace": _short_trace,
}
