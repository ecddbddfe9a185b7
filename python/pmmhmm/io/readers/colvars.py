"""Colvars .traj files: a recurring "# step" header, and vectors written as "( x , y , z )"."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from pmmhmm.data.units import STEPS
from pmmhmm.io.headings import Clock, clock_of
from pmmhmm.io.readers.restarts import Part, joined_table
from pmmhmm.io.readers.rows import Layout, Rows, first_row
from pmmhmm.io.readers.streams import Piece
from pmmhmm.io.reading import Reading, Recording
from pmmhmm.io.tables import recordings_of

_HEADER = re.compile(r"#\s*step\s")
_VALUE = re.compile(r"\([^()]*\)|[^\s()]+")
_OF_A_BIAS = ("fa_", "E_", "W_", "x0_", "k_")  # applied force, energy, work, centre and force constant
_PUNCTUATION = str.maketrans("(),", "   ")


def is_colvars(head: Sequence[Piece]) -> bool:
    """Whether the first row has a whole step number and a value for each name of a "# step" header."""
    names: list[str] = []
    for piece in head:
        if piece.is_comment:
            names = piece.text[1:].split() if _HEADER.match(piece.text) else names
        elif not piece.text.isspace():
            values = _VALUE.findall(first_row(piece)) if names else []
            return (
                len(values) == len(names) > 1
                and values[0].isdigit()
                and all(value.startswith("(") or "," not in value for value in values)
                and not any(clock_of(name)[0] == Clock.NAMED for name in names)
            )
    return False


def read_colvars(pieces: Iterable[Piece], reading: Reading) -> list[Recording]:
    """Read a Colvars trajectory. The components of a vector "r" are "r[0]", "r[1]" and so on."""
    parts: list[Part] = []
    vectors: dict[str, str] = {}
    header: list[str] = []
    changed = False
    for piece in pieces:
        if piece.is_comment:
            if _HEADER.match(piece.text) and piece.text[1:].split() != header:
                header, changed = piece.text[1:].split(), True
        elif not piece.text.isspace():
            if changed:
                names = _component_names(header, piece, vectors, reading)
                parts.append(Part(names, Rows(Layout(len(names)), reading)))
                changed = False
            parts[-1].rows.add(piece._replace(text=piece.text.translate(_PUNCTUATION)) if vectors else piece)
    table = joined_table(parts, "Colvars trajectory", reading)
    table.columns[0].clock, table.columns[0].time_unit = Clock.NAMED, STEPS
    for column in table.columns:
        column.aliases = (vectors[column.name],) if column.name in vectors else ()
        column.is_bias = (column.name or "").startswith(_OF_A_BIAS)
    table.bias = tuple(f'column "{name}"' for name in header if name.startswith("x0_"))
    return recordings_of(table, reading.options.column, reading)


def _component_names(header: list[str], piece: Piece, vectors: dict[str, str], reading: Reading) -> list[str]:
    """A name for each number in a row. `vectors` learns which vector each component belongs to."""
    values = _VALUE.findall(first_row(piece))
    if len(values) != len(header):
        raise reading.error(
            f"line {piece.line:,} has {len(values)} values, but its header names {len(header)}. "
            "If it was cut short, delete it."
        )
    names = []
    for name, value in zip(header, values, strict=True):
        components = [f"{name}[{index}]" for index in range(value.count(",") + 1)] if value[0] == "(" else []
        vectors.update(dict.fromkeys(components, name))
        names += components or [name]
    return names
