"""The time of `fit_rates`, and of one of its iterations beside one of `fit` with as many states.

    python benches/rate_speed.py [--frames 100000 1000000] [--states 2 4 8 16]

Frames average over all their time. From 4 states on, two share each level.
"""

import argparse
import time
import warnings
from collections.abc import Callable

import numpy as np

import pmmhmm
from pmmhmm.chains.rates import RateChain
from pmmhmm.estimation.prepared_data import prepare
from pmmhmm.estimation.rates.cell_data import in_cells
from pmmhmm.estimation.rates.conversion import hypothesis_of, mechanism_of
from pmmhmm.estimation.rates.likelihood import Likelihood


def row_of_states(m: int) -> pmmhmm.HMM:
    levels = np.arange(m) // (1 if m < 4 else 2)
    scheme = pmmhmm.Scheme(" <-> ".join(f"{'ABCDEFGJ'[level]}{state}" for state, level in enumerate(levels)))
    rates = np.diag(np.resize([0.03, 0.2], m - 1), 1) + np.diag(np.resize([0.04, 0.15], m - 1), -1)
    cells = pmmhmm.Bins(np.linspace(-1, levels[-1] + 1, 100))
    return pmmhmm.HMM(RateChain(scheme, rates, 1.0), pmmhmm.Gaussian(levels, [0.2] * m), discretisation=cells)


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def measure(m: int, frames: int, whole: bool) -> str:
    truth = row_of_states(m)
    signal = truth.simulate(frames, seed=0).observations
    with in_cells(signal, "gaussian") as cells:
        likelihood = Likelihood(cells, hypothesis_of(truth))
        position = likelihood.near(*mechanism_of(truth, cells)).position
        ours = seconds(lambda: likelihood.at(position))
    ordinary = pmmhmm.HMM(truth.transition_matrix, truth.outputs)._parameters()
    with prepare(signal, "gaussian") as prepared:
        e_step = prepared.e_step(m, 1)
        theirs = seconds(lambda: e_step.statistics(ordinary))
    line = f"{m:2} states, {frames:>10,} frames: iteration {1e3 * ours:6.1f} ms"
    line += f", Gaussian E-step {1e3 * theirs:6.1f} ms"
    if whole:
        line += (
            f", whole fit {seconds(lambda: pmmhmm.fit_rates(signal, truth.scheme, exposure=1.0), 1):.2f} s"
        )
    return line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--frames", nargs="+", type=int, default=[100_000, 1_000_000])
    parser.add_argument("--states", nargs="+", type=int, default=[2, 4, 8, 16])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for frames in arguments.frames:
        for m in arguments.states:
            print(measure(m, frames, whole=frames == arguments.frames[0]), flush=True)


if __name__ == "__main__":
    main()
