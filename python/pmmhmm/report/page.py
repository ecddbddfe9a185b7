"""The report as one HTML page."""

from __future__ import annotations

import platform
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import jinja2
import matplotlib
import numpy as np
import scipy
from markupsafe import Markup, escape

from pmmhmm import _core
from pmmhmm.data.units import FRAMES, format_time
from pmmhmm.errors import ModelWarning, collect_warnings, warn
from pmmhmm.models.contrasts import telling_features
from pmmhmm.models.summary import lag_text
from pmmhmm.plot.style import ink_on, state_colour
from pmmhmm.report import figures, rendering, wording
from pmmhmm.report.results import Results
from pmmhmm.selection.step_log import describe_failure
from pmmhmm.validation.verdict import sentence

_MOST_LISTED, _MOST_NAMED, _MOST_RATED, _MOST_TRIED = 40, 8, 12, 10


def render(analysis: Results) -> str:
    model, data, notes = analysis.model, analysis.data, list(analysis.notes)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pmmhmm.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    in_python = analysis.command.startswith("pmmhmm.")
    environment.filters.update(
        advice=lambda text: _with_flags_as_code(text if in_python else wording.for_command_line(text)),
        colour=state_colour,
        ink=lambda state: ink_on(state_colour(state)),
        count="{:,}".format,
        number=wording.number,
        time=lambda value: format_time(value, model.time_unit),
    )
    drawn = [
        _attempt(f'The figure "{exhibit.title}"', partial(_figure, exhibit), notes)
        for exhibit in figures.exhibits(analysis)
    ]
    rule, contrasts = model.discretisation, None
    if model._is_on_a_map and data.n_columns > 1 and model.n_states > 1:
        contrasts = _attempt("The table of features", partial(telling_features, model, data), notes)
    record = analysis._fitted.corrections
    return environment.get_template("report.html").render(
        analysis=analysis,
        model=model,
        data=data,
        has_times=model.time_unit != FRAMES,
        headline=wording.headline(analysis),
        verdict=wording.verdict(analysis),
        lag=lag_text(model),
        columns=wording.state_columns(analysis),
        timescales=wording.timescales(analysis),
        rates=wording.rates(analysis),
        rated=sorted(np.argsort(-model.stationary_distribution, kind="stable")[:_MOST_RATED].tolist()),
        per_time=wording.per_time(model),
        links_of=wording.links_of,
        shares_levels=len(set(model.state_levels)) < model.n_states,
        contrasts=contrasts,
        notes=list(map(sentence, notes)),
        figures=[figure for figure in drawn if figure],
        sources=list(zip(data.names[:_MOST_NAMED], data.lengths.tolist(), strict=False)),
        most_listed=_MOST_LISTED,
        most_tried=_MOST_TRIED,
        corrections=() if record is None else record.sentences.values(),
        labelling="" if rule is None else rule._method().format(cite="[4]"),
        citation=None if rule is None else rule._CITATION,
        versions={
            "pmmhmm": _core.__version__,
            "Python": platform.python_version(),
            "NumPy": np.__version__,
            "SciPy": scipy.__version__,
            "Matplotlib": matplotlib.__version__,
        },
    )


def _with_flags_as_code(text: str) -> Markup:
    escaped = str(escape(text if text.endswith((".", "?", "!")) else f"{text}."))
    return Markup(re.sub(r"(?<=[ (])--[a-z][a-z-]*", r'<code class="flag">\g<0></code>', escaped))


def _figure(exhibit: rendering.Exhibit) -> dict[str, Any]:
    drawing = Markup(rendering.inline_svg(exhibit))
    return exhibit._asdict() | {"drawing": drawing, "is_wide": exhibit.size[0] == rendering.WIDE[0]}


def _attempt(name: str, work: Callable[[], Any], notes: list[str]) -> Any:
    try:
        with collect_warnings():  # the analysis has given them
            return work()
    except Exception as error:  # the rest of the page is still worth having
        notes.append(f"{name} could not be done. {describe_failure(error)}")
        warn(notes[-1], ModelWarning)
        return None
