"""Times features beside MDTraj, and TICA and clustering beside deeptime, and measures our memory.

Usage: python benches/features.py [--frames 1000000] [--only features|tica|memory]
With --frames 100000 it ends in about a minute.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import mdtraj as md
import numpy as np
import psutil
from scipy.signal import lfilter

import pmmhmm
from pmmhmm.preparation.kmeans import nearest
from timing import best_of, print_table

FILES, RESIDUES, COLUMNS, LAG, COMPONENTS, CLUSTERS = 10, 51, 100, 10, 10, 100
BETWEEN = ("resid 0 to 9", "resid 20 to 29")
WHOLE_ANALYSIS = (
    "import sys, pmmhmm; data = pmmhmm.load(sys.argv[1], topology=sys.argv[1] + '/chain.pdb'); "
    "pmmhmm.cluster(data, 10, seed=0)"
)


def write_runs(folder: Path, n_frames: int) -> md.Topology:
    """A wobbling backbone with 100 torsions, in ten xtc files."""
    topology, rng = md.Topology(), np.random.default_rng(0)
    chain = topology.add_chain()
    for number in range(RESIDUES):
        residue = topology.add_residue("GLY", chain, number + 1)
        for name in ("N", "CA", "C", "O"):
            topology.add_atom(name, md.element.get_by_symbol(name[0]), residue)
    topology.create_standard_bonds()
    steps = rng.normal(size=(topology.n_atoms, 3))
    shape = 5 + (0.12 * steps / np.linalg.norm(steps, axis=1, keepdims=True)).cumsum(axis=0)
    md.Trajectory(shape, topology).save(str(folder / "chain.pdb"))
    length = n_frames // FILES
    with md.formats.XTCTrajectoryFile(str(folder / "run0.xtc"), "w") as file:
        for start in range(0, length, 1000):
            times = 10 * np.arange(start, min(start + 1000, length), dtype=np.float32)
            xyz = (shape + rng.normal(0, 0.01, (len(times), *shape.shape))).astype(np.float32)
            file.write(xyz, times, box=np.tile(10 * np.eye(3, dtype=np.float32), (len(times), 1, 1)))
    for number in range(1, FILES):
        (folder / f"run{number}.xtc").hardlink_to(folder / "run0.xtc")
    return topology


def row(task: str, peer: str, ours: Callable[[], object], theirs: Callable[[], object]) -> list[str]:
    mine, other = best_of(2, ours), best_of(1, theirs)
    return [task, f"{mine:.2f}", f"{other:.2f} ({peer})", f"{other / mine:.1f}"]


def features(n_frames: int) -> list[list[str]]:
    pairs = [[first, second] for first in range(10) for second in range(20, 30)]
    peers = {
        "torsions": lambda chunk: np.hstack([md.compute_phi(chunk)[1], md.compute_psi(chunk)[1]]),
        "distances": lambda chunk: md.compute_contacts(chunk, pairs, "ca", periodic=False)[0],
        "contacts": lambda chunk: md.compute_contacts(chunk, pairs, periodic=False)[0],
    }
    with tempfile.TemporaryDirectory() as folder:
        topology, paths = write_runs(Path(folder), n_frames), sorted(Path(folder).glob("*.xtc"))
        return [
            row(
                f"100 {name} from xtc",
                "MDTraj",
                lambda name=name: pmmhmm.load(
                    paths, topology=topology, features=name, between=None if name == "torsions" else BETWEEN
                ),
                lambda peer=peer: [
                    np.concatenate(list(map(peer, md.iterload(str(path), 5000, top=topology))))
                    for path in paths
                ],
            )
            for name, peer in peers.items()
        ]


def tica_and_clusters(n_frames: int) -> list[list[str]]:
    from deeptime.clustering import KMeans
    from deeptime.decomposition import TICA

    rng, length = np.random.default_rng(0), n_frames // FILES
    mixing = rng.normal(size=(COMPONENTS, COLUMNS))
    runs = [
        lfilter([0.1], [1, -0.99], rng.normal(size=(length, COMPONENTS)), axis=0) @ mixing
        + rng.normal(size=(length, COLUMNS))
        for _ in range(FILES)
    ]
    runs, results = [run.astype(np.float32) for run in runs], {}

    def ours() -> None:
        results["ours"] = pmmhmm.cluster(runs, LAG, COMPONENTS, CLUSTERS, seed=0).discretisation

    def peer_tica() -> object:
        return TICA(LAG, dim=COMPONENTS).fit(runs).fetch_model()

    def theirs() -> None:
        """As `cluster` does it: centres from 200,000 frames in at most 50 rounds, then labels for all."""
        projection = peer_tica()
        points = np.concatenate([projection.transform(run) for run in runs])
        means = (
            KMeans(CLUSTERS, max_iter=50, fixed_seed=1)
            .fit(points[:: max(n_frames // 200_000, 1)])
            .fetch_model()
        )
        results["theirs"] = projection, means, points, means.transform(points)

    rows = [
        row("TICA", "deeptime", lambda: pmmhmm.tica(runs, LAG, COMPONENTS), peer_tica),
        row("TICA, k-means and labels", "deeptime", ours, theirs),
    ]
    rule, (projection, means, points, labels) = results["ours"], results["theirs"]
    peer_labels = lambda: [means.transform(projection.transform(run)) for run in runs]  # noqa: E731
    rows.append(row("Labels of new frames", "deeptime", lambda: rule.assign(runs), peer_labels))
    projected = np.concatenate(list(rule.tica.transform(runs)))
    spread = np.var(projected - rule.centres[nearest(projected, rule.centres)])
    spread /= np.var(points - means.cluster_centers[labels])
    print(f"Variance within clusters, ours over deeptime's: {spread:.3f}")
    return rows


def peak_memory(n_frames: int) -> float:
    """The most memory, in MB, of a process that loads and clusters. Pages of mapped files do not count."""
    with tempfile.TemporaryDirectory() as folder:
        write_runs(Path(folder), n_frames)
        child, peak = subprocess.Popen([sys.executable, "-c", WHOLE_ANALYSIS, folder]), 0
        watched = psutil.Process(child.pid)
        while child.poll() is None:
            used = watched.memory_info()
            peak = max(peak, used.rss - getattr(used, "shared", 0))
            time.sleep(0.01)
    if child.returncode:
        raise SystemExit("the analysis failed")
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=10**6)
    parser.add_argument("--only", choices=["features", "tica", "memory"])
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Algorithm did not reach")
    for name, part in (("features", features), ("tica", tica_and_clusters)):
        if arguments.only in (None, name):
            print_table(
                [f"{arguments.frames:,} frames", "pmmhmm (s)", "Peer (s)", "Ratio"], part(arguments.frames)
            )
    if arguments.only in (None, "memory"):
        sizes = (arguments.frames // 5, 2 * arguments.frames)
        print_table(["Frames", "Peak memory (MB)"], [[f"{n:,}", f"{peak_memory(n):.0f}"] for n in sizes])


if __name__ == "__main__":
    main()
