"""How often `suggest` and the Chapman-Kolmogorov test are right, over seeds of systems with known kinetics.

    python benches/choice.py [--seeds N] [test] [hmms] [workloads] [short]

It exits with an error if a study misses its target.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator

import numpy as np

import pmmhmm
from pmmhmm import systems
from scenarios import landscape

MOST_FALSE_ALARMS = 0.1
LARGEST_ERROR = 0.15
WORKLOADS = ("double_well_good", "double_well_poor", "three_wells_x", "three_wells_y", "tweezer")
# The lengths of the trajectories, and the state in which all start, if not in equilibrium.
LAYOUTS = {
    "one long trace": ([40_000], None),
    "one brief trace": ([3_000], None),
    "many short traces": ([100] * 400, None),
    "started off equilibrium": ([60] * 600, 0),
}
SHORT_RUNS = {
    "40,000 runs of 30 frames from equilibrium": (40_000, 30, "equilibrium"),
    "30,000 runs of 40 frames from everywhere": (30_000, 40, "uniform"),
    "4,000 runs of 300 frames from one well": (4000, 300, "one well"),
}
DEPTHS = ((4.6, 4.2, 3.8), (3.8, 3.5, 3.2), (5.2, 4.8, 4.4))  # the seeds take them in turn


def simulate(model: pmmhmm.HMM, lengths: list[int], start: int | None, seed: int) -> list[np.ndarray]:
    rng = np.random.default_rng(seed)
    return [model.simulate(length, rng, start=start).observations for length in lengths]


def models_to_test(truth: pmmhmm.HMM, data: list[np.ndarray]) -> Iterator[tuple[str, pmmhmm.HMM]]:
    yield "exact", truth
    yield "fitted at lag 1", pmmhmm.fit(data, truth.n_states, 1)
    yield "fitted at lag 5", pmmhmm.fit(data, truth.n_states, 5)
    yield "one state too few", pmmhmm.fit(data, truth.n_states - 1, 1)


def study_test(seeds: int) -> bool:
    print(f"Chapman-Kolmogorov test: the share of {seeds} random HMMs of 3 states that it fails")
    met = True
    for layout, (lengths, start) in LAYOUTS.items():
        failures: dict[str, int] = {}
        for seed in range(seeds):
            truth = pmmhmm.HMM(*systems.random_hmm(3, 20, 50.0, seed))
            data = simulate(truth, lengths, start, seed)
            for name, model in models_to_test(truth, data):
                failures[name] = failures.get(name, 0) + (not pmmhmm.chapman_kolmogorov(model, data).passed)
        print(f"  {layout}: " + ", ".join(f"{name} {count / seeds:.0%}" for name, count in failures.items()))
        del failures["one state too few"]
        met &= max(failures.values()) <= MOST_FALSE_ALARMS * seeds
    return met


def study_choices(name: str, build: Callable[[int], systems.Workload], seeds: int) -> bool:
    right, reliable, lags, errors = 0, 0, [], []
    for seed in range(seeds):
        system = build(seed)
        choice = pmmhmm.suggest(system.trajectories)
        right, reliable = right + (choice.n_states == system.n_states), reliable + choice.reliable
        lags.append(choice.lag)
        errors.append(choice.model.timescales.max(initial=0.0) / system.timescales[0] - 1)
    print(
        f"  {name}: states right in {right} and reliable in {reliable} of {seeds}, lags {min(lags)} to "
        f"{max(lags)}, slowest timescale off by {min(errors):+.1%} to {max(errors):+.1%}",
        flush=True,
    )
    return right == seeds and np.abs(errors).max() <= LARGEST_ERROR


def study_hmms(seeds: int) -> bool:
    print("suggest on random HMMs, 300,000 frames")
    met = True
    for m in range(2, 7):
        met &= study_choices(
            f"{m} states", lambda seed, m=m: systems.hmm_workload(m, 10 * m, [300_000], 1, 50.0, seed), seeds
        )
    return met


def study_workloads(seeds: int) -> bool:
    print("suggest on the workloads")
    met = True
    for name in WORKLOADS:
        met &= study_choices(name, lambda seed, name=name: systems.workload(name, seed), seeds)
    return met


def study_short_runs(seeds: int) -> bool:
    print("The two slowest timescales of short runs on three wells")
    met = True
    for name, layout in SHORT_RUNS.items():
        errors: dict[str, list[np.ndarray]] = {}
        held, reliable = 0, 0
        for seed in range(seeds):
            system = landscape(seed, *layout, DEPTHS[seed % len(DEPTHS)])
            data, exact = pmmhmm.Trajectories(system.trajectories), system.timescales
            choice = pmmhmm.suggest(data)
            models = {
                "fit at lag 12": pmmhmm.fit(data, 3, 12),
                "fit_pmm at lag 12": pmmhmm.fit_pmm(data, 3, 12),
                "with equilibrium=False": pmmhmm.fit_pmm(data, 3, 12, equilibrium=False),
                "suggest": choice.model,
            }
            for way, model in models.items():
                errors.setdefault(way, []).append(np.resize(model.timescales, 2) / exact - 1)
            low, high = pmmhmm.uncertainty(choice.model, data, seed=seed).interval("timescales")
            held += np.sum((low[:2] < exact) & (exact < high[:2]))
            reliable += choice.reliable
        print(
            f"  {name}: reliable in {reliable} of {seeds}, and {held} of {2 * seeds} intervals hold the truth"
        )
        for way, found in errors.items():
            print(f"    {way}: off by {np.min(found):+.0%} to {np.max(found):+.0%}", flush=True)
        met &= np.abs(errors["suggest"]).max() <= LARGEST_ERROR
    return met


STUDIES = {
    "short": (study_short_runs, 9),
    "test": (study_test, 100),
    "hmms": (study_hmms, 10),
    "workloads": (study_workloads, 5),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="study", help="all by default")
    parser.add_argument(
        "--seeds", type=int, help="by default 9 for short, 100 for test, 10 for hmms and 5 for workloads"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()!r}; choose among {', '.join(STUDIES)}")
    warnings.simplefilter("ignore", pmmhmm.PmmhmmWarning)
    chosen = {name: STUDIES[name] for name in arguments.studies or STUDIES}
    missed = [name for name, (study, seeds) in chosen.items() if not study(arguments.seeds or seeds)]
    if missed:
        sys.exit(f"Missed the target: {', '.join(missed)}")


if __name__ == "__main__":
    main()
