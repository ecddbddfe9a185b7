"""Times `pmmhmm analyze`, its page, the trace plot, and `analyze` on a mapped signal under a memory limit.

Usage: python benches/report.py [--workload tweezer] [--frames 100000000] [commands] [page] [trace] [mapped]
"""

import argparse
import io
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pmmhmm import analyze, fit, plot, systems


def time_command(folder: str, *arguments: str | int, limit: str = "unlimited") -> tuple[float, str]:
    start = time.perf_counter()
    limited = ["sh", "-c", f'ulimit -d {limit}; exec "$@"', "sh"]
    command = [*limited, sys.executable, "-m", "pmmhmm", *map(str, arguments)]
    printed = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    return time.perf_counter() - start, printed


def time_reports(system: systems.Workload) -> None:
    given = ["--states", system.n_states, "--lag", system.lag]
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "data.npz"), *system.trajectories)
        print(f"{'pmmhmm --help':44}{time_command(folder, '--help')[0]:8.2f} s")
        one_fit = time_command(folder, "fit", "data.npz", *given)[0]
        print(f"{'pmmhmm fit':44}{one_fit:8.2f} s")
        for name, options in (("states and lag given", given), ("states and lag chosen", [])):
            seconds, printed = time_command(folder, "analyze", "data.npz", "--json", *options)
            result = json.loads(printed)
            print(
                f"{'pmmhmm analyze, ' + name:44}{seconds:8.2f} s, {seconds / one_fit:.0f} times fit; "
                f"{result['n_states']} states, lag {result['lag']}, passed: {result['passed']}"
            )


def time_page(system: systems.Workload) -> None:
    analysis = analyze(system.trajectories, n_states=system.n_states, lag=system.lag, n_samples=0)
    start = time.perf_counter()
    analysis.html()
    print(f"{'drawing the page':44}{time.perf_counter() - start:8.2f} s")


def time_mapped(frames: int) -> None:
    """A force trace of three levels in single precision, repeated to that length, with 1 GB of memory."""
    force = systems.force_trace(length=min(frames, 5_000_000)).trajectories[0]
    with tempfile.TemporaryDirectory() as folder:
        shape = (frames // len(force) * len(force),)
        mapped = np.lib.format.open_memmap(Path(folder, "raw.npy"), "w+", np.float32, shape)
        mapped.reshape(-1, len(force))[:] = force
        mapped.flush()
        model = ["--bins", "auto", "--states", "3", "--lag", "1"]
        one_fit = time_command(folder, "fit", "raw.npy", *model, limit="1048576")[0]
        seconds = time_command(folder, "analyze", "raw.npy", limit="1048576")[0]
    print(f"{f'analyze, {shape[0]:,} mapped frames':44}{seconds:8.2f} s, {seconds / one_fit:.1f} times fit")


def time_trace(system: systems.Workload, frames: int) -> None:
    model = fit(system.trajectories, system.n_states, system.lag)
    long = np.resize(system.trajectories[0].astype(np.int16), frames)
    start = time.perf_counter()
    figure = Figure()
    plot.trace(model, long, ax=figure.subplots())
    figure.savefig(io.BytesIO(), format="png")
    print(f"{f'plot.trace, {frames:,} frames':44}{time.perf_counter() - start:8.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--workload", choices=systems.WORKLOADS, default="tweezer")
    parser.add_argument("--frames", type=int, default=10**8)
    arguments = parser.parse_args()
    system = systems.workload(arguments.workload)
    print(f"{arguments.workload}: {sum(map(len, system.trajectories)):,} frames")
    parts = {
        "commands": lambda: time_reports(system),
        "page": lambda: time_page(system),
        "trace": lambda: time_trace(system, arguments.frames),
        "mapped": lambda: time_mapped(arguments.frames),
    }
    for name in arguments.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
