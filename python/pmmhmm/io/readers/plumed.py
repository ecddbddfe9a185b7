"""PLUMED COLVAR files: "#! FIELDS" names the columns, and "#! SET" gives periodic bounds."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

from pmmhmm.io.headings import Clock
from pmmhmm.io.readers.restarts import Part, joined_table
from pmmhmm.io.readers.rows import Layout, Rows
from pmmhmm.io.readers.streams import Piece
from pmmhmm.io.reading import Reading, Recording
from pmmhmm.io.tables import recording_of

_FIELDS = re.compile(r"#!\s*FIELDS\s+(\S.*)")
_BOUND = re.compile(r"#!\s*SET\s+(min|max)_(\S+)\s+(\S+)")
_MULTIPLE_OF_PI = re.compile(r"([+-]?)(\d+\.?\d*|\.\d+)?\*?pi(?:/([1-9]\d*\.?\d*))?", re.IGNORECASE)


def is_plumed(head: Sequence[Piece]) -> bool:
    """Whether the first lines hold a PLUMED header."""
    return any(piece.is_comment and _FIELDS.match(piece.text) for piece in head)


def read_plumed(pieces: Iterable[Piece], reading: Reading) -> list[Recording]:
    """Read a COLVAR file. It does not state its time unit, so PLUMED's default is assumed."""
    parts: list[Part] = []
    bounds: dict[tuple[str, str], str] = {}
    for piece in pieces:
        if not piece.is_comment:
            if parts:
                parts[-1].rows.add(piece)
            elif not piece.text.isspace():
                raise reading.error(f'line {piece.line} comes before "#! FIELDS". Put the header first.')
        elif fields := _FIELDS.match(piece.text):
            names = fields[1].split()
            if parts and parts[-1].names == names:
                parts[-1].restarts.append(parts[-1].rows.count)
            else:
                parts.append(Part(names, Rows(Layout(len(names)), reading)))
        elif bound := _BOUND.match(piece.text):
            bounds[bound[1], bound[2]] = bound[3]
    table = joined_table(parts, "PLUMED COLVAR", reading)
    for column in table.columns:
        name = column.name or ""
        if name == "time":
            column.clock, column.time_unit, column.assumed_unit = Clock.NAMED, "ps", True
        elif ("min", name) in bounds and ("max", name) in bounds:
            low, high = _value(bounds["min", name]), _value(bounds["max", name])
            if not -math.inf < low < high < math.inf:
                raise reading.error(
                    f'the "#! SET" bounds of {name}, {bounds["min", name]} and {bounds["max", name]}, are '
                    "not a period. Write them as numbers or as multiples of pi."
                )
            column.period = (low, high)
    return [recording_of(table, reading.options.column, reading)]


def _value(text: str) -> float:
    if match := _MULTIPLE_OF_PI.fullmatch(text):
        return float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1)
    try:
        return float(text)
    except ValueError:
        return math.nan
