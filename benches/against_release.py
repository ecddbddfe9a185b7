"""How many times faster this source is than an installed release, in the same run.

python benches/against_release.py PYTHON [--rows ROW ...] [--workloads NAME ...] [--rounds 3]

PYTHON has the release installed. The two take turns, and the best time of each counts. All rows take
about half an hour; `--rows iteration viterbi posteriors fit --rounds 2` takes about a minute.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np

import pmmhmm
from pmmhmm import systems
from timing import best_of, early_model, print_table, seconds_per_iteration

WORKLOADS = ["tweezer", "one_long", "ensemble", "wide"]
PER_FRAME = ["iteration", "viterbi", "posteriors"]
ROWS = [*PER_FRAME, "fit", "bootstrap", "gaussian", "analyze"]
THREADS = 2
LONG_ENOUGH = 0.3  # seconds: a shorter job is repeated


@functools.cache
def jobs(workload: str) -> dict[str, Callable[[], float]]:
    """What measures each row: in nanoseconds a frame for those that are by frame, and else in seconds."""
    system = systems.workload(workload)
    data, shape, quiet = system.trajectories, (system.n_states, system.lag), {"progress": False}
    nanoseconds = 1e9 / sum(map(len, data))
    start = early_model(data, *shape)

    def fit() -> pmmhmm.HMM:
        return pmmhmm.fit(data, *shape, threads=THREADS, **quiet)

    def bootstrap() -> object:
        return pmmhmm.uncertainty(model, data, seed=0, threads=THREADS, **quiet).interval("timescales")

    model = fit()
    return {
        "iteration": lambda: nanoseconds * seconds_per_iteration(data, start, threads=THREADS),
        "viterbi": lambda: nanoseconds * seconds(lambda: model.viterbi(data, threads=THREADS)),
        "posteriors": lambda: nanoseconds * seconds(lambda: model.posteriors(data, threads=THREADS)),
        "fit": lambda: seconds(fit),
        "bootstrap": lambda: seconds(bootstrap),
        "gaussian": gaussian_fit,
        "analyze": lambda: seconds(lambda: pmmhmm.analyze(data, threads=THREADS, **quiet)),
    }


def gaussian_fit() -> float:
    """It has a signal of its own, so it stands in the first column alone."""
    trace = systems.force_trace(length=3_000_000)
    options = {"outputs": "gaussian", "threads": THREADS, "progress": False}
    return seconds(lambda: pmmhmm.fit(trace.trajectories, trace.n_states, trace.lag, **options))


def seconds(job: Callable[[], object]) -> float:
    began, best = time.perf_counter(), np.inf
    while time.perf_counter() - began < LONG_ENOUGH:
        best = min(best, best_of(1, job))
    return best


def serve() -> None:
    """Answer each line "row workload" with its measurement."""
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        row, workload = line.split()
        print(jobs(workload)[row](), flush=True)


@contextlib.contextmanager
def measurer(python: str, environment: dict[str, str]) -> Iterator[Callable[[str, str], float]]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, __file__], env={**environment, "SERVE_TIMES": "1"}, **pipes) as process:

        def measure(row: str, workload: str) -> float:
            print(row, workload, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("python", help="a Python with the release installed")
    parser.add_argument("--rows", nargs="+", default=ROWS, choices=ROWS)
    parser.add_argument("--workloads", nargs="+", default=WORKLOADS, choices=systems.WORKLOADS)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    installed = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with measurer(options.python, installed) as release, measurer(sys.executable, dict(os.environ)) as source:

        def cell(row: str, workload: str) -> str:
            if row == "gaussian" and workload != options.workloads[0]:
                return ""
            rounds = [(release(row, workload), source(row, workload)) for _ in range(options.rounds)]
            before, now = np.min(rounds, axis=0)
            return f"{before:.3g} → {now:.3g} ({before / now:.1f}×)"

        table = [
            [
                f"{row}, {'ns a frame' if row in PER_FRAME else 's'}",
                *(cell(row, w) for w in options.workloads),
            ]
            for row in options.rows
        ]
    print_table(["Release → this source", *options.workloads], table)


if __name__ == "__main__":
    serve() if "SERVE_TIMES" in os.environ else main()
