"""Plain text tables: CSV, TSV, columns parted by spaces, and cpptraj's data files."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pmmhmm import limits
from pmmhmm.data.orientation import frames_are_last
from pmmhmm.data.phrases import counted
from pmmhmm.data.units import FRAMES
from pmmhmm.io.columns import ROWS_TO_GUESS_FROM, Column, Table, check_width, guess_clocks
from pmmhmm.io.headings import Clock, identity_of
from pmmhmm.io.readers.cells import number, split_line
from pmmhmm.io.readers.headers import Header, find_header, is_numbered_header
from pmmhmm.io.readers.matrices import recordings_of_array
from pmmhmm.io.readers.rows import Layout, Rows
from pmmhmm.io.readers.sniffing import sniff
from pmmhmm.io.readers.streams import Piece
from pmmhmm.io.readers.torsions import mark_torsions, names_torsion
from pmmhmm.io.reading import Reading, Recording
from pmmhmm.io.tables import recordings_of

_SNIFFED_LINES = 1000
_SNIFFED_CHARACTERS = 1 << 18
_DELIMITER_NAMES = {None: "white space", "\t": "tabs", ",": "commas", ";": "semicolons"}


def read_delimited(head: Sequence[Piece], rest: Iterable[Piece], reading: Reading) -> list[Recording]:
    """Read a table whose first pieces are `head`."""
    lines = list(_first_lines(head))
    written = [line for line in lines if not line.is_comment]
    comments = [line.text for line in lines if line.is_comment]
    texts = [line.text for line in written]
    for text in texts:
        if len(text) > limits.MAX_COLUMNS:  # counted without splitting, which would allocate
            cells = itertools.islice(re.finditer(r"[^\s,;]+(,\d+(?=[\s;]))?", text), 100 * limits.MAX_COLUMNS)
            check_width(sum(1 for _ in cells), reading.name)
    layout, first = sniff(texts, comments, reading)
    numbered = first == 0 and is_numbered_header(texts, layout, reading)
    start = written[first + numbered].line
    header = None if numbered else find_header([line for line in lines if line.line < start], layout, reading)
    layout = _with_coded_columns(layout, texts[first + numbered :], header)
    rows = Rows(layout, reading)
    breaks = _fill(rows, _from_line(itertools.chain(head, rest), start), header, reading)
    is_prose = header is None and layout.delimiter is None and layout.text_columns and rows.count < 3
    if rows.count == 0 or is_prose:
        raise reading.no_data()
    is_cpptraj = header is not None and header.line.text.startswith("#Frame")
    reading.note(f"{'cpptraj data' if is_cpptraj else _description(layout)}, {counted(rows.count, 'row')}.")
    table = _table(rows, header, breaks, reading)
    if is_cpptraj:
        table.columns[0].clock, table.columns[0].time_unit = Clock.NAMED, FRAMES
        mark_torsions([column for column in table.columns if names_torsion(column.name or "")])
    matrix = np.asarray(table.matrix)
    if header is None and not (layout.text_columns or breaks) and frames_are_last([matrix]):
        return recordings_of_array(matrix, reading.name, reading)
    recordings = recordings_of(table, reading.options.column, reading)
    if recordings[0].step is None and rows.inner_blank_line and len(recordings[0].arrays) <= len(breaks) + 1:
        reading.warn(
            f"blank lines between rows are passed over (first at line {rows.inner_blank_line:,}). "
            "Write NaN for a missing frame, or a line with & between trajectories."
        )
    return recordings


def _with_coded_columns(layout: Layout, lines: Sequence[str], header: Header | None) -> Layout:
    """Text is kept only where it may name trajectories: under such a heading, or in blocks of rows."""
    named = {index for index, heading in enumerate(header.headings if header else ()) if identity_of(heading)}
    if not (named or layout.text_columns):
        return layout
    rows = [cells for line in lines[:200] if len(cells := split_line(line, layout.delimiter)) == layout.width]
    coded = set()
    for index in (named | layout.text_columns) - layout.date_columns:
        cells = [row[index] for row in rows]
        if index in named:  # "1a" would else be refused as a number
            is_text = any(number(cell, layout.decimal) is None for cell in cells)
            is_coded = index in layout.text_columns or (is_text and layout.width > 1)
        else:
            is_coded = 2 * sum(cell != above for above, cell in itertools.pairwise(cells)) < len(cells)
        coded |= {index} if is_coded else set()
    return dataclasses.replace(
        layout, text_columns=layout.text_columns | coded, coded_columns=frozenset(coded)
    )


def _first_lines(head: Sequence[Piece]) -> Iterator[Piece]:
    """The lines that are not empty, one by one, until there are enough to judge the layout by."""
    count = size = 0
    for piece in head:
        line, position = piece.line, 0
        for match in re.finditer(".+", piece.text):
            line, position = line + piece.text.count("\n", position, match.start()), match.start()
            if count >= _SNIFFED_LINES or (count >= 5 and size >= _SNIFFED_CHARACTERS):
                return
            if match[0].strip(" \t,;"):
                yield Piece(line, match[0], piece.is_comment)
                count += not piece.is_comment
                size += 0 if piece.is_comment else len(match[0])


def _cut_at(pieces: Iterable[Piece], header: str | None) -> Iterator[Piece]:
    """The same text, with each line that repeats the header set apart as a comment."""
    for piece in pieces:
        if not header or piece.is_comment or header not in piece.text:
            yield piece
            continue
        line, start = piece.line, 0
        for match in re.finditer(f"^{re.escape(header)}$\n?", piece.text, re.MULTILINE):
            yield Piece(line, piece.text[start : match.start()], ends_part=True)
            line += piece.text.count("\n", start, match.start())
            yield Piece(line, header, is_comment=True)
            line, start = line + 1, match.end()
        yield piece._replace(line=line, text=piece.text[start:])


def _from_line(pieces: Iterable[Piece], start: int) -> Iterator[Piece]:
    for piece in pieces:
        if piece.line >= start:
            yield piece
        elif len(parts := piece.text.split("\n", start - piece.line)) > start - piece.line and parts[-1]:
            yield piece._replace(line=start, text=parts[-1])


def _fill(rows: Rows, pieces: Iterable[Piece], header: Header | None, reading: Reading) -> list[int]:
    """Add all rows. Returns those that follow a repeated header or a line with &."""
    repeated = header.line.text if header else None
    breaks, comments = set(), 0
    for piece in _cut_at(pieces, repeated):
        if not piece.is_comment:
            rows.add(piece)
        elif piece.text.startswith("&") or piece.text == repeated:
            breaks.add(rows.count)
        elif repeated and piece.text.split() != repeated.split() and _words(piece.text) == _words(repeated):
            raise reading.error(
                f"the header at line {piece.line:,} orders the columns anew. Split the file there."
            )
        else:
            comments += 1
    if comments:
        reading.note(f"passed over {counted(comments, 'comment line')} below the first row.")
    return sorted(breaks - {0, rows.count})


def _words(line: str) -> list[str]:
    return sorted(re.findall(r"\w+", line))


def _description(layout: Layout) -> str:
    decimal = " with decimal commas" if layout.decimal == "," else ""
    if layout.width == 1:
        return f"text in one column{decimal}"
    return f"text parted by {_DELIMITER_NAMES.get(layout.delimiter, repr(layout.delimiter))}{decimal}"


def _table(rows: Rows, header: Header | None, breaks: list[int], reading: Reading) -> Table:
    layout, matrix = rows.layout, rows.matrix()
    if layout.width > 1 and np.isnan(matrix[-1]).all():  # spreadsheets end in rows of bare delimiters
        filled = np.flatnonzero(~np.isnan(matrix).all(axis=1))
        if len(filled):
            reading.note(f"passed over {counted(len(matrix) - filled[-1] - 1, 'empty row')} at the end.")
            matrix = matrix[: filled[-1] + 1]
    width = layout.width
    while width > 1 and not (header and header.headings[width - 1]) and width - 1 not in layout.text_columns:
        if not (np.isnan(matrix[0, width - 1]) and np.isnan(matrix[:, width - 1]).all()):
            break
        width -= 1
    columns = [_column(matrix[:, index], index, header, rows) for index in range(width)]
    if header is None or not header.certain:
        leading = next(
            (
                column
                for column in columns
                if column.values is not None and not np.isnan(column.values[:100]).all()
            ),
            columns[0],
        )
        guess_clocks([leading])
        if header is None and len(matrix) >= ROWS_TO_GUESS_FROM:
            guess_clocks(columns)
    hint = ""
    if layout.delimiter == "," and width == 2 and layout.decimal is None and not layout.text_columns:
        hint = ' If it is one column with decimal commas, give decimal="," or put a one-word header above it.'
    return Table(reading.name, columns, matrix[:, :width], breaks, hint=hint)


def _column(cells: np.ndarray, index: int, header: Header | None, rows: Rows) -> Column:
    layout = rows.layout
    values = None if index in layout.text_columns else cells
    column = Column.headed(values, header.headings[index]) if header else Column(values)
    if index in rows.codes:
        column.codes, column.texts = cells, rows.codes[index].texts
    if index in layout.date_columns:
        return dataclasses.replace(column, clock=Clock.NAMED, time_unit="s")
    if header and layout.width == 1 and header.line.is_comment:
        column.clock = Clock.NO
    return column
