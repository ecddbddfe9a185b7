"""Up to a billion memory-mapped frames under a 1 GiB limit on data: time, peak memory and decoding.

python benches/scale.py [--frames 1e9] [--plot scale.png]

It writes two bytes a frame into the temporary folder. Linux only, for the limit and the memory figures.
"""

from __future__ import annotations

import argparse
import json
import multiprocessing
import re
import resource
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

import pmmhmm
from pmmhmm import systems
from timing import print_table, seconds_per_iteration

STATES, LABELS, LAG = 3, 30, 35
LIMITS = {resource.RLIMIT_DATA: 1 << 30, resource.RLIMIT_NOFILE: 256}


def limit_resources() -> None:
    for kind, limit in LIMITS.items():
        resource.setrlimit(kind, (limit, limit))


def limited(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1, limit_resources) as pool:
        return pool.apply_async(function, arguments).get(1800)


def private_megabytes() -> float:
    """Mapped files are left out: the system takes their pages back when it needs them."""
    return int(re.findall(r"RssAnon:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def measured(work: Callable[[], object]) -> tuple[float, float]:
    """The seconds, and the peak of private memory in MB."""
    peak, done = [private_megabytes()], threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            peak.append(private_megabytes())

    threading.Thread(target=watch, daemon=True).start()
    began = time.perf_counter()
    work()
    done.set()
    return time.perf_counter() - began, max(peak)


def iteration(path: Path, frames: int, start: pmmhmm.HMM) -> float:
    data = pmmhmm.load(path)[0][:frames]
    return seconds_per_iteration(
        data, start, *((10, 5) if frames <= 10**7 else (3, 2) if frames <= 10**8 else (2, 1))
    )


def whole_fit(paths: Path) -> tuple[float, float]:
    # The frames are one stretch repeated, which makes its chance imbalances look like a driven cycle.
    warnings.simplefilter("ignore", pmmhmm.ModelWarning)
    return measured(lambda: pmmhmm.fit(pmmhmm.load(paths), STATES, LAG))


def decode(path: Path, target: Path, model: pmmhmm.HMM) -> tuple[float, float]:
    data = pmmhmm.load(path)
    states = np.lib.format.open_memmap(target, "w+", np.int8, (data.n_frames,))
    return measured(lambda: model.viterbi(data, out=states))


def command_line(paths: Path) -> float:
    began = time.perf_counter()
    command = [
        sys.executable,
        "-m",
        "pmmhmm",
        "fit",
        str(paths),
        f"--states={STATES}",
        f"--lag={LAG}",
        "--json",
    ]
    printed = subprocess.run(
        command, capture_output=True, check=True, preexec_fn=limit_resources, timeout=1800
    ).stdout
    assert len(json.loads(printed)["timescales"]) == STATES - 1
    return time.perf_counter() - began


def extra_bytes_a_frame(n_labels: int) -> tuple[float, float]:
    """For labels in memory: how a fit's peak grows with the frames, and the fixed amount in MB."""
    frames = systems.hmm_workload(STATES, n_labels, [10**7], LAG, 800.0, 0).trajectories[0].astype(np.uint16)
    peaks = []
    for copies in (1, 9):
        data = np.tile(frames, copies)
        held = data.nbytes / 2**20
        peaks.append(measured(lambda data=data: pmmhmm.fit(data, STATES, LAG, tol=1e4))[1] - held)
    return (peaks[1] - peaks[0]) * 2**20 / (8 * len(frames)), peaks[0]


def plot(sizes: list[int], seconds: list[float], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.5, 3), layout="constrained")
    ax = figure.subplots()
    ax.loglog(sizes, np.array(sizes) * seconds[0] / sizes[0], color="0.7", label="in proportion")
    ax.loglog(sizes, seconds, "o", label="measured")
    ax.set(xlabel="frames", ylabel="seconds an iteration")
    ax.legend(frameon=False)
    figure.savefig(path, dpi=100)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=float, default=1e9)
    parser.add_argument("--plot")
    options = parser.parse_args(arguments)
    total = int(options.frames)
    stretch = systems.hmm_workload(STATES, LABELS, [10**7], LAG, 800.0, 0).trajectories[0].astype(np.int8)
    model = pmmhmm.fit(stretch, STATES, LAG)
    with tempfile.TemporaryDirectory() as name:
        one, many = Path(name, "one.npy"), Path(name, "many")
        np.save(one, np.resize(stretch, total))
        sizes = [10**power for power in range(6, 13) if 10**power <= total]
        seconds = [limited(iteration, one, size, model) for size in sizes]
        growth = ["", *(f"{after / before:.1f}" for before, after in pairwise(seconds))]
        rows = [
            [f"{size:,}", f"{each:.4f}", f"{each / size * 1e9:.1f}", ratio]
            for size, each, ratio in zip(sizes, seconds, growth, strict=True)
        ]
        print_table(["Frames", "Seconds an iteration", "ns a frame", "÷ the row above"], rows)
        runs = {"`fit`, one file": limited(whole_fit, one)}
        runs["`viterbi` into a map"] = limited(decode, one, Path(name, "states.npy"), model)
        Path(name, "states.npy").unlink()
        many.mkdir()
        for index, part in enumerate(np.array_split(np.load(one, mmap_mode="r"), 1000)):
            np.save(many / f"{index}.npy", part)
        runs["`fit`, 1,000 files"] = limited(whole_fit, many)
        rows = [[run, f"{taken:.1f}", f"{memory:.0f}"] for run, (taken, memory) in runs.items()]
        rows.append(["`pmmhmm fit`, 1,000 files", f"{command_line(many):.1f}", "–"])
        print_table([f"{total:,} frames", "Seconds", "Peak private memory (MB)"], rows)
    memory = {n: limited(extra_bytes_a_frame, n) for n in (1_000, 65_000)}
    rows = [[f"{n:,}", f"{growth:.2f}", f"{fixed:.0f}"] for n, (growth, fixed) in memory.items()]
    print_table(["Labels in memory", "Extra bytes a frame", "Fixed, with Python itself (MB)"], rows)
    if options.plot:
        plot(sizes, seconds, options.plot)


if __name__ == "__main__":
    main()
