"""Values on the labels, drawn at the coordinates of their clusters or bins."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from pmmhmm._types import Floats
from pmmhmm.data.arrays import whole_number
from pmmhmm.data.units import format_time
from pmmhmm.errors import InputError
from pmmhmm.kinetics import stationary
from pmmhmm.kinetics.checks import finite_array
from pmmhmm.models.hmm import HMM
from pmmhmm.plot import style


def eigenvectors(
    model: Any, coordinates: ArrayLike | None = None, ax: Axes | None = None, *, process: int = 1
) -> Axes:
    """A projected left eigenvector: the process moves probability between its positive and negative labels.

    Parameters
    ----------
    model : HMM, MSM or PMM
    coordinates : array_like, shape (n,) or (n, d), optional
        A row for each of `model.labels`, or one that each label indexes. The first two columns are drawn.
        By default the centres of the model's bins or clusters, or else the labels.
    ax : Axes, optional
    process : int
        1 for the slowest relaxation, 2 for the next, and 0 for the stationary distribution.

    Examples
    --------
    >>> model = HMM([[0.9, 0.1], [0.1, 0.9]], [[0.7, 0.3, 0.0], [0.0, 0.3, 0.7]])
    >>> eigenvectors(model, [-1.0, 0.0, 1.0]).get_ylabel()
    'eigenvector 1 (4.48 frames)'
    """
    points, titles = _points(model, coordinates)
    vectors = model.projected_left_eigenvectors
    process = whole_number(process, "process", 0, len(vectors) - 1)
    values, title = vectors[process].real, "stationary distribution"
    if process:
        title = f"eigenvector {process} ({format_time(model.timescales[process - 1], model.time_unit)})"
    if np.iscomplex(vectors[process]).any():
        title += ", real part"
    ax = style.axes_or_new(ax)
    if len(titles) == 1:
        ax.axhline(0, color=style.GREY, linewidth=0.6)
        _along_line(ax, model, points[:, 0], values, (titles[0], title))
    else:
        reach = np.abs(values).max()
        _on_plane(ax, points, values, np.abs(values), (*titles, title), cmap="PRGn", vmin=-reach, vmax=reach)
    return ax


def free_energies(
    model: Any,
    coordinates: ArrayLike | None = None,
    ax: Axes | None = None,
    *,
    temperature: float | None = None,
    unit: str | None = None,
) -> Axes:
    """The free energy of each label above the most populated one, with the hidden states marked.

    Parameters
    ----------
    model, coordinates, ax
        As for `eigenvectors`.
    temperature, unit
        As for `HMM.free_energies`: kT by default, and kJ/mol with a temperature in kelvin.

    Examples
    --------
    >>> model = HMM([[0.9, 0.1], [0.1, 0.9]], [[0.7, 0.3, 0.0], [0.0, 0.3, 0.7]])
    >>> free_energies(model, [-1.0, 0.0, 1.0], temperature=300).get_ylabel()
    'free energy (kJ/mol)'
    """
    points, titles = _points(model, coordinates)
    energies = stationary.free_energies(np.maximum(model.label_distribution, 0), temperature, unit)
    energies = np.where(np.isfinite(energies), energies, np.nan)
    title = f"free energy ({unit or ('kT' if temperature is None else 'kJ/mol')})"
    ax = style.axes_or_new(ax)
    if len(titles) == 1:
        _along_line(ax, model, points[:, 0], energies, (titles[0], title))
        return ax
    _on_plane(ax, points, energies, -energies, (*titles, title), cmap="bone")
    if isinstance(model, HMM):
        for state, (x, y) in enumerate(model.output_probabilities @ points):
            colour = style.state_colour(state)
            box = {"boxstyle": "circle,pad=0.25", "facecolor": colour, "edgecolor": "white"}
            ink = style.ink_on(colour)
            ax.text(
                x,
                y,
                model.state_names[state],
                ha="center",
                va="center",
                color=ink,
                bbox=box,
                size=style.SMALL,
            )
    return ax


def _points(model: Any, coordinates: ArrayLike | None) -> tuple[Floats, list[str]]:
    """One or two coordinates for each label, and their titles."""
    if not hasattr(model, "labels"):
        raise InputError(
            "This plot needs a model on labels, bins or clusters. For Gaussian outputs, see plot.outputs."
        )
    labels, rule = model.labels, model.discretisation
    if coordinates is not None:
        points, name = finite_array(coordinates, "coordinates"), "coordinate"
    elif places := rule and rule._places():
        points, name = places[0][labels], places[1]
    else:
        points, name = labels.astype(float), "label"
    if points.ndim not in (1, 2) or not points.size or len(labels) != len(points) <= labels.max():
        raise InputError(
            f"coordinates needs a value or a row for each of the {len(labels):,} labels in model.labels, "
            f"or for each number up to {labels.max()}, but has shape {points.shape}."
        )
    points = points.reshape(len(points), -1)[slice(None) if len(points) == len(labels) else labels, :2]
    return points, [f"{name} 1", f"{name} 2"] if points.shape[1] == 2 else [name]


def _along_line(ax: Axes, model: Any, x: Floats, y: Floats, titles: tuple[str, str]) -> None:
    order, size = np.argsort(x, kind="stable"), 4.5 if len(x) <= 100 else 2.0
    ax.plot(x[order], y[order], color=style.INK, linewidth=1.0)
    if isinstance(model, HMM):
        home = model.memberships.argmax(axis=1)
        for state in range(model.n_states):
            ax.plot(x[home == state], y[home == state], "o", color=style.state_colour(state), markersize=size)
        style.legend(ax, [], range(model.n_states), model.state_names)
    style.label_axes(ax, *titles)


def _on_plane(
    ax: Axes, points: Floats, values: Floats, rank: Floats, titles: tuple[str, ...], **colouring: Any
) -> None:
    order = np.argsort(rank, kind="stable")  # the most telling on top
    x, y = points[order].T
    size = float(np.clip(9000 / len(points), 6, 90))
    dots = ax.scatter(x, y, size, values[order], edgecolors=style.GREY, linewidths=0.3, **colouring)
    ax.figure.colorbar(dots, ax=ax).set_label(titles[2])
    style.label_axes(ax, *titles[:2])
