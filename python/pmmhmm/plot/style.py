"""Colours, labels and legends that all plots share."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex, to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from pmmhmm.data.arrays import whole_number
from pmmhmm.data.units import conversion_factor, singular_symbol, time_unit_named, unit_symbol
from pmmhmm.errors import InputError
from pmmhmm.kinetics.checks import NO_LIMIT

# From the schemes of Okabe and Ito and of Paul Tol, in an order that keeps any first few far apart
# under each kind of colour blindness.
_PALETTE = (
    "#0072b2", "#e69f00", "#009e73", "#882255", "#88ccee", "#cc3311",
    "#222255", "#ddcc77", "#cc79a7", "#661100", "#ee7733", "#004488",
)  # fmt: skip
INK = "#1f2430"
GREY = "#7b818c"
PALE = "#e2e4e8"
VIOLET = "#8e5bbf"
SMALL = "small"

_LEGEND_COLUMNS = 4


def state_colour(state: int) -> str:
    """The colour of a state in every plot. Past twelve states, the colours return in lighter tints.

    Examples
    --------
    >>> state_colour(0), state_colour(1)
    ('#0072b2', '#e69f00')
    """
    tint, index = divmod(whole_number(state, "The state", 0, NO_LIMIT), len(_PALETTE))
    whiteness = 0.5 * tint % 0.73  # 0, 0.5, 0.27 and so on, never near white
    red, green, blue = (value + (1 - value) * whiteness for value in to_rgb(_PALETTE[index]))
    return to_hex((red, green, blue))


def ink_on(colour: str) -> str:
    """The colour of text that reads well on `colour`."""
    return INK if np.dot(to_rgb(colour), (0.3, 0.59, 0.11)) > 0.55 else "white"


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (5.6, 4.0)) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # it picks a backend, which a caller with axes has no need of

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}. Pass it as ax=.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def expect(value: Any, kind: Any, description: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"This plot needs {description}, not {type(value).__name__}.")


def label_axes(ax: Axes, x: str, y: str) -> None:
    """Label both axes with text that is never read as a formula, since it may be the user's."""
    ax.set_xlabel(x, parse_math=False, usetex=False)
    ax.set_ylabel(y, parse_math=False, usetex=False)


class TimeScale(NamedTuple):
    """The unit in which times are drawn, and the factor that takes them there."""

    factor: float
    name: str

    @staticmethod
    def of(time_unit: str, unit: str | None) -> TimeScale:
        shown = time_unit if unit is None else time_unit_named(str(unit))
        factor = conversion_factor(time_unit, shown or "")
        if factor is None or shown is None:
            raise InputError(f"Times in {time_unit} cannot be drawn in {unit!r}. Leave out unit, or give dt.")
        return TimeScale(factor, unit_symbol(shown))

    @property
    def inverse(self) -> str:
        """The unit of a rate."""
        return f"1/{singular_symbol(self.name)}"


def legend(
    ax: Axes, handles: Sequence[Artist], states: Iterable[int] = (), names: Sequence[str] | None = None
) -> None:
    """A legend above the axes, where it hides nothing: a patch for each state, then `handles`.

    `names` has a name for each of the model's states.
    """
    states = list(states)
    many = len(states) > _LEGEND_COLUMNS
    texts = [str(state) if names is None else names[state] for state in states]
    patches = [
        Patch(color=state_colour(state), label="state " * (text.isdecimal() and not many) + text)
        for state, text in zip(states, texts, strict=True)
    ]
    entries = [*patches, *handles]
    most = 8 if many else _LEGEND_COLUMNS + bool(states)
    columns = math.ceil(len(entries) / math.ceil(len(entries) / most))
    ax.legend(
        handles=[entry for column in range(columns) for entry in entries[column::columns]],  # fill by rows
        ncols=columns,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        frameon=False,
        fontsize=SMALL,
        borderaxespad=0.3,
        borderpad=0,
        columnspacing=0.9,
        handlelength=1.1 if states else 1.8,
        handletextpad=0.4,
    )
    if rcParams["axes.titley"] is None:  # a title then moves clear of inset axes, but not of a legend
        height = (3 + 13 * math.ceil(len(entries) / columns)) / 72
        above = ax.transAxes + ScaledTranslation(0, height, ax.figure.dpi_scale_trans)
        ax.inset_axes((0, 1, 1e-3, 1e-3), transform=above).set_axis_off()


def plain_log_ticks(axis: Axis) -> None:
    """On a logarithmic axis, write 20 and 0.5 as such, and label enough ticks over a short range."""
    axis.set_major_locator(_RangeLocator())
    axis.set_major_formatter(_PlainFormatter(labelOnlyBase=False, minor_thresholds=(np.inf, np.inf)))
    axis.set_minor_formatter(NullFormatter())


class _RangeLocator(LogLocator):
    def tick_values(self, vmin: float, vmax: float) -> Any:
        decades = abs(math.log10(vmax / vmin)) if min(vmin, vmax) > 0 else math.inf
        steps = (1,) if decades > 2.5 else (1, 2, 5) if decades > 0.9 else (1, 1.5, 2, 3, 4, 5, 7)
        self.set_params(subs=steps, numticks=9)
        return super().tick_values(vmin, vmax)


class _PlainFormatter(LogFormatterSciNotation):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if 0.9e-3 < x < 1.1e5 else super().__call__(x, pos)


def note(ax: Axes, text: str) -> None:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)
