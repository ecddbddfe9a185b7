"""Whether `pmmhmm.analyze`, with no hint, gives the right answer and the right verdict on each scenario.

    python benches/scoreboard.py [--seeds 0 1 2] [name ...]

                      trusted         not trusted
    within 15%        right           false alarm
    further off       SILENT          flagged

It exits with an error if a result is SILENT, or fewer than 95% are right.
"""

from __future__ import annotations

import argparse
import itertools
import sys
import time
import warnings
from collections import Counter

import numpy as np

import pmmhmm
from pmmhmm._types import Floats
from scenarios import SCENARIOS, Scenario

TOLERANCE = 0.15
LEAST_RIGHT = 0.95


def rate_error(found: Floats, true: Floats) -> float:
    """The worst rate's relative error, under the best numbering.

    Small rates count against a third of their state's exits.
    """
    if found.shape != true.shape:
        return np.inf
    scale = np.maximum(np.abs(true), -np.diag(true)[:, None] / 3)
    return min(
        float(np.max(np.abs(found[np.ix_(p, p)] - true) / scale))
        for p in itertools.permutations(range(len(true)))
    )


def error_of(model: pmmhmm.HMM, scenario: Scenario) -> float:
    if scenario.rates is not None:
        return rate_error(model.rate_matrix, scenario.rates)
    if scenario.timescales is None or len(model.timescales) < len(scenario.timescales):
        return np.inf
    return float(np.max(np.abs(model.timescales[: len(scenario.timescales)] / scenario.timescales - 1)))


def judge(scenario: Scenario) -> tuple[str, str]:
    """The outcome, and a line about the model and each doubt."""
    data = pmmhmm.Trajectories(scenario.trajectories, columns=scenario.columns, periods=scenario.periods)
    has_answer = scenario.rates is not None or scenario.timescales is not None
    try:
        analysis = pmmhmm.analyze(data, progress=False)
    except pmmhmm.InputError as refusal:
        return "flagged" if has_answer else "right", f"refused: {str(refusal)[:70]}"
    model, trusted = analysis.model, analysis.trusted
    error = error_of(model, scenario)
    line = f"{model.n_states} states, lag {model.lag}, off by {error:.0%}"
    line += "".join(f"\n{'':26}{doubt.cause}" for doubt in analysis.doubts)
    if error <= TOLERANCE:
        return "right" if trusted else "false alarm", line
    return "SILENT" if trusted else "flagged" if has_answer else "right", line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(SCENARIOS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    arguments, outcomes = parser.parse_args(), Counter()
    warnings.simplefilter("ignore")
    for name, seed in itertools.product(arguments.names, arguments.seeds):
        scenario, start = SCENARIOS[name](seed), time.perf_counter()
        outcome, line = judge(scenario)
        outcomes[outcome] += 1
        print(f"{name:20} {seed:3} {outcome:12} {time.perf_counter() - start:5.1f} s  {line}", flush=True)
    print(dict(outcomes))
    sys.exit(bool(outcomes["SILENT"] or outcomes["right"] < LEAST_RIGHT * outcomes.total()))


if __name__ == "__main__":
    main()
