"""Simulated experiments with the flaws that real data has, and their exact kinetics.

Each function takes a seed, and keywords for its rates, levels and the size of its flaw. `scoreboard.py`
runs `pmmhmm.analyze` on them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.kinetics.stationary import stationary_distribution
from pmmhmm.systems import _exact_timescales, grid_diffusion

Rates = Sequence[Sequence[float]]  # per frame, row = from; the diagonal is ignored

TWO = ((0, 0.06), (0.09, 0))
THREE = ((0, 0.04, 0), (0.06, 0, 0.03), (0, 0.05, 0))
CYCLE = ((0, 0.06, 0.015), (0.02, 0, 0.07), (0.08, 0.02, 0))
BURSTS = ((0, 0.004, 0), (0.03, 0, 0.1), (0, 0.08, 0))


@dataclass(frozen=True)
class Scenario:
    """With neither `rates` nor `timescales` no single model is true, and none may be trusted."""

    trajectories: list[np.ndarray]
    rates: Floats | None = None  # the generator, per frame
    timescales: Floats | None = None  # in frames, slowest first
    columns: tuple[str, ...] | None = None
    periods: tuple[tuple[float, float], ...] | None = None


def generator(rates: Rates) -> Floats:
    matrix = np.array(rates, float)
    np.fill_diagonal(matrix, 0.0)
    return matrix - np.diag(matrix.sum(axis=1))


def level_trace(
    rates: Rates, levels: Sequence[float], length: int, rng: np.random.Generator, exposure: float = 0.0
) -> Floats:
    """The noise-free signal of a jump process, averaged over the first `exposure` of each frame."""
    matrix = generator(rates)
    state = rng.choice(len(matrix), p=stationary_distribution(np.eye(len(matrix)) + 1e-3 * matrix))
    times, values = [0.0], []
    while times[-1] < length:
        exits = np.maximum(matrix[state], 0.0)
        times.append(times[-1] + rng.exponential(1 / exits.sum()))
        values.append(levels[state])
        state = np.searchsorted(np.cumsum(exits), rng.random() * exits.sum())
    frames = np.arange(length)
    if not exposure:
        return np.array(values)[np.searchsorted(times, frames, "right") - 1]
    area = np.r_[0.0, np.cumsum(np.diff(times) * values)]
    return (np.interp(frames + exposure, times, area) - np.interp(frames, times, area)) / exposure


def wander(length: int, memory: float, rng: np.random.Generator) -> Floats:
    """Gaussian noise of unit variance whose correlation decays over `memory` frames."""
    keep, noise = np.exp(-1 / memory), rng.normal(size=length)
    for time in range(1, length):
        noise[time] = keep * noise[time - 1] + np.sqrt(1 - keep**2) * noise[time]
    return noise


# Single molecules


def molecules(
    seed: int,
    rates: Rates = TWO,
    levels: Sequence[float] = (0.3, 0.7),
    noise: float = 0.08,
    count: int = 80,
    length: int = 500,
    exposure: float = 0.0,
    spread: float = 0.0,
) -> Scenario:
    """Traces of unequal length. `spread` moves each molecule's levels, together and a little apart."""
    rng = np.random.default_rng(seed)
    traces = []
    for size in (length * rng.uniform(0.4, 1.6, count)).astype(int):
        own = np.array(levels) + spread * (rng.normal() + 0.3 * rng.normal(size=len(levels)))
        traces.append(level_trace(rates, own, size, rng, exposure) + rng.normal(0, noise, size))
    return Scenario(traces, generator(rates))


def rounded(seed: int, steps: float = 12, **options) -> Scenario:
    """Written as whole numbers by a coarse converter."""
    clean = molecules(seed, **options)
    return replace(clean, trajectories=[np.round(steps * x) - 20 for x in clean.trajectories])


def drift(seed: int, size: float = 0.4, length: int = 100_000, **options) -> Scenario:
    """A few long traces on a baseline that swings and creeps by `size`."""
    rng, clean = np.random.default_rng([seed, 1]), molecules(seed, **{"count": 2, "length": length} | options)

    def baseline(time: Floats) -> Floats:
        return size * (
            0.5 * np.sin(2 * np.pi * (rng.uniform(1.5, 3) * time + rng.random())) + rng.normal(0, 0.5) * time
        )

    return replace(clean, trajectories=[x + baseline(np.linspace(0, 1, len(x))) for x in clean.trajectories])


def bleaching(seed: int, life: float = 400, dark: float = 0.0, **options) -> Scenario:
    """The acceptor bleaches, and the recording goes on."""
    rng, clean = np.random.default_rng([seed, 1]), molecules(seed, **{"length": 800} | options)
    traces = [
        np.where(np.arange(len(x)) < rng.exponential(life), x, rng.normal(dark, 0.05, len(x)))
        for x in clean.trajectories
    ]
    return replace(clean, trajectories=traces)


def two_colours(
    seed: int, photons: float = 200, brightness: float = 0.3, life: float = np.inf, **options
) -> Scenario:
    """Photon counts of donor and acceptor. Brightness differs between molecules and wanders in each."""
    rng, clean = np.random.default_rng([seed, 1]), molecules(seed, **{"noise": 0.0} | options)
    traces = []
    for efficiency in clean.trajectories:
        time = np.arange(len(efficiency))
        total = photons * np.exp(brightness * (rng.normal() + 0.5 * wander(len(time), 100, rng)))
        total *= time < life * rng.exponential() * 2  # the donor bleaches
        efficiency = np.clip(efficiency, 0, 1) * (time < life * rng.exponential() * 2)  # the acceptor does
        traces.append(
            rng.poisson(np.c_[total * (1 - efficiency), total * efficiency] + 0.01 * photons).astype(float)
        )
    return replace(clean, trajectories=traces, columns=("donor", "acceptor"))


def stuck_molecules(
    seed: int, share: float = 0.3, levels: Sequence[float] = (0.3, 0.7), noise: float = 0.08, **options
) -> Scenario:
    """Some molecules never move. The rates are those of the others."""
    rng, clean = np.random.default_rng([seed, 1]), molecules(seed, levels=levels, noise=noise, **options)
    return replace(
        clean,
        trajectories=[
            rng.normal(levels[0], noise, len(x)) if rng.random() < share else x for x in clean.trajectories
        ],
    )


def two_conditions(seed: int, factor: float = 4, rates: Rates = TWO) -> Scenario:
    """Two experiments pooled by mistake, one `factor` times slower."""
    return Scenario(
        molecules(seed, rates, count=40).trajectories
        + molecules(seed + 1, np.divide(rates, factor), count=40).trajectories
    )


def bead(
    seed: int,
    memory: float = 3,
    noise: float = 0.13,
    length: int = 400_000,
    rates: Rates = ((0, 0.003), (0.005, 0)),
) -> Scenario:
    """A force probe, whose own motion outlasts a frame."""
    rng = np.random.default_rng(seed)
    return Scenario(
        [level_trace(rates, (0.3, 0.7), length, rng) + noise * wander(length, memory, rng)], generator(rates)
    )


def no_states(seed: int, memory: float = 40, length: int = 200_000) -> Scenario:
    """Diffusion in one harmonic well."""
    return Scenario([wander(length, memory, np.random.default_rng(seed))])


# Simulations


def landscape(
    seed: int,
    runs: int = 40,
    length: int = 20_000,
    starts: str = "equilibrium",
    depths: Sequence[float] = (4.6, 4.2, 3.8),
    cell: int = 3,
) -> Scenario:
    """Diffusion over three wells on a grid of 24 by 24, in clusters of `cell` by `cell`, at 8 hops a frame.

    `starts` is "equilibrium", "uniform" (as adaptive sampling aims for) or "one well".
    """
    rng, (x, y) = np.random.default_rng(seed), np.mgrid[:24.0, :24.0]
    centres = ((5.0, 5.5), (18.0, 7.0), (11.0, 18.5))
    wells = [np.exp(-((x - a) ** 2 + (y - b) ** 2) / 20) for a, b in centres]
    hops = grid_diffusion(-1.5 * np.tensordot(depths, wells, 1))
    transitions = np.linalg.matrix_power(hops, 8)
    weights = {
        "equilibrium": stationary_distribution(hops),
        "uniform": np.ones(x.size),
        "one well": stationary_distribution(hops) * ((x < 9) & (y < 9)).ravel(),
    }[starts]
    thresholds = (
        np.arange(x.size)[:, None] + transitions.cumsum(axis=1) / transitions.sum(axis=1, keepdims=True)
    ).ravel()
    paths = np.empty((runs, length), int)
    state = rng.choice(x.size, size=runs, p=weights / weights.sum())
    for time in range(length):
        paths[:, time] = state
        state = np.searchsorted(thresholds, state + rng.random(runs), "right") % x.size
    labels = (x // cell * 24 + y // cell).ravel().astype(np.int32)
    return Scenario(list(labels[paths]), timescales=_exact_timescales(transitions, 2))


def torsion(
    seed: int, rates: Rates = ((0, 0.002, 0.001), (0.002, 0, 0.003), (0.002, 0.006, 0)), shift: float = 0.0
) -> Scenario:
    """An angle in degrees, with one of its three rotamers across the cut at 180."""
    clean = molecules(seed, rates, (-60, 60, 180), noise=22, count=10, length=50_000)
    traces = [(x + shift + 180) % 360 - 180 for x in clean.trajectories]
    return replace(clean, trajectories=traces, columns=("chi",), periods=((-180.0, 180.0),))


SCENARIOS: dict[str, Callable[[int], Scenario]] = {
    "clean": molecules,
    "three_levels": lambda seed: molecules(seed, THREE, (0.2, 0.5, 0.8), noise=0.07, count=150),
    "rounded": rounded,
    "bead": bead,
    "own_levels": lambda seed: molecules(seed, spread=0.06),
    "drift": drift,
    "bleaching": bleaching,
    "two_colours": two_colours,
    "few_photons": lambda seed: two_colours(
        seed, photons=6, brightness=0.1, rates=((0, 0.01), (0.015, 0)), length=3000
    ),
    "blur": lambda seed: molecules(seed, ((0, 0.25), (0.35, 0)), noise=0.06, exposure=1.0),
    "cycle": lambda seed: molecules(seed, CYCLE, (0.1, 0.5, 0.9), count=200),
    "blurred_cycle": lambda seed: molecules(seed, CYCLE, (0.1, 0.5, 0.9), count=200, exposure=1.0),
    "bursts": lambda seed: molecules(seed, BURSTS, (0, 0, 1), noise=0.2, count=1, length=600_000),
    "stuck_molecules": stuck_molecules,
    "camera": lambda seed: two_colours(seed, life=500, exposure=1.0, spread=0.04, count=150, length=800),
    "two_conditions": two_conditions,
    "no_states": no_states,
    "long_runs": landscape,
    "short_runs": lambda seed: landscape(seed, runs=40_000, length=30),
    "adaptive_runs": lambda seed: landscape(seed, runs=30_000, length=40, starts="uniform"),
    "runs_from_one_well": lambda seed: landscape(seed, runs=4000, length=300, starts="one well"),
    "torsion": torsion,
}
