"""How often the 95% intervals of fitted rates hold the truth, with averaging and with corrections.

    python benches/rate_coverage.py                               # 200 repeats of each case
    python benches/rate_coverage.py --repeats 20 --cases blur     # a quick look

Each line gives the least and the greatest share among the case's rates. The exit status is 1 if a study of
200 repeats or more has a share outside 90 to 99%.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import pmmhmm
import scenarios

FULL_STUDY, LEAST_HELD, MOST_HELD = 200, 0.90, 0.99


class Case(NamedTuple):
    simulate: Callable[[int], scenarios.Scenario]
    scheme: str
    options: dict[str, Any]
    corrected: bool = False


def molecules(*arguments: Any, **options: Any) -> Callable[[int], scenarios.Scenario]:
    return lambda seed: scenarios.molecules(seed, *arguments, **{"count": 30} | options)


CASES = {
    "clean": Case(molecules(), "L <-> H", {}),
    "few_jumps": Case(molecules(((0, 0.004), (0.006, 0)), count=6), "L <-> H", {}),
    "blur": Case(molecules(((0, 0.35), (0.5, 0)), noise=0.06, exposure=1.0), "L <-> H", {"exposure": "fit"}),
    "blurred_cycle": Case(
        molecules(scenarios.CYCLE, (0.1, 0.5, 0.9), exposure=1.0),
        "L <-> M <-> H <-> L",
        {"exposure": 1.0, "reversible": False},
    ),
    "bursts": Case(
        molecules(((0, 0.01, 0), (0.04, 0, 0.2), (0, 0.15, 0)), (0, 0, 1), noise=0.2, count=1, length=30_000),
        "C1 <-> C2 <-> O",
        {},
    ),
    "few_photons": Case(
        lambda seed: scenarios.two_colours(seed, photons=6, count=30, exposure=1.0),
        "L <-> H",
        {"exposure": 1.0, "outputs": "photons"},
    ),
    "own_levels": Case(molecules(spread=0.06), "L <-> H", {}, corrected=True),
    "drift": Case(lambda seed: scenarios.drift(seed, length=15_000), "L <-> H", {}, corrected=True),
    "camera": Case(
        lambda seed: scenarios.two_colours(seed, life=500, exposure=1.0, spread=0.04, count=40, length=800),
        "L <-> H",
        {"exposure": 1.0},
        corrected=True,
    ),
}


def held(case: Case, seed: int, method: Any) -> np.ndarray:
    """For each true rate, whether its interval holds it."""
    scenario = case.simulate(seed)
    data = pmmhmm.Trajectories(scenario.trajectories, columns=scenario.columns)
    if case.corrected:
        data = pmmhmm.correct(pmmhmm.fret(data) if scenario.columns else data)
    model = pmmhmm.fit_rates(data, case.scheme, threads=1, **case.options)
    low, high = pmmhmm.uncertainty(model, data, method, seed=seed, threads=1).interval("rate_matrix")
    true = np.asarray(scenario.rates)
    return ((low <= true) & (true <= high))[true > 0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--method", choices=["bootstrap", "bayes"], default="bootstrap")
    parser.add_argument("--repeats", type=int, default=FULL_STUDY)
    arguments, missed = parser.parse_args(), False
    warnings.simplefilter("ignore")
    for name in arguments.cases:
        shares = np.mean([held(CASES[name], seed, arguments.method) for seed in range(arguments.repeats)], 0)
        print(f"{name:14} {arguments.repeats} repeats: {shares.min():.1%} to {shares.max():.1%}", flush=True)
        missed |= shares.min() < LEAST_HELD or shares.max() > MOST_HELD
    return int(missed and arguments.repeats >= FULL_STUDY)


if __name__ == "__main__":
    sys.exit(main())
