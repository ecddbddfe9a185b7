"""One EM iteration and a whole fit, against deeptime, hmmlearn and dynamax in the same run.

python benches/against_peers.py [WORKLOAD...] [--peer-seconds 60]
"""

from __future__ import annotations

import argparse
import os
import warnings
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import peers
import pmmhmm
from pmmhmm import _core, systems
from timing import best_of, early_model, print_table, seconds_per_iteration

WORKLOADS = ["tweezer", "one_long", "ensemble", "wide", "gaussian"]
THREADS = 2
REPEATS = 20
ITERATION_COLUMNS = [
    "Workload", "deeptime", "hmmlearn", "dynamax", "pmmhmm", "Ratio", "AVX2", "One thread ÷ two", "Limit",
]  # fmt: skip
FIT_COLUMNS = [
    "Workload",
    "deeptime (s)",
    "pmmhmm (s)",
    "Ratio",
    "Our log-likelihood − its",
    "With `output_prior=0.01`",
]


def multiply_adds_per_second() -> float:
    """What two cores can do at best, from a large matrix product."""
    matrix = np.ones((2000, 2000))
    with threadpool_limits(THREADS):
        return len(matrix) ** 3 / best_of(5, lambda: matrix @ matrix)


def compare(name: str, peer_seconds: float, peak: float) -> tuple[list[str], list[str] | None]:
    gaussian = name == "gaussian"
    workload = systems.force_trace(length=3_000_000) if gaussian else systems.workload(name)
    data, m, lag = workload.trajectories, workload.n_states, workload.lag
    start = early_model(data, m, lag, outputs="gaussian" if gaussian else "discrete")
    ours, one_thread = (
        seconds_per_iteration(data, start, repeats=REPEATS, threads=threads) for threads in (THREADS, 1)
    )
    avx2 = None
    if "avx2" in _core.instruction_sets():
        with mock.patch.dict(os.environ, PMMHMM_SIMD="avx2"):
            avx2 = seconds_per_iteration(data, start, repeats=REPEATS)
    theirs = [
        peers.isolated(300, run, workload, start)
        for run in (peers.deeptime_iteration, peers.hmmlearn_iteration)
    ]
    theirs.append(None if gaussian else peers.isolated(300, peers.dynamax_iteration, workload, start))
    frames = sum(map(len, data))

    def per_frame(seconds: float | None) -> str:
        return (
            "–" if seconds is None else f"{seconds / frames * 1e9:,.{1 if seconds < 1e-7 * frames else 0}f}"
        )

    iteration = [
        f"`{name}` (m = {m})",
        *map(per_frame, [*theirs, ours]),
        f"{min(filter(None, theirs)) / ours:.0f}×",
    ]
    iteration += [per_frame(avx2), f"{one_thread / ours:.2f}", per_frame(3 * m * m * frames / peak)]
    return iteration, None if gaussian else compare_fits(
        name, workload, int(np.clip(peer_seconds / theirs[0], 2, 1000))
    )


def compare_fits(name: str, workload: systems.Workload, peer_iterations: int) -> list[str]:
    def fit(**options: float) -> pmmhmm.HMM:
        return pmmhmm.fit(workload.trajectories, workload.n_states, workload.lag, threads=THREADS, **options)

    ours = best_of(5, fit)
    result = peers.isolated(1800, peers.deeptime_fit, workload, peer_iterations)
    if result is None:
        return [f"`{name}`", "gave up", f"{ours:.2f}", "", "", ""]
    theirs, converged, model = result
    reached = model.log_likelihood(workload.trajectories)
    leads = [fit(output_prior=prior).fit_info.log_likelihood - reached for prior in (1.0, 0.01)]
    bound = "" if converged else "> "
    return [
        f"`{name}`",
        f"{bound}{theirs:.1f}",
        f"{ours:.2f}",
        f"{bound}{theirs / ours:.0f}×",
        *(f"{lead:+,.2f}" for lead in leads),
    ]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=WORKLOADS)
    parser.add_argument(
        "--peer-seconds", type=float, default=60, help="for deeptime's iterations in a whole fit"
    )
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", pmmhmm.DataWarning)
    peak = multiply_adds_per_second()
    rows = [compare(name, options.peer_seconds, peak) for name in options.workloads]
    print(f"Nanoseconds a frame and iteration. The limit is 3m² multiply-adds at {peak / 1e9:.0f} a ns.\n")
    print_table(ITERATION_COLUMNS, [iteration for iteration, _ in rows])
    print("Whole fits. A bound (>) means that deeptime was stopped before it converged.\n")
    print_table(FIT_COLUMNS, [fit for _, fit in rows if fit])


if __name__ == "__main__":
    main()
