"""Whether corrections bias the rates or their intervals, and how often clean data is changed or doubted.

    python benches/corrections.py                # 200 seeds of each study
    python benches/corrections.py --seeds 20 camera

"held" is the share of the 95% intervals that hold the true rate, and "bias" the mean error of the rates.
"""

import argparse
import warnings
from collections import Counter

import numpy as np

import pmmhmm
from pmmhmm import systems
from pmmhmm.validation.compare_trajectories import check_molecules
from pmmhmm.validation.dwell_fit import check_dwell_times
from pmmhmm.validation.early_late import check_early_late
from pmmhmm.validation.white_noise import check_white_noise

CHANNEL = {"rates": ((0, 400), (600, 0)), "currents": (0, 2), "length": 30_000}
STUDIES = {
    "camera": lambda seed: systems.fret_molecules(
        n_molecules=60, bleaching_time=30.0, level_spread=0.05, seed=seed
    ),
    "drift": lambda seed: systems.ion_channel(**CHANNEL, drift=2.0, seed=seed),
    "clean": lambda seed: systems.fret_molecules(n_molecules=50, length=400, seed=seed),
}
CHECKS = (check_white_noise, check_dwell_times, check_molecules, check_early_late)


def study(name: str, seeds: range) -> str:
    held, errors, counts = [], [], Counter()
    for seed in seeds:
        recording = STUDIES[name](seed)
        raw, links = recording.trajectories, recording.rate_matrix > 0
        data = pmmhmm.correct(pmmhmm.fret(raw) if raw.n_columns == 2 else raw)
        model = pmmhmm.fit_rates(data, "L <-> H", exposure=1.0)
        low, high = pmmhmm.uncertainty(model, data, seed=seed).interval("rate_matrix")
        held.append(((low <= recording.rate_matrix) & (recording.rate_matrix <= high))[links])
        errors.append(model.rate_matrix[links] / recording.rate_matrix[links] - 1)
        counts.update(list(data.corrections.sentences) if data.corrections else [])
        counts.update(check.__name__ for check in CHECKS if check(model, data))
        counts.update(["molecules set apart"] * (not pmmhmm.compare_trajectories(model, data).passed))
    shares, bias = (", ".join(f"{value:.1%}" for value in np.mean(each, axis=0)) for each in (held, errors))
    return (
        f"{name:8} held {shares}; bias {bias}; of {len(seeds)} seeds: {dict(counts) or 'nothing was found'}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(STUDIES))
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.names:
        print(study(name, range(arguments.first_seed, arguments.first_seed + arguments.seeds)), flush=True)


if __name__ == "__main__":
    main()
