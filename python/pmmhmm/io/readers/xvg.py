"""Grace files, as GROMACS and cpptraj write them: commands after @, and sets of rows in graphs."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pmmhmm.data.phrases import counted
from pmmhmm.io.columns import ALL, Column, Table, check_width, has_columns
from pmmhmm.io.headings import Clock, name_and_unit, plain
from pmmhmm.io.readers.rows import Layout, Rows, first_row
from pmmhmm.io.readers.streams import Piece
from pmmhmm.io.readers.torsions import mark_torsions
from pmmhmm.io.reading import Reading, Recording, numbered
from pmmhmm.io.tables import recordings_of

_LABEL = re.compile(r'@\s*(?:([xy])axis\s+label|(title))\s+"(.*)"', re.IGNORECASE)
_LEGEND = re.compile(
    r'@\s*(?:g\d+\.)?(?:s(\d{1,6})\s+legend|legend\s+string\s+(\d{1,6}))\s+"(.*)"', re.IGNORECASE
)
_GRAPH = re.compile(r"@\s*with\s+g(\d{1,6})", re.IGNORECASE)
_TARGET = re.compile(r"@\s*target\s+(?:g(\d{1,6})\.)?s(\d{1,6})", re.IGNORECASE)
_PULLING = re.compile(r"pull (average )?(com|force)", re.IGNORECASE)
_SYMBOL_FONT = re.compile(r"\\[x8]([a-zA-Z]+)(?:\\f\{\}|\\[04])")
_GREEK = str.maketrans("abcdefghiklmnopqrstuwxyzDFGLPQSWY", "αβχδεφγηικλμνοπθρστυωξψζΔΦΓΛΠΘΣΩΨ")


@dataclass
class _Graph:
    number: int
    labels: dict[str, str] = field(default_factory=dict)  # "title", "x" and "y"
    legends: dict[int, str] = field(default_factory=dict)
    next_legend: int = 0
    filled: set[str] = field(default_factory=set)  # the labels that it had when rows came


@dataclass
class _Set:
    rows: Rows
    graph: _Graph
    first_legend: int


def is_xvg(head: Sequence[Piece]) -> bool:
    """Whether the first lines hold Grace commands."""
    command = re.compile(r'@\s*(TYPE\s+xy|title\s+"|[xy]axis\s+label|s\d+\s+legend)', re.IGNORECASE)
    return any(piece.is_comment and command.match(piece.text) for piece in head)


def read_xvg(pieces: Iterable[Piece], reading: Reading) -> list[Recording]:
    """Sets with different names are columns, and a name that comes again starts another trajectory."""
    sets = _sets(pieces, reading)
    if not sets:
        raise reading.no_data()
    total = sum(each.rows.count for each in sets)
    reading.note(
        f"GROMACS .xvg, {counted(total, 'row')}" + (f" in {len(sets)} sets." if len(sets) > 1 else ".")
    )
    # Graphs that are stacked share one title and one label of the x axis.
    shared = {key: text for each in sets for key, text in each.graph.labels.items() if text and key != "y"}
    runs: dict[int, list[Table]] = defaultdict(list)
    seen = Counter[tuple[object, ...]]()
    for each in sets:
        table = _table(each, shared)
        names = (each.graph.number, *(column.heading for column in table.columns[1:]))
        runs[seen[names]].append(table)
        seen[names] += 1
    wanted = reading.options.column
    tables = [_merged(run, reading) for run in runs.values()]
    having = [table for table in tables if has_columns(table.columns, wanted, reading)]
    if having and len(having) < len(tables):
        reading.note(f"passed over {counted(len(tables) - len(having), 'set')} with other legends.")
    for table, name in zip(tables, numbered(reading.name, len(tables)), strict=True):
        table.name = name
    return [recording for table in having or tables for recording in recordings_of(table, wanted, reading)]


def _sets(pieces: Iterable[Piece], reading: Reading) -> list[_Set]:
    sets: list[_Set] = []
    graph = _Graph(0)
    graphs, is_open = {0: graph}, False
    for piece in pieces:
        if piece.text.isspace():
            continue
        if not piece.is_comment:
            last = sets[-1].graph if sets else graph
            if graph is not last and (graph.labels, graph.legends) != (last.labels, last.legends):
                is_open = False
            if not is_open:
                rows = Rows(Layout(len(first_row(piece).split())), reading)
                sets.append(_Set(rows, graph, graph.next_legend))
                is_open, graph.next_legend = True, graph.next_legend + rows.layout.width - 1
            graph = graphs[graph.number] = sets[-1].graph
            graph.filled |= graph.labels.keys()
            sets[-1].rows.add(piece)
        elif piece.text.startswith("&"):
            is_open = False
        elif place := _GRAPH.match(piece.text) or _TARGET.match(piece.text):
            number = int(place[1] or graph.number)
            graph, is_open = graphs.setdefault(number, _Graph(number)), False
            graph.next_legend = int(place[2]) if place.re is _TARGET else graph.next_legend
        elif label := _LABEL.match(piece.text):
            key = (label[1] or label[2]).lower()
            if key in graph.filled:  # files were joined, each with its own header
                graph = graphs[graph.number] = _Graph(graph.number)
            graph.labels[key] = label[3]
        elif legend := _LEGEND.match(piece.text):
            number = int(legend[1] or legend[2])
            is_open = is_open and not (graph is sets[-1].graph and number == graph.next_legend)
            graph.legends[number] = legend[3]
    return sets


def _unescaped(text: str) -> str:
    """Text without Grace's font commands: "Time (\\xm\\f{}s)" is "Time (μs)"."""
    text = _SYMBOL_FONT.sub(lambda match: match[1].translate(_GREEK), text)
    return re.sub(r"\\[sSN+\-0-9]|\\[a-zA-Z]\{[^}]*\}", "", text.replace("\\S", "^")).strip()


def _table(data: _Set, shared: dict[str, str]) -> Table:
    matrix, graph = data.rows.matrix(), data.graph
    x_label, y_label, title = (
        _unescaped(graph.labels.get(key) or shared.get(key, "")) for key in ("x", "y", "title")
    )
    columns = [Column.headed(matrix[:, 0], x_label) if x_label else Column(matrix[:, 0], clock=Clock.GUESSED)]
    if columns[0].clock == Clock.LIKELY:
        columns[0].clock = Clock.NAMED
    y_name, y_unit = name_and_unit(y_label)
    for index in range(1, matrix.shape[1]):
        legend = graph.legends.get(data.first_legend + index - 1)
        if legend or (y_label and matrix.shape[1] == 2):
            column = Column.headed(matrix[:, index], _unescaped(legend or y_label))
        else:
            column = Column(matrix[:, index])
        column.aliases = (legend,) if legend else ()
        column.clock = Clock.NO
        column.is_bias |= bool(_PULLING.match(title)) and (legend or "").endswith(" ref")
        # gmx energy lists the units of all its columns in the one label, as "(kJ/mol), (K)".
        column.unit = column.unit or (y_unit if ")," not in y_name else None)
        columns.append(column)
    angles = [column for column in columns[1:] if plain(column.unit or "").startswith("deg")]
    mark_torsions(angles, f"{title} {y_label}")
    bias = (f'the title "{title}"',) if _PULLING.match(title) else ()
    return Table("", columns, matrix, bias=bias, has_known_roles=bool(x_label))


def _merged(tables: Sequence[Table], reading: Reading) -> Table:
    """Sets side by side. Where one lacks a time that another has, it holds NaN."""
    if len(tables) == 1:
        return tables[0]
    check_width(sum(len(table.columns) - 1 for table in tables), reading.name)
    axes = [np.asarray(table.columns[0].values) for table in tables]
    if not all(np.array_equal(axis, axes[0]) for axis in axes):
        wanted = reading.options.column
        alone = [table for table in tables if has_columns(table.columns, wanted, reading)]
        if alone and wanted not in ((), ALL) and all(isinstance(item, str) for item in wanted):
            return alone[0]
        if not all((np.diff(axis) > 0).all() for axis in axes):
            raise reading.error("its sets differ in their times. Choose one by name with column= (--column).")
        times = np.unique(np.concatenate(axes))
        reading.budget.spend(8 * len(times) * sum(len(table.columns) for table in tables), reading.name)
        reading.warn(
            "its sets differ in their times, so each has missing frames where only others have a row."
        )
        for table, axis in zip(tables, axes, strict=True):
            for column in table.columns[1:]:
                column.values, own = np.full(len(times), np.nan), column.values
                column.values[np.searchsorted(times, axis)] = own
        tables[0].columns[0].values = times
    columns = [tables[0].columns[0], *(column for table in tables for column in table.columns[1:])]
    return Table("", columns, bias=tables[0].bias, has_known_roles=tables[0].has_known_roles)
