"""Timing our own fits."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import Any

import pmmhmm


def best_of(repeats: int, run: Callable[[], object]) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        run()
        times.append(time.perf_counter() - began)
    return min(times)


def seconds_per_iteration(
    data: Any, start: pmmhmm.HMM, iterations: int = 10, repeats: int = 3, threads: int = 2
) -> float:
    """A whole iteration of `fit`, E-step and M-step, from the difference between a short and a long run."""

    def run(count: int) -> Callable[[], object]:
        return lambda: pmmhmm.fit(
            data, start.n_states, start.lag, init=start, tol=0, max_iter=count, threads=threads
        )

    with warnings.catch_warnings(action="ignore"):
        # In turns, so that a slow spell of the machine meets both.
        rounds = [(best_of(1, run(1)), best_of(1, run(1 + iterations))) for _ in range(repeats)]
    short, long = map(min, zip(*rounds, strict=True))
    return (long - short) / iterations


def early_model(data: Any, n_states: int, lag: int, **options: Any) -> pmmhmm.HMM:
    """A model some way from the optimum, for all programs to iterate from."""
    with warnings.catch_warnings(action="ignore"):
        return pmmhmm.fit(data, n_states, lag, max_iter=2, accelerate=False, **options)


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)
