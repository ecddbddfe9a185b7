"""Two Dask workers of one thread against two local threads, and the bytes that an iteration sends.

python benches/cluster.py [--frames 3e8] [--repeats 3] [--only passes|fits] [--data FOLDER]

The data is simulated into a temporary folder, or into FOLDER, where it is kept for the next run.
"""

import argparse
import pickle
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil
from distributed import Client, Future

import pmmhmm
from pmmhmm import systems
from pmmhmm.distributed.connection import local_cluster
from pmmhmm.distributed.workers import Workers
from pmmhmm.estimation.prepared_data import prepare
from pmmhmm.inference.parameters import LabelOutputs, Parameters

STATES, LABELS, LAG, DWELL, FILES = 3, 100, 10, 1_000.0, 100
TRANSITIONS, OUTPUTS = systems.random_hmm(STATES, LABELS, DWELL)


def write_data(folder: Path, frames: int) -> None:
    """One long trajectory, and the same frames as an ensemble."""
    (folder / "ensemble").mkdir(parents=True)
    whole = np.lib.format.open_memmap(folder / "long.npy", "w+", np.int8, (frames,))
    rng, state = np.random.default_rng(0), 0
    for number, part in enumerate(np.array_split(whole, FILES)):
        start = 0
        while start < len(part):
            stay = part[start : start + rng.geometric(1 - TRANSITIONS[state, state])]
            stay[:] = rng.choice(LABELS, len(stay), p=OUTPUTS[state])
            jumps = TRANSITIONS[state] * (np.arange(STATES) != state)
            start += len(stay)
            state = state if start == len(part) else rng.choice(STATES, p=jumps / jumps.sum())
        np.save(folder / "ensemble" / f"run{number}.npy", part)
    whole.flush()


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - began, result


@contextmanager
def two_workers() -> Iterator[Client]:
    """They run only while they are timed, since even idle ones would slow the local threads."""
    with local_cluster(2, 1) as cluster, Client(cluster) as client:
        pmmhmm.fit_msm([0, 0, 1, 1, 0], 1, client=client)  # the workers import the package
        yield client


def compare_fits(name: str, path: Path | list[Path], repeats: int) -> None:
    """Whole fits, from the file names to the model."""
    local, remote = [], []
    for _ in range(repeats):
        local.append(timed(pmmhmm.fit, path, STATES, LAG, threads=2, progress=False))
        with two_workers() as client:
            remote.append(timed(pmmhmm.fit, path, STATES, LAG, client=client, progress=False))
    threads, workers = (statistics.median(seconds for seconds, _ in runs) for runs in (local, remote))
    wanted, found = local[0][1], remote[0][1]
    gap = max(
        np.abs(found.transition_matrix - wanted.transition_matrix).max(),
        np.abs(found.output_probabilities - wanted.output_probabilities).max(),
    )
    print(
        f"{name:9} threads {threads:5.2f} s, workers {workers:5.2f} s, ratio {workers / threads:.2f}; "
        f"{wanted.fit_info.iterations} and {found.fit_info.iterations} iterations, "
        f"models differ by {gap:.0e}\n{'':9} each ratio:",
        *(f"{there[0] / here[0]:.2f}" for here, there in zip(local, remote, strict=True)),
    )


def loopback_bytes() -> int:
    counters = psutil.net_io_counters(pernic=True)
    return sum(each.bytes_sent for name, each in counters.items() if name.lower().startswith("lo"))


def measure_passes(name: str, data: Path | list[Path], client: Client) -> None:
    """One E-step: its time, the bytes of its tasks and results, and all bytes on loopback meanwhile."""
    parameters = Parameters(
        TRANSITIONS, np.full(STATES, 1 / STATES), LabelOutputs(OUTPUTS, np.arange(LABELS))
    )
    payload, submit, gather = [], Workers.submit, Workers.gather

    def counting_submit(
        self: Workers,
        function: Callable[..., Any],
        addresses: Sequence[str | None],
        inputs: Sequence[Sequence[Future]],
        own: Sequence[tuple[Any, ...]] | None = None,
        common: tuple[Any, ...] = (),
    ) -> list[Future]:
        payload.append(len(addresses) * len(pickle.dumps(common)) + len(pickle.dumps(own)))
        return submit(self, function, addresses, inputs, own, common)

    def counting_gather(self: Workers, futures: list[Future]) -> list[Any]:
        results = gather(self, futures)
        payload.append(len(pickle.dumps(results)))
        return results

    with prepare(data, threads=2) as local, prepare(data, client=client) as remote:
        here, there = (prepared.e_step(STATES, LAG).statistics for prepared in (local, remote))
        remote.transition_counts(LAG)  # the shards now have their labels
        with mock.patch.multiple(Workers, submit=counting_submit, gather=counting_gather):
            there(parameters)
        rows = []
        for _ in range(3):
            threads, before = timed(here, parameters)[0], loopback_bytes()
            rows.append((threads, timed(there, parameters)[0], loopback_bytes() - before))
        threads, workers, wire = np.median(rows, axis=0)
        print(
            f"{name:9} {local.n_frames:11,} frames: threads {threads * 1e3:4.0f} ms, workers "
            f"{workers * 1e3:4.0f} ms; {sum(payload):,} bytes of payload, {wire:,.0f} on loopback"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=float, default=3e8)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=["passes", "fits"])
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.data or Path(scratch)) / f"{arguments.frames:.0f}"
        if not folder.exists():
            write_data(folder, int(arguments.frames))
        runs = [folder / "ensemble" / f"run{number}.npy" for number in range(FILES)]
        if arguments.only != "fits":
            with two_workers() as client:
                print("One pass")
                measure_passes("ensemble", runs[:2], client)
                measure_passes("ensemble", runs, client)
                measure_passes("one long", runs[0], client)
                measure_passes("one long", folder / "long.npy", client)
        if arguments.only != "passes":
            print("Whole fits")
            compare_fits("ensemble", runs, arguments.repeats)
            compare_fits("one long", folder / "long.npy", arguments.repeats)


if __name__ == "__main__":
    main()
