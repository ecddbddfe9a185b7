"""The report as one HTML page."""

from __future__ import annotations

import contextlib
import platform
import re
from importlib import metadata
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup, escape

import pmmhmm
from pmmhmm.data.units import FRAMES, format_time
from pmmhmm.errors import ModelWarning, warn
from pmmhmm.models.outputs import Gaussian
from pmmhmm.models.summary import lag_text
from pmmhmm.plot.style import ink_on, state_colour
from pmmhmm.preparation.bins import Bins
from pmmhmm.preparation.clustering import Clustering
from pmmhmm.report import figures, wording
from pmmhmm.report.steps import describe_failure

if TYPE_CHECKING:
    from pmmhmm.report.analysis import Analysis

_MOST_LISTED, _MOST_NAMED = 40, 8


def render(analysis: Analysis) -> str:
    model, data = analysis.model, analysis.data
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
        time=lambda value: format_time(value, model.time_unit),
    )
    failures = list(analysis.failures)
    drawn = [_figure(exhibit, failures) for exhibit in figures.exhibits(analysis)]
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
        warnings=list(zip(analysis._warning_steps, analysis.warnings, strict=True)),
        failures=failures,
        figures=[figure for figure in drawn if figure],
        sources=list(zip(data.names[:_MOST_NAMED], data.lengths.tolist(), strict=False)),
        most_listed=_MOST_LISTED,
        is_gaussian=isinstance(model.outputs, Gaussian),
        is_binned=isinstance(model.discretisation, Bins),
        is_clustered=isinstance(model.discretisation, Clustering),
        versions=_versions(with_clusters=isinstance(model.discretisation, Clustering)),
    )


def _with_flags_as_code(text: str) -> Markup:
    escaped = str(escape(wording.sentence(text)))
    return Markup(re.sub(r"(?<=[ (])--[a-z][a-z-]*", r'<code class="flag">\g<0></code>', escaped))


def _figure(exhibit: figures.Exhibit, failures: list[tuple[str, str]]) -> dict[str, Any] | None:
    sizes = {"main": exhibit.size}
    if exhibit.size[0] == figures.WIDE[0]:
        sizes["narrow"] = (figures.NARROW[0], exhibit.size[1] * figures.NARROW[1] / figures.WIDE[1])
    try:
        drawings = {
            kind: Markup(figures.inline_svg(exhibit, size, f"{exhibit.name}-{kind}"))
            for kind, size in sizes.items()
        }
    except Exception as error:  # the rest of the page is still worth having
        failures.append((f'The figure "{exhibit.title}"', describe_failure(error)))
        warn("{} could not be done. {}".format(*failures[-1]), ModelWarning)
        return None
    return {"name": exhibit.name, "title": exhibit.title, "caption": exhibit.caption, "drawings": drawings}


def _versions(*, with_clusters: bool) -> dict[str, str]:
    versions = {"pmmhmm": pmmhmm.__version__, "Python": platform.python_version()}
    for name in ("NumPy", "SciPy", "Matplotlib", *["scikit-learn"] * with_clusters):
        with contextlib.suppress(metadata.PackageNotFoundError):  # a saved clustering needs no scikit-learn
            versions[name] = metadata.version(name)
    return versions
