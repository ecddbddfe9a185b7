"""Figures as SVG in a page, and as files."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from pmmhmm.errors import collect_warnings
from pmmhmm.report.destinations import writing

HALF, WIDE = (4.7, 3.4), (9.7, 3.9)  # in inches
_STYLE = {
    "font.size": 10, "svg.fonttype": "none", "svg.hashsalt": "pmmhmm", "pdf.fonttype": 42, "axes.titley": 1.0
}  # fmt: skip
_NO_DATES = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_LINE, _DIGIT, _TICK, _EDGE = 0.2, 0.085, 0.11, 0.08  # in inches, at that font size


class Exhibit(NamedTuple):
    name: str
    title: str
    caption: str
    draw: Callable[[Figure], Any]
    size: tuple[float, float] = HALF


def save(exhibit: Exhibit, path: Path) -> None:
    """In the format that the name's ending says."""
    content, file_format = io.BytesIO(), path.suffix[1:].lower()
    with _house_style():
        figure = Figure(exhibit.size, layout="constrained")
        exhibit.draw(figure)
        figure.savefig(content, format=file_format, dpi=200, metadata=_NO_DATES.get(file_format))
    with writing(path) as scratch:
        scratch.write_bytes(content.getvalue())


def inline_svg(exhibit: Exhibit) -> str:
    """An SVG element to put in a page. Its ids get the exhibit's name, since a page shares them."""
    content = io.StringIO()
    with _house_style():
        figure = Figure(exhibit.size)
        exhibit.draw(figure)
        _set_margins(figure)
        figure.savefig(content, format="svg", dpi=150, metadata=_NO_DATES["svg"])
    text = content.getvalue()
    text = re.sub(
        r"<metadata>.*?</metadata>|<style.*?</style>", "", text[text.index("<svg") :], flags=re.DOTALL
    )
    parts = re.split(r"(?<=>)([^<]+)(?=</(?:text|tspan)>)", text)  # every second is text, perhaps the user's
    markup = " ".join("\0".join(parts[::2]).split()).replace("> <", "><")
    markup = re.sub(r' xmlns(:\w+)?="[^"]*"', "", markup)
    markup = re.sub(r"(?<=\.\d{3})\d{3}(?= [-\dLMCQz])", "", markup)  # paths need no more digits
    for reference in (' id="', 'href="#', "url(#"):
        markup = markup.replace(reference, f"{reference}{exhibit.name}-")
    parts[::2] = markup.split("\0")
    return "".join(parts)


@contextmanager
def _house_style() -> Iterator[None]:
    """The same look whatever the user's Matplotlib settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(), collect_warnings():
        # Our own warnings were given by the analysis, and the reader's fonts draw the text of an SVG.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _set_margins(figure: Figure) -> None:
    """Margins from counts of lines and digits. Measuring the text takes three times as long as drawing it."""
    (width, height), framed = (
        figure.get_size_inches(),
        [ax for ax in figure.axes if ax.get_label() != "<colorbar>"],
    )
    beside = max(map(_width_of_ticks, framed))
    below = (_TICK + _LINE) * any(len(ax.get_xticks()) and ax.axison for ax in framed)
    for ax in framed:
        ax.minorticks_off()
        ax.xaxis.set_label_coords(0.5, 0, _shifted(ax, 0, -below or -_EDGE))
        ax.yaxis.set_label_coords(0, 0.5, _shifted(ax, -beside, 0))
    left = beside + _EDGE + _LINE * any(ax.get_ylabel() for ax in framed)
    bottom = below + _EDGE + _LINE * any(ax.get_xlabel() for ax in framed)
    top = _EDGE + _LINE * max(map(_lines_above, framed))
    right = 2 * _EDGE + 2 * _LINE * (len(framed) < len(figure.axes))
    rows, columns = framed[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    gap = below + _EDGE + _LINE * any(ax.get_title() or ax.get_title("left") for ax in framed)
    each = (height - top - bottom - (rows - 1) * gap) / rows
    figure.subplots_adjust(
        left / width, bottom / height, 1 - right / width, 1 - top / height, left * columns / width, gap / each
    )


def _shifted(ax: Axes, x: float, y: float) -> Any:
    return ax.transAxes + ScaledTranslation(x, y, ax.figure.dpi_scale_trans)


def _width_of_ticks(ax: Axes) -> float:
    low, high = sorted(ax.get_ylim())
    ticks = ax.get_yticks() if ax.axison else ()
    texts = ax.yaxis.get_major_formatter().format_ticks(list(ticks))
    digits = [
        4 if "$" in text else len(text)
        for tick, text in zip(ticks, texts, strict=True)
        if low <= tick <= high
    ]
    return _TICK + _DIGIT * max(digits) if digits else 0.0


def _lines_above(ax: Axes) -> int:
    legend = ax.get_legend()
    rows = 0 if legend is None else -(-len(legend.get_texts()) // legend._ncols)  # type: ignore[attr-defined]
    return max(rows, bool(ax.get_title() or ax.get_title("left")))
