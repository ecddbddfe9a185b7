"""The cost of 200 bootstrap samples and their interval, in fits of the same data.

Usage: python benches/bootstrap.py [WORKLOAD ...]
"""

import argparse
import sys

import numpy as np

import pmmhmm
from pmmhmm import systems
from timing import best_of, print_table

MOST_FITS = 20  # on tweezer


def seconds(name: str, threads: int) -> tuple[float, float]:
    """Of a fit, and of its bootstrap."""
    system = systems.workload(name)

    def fit() -> pmmhmm.HMM:
        return pmmhmm.fit(system.trajectories, system.n_states, system.lag, threads=threads, progress=False)

    def bootstrap() -> tuple[np.ndarray, np.ndarray]:
        errors = pmmhmm.uncertainty(model, system.trajectories, seed=0, threads=threads, progress=False)
        return errors.interval("timescales")

    model = fit()
    return best_of(3, fit), best_of(2, bootstrap)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=["tweezer"], help=", ".join(systems.WORKLOADS))
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    times = {name: seconds(name, options.threads) for name in options.workloads}
    print_table(
        ["Workload", "Fit (s)", "200 samples (s)", "In fits"],
        [
            [name, f"{fit:.3f}", f"{errors:.3f}", f"{errors / fit:.1f}"]
            for name, (fit, errors) in times.items()
        ],
    )
    fit, errors = times.get("tweezer", (1.0, 0.0))
    return int(errors > MOST_FITS * fit)


if __name__ == "__main__":
    sys.exit(main())
