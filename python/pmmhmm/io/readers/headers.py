"""Finds the column headings among the lines above a plain text table."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pmmhmm.data.phrases import counted
from pmmhmm.io.headings import Clock, clock_of, is_unit
from pmmhmm.io.readers.cells import number, split_line
from pmmhmm.io.readers.rows import Layout
from pmmhmm.io.readers.sniffing import is_number
from pmmhmm.io.readers.streams import Piece
from pmmhmm.io.reading import Reading
from pmmhmm.io.stamps import rises_evenly

_LINES_SEARCHED = 30
_WORD_WITH_UNIT = re.compile(r'"[^"]*"|[^\s"]+(?:\s*/\s*\w+(?!\S)|\s+[(\[][^()\[\]]*[)\]])?')
_DECORATION = re.compile(r"[\W_]*|`.*|sep=.")


class Header(NamedTuple):
    headings: list[str]
    line: Piece
    certain: bool  # a comment with the right number of words may be a title


def is_numbered_header(rows: Sequence[str], layout: Layout, reading: Reading) -> bool:
    """Whether the first of `rows` is the "0,1,2" that pandas writes above unnamed columns."""
    first, *others = (split_line(line, layout.delimiter) for line in rows[:100])
    indexed = first[0] == "" and len(first) > 1
    if first[indexed:] != [str(index) for index in range(len(first) - indexed)] or len(others) < 2:
        return False
    leading = np.array([number(cells[0], layout.decimal) for cells in others if cells], dtype=np.float64)
    if indexed:
        return rises_evenly(leading, named=True)
    fractions = all("." in cell or not is_number(cell) for cells in others for cell in cells)
    if not fractions or len(others) < 10 or rises_evenly(leading) or "0.0" in others[0]:
        return False
    reading.warn(
        f"the first line, {rows[0][:40]!r}, is taken for the column numbers that pandas writes. "
        "If it is data, put a header above it."
    )
    return True


def find_header(above: Sequence[Piece], layout: Layout, reading: Reading) -> Header | None:
    """The header among the single lines `above` the first row, joined with a row of units below it."""
    lines = [line for line in above if not _DECORATION.fullmatch(line.text.strip())]
    candidates = [
        Header(headings, line, not line.is_comment)
        for line in lines[-_LINES_SEARCHED:]
        if (headings := _headings(line, layout))
    ]
    if layout.width == 1 and len(candidates) > 1 and is_number(candidates[-1].headings[0].rpartition(" ")[2]):
        candidates.pop()  # "about 1.5" below a header is a spoilt row
    used = []
    if len(candidates) > 1 and _are_units(candidates[-1].headings):
        units, names = candidates.pop(), candidates.pop()
        pairs = zip(names.headings, (unit.strip("()[] ") for unit in units.headings), strict=True)
        candidates.append(
            names._replace(headings=[f"{name} ({unit})" if unit.strip("-") else name for name, unit in pairs])
        )
        used.append(units.line)
    timed = [each for each in candidates if any(text and clock_of(text)[0] for text in each.headings)]
    written = [each for each in candidates if each.certain]
    header = next(reversed(written or timed), None)
    if header is None and candidates and candidates[-1].line == lines[-1 - len(used)]:
        header = candidates[-1]
    titles = [line for line in lines if not line.is_comment and line not in (*used, header and header.line)]
    _report_titles(titles, header, layout, reading)
    if header is not None and any(clock_of(text)[0] > Clock.NO for text in header.headings):
        return header._replace(certain=True)
    return header


def _splits(text: str, delimiter: str | None, *, loosely: bool) -> Iterator[list[str]]:
    if delimiter is not None:
        yield split_line(text, delimiter)
    for other in "\t,;":
        if other in text.strip():
            yield split_line(text.strip(), other)
    if loosely:
        yield re.split(r"\s{2,}", text.strip())
        yield [word.strip('"') for word in _WORD_WITH_UNIT.findall(text)]
        yield text.split()
        yield re.split(r"(?<=[)\]])\s+", text.strip())


def _headings(line: Piece, layout: Layout) -> list[str] | None:
    text = line.text
    if line.is_comment:
        text = re.sub(r"^[#@%!]+ *((columns?|fields)\s*:\s*)?", "", text, flags=re.IGNORECASE)
    if len(text) > 200 * layout.width + 1000:
        return None
    filled = layout.width - layout.empty_tail
    if layout.width == 1:
        name = text.strip().strip('"')
        is_remark = line.is_comment and (len(_WORD_WITH_UNIT.findall(name)) > 2 or re.search("[:=]", name))
        return None if is_remark or is_number(name) else [name]
    for cells in _splits(text, layout.delimiter, loosely=line.is_comment or layout.delimiter in (None, "\t")):
        while len(cells) > filled and not cells[-1]:
            cells.pop()
        if len(cells) == layout.width - 1 and text.startswith('"') and layout.delimiter is None:
            cells.insert(0, "")  # R names no column for its row numbers
        if filled <= len(cells) <= layout.width:
            return None if _is_setting(cells) else cells + [""] * (layout.width - len(cells))
    return None


def _is_setting(cells: Sequence[str]) -> bool:
    """Whether a line such as "Rate,1000" or a title padded with delimiters only has the width of a header."""
    numbers = [cell for cell in cells if is_number(cell)]
    if numbers:
        words = "".join(cell for cell in cells if cell not in numbers)
        numbers_name_columns = len(cells) > 2 and all(cells) and all(map(str.isdigit, numbers))
        return clock_of(cells[0])[0] < Clock.COUNTER and not (numbers_name_columns and words.isalpha())
    return (
        cells[0].endswith((":", "="))
        or "=" in cells
        or (len(cells) > 2 and bool(cells[0]) and not any(cells[1:]) and not _are_units(cells))
    )


def _are_units(cells: Sequence[str]) -> bool:
    bare = [cell.strip("()[] ") for cell in cells]
    return all(re.fullmatch(r"[(\[].*[)\]]|-?", cell) for cell in cells) or (
        2 * sum(is_unit(cell) or not cell.strip("-") for cell in bare) >= len(bare)
        and any(map(is_unit, bare))
        and not any(clock_of(cell)[0] > Clock.NO for cell in bare if cell.strip("-") and not is_unit(cell))
        and not any(cell.lower() in ("frame", "step") for cell in bare)
    )


def _report_titles(titles: Sequence[Piece], header: Header | None, layout: Layout, reading: Reading) -> None:
    if not titles:
        return
    last = titles[-1]
    cells = split_line(last.text, layout.delimiter)
    is_below = header is not None and header.line.line < last.line and not header.line.is_comment
    if layout.delimiter and header is None and sum(map(bool, cells)) > 1 and not _is_setting(cells):
        raise reading.error(
            f"line {last.line} has {len(cells)} headings, but the rows have {layout.width} values. "
            "Correct the header or start it with #. Decimal commas need another delimiter than the comma."
        )
    message = f"passed over {counted(len(titles), 'line')} above the table, such as {last.text[:60]!r}."
    if is_below or any(
        is_number(cell) for line in titles for cell in split_line(line.text, layout.delimiter)[:1]
    ):
        reading.warn(f"{message} If that is a row of data, correct it.")
    else:
        reading.note(message)
