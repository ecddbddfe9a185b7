"""GROMACS .xvg files: Grace commands after @, columns of numbers, and & between sets."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from pmmhmm.data.phrases import counted
from pmmhmm.io.columns import ALL, Column
from pmmhmm.io.headings import Clock, name_and_unit, plain
from pmmhmm.io.readers.rows import Layout, Rows, first_row
from pmmhmm.io.readers.streams import Piece
from pmmhmm.io.reading import Reading, Recording, numbered
from pmmhmm.io.tables import Table, recording_of

_AXIS = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"', re.IGNORECASE)
_LEGEND = re.compile(r'@\s*(?:s(\d{1,6})\s+legend|legend\s+string\s+(\d{1,6}))\s+"(.*)"', re.IGNORECASE)
_SYMBOL_FONT = re.compile(r"\\[x8]([a-zA-Z]+)(?:\\f\{\}|\\[04])")
_GREEK = str.maketrans("abcdefghiklmnopqrstuwxyzDFGLPQSWY", "αβχδεφγηικλμνοπθρστυωξψζΔΦΓΛΠΘΣΩΨ")


@dataclass
class _Labels:
    axes: dict[str, str] = field(default_factory=dict)
    legends: dict[int, str] = field(default_factory=dict)


@dataclass
class _Set:
    rows: Rows
    labels: _Labels
    first_legend: int


def is_xvg(head: Sequence[Piece]) -> bool:
    """Whether the first lines hold Grace commands."""
    command = re.compile(r'@\s*(TYPE\s+xy|title\s+"|[xy]axis\s+label|s\d+\s+legend)', re.IGNORECASE)
    return any(piece.is_comment and command.match(piece.text) for piece in head)


def read_xvg(pieces: Iterable[Piece], reading: Reading) -> list[Recording]:
    """Read each set as a trajectory. A legend chooses among the columns, or among the sets."""
    sets = _sets(pieces, reading)
    if not sets:
        raise reading.no_data()
    total = sum(each.rows.count for each in sets)
    reading.note(
        f"GROMACS .xvg, {counted(total, 'row')}" + (f" in {len(sets)} sets." if len(sets) > 1 else ".")
    )
    tables = [_table(each, name) for each, name in zip(sets, numbered(reading.name, len(sets)), strict=True)]
    wanted = reading.options.column
    names = {plain(item) for item in wanted if isinstance(item, str)} if wanted != ALL else set()
    having = [table for table in tables if names and names <= {plain(text) for text in _texts(table)}]
    if having and len(having) < len(tables):
        reading.note(f"passed over {counted(len(tables) - len(having), 'set')} with other legends.")
    return [recording_of(table, wanted, reading) for table in having or tables]


def _texts(table: Table) -> list[str]:
    return [
        text for column in table.columns for text in (column.heading, column.name, *column.aliases) if text
    ]


def _sets(pieces: Iterable[Piece], reading: Reading) -> list[_Set]:
    sets: list[_Set] = []
    labels, is_open, next_legend = _Labels(), False, 0
    for piece in pieces:
        if piece.text.isspace():
            continue
        if not piece.is_comment:
            if sets and labels is not sets[-1].labels:  # files were joined, each with its own header
                is_open, next_legend = is_open and labels == sets[-1].labels, 0
            if not is_open:
                rows = Rows(Layout(len(first_row(piece).split())), reading)
                sets.append(_Set(rows, labels, next_legend))
                is_open, next_legend = True, next_legend + rows.layout.width - 1
            labels = sets[-1].labels
            sets[-1].rows.add(piece)
        elif piece.text.startswith("&"):
            is_open = False
        elif axis := _AXIS.match(piece.text):
            if sets and labels is sets[-1].labels and axis[1].lower() in labels.axes:
                labels = _Labels()
            labels.axes[axis[1].lower()] = axis[2]
        elif legend := _LEGEND.match(piece.text):
            labels.legends[int(legend[1] or legend[2])] = legend[3]
    return sets


def _unescaped(text: str) -> str:
    """Text without Grace's font commands: "Time (\\xm\\f{}s)" is "Time (μs)"."""
    text = _SYMBOL_FONT.sub(lambda match: match[1].translate(_GREEK), text)
    return re.sub(r"\\[sSN+\-0-9]|\\[a-zA-Z]\{[^}]*\}", "", text.replace("\\S", "^")).strip()


def _table(data: _Set, name: str) -> Table:
    matrix, labels = data.rows.matrix(), data.labels
    x_label, y_label = (_unescaped(labels.axes.get(axis, "")) for axis in "xy")
    columns = [Column.headed(matrix[:, 0], x_label) if x_label else Column(matrix[:, 0], clock=Clock.GUESSED)]
    if columns[0].clock == Clock.LIKELY:
        columns[0].clock = Clock.NAMED
    y_name, y_unit = name_and_unit(y_label)
    for index in range(1, matrix.shape[1]):
        legend = labels.legends.get(data.first_legend + index - 1)
        if legend or (y_label and matrix.shape[1] == 2):
            column = Column.headed(matrix[:, index], _unescaped(legend or y_label))
        else:
            column = Column(matrix[:, index])
        column.aliases = (legend,) if legend else ()
        column.clock = Clock.NO
        # gmx energy lists the units of all its columns in the one label, as "(kJ/mol), (K)".
        column.unit = column.unit or (y_unit if ")," not in y_name else None)
        columns.append(column)
    return Table(name, columns, matrix)
