"""The figures of a report, each with a sentence on how to read it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pmmhmm import plot
from pmmhmm.data.units import readable_unit
from pmmhmm.errors import ModelWarning, warn
from pmmhmm.inference.blocks import spread_stretches
from pmmhmm.plot.galleries import gallery
from pmmhmm.preparation.features import has_structures
from pmmhmm.report.destinations import OutputError
from pmmhmm.report.rendering import HALF, WIDE, Exhibit, save
from pmmhmm.report.results import Results
from pmmhmm.report.wording import display_unit, rate_unit
from pmmhmm.selection.step_log import describe_failure

_CLOSE_UP = 25  # slowest timescales
_SHOWN_FRAMES, _SHOWN_STRETCHES = 1_000_000, 4
_CANDIDATES = 20
_ROWS, _ROWS_SET_ASIDE, _FRAMES_IN_A_ROW = 6, 2, (300, 1500)


class _Part:
    """The bounded part of the fitted data that the figures show."""

    def __init__(self, analysis: Results) -> None:
        whole = analysis._fitted
        self.stretches = spread_stretches(whole.lengths, _SHOWN_FRAMES, _SHOWN_STRETCHES).tolist()
        self.data, self.remark = whole, ""
        if whole.n_frames > _SHOWN_FRAMES:
            self.data = whole._with_arrays(
                [whole[i][start:stop] for i, start, stop in self.stretches], names=None
            )
            self.remark = f" It shows {self.data.n_frames:,} frames from all over the data."


def exhibits(analysis: Results) -> Iterator[Exhibit]:
    model, part, unit = analysis.model, _Part(analysis), display_unit(analysis.model)
    size = HALF if model.n_states <= 6 else (HALF[0], 4.4)

    def one(name: str, title: str, function: Callable[..., Any], *args: Any, **options: Any) -> Exhibit:
        caption = _CAPTIONS[name] + part.remark * any(each is part.data for each in args)
        return Exhibit(name, title, caption, lambda to: function(*args, ax=to.subplots(), **options), size)

    if has_structures(analysis.data):
        yield _structures(analysis)
    has_molecules = len(analysis.data) > 2 and "means" in analysis._estimates
    yield _trace(analysis, part, may_zoom=not has_molecules)
    if has_molecules:
        yield _gallery(analysis)
    record = analysis._fitted.corrections
    if record is not None and record.sentences and analysis._fitted.preparation != analysis.data.preparation:
        yield _corrections(analysis)
    yield one("outputs", "What each state looks like", plot.outputs, model, part.data)
    title = "Network of states" if model.scheme is None else "The scheme and its rates"
    yield one("network", title, plot.network, model, unit=rate_unit(model))
    if model._is_on_a_map:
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
    dwells = one("dwell_times", "Dwell times", plot.dwell_times, model, part.data, unit=unit)
    yield (
        dwells
        if model.scheme is None
        else dwells._replace(caption=_CAPTIONS["dwell_histogram"] + part.remark)
    )
    if model.fit_info is not None and not model.fit_info.converged:
        yield one("convergence", "Convergence", plot.convergence, model)


def _trace(analysis: Results, part: _Part, *, may_zoom: bool) -> Exhibit:
    model, data = analysis.model, part.data
    width = _CLOSE_UP * max(np.min(model.timescales[:2], initial=np.inf), 4 * model.lag_time, 16 * model.dt)
    has_close_up = bool(may_zoom and 3 * width < np.median(data.lengths) * model.dt)

    def draw(figure: Figure) -> None:
        longest = np.sort(np.argsort(-data.lengths, kind="stable")[:_CANDIDATES]).tolist()
        visits = model.dwell_times(data[longest])
        pairs = np.unique(visits.trajectories * model.n_states + visits.states)
        variety = np.bincount(pairs // model.n_states, minlength=len(longest))
        seen = np.bincount(visits.trajectories, visits.durations, len(longest))
        index = longest[place := np.lexsort((-seen, -variety))[0]]
        duration, windows = data.lengths[index] * model.dt, [None]
        if has_close_up:  # where the jumps are densest
            starts = visits.starts[visits.trajectories == place] * model.dt
            best = starts[(starts.searchsorted(starts + 0.9 * width) - np.arange(len(starts))).argmax()]
            start = max(min(best - 0.05 * width, duration - width), 0.0)
            windows.append((start, start + width))  # type: ignore[arg-type]
        axes, unit = (
            figure.subplots(len(windows), squeeze=False)[:, 0],
            readable_unit(duration / 4, model.time_unit),
        )
        for ax, window in zip(axes, windows, strict=True):
            plot.trace(model, data, index, ax, window=window, unit=unit, threads=analysis._threads)
        owner, first, _ = part.stretches[index]
        where = f" in {analysis._fitted.names[owner]}" * (len(analysis.data) > 1)
        axes[-1].xaxis.label.set_text(axes[-1].get_xlabel() + where + f" from frame {first:,}" * (first > 0))
        if has_close_up:
            axes[0].set_xlabel("")
            axes[1].legend([], []).remove()

    caption = _CAPTIONS["trace"] + " Below is a close-up of a stretch with many jumps." * has_close_up
    kind = "stretches" if part.remark else "trajectories"
    caption += f" Of the longer {kind}, this one visits most states." * (len(data) > 1)
    return Exhibit(
        "trace", "The trace, coloured by state", caption, draw, WIDE if has_close_up else (WIDE[0], 2.6)
    )


def _gallery(analysis: Results) -> Exhibit:
    model, data = analysis.model, analysis.data
    aside = list(analysis.set_aside[:_ROWS_SET_ASIDE])
    kept = np.setdiff1d(np.flatnonzero(data.lengths), analysis.set_aside)
    if len(kept) > 2 * _ROWS:
        kept = kept[data.lengths[kept] >= np.median(data.lengths[kept])]
    spaced = np.unique(kept[np.linspace(0, len(kept) - 1, _ROWS - len(aside)).round().astype(int)]).tolist()
    titles = {index: data.names[index] + ", set aside" * (index in aside) for index in [*spaced, *aside]}
    frames = int(np.clip(_CLOSE_UP * np.max(model.timescales, initial=0) / model.dt * 1.5, *_FRAMES_IN_A_ROW))
    frames = min(frames, int(np.median(data.lengths[list(titles)])))
    unit = readable_unit(frames * model.dt / 4, model.time_unit)
    caption = _CAPTIONS["gallery"] + f" Each shows at most its first {frames:,} frames."

    def draw(figure: Figure) -> None:
        gallery(model, data, titles, figure.subplots(), frames, unit)

    return Exhibit("gallery", "A gallery of trajectories", caption, draw, (WIDE[0], 0.9 + 0.6 * len(titles)))


def _corrections(analysis: Results) -> Exhibit:
    data, fitted = analysis.data, analysis._fitted
    raw = data[np.delete(np.arange(len(data)), analysis.set_aside)]
    unit = readable_unit(np.median(fitted.lengths) * fitted.dt / 4, fitted.time_unit)
    caption = _CAPTIONS["corrections"] + " This is the trace that was changed most." * (len(data) > 1)

    def draw(figure: Figure) -> None:
        plot.corrections(raw, fitted, ax=figure.subplots(), unit=unit)

    return Exhibit("corrections", "Before and after the corrections", caption, draw, (WIDE[0], 2.6))


def _structures(analysis: Results) -> Exhibit:
    def draw(figure: Figure) -> None:
        plot.structures(analysis.model, analysis.data, figure.subplots(), seed=analysis.seed)

    height = 2.6 * math.ceil(analysis.model.n_states / 4)
    return Exhibit(
        "structures", "The structures of each state", _CAPTIONS["structures"], draw, (WIDE[0], height)
    )


def save_all(analysis: Results, folder: Path, file_format: str) -> None:
    for exhibit in exhibits(analysis):
        try:
            save(exhibit, folder / f"{exhibit.name}.{file_format}")
        except OutputError:
            raise
        except Exception as error:  # the other figures are still worth having
            warn(f'The figure "{exhibit.title}" could not be drawn. {describe_failure(error)}', ModelWarning)


_CAPTIONS = {
    "trace": (
        "Each frame has the colour of its most likely state. The colour should change where the data does, "
        "and not with every wiggle of noise. Where frames crowd, pale shows their range and solid their "
        "bulk."
    ),
    "structures": (
        "Frames are drawn at random from each state and superposed. The most typical one is bold. A state "
        "with one shape gives a tight bundle, and a disordered one a loose bundle."
    ),
    "gallery": (
        "These are taken at even steps through the longer trajectories, and not for their looks. The grey "
        "line is the signal as it was fitted, and the colour its most likely path."
    ),
    "corrections": (
        "Only what is no motion of the molecule should have gone. If a slow state was taken for drift, or a "
        "low one for bleaching, turn that correction off."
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
    "dwell_histogram": (
        "The visits to each level should follow the model's lines, which allow for those too brief to see. "
        "Each state on a level makes one hump, which peaks at its lifetime."
    ),
    "convergence": ("The curve should end in a steep fall. This fit was stopped before it did."),
}
