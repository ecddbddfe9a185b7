"""Rounds of `next_starts` beside continuing the runs, at the same cost, on the three-well landscape.

Usage: python benches/adaptive.py [--repeats 200]

Each repeat begins with runs from the deepest well. Then come rounds of as many runs again, which either go on
from the last frames or start where `next_starts` says. The model sees 36 square cells. The error is the root
mean square of ln(estimate / truth) over the repeats.
"""

import argparse
import warnings

import numpy as np

import pmmhmm
from pmmhmm import systems
from timing import print_table

RUNS, LENGTH, ROUNDS, LAG, STEPS_PER_FRAME = 10, 200, 8, 5, 10


class Landscape:
    def __init__(self) -> None:
        x, y, energy = systems.three_wells_energy()
        hops = systems.grid_diffusion(energy)
        self.timescales = pmmhmm.MSM(hops).leading_timescales(2) / STEPS_PER_FRAME
        self.labels = (x // 5 * 6 + y // 5).ravel().astype(int)
        self.deepest = int(energy.argmin())
        # Each row's cumulative sums, raised by its number, so that one search moves all walkers.
        rows = np.linalg.matrix_power(hops, STEPS_PER_FRAME).cumsum(axis=1).clip(max=1)
        self.ladder = (rows + np.arange(len(rows))[:, None]).ravel()

    def run(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        path = [points]
        for draws in rng.random((LENGTH, len(points))):
            path.append(self.ladder.searchsorted(path[-1] + draws) % len(self.labels))
        return np.transpose(path)

    def model(self, paths: np.ndarray) -> pmmhmm.HMM:
        return pmmhmm.fit(list(self.labels[paths]), 3, LAG, threads=1)


def errors(landscape: Landscape, seed: int) -> np.ndarray:
    """ln(estimate / truth) of both timescales, after continuing and after adaptive rounds."""
    rng = np.random.default_rng(seed)
    continued = adaptive = landscape.run(np.full(RUNS, landscape.deepest), rng)
    for _ in range(ROUNDS - 1):
        continued = np.hstack([continued, landscape.run(continued[:, -1], rng)[:, 1:]])
        starts = pmmhmm.next_starts(landscape.model(adaptive), list(landscape.labels[adaptive]), RUNS, rng)
        adaptive = np.vstack([adaptive, landscape.run(adaptive[tuple(starts.T)], rng)])
    return np.log(
        [landscape.model(paths).timescales / landscape.timescales for paths in (continued, adaptive)]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    repeats, landscape = parser.parse_args().repeats, Landscape()
    with warnings.catch_warnings(action="ignore"):  # early rounds have too little data for three states
        squares = np.array([errors(landscape, seed) for seed in range(repeats)]) ** 2
    squares = np.concatenate([squares, squares.mean(axis=2, keepdims=True)], axis=2)
    rms = np.sqrt(squares.mean(axis=0))
    doubt = squares.std(axis=0) / np.sqrt(repeats) / (2 * rms)
    rows = [
        [name, *(f"{value:.3f} ± {error:.3f}" for value, error in zip(values, doubts, strict=True))]
        for name, values, doubts in zip(("Continued", "next_starts"), rms, doubt, strict=True)
    ]
    print_table(["Runs", *(f"Error of {time:.0f} frames" for time in landscape.timescales), "Both"], rows)


if __name__ == "__main__":
    main()
