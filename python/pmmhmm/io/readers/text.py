"""Tells the text formats apart by their first lines."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import numpy as np

from pmmhmm.data.phrases import counted
from pmmhmm.io.readers.colvars import is_colvars, read_colvars
from pmmhmm.io.readers.delimited import read_delimited
from pmmhmm.io.readers.plumed import is_plumed, read_plumed
from pmmhmm.io.readers.rows import Layout, Rows
from pmmhmm.io.readers.streams import Piece, pieces
from pmmhmm.io.readers.xvg import is_xvg, read_xvg
from pmmhmm.io.reading import Reading, Recording, numbered

_HEAD_CHARACTERS = 1 << 16
_HEAD_COMMENTS = 100_000
_SHORTEST_LINE_OF_LABELS = 100
_SLICE = 1 << 18
_SEPARATOR = re.compile(r"[ \t]*[,;][ \t]*|[ \t]+")


def read_text(stream: IO[bytes], reading: Reading) -> list[Recording]:
    """Read a text file of any of the formats."""
    rest = pieces(stream, reading)
    head = _head(rest, reading)
    everything = itertools.chain(head, rest)
    if is_plumed(head):
        recordings = read_plumed(everything, reading)
    elif is_xvg(head):
        recordings = read_xvg(everything, reading)
    elif is_colvars(head):
        recordings = read_colvars(everything, reading)
    elif not reading.options.column and _has_trajectories_in_lines(head):
        recordings = [_read_lines(everything, reading)]
    else:
        recordings = read_delimited(head, rest, reading)
    return [
        dataclasses.replace(each, arrays=list(map(_integers_if_whole, each.arrays))) for each in recordings
    ]


def _head(rest: Iterator[Piece], reading: Reading) -> list[Piece]:
    head: list[Piece] = []
    size = lines = 0
    for piece in rest:
        head.append(piece)
        if not piece.is_comment and not piece.text.isspace():
            size += len(piece.text)
            lines += piece.text.count("\n", 0, _HEAD_CHARACTERS) + 1
        if size >= _HEAD_CHARACTERS and lines > 2:
            break
        if len(head) > _HEAD_COMMENTS:
            if size:
                break
            raise reading.error(
                f"its first {_HEAD_COMMENTS:,} lines hold no data. Check that it is the right file."
            )
    if not size:
        raise reading.no_data()
    return head


def _has_trajectories_in_lines(head: Sequence[Piece]) -> bool:
    """Whether frames run along the lines: in a file of one line, or of a few long lines of labels."""
    texts = [piece.text for piece in head if not piece.is_comment]
    if sum(text.count("\n") for text in texts) > 10_000:
        return False
    lines = [
        line[:_SLICE].strip() for text in texts for line in text.split("\n") if line and not line.isspace()
    ]
    values = len(_SEPARATOR.findall(lines[0])) + 1
    if len(lines) == 1:
        plain = re.fullmatch(r"[\d\s.,;eE+\-naN]+", lines[0]) and not re.search(r"\d,\d+[\s;]", lines[0])
        return bool(plain) and values >= (
            _SHORTEST_LINE_OF_LABELS if any(piece.is_comment for piece in head) else 4
        )
    if values < max(_SHORTEST_LINE_OF_LABELS, len(lines)) or not re.fullmatch(r"[\d\s.,;eE+\-]+", lines[0]):
        return False
    try:
        return all(float(cell).is_integer() for cell in _SEPARATOR.split(lines[0])[:-1])
    except ValueError:
        return False


def _read_lines(everything: Iterable[Piece], reading: Reading) -> Recording:
    arrays: list[np.ndarray] = []
    for piece in everything:
        for line, text in enumerate([] if piece.is_comment else piece.text.split("\n"), piece.line):
            if text := text.strip(" \t,;"):
                arrays.append(_values_in_line(text, line, reading))
    message = f"text with a trajectory on each line, {counted(len(arrays), 'line')}."
    if len(arrays) > 1:
        reading.warn(f'{message} If each line is a frame, choose with column= (--column), or take "all".')
    else:
        reading.note(message)
    return Recording(arrays, numbered(reading.name, len(arrays)))


def _values_in_line(text: str, line: int, reading: Reading) -> np.ndarray:
    rows = Rows(Layout(width=1, decimal="."), reading, only_line=line)
    start = 0
    while start < len(text):
        gap = _SEPARATOR.search(text, start + _SLICE)
        stop, following = gap.span() if gap else (len(text), len(text))
        cells = _SEPARATOR.split(text[start:stop].strip())
        rows.add(Piece(line, "\n".join(cell or "nan" for cell in cells)))
        start = following
    return rows.matrix()[:, 0]


def _integers_if_whole(values: np.ndarray) -> np.ndarray:
    """Whole numbers as integers, and anything else as a contiguous array that holds no other column."""
    sample = values[:1000]
    if values.dtype.kind == "f" and values.size and (sample == np.rint(sample)).all():
        with np.errstate(invalid="ignore"):
            integers = values.astype(np.int64)
        if np.array_equal(integers, values):
            return integers
    return np.ascontiguousarray(values)
