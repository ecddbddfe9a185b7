"""How often the 95% intervals hold the truth, over many simulated traces, and how wide they are.

    python benches/coverage.py                                  # the whole study
    python benches/coverage.py --systems short_trace --lags 20 --methods bayes --first-seed 1000

"width" is the mean width of the intervals over the width that the spread of the estimates calls for, both on
a logarithmic scale for timescales. With --record the results are kept in a file, and a later run goes on from
there. The exit status is 1 if a full study of 200 seeds misses the targets.
"""

import argparse
import itertools
import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import pmmhmm
from pmmhmm import systems

Simulated = tuple[pmmhmm.HMM, list[np.ndarray]]  # the true model, and trajectories from it

FULL_STUDY, LEAST_HELD, MOST_HELD, WIDEST = 200, 0.90, 0.99, 1.3
THREE_STATES = pmmhmm.HMM(
    [[0.992, 0.006, 0.002], [0.010, 0.980, 0.010], [0.005, 0.015, 0.980]], systems.random_hmm(3, 12)[1]
)
SIGNAL = pmmhmm.HMM([[0.99, 0.01], [0.02, 0.98]], pmmhmm.Gaussian([0.0, 1.0], [0.5, 0.6]))
RARE = pmmhmm.HMM([[0.9995, 0.0005], [0.002, 0.998]], systems.random_hmm(2, 10)[1])


def short_trace(seed: int) -> Simulated:
    truth = pmmhmm.HMM([[0.995, 0.005], [0.01, 0.99]], systems.random_hmm(2, 10)[1])
    return truth, systems.workload("short_trace", seed).trajectories


def simulated(truth: pmmhmm.HMM, length: int, count: int = 1) -> Callable[[int], Simulated]:
    def draw(seed: int) -> Simulated:
        rng = np.random.default_rng(seed)
        return truth, [truth.simulate(length, rng).observations for _ in range(count)]

    return draw


SYSTEMS = {
    "short_trace": short_trace,
    "three_states": simulated(THREE_STATES, 40_000),
    "many_short": simulated(short_trace(0)[0], 100, count=400),
    "gaussian": simulated(SIGNAL, 20_000),
    "few_events": simulated(RARE, 10_000),
}


def trial(system: str, lag: int, method: str, seed: int, threads: int | None) -> dict[str, list[float]]:
    """For each quantity: the truth, the estimate, and the two ends of the interval."""
    truth, data = SYSTEMS[system](seed)
    is_gaussian = isinstance(truth.outputs, pmmhmm.Gaussian)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmmhmm.PmmhmmWarning)
        outputs = "gaussian" if is_gaussian else "discrete"
        model = pmmhmm.fit(data, truth.n_states, lag, outputs=outputs, threads=threads, progress=False)
        errors = pmmhmm.uncertainty(model, data, method, seed=seed, threads=threads, progress=False)
    # The true states are in the order of their mean output.
    order = np.argsort(model.outputs.means if is_gaussian else model.output_probabilities @ model.labels)
    timescales = np.log([truth.timescales, model.timescales, *errors.interval("timescales")])
    populations = np.array([model.stationary_distribution, *errors.interval("stationary_distribution")])
    populations = np.vstack([truth.stationary_distribution, populations[:, order]])
    rows = {f"timescale {index + 1}": column for index, column in enumerate(timescales.T.tolist())}
    shown = populations.T.tolist()[: 1 if truth.n_states == 2 else None]
    return rows | {f"population {index}": column for index, column in enumerate(shown)}


def coverage_and_width(rows: list[list[float]]) -> tuple[float, float]:
    truth, estimates, low, high = np.transpose(rows)
    return np.mean((low <= truth) & (truth <= high)), np.mean(high - low) / (2 * 1.96 * estimates.std(ddof=1))


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=["short_trace", "three_states"])
    parser.add_argument("--lags", nargs="+", type=int, default=[1, 20])
    parser.add_argument(
        "--methods", nargs="+", choices=["bootstrap", "bayes"], default=["bootstrap", "bayes"]
    )
    parser.add_argument("--seeds", type=int, default=FULL_STUDY)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--record", type=Path, help="a file that keeps the results")
    parser.add_argument("--seconds", type=float, default=np.inf, help="start no trial after this long")
    return parser.parse_args()


def main() -> int:
    options = parse_arguments()
    deadline, done, passed = time.monotonic() + options.seconds, {}, True
    if options.record and options.record.exists():
        done = {tuple(key): rows for key, rows in map(json.loads, options.record.read_text().splitlines())}
    print(f"{'system':14}{'lag':>4}  {'method':11}{'quantity':14}{'seeds':>6}{'held':>8}{'width':>7}")
    for system, lag, method in itertools.product(options.systems, options.lags, options.methods):
        keys = [(system, lag, method, options.first_seed + index) for index in range(options.seeds)]
        for key in keys:
            if key not in done and time.monotonic() < deadline:
                done[key] = trial(*key, options.threads)
                if options.record:
                    with options.record.open("a") as file:
                        print(json.dumps([key, done[key]]), file=file)
        trials = [done[key] for key in keys if key in done]
        for quantity in trials[0] if len(trials) > 1 else ():
            held, width = coverage_and_width([rows[quantity] for rows in trials])
            missed = len(trials) >= FULL_STUDY and not (LEAST_HELD <= held <= MOST_HELD and width <= WIDEST)
            passed &= not missed
            print(
                f"{system:14}{lag:4}  {method:11}{quantity:14}{len(trials):6}{held:8.1%}{width:7.2f}"
                + "  misses the target" * missed,
                flush=True,
            )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
