"""Whether `pmmhmm.analyze`, with no hint, meets its target on each public recording.

    python benches/recordings.py [--data ../shared/data] [--pages FOLDER] [name ...]

The recordings belong to others and do not come with this project; docs/report.md names their sources.
It exits with an error if one misses its target.
"""

from __future__ import annotations

import argparse
import itertools
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pmmhmm
from pmmhmm import HMM, Trajectories

KINSOFT = {  # the simulator's rates in 1/s, row = from
    1: [[0, 0.15], [0.22, 0]],
    2: [[0, 0.30, 0.38], [0.05, 0, 0.37], [0.45, 0.10, 0]],
    3: [[0, 0.68, 0, 0], [0.25, 0, 0.08, 0], [0, 0.053, 0, 0.018], [0, 0, 0.032, 0]],
}

Range = tuple[float, float]
Result = tuple[bool, str]  # whether the target is met, and the figure


class Recording(NamedTuple):
    file: str
    read: Callable[[Path], Trajectories]
    score: Callable[[HMM, Trajectories, Path], Result]


def traces(path: Path, dt: float | None = None) -> Trajectories:
    """The efficiency if the file has it, else the two colours."""
    file = np.load(path)
    columns = None if "fret" in file else ("donor", "acceptor")
    values = file["fret"] if columns is None else np.c_[file["donor"], file["acceptor"]].astype(float)
    parts = np.split(values, np.cumsum(file["lengths"])[:-1])
    return Trajectories(parts, dt=f"{dt or float(file['dt_s'])} s", columns=columns)


def current(path: Path) -> Trajectories:
    file = np.load(path)
    return Trajectories(file["current"].astype(float), dt=f"{float(file['dt_s'])} s")


def torsions(path: Path) -> Trajectories:
    file = np.load(path)
    angles = np.concatenate([file["phi"], file["psi"]], axis=-1)
    return Trajectories(list(angles), dt="0.1 ns", periods=(-np.pi, np.pi))


def kinsoft(level: int, target: float, model: HMM, *_: object) -> Result:
    """The challenge's measure: the mean relative error of the true rates, under the best numbering."""
    true, error = np.array(KINSOFT[level]), np.inf
    if model.n_states == len(true):
        error = min(
            np.mean(np.abs(model.rate_matrix[np.ix_(order, order)][true > 0] / true[true > 0] - 1))
            for order in itertools.permutations(range(len(true)))
        )
    return error <= target, f"mean rate error {error:.1%} (target {target:.0%})"


def two_levels(levels: Range, up: Range, down: Range, model: HMM, data: Trajectories, _: Path) -> Result:
    """No truth is known. The states must gather on two efficiencies, with mean rates in these ranges."""
    states, (donor, acceptor) = np.concatenate(model.viterbi(data)), np.concatenate(list(data)).T
    red, total = (np.bincount(states, light, model.n_states) for light in (acceptor, donor + acceptor))
    efficiency, weights = red / total, model.stationary_distribution
    high, flux = efficiency > np.mean(levels), weights[:, None] * model.rate_matrix
    rates = [flux[np.ix_(side, ~side)].sum() / weights[side].sum() for side in (~high, high)]
    near = weights[np.abs(efficiency - np.where(high, levels[1], levels[0])) < 0.1].sum()
    holds = near > 0.9 and up[0] <= rates[0] <= up[1] and down[0] <= rates[1] <= down[1]
    return holds, f"{near:.0%} on the two levels, rates {rates[0]:.2f} and {rates[1]:.2f} /s"


def channels(target: float, model: HMM, data: Trajectories, path: Path) -> Result:
    """Macro F1 of the number of open channels, with each state read as the number that it covers most."""
    true, states = np.load(path)["open_channels"], model.viterbi(data)[0]
    numbers = [np.bincount(true[states == state], minlength=1).argmax() for state in range(model.n_states)]
    found = np.array(numbers)[states]
    scores = [2 * np.sum((found == k) & (true == k)) / np.sum([found == k, true == k]) for k in set(true)]
    return np.mean(scores) >= target, f"macro F1 {np.mean(scores):.3f} (target {target})"


def timescales(reference: list[float], model: HMM, *_: object) -> Result:
    found = model.timescales[: len(reference)]
    holds = len(found) == len(reference) and np.allclose(found, reference, rtol=0.15)
    return holds, f"timescales {np.round(found, 1)} (reference {reference})"


RECORDINGS = {
    Path(recording.file).stem: recording
    for recording in (
        Recording("kinsoft_level1.npz", partial(traces, dt=0.2), partial(kinsoft, 1, 0.04)),
        Recording("kinsoft_level2.npz", partial(traces, dt=0.1), partial(kinsoft, 2, 0.07)),
        Recording("kinsoft_level2_colours.npz", traces, partial(kinsoft, 2, 0.07)),
        Recording("kinsoft_level3_colours.npz", traces, partial(kinsoft, 3, 0.15)),
        Recording("actr_10ms.npz", traces, partial(two_levels, (0.27, 0.71), (2.3, 3.6), (1.9, 4.0))),
        Recording("ssb_1.npz", traces, partial(two_levels, (0.23, 0.79), (0.3, 1.2), (0.3, 1.2))),
        Recording("ion_channel.npz", current, partial(channels, 0.99)),
        Recording("ion_channels_5.npz", current, partial(channels, 0.967)),
        Recording("ion_channels_5_drift.npz", current, partial(channels, 0.96)),
        Recording(
            "p5ab_1khz.npz",
            lambda path: Trajectories(np.load(path)["force_pN"], dt="1 ms"),
            partial(timescales, [29.2]),
        ),
        Recording("bpti.dtraj", partial(pmmhmm.load, dt="0.01 us"), partial(timescales, [43.6, 21.9])),
        Recording("pentapeptide.npz", torsions, partial(timescales, [11.9, 6.2, 4.8])),
    )
}


def judge(name: str, folder: Path) -> tuple[pmmhmm.Analysis, bool, str]:
    """The analysis of a recording, whether it meets its target, and the figure."""
    file, read, score = RECORDINGS[name]
    data = read(folder / file)
    analysis = pmmhmm.analyze(data, title=name, progress=False)
    return analysis, *score(analysis.model, data, folder / file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(RECORDINGS))
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument("--pages", type=Path, help="write each report into this folder")
    arguments, missed = parser.parse_args(), False
    warnings.simplefilter("ignore")
    for name in arguments.names:
        start = time.perf_counter()
        analysis, holds, figure = judge(name, arguments.data)
        outcome, seconds = "meets" if holds else "MISSES", time.perf_counter() - start
        print(f"{name:24} {outcome:7} {seconds:5.1f} s  {analysis.model.n_states} states, {figure}")
        for doubt in analysis.doubts:
            print(f"{'':26}{doubt.cause}")
        sys.stdout.flush()
        if arguments.pages:
            analysis.save(arguments.pages / f"{name}.html")
        missed |= not holds
    sys.exit(missed)


if __name__ == "__main__":
    main()
