"""The figures of a report, each with a sentence on how to read it."""

from __future__ import annotations

import functools
import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from pmmhmm import plot
from pmmhmm.data.units import readable_unit
from pmmhmm.errors import ModelWarning, collect_warnings, warn
from pmmhmm.preparation.clustering import Clustering
from pmmhmm.report.destinations import writing
from pmmhmm.report.steps import describe_failure
from pmmhmm.report.wording import display_unit, rate_unit

if TYPE_CHECKING:
    from pmmhmm.report.analysis import Analysis
    from pmmhmm.validation.results import LagScan

HALF, WIDE, NARROW = (4.7, 3.4), (9.7, 3.9), (4.7, 4.4)  # in inches; a phone shows NARROW in place of WIDE
_STYLE = {"font.size": 10, "svg.fonttype": "none", "svg.hashsalt": "pmmhmm", "pdf.fonttype": 42}
_NO_DATES = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_CLOSE_UP = 25  # slowest timescales


class Exhibit(NamedTuple):
    name: str
    title: str
    caption: str
    draw: Callable[[Figure], Any]
    size: tuple[float, float] = HALF


def exhibits(analysis: Analysis) -> Iterator[Exhibit]:
    model, data, unit = analysis.model, analysis._fitted, display_unit(analysis.model)
    size = HALF if model.n_states <= 6 else (HALF[0], 4.4)

    def one(name: str, title: str, function: Callable[..., Any], *args: Any, **options: Any) -> Exhibit:
        return Exhibit(
            name, title, _CAPTIONS[name], lambda to: function(*args, ax=to.subplots(), **options), size
        )

    yield _trace(analysis)
    yield one("outputs", "What each state looks like", plot.outputs, model, data)
    yield one("network", "Network of states", plot.network, model, unit=rate_unit(model))
    if isinstance(model.discretisation, Clustering):
        yield one("clusters", "Free energy of the clusters", plot.free_energies, model)
    if analysis.scan is not None:
        yield one(
            "lag_scan", "Lag scan", plot.implied_timescales, analysis.scan, lag=model.lag_time, unit=unit
        )
    if analysis.suggestion is not None and len(analysis.suggestion.candidates) > 1:
        yield one("suggestion", "Number of states", plot.suggestion, analysis.suggestion, unit=unit)
    if analysis.test is not None:
        for name, panel in (("chapman_kolmogorov", "timescales"), ("chapman_kolmogorov_sets", "sets")):
            title = f"Chapman-Kolmogorov test: {panel}"
            yield one(name, title, plot.chapman_kolmogorov, analysis.test, panel=panel, unit=unit)
    yield one("dwell_times", "Dwell times", plot.dwell_times, model, data, unit=unit)
    if model.fit_info is not None and not model.fit_info.converged:
        yield one("convergence", "Convergence", plot.convergence, model)


def _trace(analysis: Analysis) -> Exhibit:
    model = analysis.model
    data = analysis._fitted if isinstance(model.discretisation, Clustering) else analysis.data
    width = _CLOSE_UP * max(np.max(model.timescales, initial=0), 4 * model.lag_time)
    has_close_up = bool(model.n_states > 1 and 3 * width < np.median(data.lengths) * model.dt)

    @functools.cache
    def stretch() -> tuple[int, float, float]:
        """The trajectory that visits most states, its duration, and where in it jumps are densest."""
        visits = model.dwell_times(analysis._fitted)
        pairs = np.unique(visits.trajectories * model.n_states + visits.states)
        variety = np.bincount(pairs // model.n_states, minlength=len(data))
        index = int(np.lexsort((-data.lengths, -variety))[0])
        starts, duration = (
            visits.starts[visits.trajectories == index] * model.dt,
            data.lengths[index] * model.dt,
        )
        best = starts[(starts.searchsorted(starts + 0.9 * width) - np.arange(len(starts))).argmax()]
        return index, duration, max(min(best - 0.05 * width, duration - width), 0.0)

    def draw(figure: Figure) -> None:
        axes, (index, duration, start) = figure.subplots(1 + has_close_up, squeeze=False)[:, 0], stretch()
        unit = readable_unit(duration / 4, model.time_unit)
        for ax, window in zip(axes, (None, (start, start + width)), strict=False):
            plot.trace(model, data, index, ax, window=window, unit=unit, threads=analysis._threads)
        if len(data) > 1:
            axes[-1].xaxis.label.set_text(f"{axes[-1].get_xlabel()} in trajectory {index}")
        if has_close_up:
            axes[0].set_xlabel("")
            axes[1].legend([], []).remove()

    caption = _CAPTIONS["trace"] + " Below is a close-up of a stretch with many jumps." * has_close_up
    caption += f" Of the {len(data):,} trajectories, this one visits most states." * (len(data) > 1)
    size = WIDE if has_close_up else (WIDE[0], 2.8)
    return Exhibit("trace", "The trace, coloured by state", caption, draw, size)


@contextmanager
def _house_style() -> Iterator[None]:
    """The same look whatever the user's Matplotlib settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(), collect_warnings():
        # Our own warnings were given by the analysis, and the reader's fonts draw the text of an SVG.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _drawn(exhibit: Exhibit, size: tuple[float, float], file_format: str) -> bytes:
    with _house_style():
        figure, content = Figure(size, layout="constrained"), io.BytesIO()
        exhibit.draw(figure)
        figure.savefig(content, format=file_format, dpi=200, metadata=_NO_DATES.get(file_format))
    return content.getvalue()


def inline_svg(exhibit: Exhibit, size: tuple[float, float], prefix: str) -> str:
    """An SVG element to put in a page. Its ids get `prefix`, since a page shares them among its figures."""
    text = _drawn(exhibit, size, "svg").decode()
    text = re.sub(
        r"<metadata>.*?</metadata>|<style.*?</style>", "", text[text.index("<svg") :], flags=re.DOTALL
    )

    def tag(match: re.Match[str]) -> str:
        cleaned = re.sub(r' xmlns(:\w+)?="[^"]*"', "", re.sub(r"\s+", " ", match[0]))
        cleaned = re.sub(r"(\.\d{3})\d{3}\b", r"\1", cleaned) if cleaned.startswith("<path") else cleaned
        return re.sub(r'( id="|href="#|url\(#)', rf"\1{prefix}-", cleaned)

    return re.sub(r">\n\s*<", "><", re.sub(r"<[^>]*>", tag, text))  # only tags: the user's text is escaped


def save_all(analysis: Analysis, folder: Path, file_format: str) -> None:
    for exhibit in exhibits(analysis):
        try:
            content = _drawn(exhibit, exhibit.size, file_format)
        except Exception as error:  # the other figures are still worth having
            warn(f'The figure "{exhibit.title}" could not be drawn. {describe_failure(error)}', ModelWarning)
            continue
        with writing(folder / f"{exhibit.name}.{file_format}") as scratch:
            scratch.write_bytes(content)


def save_scan(scan: LagScan, path: Path) -> None:
    exhibit = Exhibit("lag_scan", "", "", lambda figure: plot.implied_timescales(scan, figure.subplots()))
    content = _drawn(exhibit, (5.6, 4.0), path.suffix[1:].lower())
    with writing(path) as scratch:
        scratch.write_bytes(content)


_CAPTIONS = {
    "trace": (
        "Each frame has the colour of its most likely state. The colour should change where the data does, "
        "and not with every wiggle of noise. Where frames crowd, pale shows their range and solid their "
        "bulk."
    ),
    "outputs": (
        "Each colour is what is seen in one state, weighted by its population. States may overlap. Their "
        "sum should follow the grey histogram, if the data is in equilibrium."
    ),
    "network": (
        "The area of a disc shows the population of a state, and an arrow the rate of jumping from one "
        "state to another."
    ),
    "clusters": (
        "Each dot is a cluster, placed by its slowest components. Dark ones are visited most. The numbers "
        "mark the centres of the states."
    ),
    "lag_scan": (
        "The solid timescales should be level from the chosen lag on. The plain Markov model (MSM) needs a "
        "longer lag to get there; the direct estimate (PMM) is a cross-check. In the grey region nothing "
        "can be measured."
    ),
    "suggestion": (
        "Each column holds the timescales of a model with that many states. A further state is worth having "
        "if it adds a slow process that the data's own spectrum shows too."
    ),
    "chapman_kolmogorov": (
        "The model predicts what a plain Markov model of the data finds at longer lags. Its lines should "
        "pass through or near the 95% bars of the points."
    ),
    "chapman_kolmogorov_sets": (
        "The chance to be in the same set of observations after a time, as the model predicts it and as the "
        "data shows it. The lines should stay in or near the 95% bands."
    ),
    "dwell_times": (
        "Visits along the most likely path should follow the model's dashed exponentials. That path misses "
        "the briefest visits, so the steps tend to lie somewhat above."
    ),
    "convergence": ("The curve should end in a steep fall. This fit was stopped before it did."),
}
