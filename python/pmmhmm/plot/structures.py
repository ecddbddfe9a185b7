"""A picture of the structures of each state."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pmmhmm._types import Seed
from pmmhmm.io.coordinates.topology import alpha_carbon, is_heavy
from pmmhmm.models.hmm import HMM
from pmmhmm.models.structures import state_structures
from pmmhmm.plot import style

_MOST_IN_FULL = 15  # residues; of more, only the Cα trace is drawn
_LONGEST_BOND, _LONGEST_TRACE_STEP = 0.2, 0.6  # nm
_LIGAND_MARGIN = 0.7  # nm
_MOST_DOTS = 100


def structures(model: Any, data: Any, ax: Axes | None = None, *, n: int = 20, seed: Seed = 0) -> Axes:
    """Superposed frames of each state, all in one view and to one scale.

    The most typical frame is bold. Molecules other than proteins, such as a ligand, are dots if near.

    Parameters
    ----------
    model : HMM
    data : Trajectories
        As `load` read it from coordinate files.
    ax : Axes, optional
    n : int
        The number of frames drawn from each state.
    seed : int or numpy.random.Generator, optional
    """
    style.expect(model, HMM, "an HMM")
    drawn = state_structures(model, data, n, seed)
    first = next(iter(drawn.values()))
    backbone, sticks, dots = _parts(first)
    core = np.unique(backbone) if len(backbone) else dots
    cloud = np.concatenate([frames.xyz[0, core] for frames in drawn.values()])
    axes = np.linalg.svd(cloud - cloud.mean(axis=0), full_matrices=len(cloud) < 3)[2]
    views = {state: (frames.xyz - cloud.mean(axis=0)) @ axes[:2].T for state, frames in drawn.items()}
    shown = np.concatenate(
        [part.reshape(-1, 2) for view in views.values() for part in (view[:, core], view[0, sticks])]
    )
    margin = _LIGAND_MARGIN if len(dots) else 0.0  # a free ligand may be anywhere in the box
    low, high = shown.min(axis=0) - margin, shown.max(axis=0) + margin
    size = np.maximum(high - low, 0.1)
    cell = size + np.array([0.06, 0.2]) * size.max()
    rows = math.ceil(len(views) / (3 if len(views) in (5, 6, 9) else 4))
    columns = math.ceil(len(views) / rows)
    ax = style.axes_or_new(ax, (2.4 * columns, 2.4 * rows * cell[1] / cell[0]))
    for place, (state, view) in enumerate(views.items()):
        corner, colour = cell * (place % columns, -(place // columns)), style.state_colour(state)
        points = view[:, dots].reshape(-1, 2)
        points = points[((points >= low) & (points <= high)).all(axis=1)] - low + corner
        view = view - low + corner
        for lines, ink, width, opacity in (
            (view[1:, backbone].reshape(-1, 2, 2), colour, 0.7, 0.35),
            (view[0, sticks], style.INK, 0.9, 1.0),
            (view[0, backbone], colour, 2.4 if len(backbone) < 80 else 1.4, 1.0),
        ):
            ax.add_collection(
                LineCollection(lines, colors=ink, linewidths=width, alpha=opacity, capstyle="round")
            )
        ax.scatter(points[:, 0], points[:, 1], s=5, color=style.GREY, linewidths=0, alpha=0.7)
        x, y = corner + size * (0.5, 1.04)
        title = f"state {model.state_names[state]} ({100 * model.populations[state]:.3g}%)"
        ax.text(
            x,
            y,
            title,
            ha="center",
            va="bottom",
            size=style.SMALL,
            parse_math=False,
        )
    ax.set(
        xlim=(-0.03 * size.max(), columns * cell[0]),
        ylim=(-(rows - 1) * cell[1] - 0.03 * size.max(), cell[1]),
    )
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _parts(frames: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bonds of the backbone, the other bonds of a small peptide, and the atoms drawn as dots."""
    alphas = {each: index for each in frames.topology.residues if (index := alpha_carbon(each)) is not None}
    heavy = [atom for atom in frames.topology.atoms if is_heavy(atom)]
    dots = np.array([atom.index for atom in heavy if atom.residue not in alphas], int)
    dots = dots[:: 1 + len(dots) // _MOST_DOTS]
    xyz = frames.xyz[0]
    if 0 < len(alphas) <= _MOST_IN_FULL:
        atoms = np.array([atom.index for atom in heavy if atom.residue in alphas])
        bonds = atoms[
            np.argwhere(np.triu(np.linalg.norm(xyz[atoms, None] - xyz[atoms], axis=2) < _LONGEST_BOND, 1))
        ]
        main = np.isin(bonds, [atom.index for atom in heavy if atom.name in ("N", "CA", "C")]).all(axis=1)
        if main.any():
            return bonds[main], bonds[~main], dots
    trace = np.array(list(alphas.values()), int)
    steps = np.column_stack([trace[:-1], trace[1:]])
    linked = np.linalg.norm(xyz[steps[:, 0]] - xyz[steps[:, 1]], axis=1) < _LONGEST_TRACE_STEP
    return steps[linked], steps[:0], dots if linked.any() else np.arange(len(xyz))
