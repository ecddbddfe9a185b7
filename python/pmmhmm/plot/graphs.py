"""The network of states with its rates, and the flux through it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from pmmhmm._types import Floats, Integers
from pmmhmm.data.arrays import whole_number
from pmmhmm.kinetics.checks import NO_LIMIT
from pmmhmm.kinetics.matrices import dense, row_sums, submatrix
from pmmhmm.kinetics.tpt import ReactiveFlux
from pmmhmm.models.hmm import HMM
from pmmhmm.models.msm import MSM
from pmmhmm.plot import style
from pmmhmm.plot.drawing import Arrow, Node, draw_arrows, draw_nodes, radii

_MOST_NODES, _MOST_NUMBERED = 24, 16
_MOST_FLUX_NODES = 14
_NEGLIGIBLE = 1e-4  # of the rate of leaving a state
_LEAST_SHARE = 0.005
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def network(
    model: HMM | MSM, ax: Axes | None = None, *, max_arrows: int | None = None, unit: str | None = None
) -> Axes:
    """The states as discs with their populations, and the rates between them as arrows.

    With more than 16 states the arrows carry no numbers, and of more than 24 the most populated are drawn.
    The states of an MSM carry their labels.

    Parameters
    ----------
    model : HMM or MSM
    ax : Axes, optional
    max_arrows : int, optional
        By default twice the number of states, and at least 12. The busiest links that join all states
        come first, then the others that carry most jumps.
    unit : str, optional
        Rates are per this unit of time.

    Examples
    --------
    >>> network(MSM([[0.9, 0.1], [0.2, 0.8]], dt="1 ms")).get_xlabel()
    'rates (1/ms)'
    """
    style.expect(model, HMM | MSM, "an HMM or an MSM")
    scale = style.TimeScale.of(model.time_unit, unit)
    states = np.sort(np.argsort(-model.stationary_distribution, kind="stable")[:_MOST_NODES])
    if len(states) > 3:  # kinetic neighbours side by side, so that few arrows cross
        states = states[np.argsort(model.right_eigenvectors[states, 1].real, kind="stable")]
    populations, m = model.stationary_distribution[states], len(states)
    limit = max(12, 2 * m) if max_arrows is None else whole_number(max_arrows, "max_arrows", 0, NO_LIMIT)
    rates = model.rate_matrix[np.ix_(states, states)] / scale.factor
    links = _links_by_importance(rates, populations)

    ax = style.axes_or_new(ax, (5.6, 4.0) if m <= 6 else (6.4, 5.6))
    names = np.array(model.labels if isinstance(model, MSM) else model.state_names)[states]
    nodes = _ring(states, names, populations)
    draw_nodes(ax, nodes)
    for node, population in zip(nodes, populations, strict=True):
        _write_beside(ax, node, _percent(population), above=m <= 2)
    shown = links[:limit]
    logs = np.log([rates[link] for link in shown] or [1.0])
    weights = (logs - logs.min() + 1) / (np.ptp(logs) + 1)
    # A crowded network has no room for leading zeros, so a common power of ten goes below it.
    power = int(np.floor(np.median(logs) / np.log(10)))
    power = 0 if m <= 6 or -1 <= power <= 1 else power
    arrows = [
        Arrow(nodes[i], nodes[j], weight, _short(rates[i, j] / 10.0**power), _bend(nodes[i], nodes[j], m))
        for (i, j), weight in zip(shown, weights, strict=False)
    ]
    has_numbers = m <= _MOST_NUMBERED
    draw_arrows(ax, arrows if has_numbers else [each._replace(text="") for each in arrows], nodes, gap=0.03)

    centres = np.array([node.centre for node in nodes])
    margin = nodes[populations.argmax()].radius + 0.2
    ax.set_xlim(centres[:, 0].min() - margin - 0.15, centres[:, 0].max() + margin + 0.15)
    ax.set_ylim(centres[:, 1].min() - margin, centres[:, 1].max() + margin)
    ax.set(aspect="equal", xticks=[], yticks=[], frame_on=False)
    remarks = [f"rates ({scale.inverse})" + f", times 10{str(power).translate(_RAISED)}" * bool(power)]
    remarks = remarks if has_numbers else ["wider arrows are faster"]
    remarks += [f"{len(links) - len(shown)} minor arrows left out"] * (len(links) > len(shown))
    remarks += [f"{m} of {model.n_states:,} states"] * (m < model.n_states)
    style.label_axes(ax, "; ".join(remarks), "")
    return ax


def _links_by_importance(rates: Floats, populations: Floats) -> list[tuple[int, int]]:
    jumps = np.where(rates > _NEGLIGIBLE * np.abs(rates.diagonal())[:, None], populations[:, None] * rates, 0)
    tree = minimum_spanning_tree(sparse.csr_array(-jumps - jumps.T)).toarray()
    joining = (tree + tree.T) != 0
    links = [(i, j) for i, j in np.argwhere(jumps > 0).tolist()]
    return sorted(links, key=lambda link: (not joining[link], -jumps[link]))


def _ring(states: Integers, names: np.ndarray, populations: Floats) -> list[Node]:
    """Nodes clockwise on an ellipse, from the left."""
    m = len(states)
    angles = np.pi * (1 if m <= 2 else 1.5 - 1 / m) - 2 * np.pi * np.arange(m) / m
    centres = np.column_stack([(1 if m <= 2 else 1.25) * np.cos(angles), np.sin(angles)])
    largest = min(0.36, 0.36 * np.sin(np.pi / max(m, 2)) + 0.03)
    sizes = radii(populations, largest, min(0.13, 0.8 * largest))
    return [Node(*values) for values in zip(states.tolist(), map(str, names), centres, sizes, strict=True)]


def _bend(source: Node, target: Node, m: int) -> float:
    """Opposite arrows bow apart by about the same distance, whatever their length."""
    along = target.centre - source.centre
    length, bow = float(np.linalg.norm(along)), 0.2 if m <= 2 else 0.13
    if m > 6 and 2.6 * np.sin(np.pi / m) < length < 1.6:  # it would run over the states in between
        inwards = -np.sign(np.dot(source.centre, (along[1], -along[0])))
        bow = 0.08 + 0.3 * inwards
    return bow / length


def _write_beside(ax: Axes, node: Node, text: str, *, above: bool) -> None:
    outwards = np.array([0.0, 1.0]) if above else node.centre / np.linalg.norm(node.centre)
    x, y = node.centre + (node.radius + 0.04) * outwards
    sideways, upright = np.sign(outwards) * (np.abs(outwards) > 0.4)
    aligned: dict[str, Any] = {
        "ha": ("right", "center", "left")[int(sideways) + 1],
        "va": ("top", "center", "bottom")[int(upright) + 1],
    }
    ax.text(x, y, text, color=style.INK, size=style.SMALL, weight="bold", **aligned)


def flux(
    reactive_flux: ReactiveFlux,
    ax: Axes | None = None,
    *,
    unit: str | None = None,
    names: Sequence[str] | None = None,
) -> Axes:
    """The net flux from source to target, with the states placed by their committor.

    Each arrow carries its share of the total. Arrows and states with less than 0.5% are left out, and
    of more than 14 states those that carry least.

    Parameters
    ----------
    reactive_flux : ReactiveFlux
        From `model.reactive_flux(source, target)`.
    ax : Axes, optional
    unit : str, optional
        The rate is per this unit of time.
    names : sequence of str, optional
        A name for each state, such as `model.state_names`. By default their numbers are shown.

    Examples
    --------
    >>> flux(MSM([[0.9, 0.1], [0.2, 0.8]]).reactive_flux(0, 1)).get_xlabel()
    'committor; rate 0.1 (1/frame)'
    """
    style.expect(reactive_flux, ReactiveFlux, "the result of model.reactive_flux(source, target)")
    scale, net = style.TimeScale.of(reactive_flux.time_unit, unit), reactive_flux.net_flux
    carried = np.maximum(row_sums(net), row_sums(net.T))
    states = np.argsort(-carried, kind="stable")[:_MOST_FLUX_NODES]
    states = states[carried[states] >= _LEAST_SHARE * reactive_flux.total_flux]
    states = states[np.argsort(reactive_flux.committor[states], kind="stable")]
    shares = dense(submatrix(net, states, states)) / (reactive_flux.total_flux or 1.0)
    few = len(states) <= 6
    sizes = radii(reactive_flux.stationary_distribution[states], 0.075 if few else 0.05, 0.035)
    centres = _spread(reactive_flux.committor[states])
    texts = [str(state) if names is None else names[state] for state in states]
    nodes = [Node(*row) for row in zip(states.tolist(), texts, centres, sizes, strict=True)]

    ax = style.axes_or_new(ax, (6.4, 4.4))
    draw_nodes(ax, nodes)
    links = sorted(np.argwhere(shares >= _LEAST_SHARE).tolist(), key=lambda link: -shares[tuple(link)])
    bend = 0.0 if len(states) <= 3 else 0.05  # so that arrows along one line part
    arrows = [
        Arrow(nodes[i], nodes[j], shares[i, j], f"{shares[i, j]:.0%}" * (rank < _MOST_FLUX_NODES), bend)
        for rank, (i, j) in enumerate(links[: 2 * _MOST_FLUX_NODES])
    ]
    draw_arrows(ax, arrows, nodes, gap=0.008)
    ax.set(xlim=(-0.1, 1.1), ylim=(centres[:, 1].min() - 0.13, centres[:, 1].max() + 0.13))
    ax.set(aspect="equal", xticks=np.linspace(0, 1, 6), yticks=[])
    ax.spines["left"].set_visible(False)
    ax.spines["bottom"].set_bounds(0, 1)
    remarks = [f"committor; rate {reactive_flux.rate / scale.factor:.3g} ({scale.inverse})"]
    remarks += [f"{len(states)} of {len(carried):,} states"] * (len(states) < len(carried))
    style.label_axes(ax, "; ".join(remarks), "")
    return ax


def _spread(committors: Floats) -> Floats:
    """Centres at the rising committors. The ends lie level, and the others keep as far apart as they can."""
    levels = np.linspace(0.3, -0.3, 13) * (1.0 if len(committors) <= 6 else 1.3)
    centres = np.column_stack([committors, np.zeros(len(committors))])
    for index in 3 * list(range(1, len(centres) - 1)):
        placed = np.delete(centres, index, axis=0)
        distances = np.hypot(placed[:, 0] - committors[index], placed[:, 1] - levels[:, None])
        centres[index, 1] = levels[distances.min(axis=1).argmax()]
    return centres


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 1e-3 else f"{100 * share:.1g}%"


def _short(rate: float) -> str:
    return f"{rate:.0f}" if 99.5 <= rate < 1e5 else f"{rate:.2g}".replace("e-0", "e-")
