"""Discs joined by arrows, for the network and the flux."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path

from pmmhmm._types import Floats
from pmmhmm.plot import style

_CURVE_POINTS = 200
_LABEL_PLACES = (0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82)  # along an arrow, the best first


class Node(NamedTuple):
    state: int
    name: str
    centre: Floats
    radius: float


class Arrow(NamedTuple):
    """`weight` is from 0 to 1. A positive `bend` bows the arrow to its right, by that share of its length."""

    source: Node
    target: Node
    weight: float
    text: str
    bend: float


def draw_nodes(ax: Axes, nodes: Sequence[Node]) -> None:
    for node in nodes:
        colour, (x, y) = style.state_colour(node.state), node.centre
        ax.add_patch(Circle((x, y), node.radius, facecolor=colour, linewidth=0, zorder=3))
        size = "medium" if len(nodes) <= 6 and len(node.name) < 3 else "x-small"
        ink = style.ink_on(colour)
        ax.text(x, y, node.name, ha="center", va="center_baseline", color=ink, size=size, weight="bold")


def draw_arrows(ax: Axes, arrows: Sequence[Arrow], nodes: Sequence[Node], gap: float) -> None:
    """Draw arrows that keep `gap` from their discs, with each label where it is clear of the rest."""
    taken = [node.centre for node in nodes]
    size = style.SMALL if len(arrows) <= 8 else "x-small"
    for arrow in arrows:
        points = _curve(arrow, gap)
        if len(points) < 3:
            continue
        width = 0.7 + (3.0 if len(arrows) <= 8 else 1.8) * arrow.weight
        # The parabola through the ends and the middle of the visible part.
        control = 2 * points[len(points) // 2] - (points[0] + points[-1]) / 2
        path = Path([points[0], control, points[-1]], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        head = f"-|>,head_length={3.5 + width},head_width={1.4 + width / 2}"
        ax.add_patch(
            FancyArrowPatch(path=path, arrowstyle=head, linewidth=width, color=style.GREY, joinstyle="miter")
        )
        if arrow.text:
            places = points[(np.array(_LABEL_PLACES) * len(points)).astype(int)]
            taken.append(_clearest(places, taken, 9 * gap))
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0, "alpha": 0.9}
            x, y = taken[-1]
            ax.text(x, y, arrow.text, ha="center", va="center", size=size, color=style.INK, bbox=box)


def _curve(arrow: Arrow, gap: float) -> Floats:
    start, end = arrow.source.centre, arrow.target.centre
    along = end - start
    t = np.linspace(0, 1, _CURVE_POINTS)[:, None]
    points = start + t * along + 4 * t * (1 - t) * arrow.bend * np.array([along[1], -along[0]])
    for node in (arrow.source, arrow.target):
        points = points[np.linalg.norm(points - node.centre, axis=1) > node.radius + gap]
    return points


def _clearest(places: Floats, taken: list[Floats], enough: float) -> Floats:
    offsets = (places[:, None] - np.array(taken)) * (1, 2)  # text is wider than it is high
    return places[np.minimum(np.linalg.norm(offsets, axis=2).min(axis=1), enough).argmax()]


def radii(populations: Floats, largest: float, smallest: float) -> Floats:
    """Areas in proportion to the populations, but large enough to hold a number."""
    return np.maximum(largest * np.sqrt(populations / populations.max()), smallest)
