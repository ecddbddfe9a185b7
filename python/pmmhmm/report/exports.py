"""The tables of a report as CSV, and the names of its files."""

from __future__ import annotations

import csv
import io
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pmmhmm.errors import InputError
from pmmhmm.io.paths import PathLike
from pmmhmm.models.signal_names import signal_names
from pmmhmm.report.destinations import write_text

if TYPE_CHECKING:
    from pmmhmm.report.estimates import Estimate
    from pmmhmm.report.results import Results
    from pmmhmm.validation.results import ChapmanKolmogorov, LagScan

Table = list[tuple[str, Any]]  # a heading and the values, for each column

TABLE_FILES = (
    "states.csv", "rates.csv", "timescales.csv", "trajectories.csv", "lag_scan.csv", "chapman_kolmogorov.csv"
)  # fmt: skip
FIGURE_FORMATS = ("svg", "pdf", "png")
_FIGURES = (
    "trace", "outputs", "network", "clusters", "lag_scan", "suggestion", "chapman_kolmogorov",
    "chapman_kolmogorov_sets", "dwell_times", "convergence", "gallery", "corrections", "structures",
)  # fmt: skip
_FORMULA_STARTS = ("=", "+", "-", "@")


def figure_files(figure_format: str) -> list[str]:
    if figure_format not in FIGURE_FORMATS:
        raise InputError(
            f"The figure format must be one of {', '.join(FIGURE_FORMATS)}; got {figure_format!r}."
        )
    return [f"{name}.{figure_format}" for name in _FIGURES]


def write_csv(path: PathLike, table: Table) -> None:
    text = io.StringIO()
    headings, columns = zip(*table, strict=True)
    rows = [headings, *zip(*columns, strict=True)]
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows([map(_cell, row) for row in rows])
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str):  # a spreadsheet would run it as a formula, even in quotes
        return (
            f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r") else value
        )
    return "" if value is None or math.isnan(value) else value


def tables_of(analysis: Results) -> dict[str, Table]:
    model, found, data = analysis.model, analysis._estimates, analysis.data
    m, unit = model.n_states, model.time_unit
    states: Table = [("state", range(m)), *_interval("population", found["stationary_distribution"])]
    states += _interval("lifetime", found["lifetimes"], unit)
    for key, word in (("means", "mean"), ("stds", "width of")):
        for index, name in enumerate(signal_names(model, data.columns) if key in found else ()):
            cells = np.s_[:, index] if found[key].value.ndim > 1 else np.s_[:]
            states += _interval(f"{word} {name}", found[key], model.signal_unit, cells)
    names, pairs = np.array(model.state_names), np.nonzero(~np.eye(m, dtype=bool))
    rates: Table = [("from", pairs[0]), ("to", pairs[1])]
    rates += _interval("rate", found["rate_matrix"], f"1/{unit}", pairs)
    aside = np.isin(np.arange(len(data)), analysis.set_aside).astype(int)
    tables: list[Table | None] = [
        [*states, ("name", names)],
        [*rates, ("from name", names[pairs[0]]), ("to name", names[pairs[1]])],
        [("process", range(1, m)), *_interval("timescale", found["timescales"], unit)],
        [
            ("trajectory", range(len(data))),
            ("source", data.names),
            ("frames", data.lengths),
            ("set aside", aside),
        ],
        None if analysis.scan is None else scan_table(analysis.scan),
        None if analysis.test is None else _test_table(analysis.test),
    ]
    return {name: table for name, table in zip(TABLE_FILES, tables, strict=True) if table}


def _interval(name: str, estimate: Estimate, unit: str | None = None, cells: Any = ...) -> Table:
    parts = {"": estimate.value, " low": estimate.low, " high": estimate.high}
    return [(f"{name}{end}" + f" ({unit})" * bool(unit), values[cells]) for end, values in parts.items()]


def scan_table(scan: LagScan) -> Table:
    curves = {"HMM": scan.hmm, "HMM low": scan.hmm_low, "HMM high": scan.hmm_high}
    curves |= {"MSM": scan.msm, "PMM": scan.pmm}
    lags: Table = [("lag in frames", scan.lags), (f"lag ({scan.time_unit})", scan.lag_times)]
    return [*lags, *_by_process(curves, scan.time_unit), ("why not fitted", scan.reasons)]


def _test_table(test: ChapmanKolmogorov) -> Table:
    both = test.timescales
    curves = {"predicted": both.predicted, "observed": both.observed, "low": both.low, "high": both.high}
    table: Table = [(f"time ({test.time_unit})", test.times), *_by_process(curves, test.time_unit)]
    return [*table, ("norm", test.norm), ("norm from noise", test.norm_noise), ("misfit", test.misfit)]


def _by_process(curves: dict[str, Any], unit: str) -> Table:
    return [
        (f"{name} timescale {process} ({unit})", column)
        for name, table in curves.items()
        if table is not None
        for process, column in enumerate(table.T, 1)
    ]
