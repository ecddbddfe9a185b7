"""Look for cliffs: the cost of an iteration and of a whole fit over states, labels, lags and sizes.

python benches/sweep.py [AXIS...] [--plot sweep.png]
"""

from __future__ import annotations

import argparse
import time
import warnings
from typing import Any

import numpy as np

import pmmhmm
from pmmhmm import systems
from timing import early_model, print_table, seconds_per_iteration

BASE = {"states": 3, "labels": 100, "lag": 10, "frames": 2_000_000, "trajectories": 1}
AXES = {
    "states": [2, 3, 4, 5, 8, 9, 12, 16, 17, 24, 32, 48, 64],
    "labels": [3, 10, 100, 1_000, 3_000, 10_000, 100_000],
    "lag": [1, 2, 3, 8, 17, 64, 256, 1_000],
    "frames": [10_000, 30_000, 100_000, 1_000_000, 10_000_000],
    "trajectories": [1, 100, 10_000, 100_000],
}


def measure(axis: str, value: int) -> tuple[float, float, int]:
    """Nanoseconds a frame and iteration, the seconds of a whole fit, and its iterations."""
    case = BASE | {axis: value}
    if axis == "states":
        case |= {"labels": 10 * value, "frames": 1_000_000}
    if axis == "trajectories":
        case |= {"lag": 1, "frames": 10_000_000}
    shares = np.random.default_rng(0).lognormal(0, 0.8, case["trajectories"])
    lengths = np.ceil(shares / shares.sum() * case["frames"]).astype(int).tolist()
    dwell = 50.0 * case["lag"] ** 0.75
    system = systems.hmm_workload(case["states"], case["labels"], lengths, case["lag"], dwell, 0)
    data = pmmhmm.Trajectories(system.trajectories)
    began = time.perf_counter()
    model = pmmhmm.fit(data, system.n_states, system.lag, threads=2)
    whole = time.perf_counter() - began
    iteration = seconds_per_iteration(data, early_model(data, system.n_states, system.lag, init=model), 6, 2)
    return iteration / data.n_frames * 1e9, whole, model.fit_info.iterations


def plot(results: dict[str, list[Any]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2.4 * len(results), 2.6), layout="constrained")
    axes = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    for ax, (axis, rows) in zip(axes, results.items(), strict=True):
        ax.loglog(AXES[axis], [row[0] for row in rows], "o-", markersize=4)
        ax.set_xlabel(axis)
        if axis == "states":
            ax.set_xticks([2**power for power in range(1, 7)], [str(2**power) for power in range(1, 7)])
            ax.set_xticks([], minor=True)
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("ns a frame and iteration")
    figure.savefig(path, dpi=100)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("axes", nargs="*", default=list(AXES))
    parser.add_argument("--plot")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", pmmhmm.PmmhmmWarning)
    pmmhmm.fit([0, 1, 1, 0], 2, 1)  # imports are no part of a fit
    results = {}
    for axis in options.axes:
        results[axis] = [measure(axis, value) for value in AXES[axis]]
        rows = [
            [f"{value:,}", f"{ns:.1f}", f"{whole:.3f}", str(count)]
            for value, (ns, whole, count) in zip(AXES[axis], results[axis], strict=True)
        ]
        print_table([axis, "ns a frame and iteration", "Whole fit (s)", "Iterations"], rows)
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
