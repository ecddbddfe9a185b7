"""PLUMED COLVAR files: "#! FIELDS" names the columns, and "#! SET" gives periodic bounds."""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Callable, Iterable, Sequence

from pmmhmm.io.headings import Clock
from pmmhmm.io.readers.restarts import Part, joined_table
from pmmhmm.io.readers.rows import Layout, Rows
from pmmhmm.io.readers.streams import Piece
from pmmhmm.io.reading import Reading, Recording
from pmmhmm.io.tables import recordings_of

_FIELDS = re.compile(r"#!\s*FIELDS\s+(\S.*)")
_BOUND = re.compile(r"#!\s*SET\s+(min|max)_(\S+)\s+(\S+)")
_OF_A_BIAS = re.compile(r".+\.(force2|rct|work|acc|zed|neff|nker|.+_(cntr|work|kappa|fict))")
_OPERATIONS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}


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
            if -math.inf < low < high < math.inf:
                column.period = (low, high)
            else:
                reading.warn(
                    f'the "#! SET" bounds of {name}, {bounds["min", name]} and {bounds["max", name]}, are '
                    "not understood, so it is not taken as periodic. Write them as numbers or as multiples "
                    "of pi."
                )
        column.is_bias = column.is_bias or bool(_OF_A_BIAS.fullmatch(name))
    if {"height", "biasf"} <= set(parts[0].names):
        table.bias = ("the hills of metadynamics",)
    return recordings_of(table, reading.options.column, reading)


def _value(text: str) -> float:
    """A bound as PLUMED takes it, such as "-pi", "2pi" or "pi*2"; NaN if it is none."""
    formula = re.sub(r"(?<=[\d.])pi", "*pi", text[:200].lower()).replace("^", "**")
    try:
        return _evaluated(ast.parse(formula, mode="eval").body)
    except (SyntaxError, ValueError, ArithmeticError, KeyError):
        return math.nan


def _evaluated(node: ast.expr) -> float:
    match node:
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.Name("pi"):
            return math.pi
        case ast.Call(ast.Name("sqrt"), [argument]):
            return math.sqrt(_evaluated(argument))
        case ast.UnaryOp(operation, operand):
            return _OPERATIONS[type(operation)](_evaluated(operand))
        case ast.BinOp(left, operation, right):
            return _OPERATIONS[type(operation)](_evaluated(left), _evaluated(right))
    return math.nan
