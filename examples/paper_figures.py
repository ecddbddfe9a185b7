"""Redraws the comparisons of Noé, Wu, Prinz and Plattner, J. Chem. Phys. 139, 184114 (2013).

The double well and the three wells are simulated here. BPTI and the RNA hairpin need a folder with
bpti.dtraj (cluster labels, 10 ns apart) and p5ab_1khz.npz (force_pN, 1 ms apart).

Usage: python examples/paper_figures.py [DATA_FOLDER] [--output figures]
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pmmhmm
from pmmhmm import plot, systems


def panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure((4.6 * columns, 3.7 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def draw_scan(
    ax: Axes,
    title: str,
    data: Any,
    n_states: int,
    lags: list[int],
    exact: np.ndarray | None = None,
    unit: str | None = None,
    **options: Any,
) -> pmmhmm.LagScan:
    scan = pmmhmm.implied_timescales(data, n_states, lags, **options)
    plot.implied_timescales(scan, ax, exact=exact, unit=unit).set_title(title)
    return scan


def double_well() -> Figure:
    """An MSM needs its two labels split at the barrier. The HMM finds the timescale wherever they are."""
    figure, rows = panels(2, 2)
    x, energy = systems.double_well_energy()
    for (left, right), name, cut in zip(rows, ("Good", "Poor"), (0.05, -0.95), strict=True):
        left.plot(x, energy, color="black")
        left.axvline(cut, color="grey", linestyle="--")
        left.set(xlabel="x", ylabel="energy (kT)", title=f"{name} split into two labels")
        system = systems.double_well(cut)
        lags = [20, 50, 100, 200, 500, 1000]
        draw_scan(right, f"{name} split, 2 states", system.trajectories, 2, lags, system.timescales)
    return figure


def three_wells() -> Figure:
    """Along x two of the wells coincide, so only one process is seen. Along y the HMM finds both."""
    figure, ((landscape, two), (three, along_y)) = panels(2, 2)
    contours = landscape.contourf(*systems.three_wells_energy(), levels=12, cmap="bone")
    figure.colorbar(contours, label="energy (kT)")
    landscape.set(xlabel="x", ylabel="y", title="Three wells")
    on_x, on_y = (systems.three_wells(axis, length=40_000) for axis in (0, 1))
    lags, exact = [50, 100, 200, 400, 800, 1600], on_y.timescales
    draw_scan(two, "Seen along x, 2 states", on_x.trajectories, 2, lags, exact[:1])
    # A state too many leaves the likelihood nearly flat, and a tight tolerance would only cost time.
    draw_scan(three, "Seen along x, 3 states", on_x.trajectories, 3, lags[:4], exact, tol=0.3)
    draw_scan(along_y, "Seen along y, 3 states", on_y.trajectories, 3, lags, exact)
    return figure


def bpti(path: Path) -> Figure:
    figure, ((two, three, rates), (slowest, second, visits)) = panels(2, 3)
    data, lags = pmmhmm.load(path, dt="10 ns"), [10, 20, 30, 50, 70, 100, 150, 200]
    draw_scan(two, "BPTI, 2 states", data, 2, lags, unit="us")
    model = draw_scan(three, "BPTI, 3 states", data, 3, lags, unit="us").models[lags.index(70)]
    plot.network(model, rates, unit="ms").set_title("3 states at a lag of 0.7 µs")
    # The file has no cluster centres, so the clusters are placed by the MSM's two slowest processes.
    places = pmmhmm.fit_msm(data, model.lag).right_eigenvectors[:, 1:3]
    for process, ax in enumerate((slowest, second), 1):
        plot.eigenvectors(model, places, ax, process=process)
        ax.set(xlabel="MSM eigenvector 1", ylabel="MSM eigenvector 2")
    plot.trace(model, data, ax=visits, unit="us")
    return figure


def hairpin(path: Path) -> Figure:
    figure, rows = panels(2, 4)
    data, lags = pmmhmm.load(path, column="force_pN", dt="1 ms"), [1, 2, 3, 4, 6, 8]
    for (trace, scan, outputs, rates), n_states in zip(rows, (2, 3), strict=True):
        model = draw_scan(scan, f"Hairpin, {n_states} states", data, n_states, lags, bins=30).models[0]
        plot.trace(model, data, ax=trace, window=("0 s", "2 s"), unit="s")
        plot.outputs(model, data, outputs)
        plot.network(model, rates, unit="s")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", nargs="?", type=Path, help="the folder with the BPTI and hairpin files")
    parser.add_argument("--output", "-o", type=Path, default=Path("figures"), help="the folder to draw into")
    arguments = parser.parse_args()
    jobs = [(double_well, []), (three_wells, [])]
    if arguments.data is not None:
        jobs += [(bpti, [arguments.data / "bpti.dtraj"]), (hairpin, [arguments.data / "p5ab_1khz.npz"])]
    if missing := [path for _, paths in jobs for path in paths if not path.is_file()]:
        parser.error(f"there is no {missing[0]}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for draw, paths in jobs:
        target = arguments.output / f"{draw.__name__}.png"
        draw(*paths).savefig(target, dpi=130)
        print(target, flush=True)


if __name__ == "__main__":
    main()
