"""Works out the layout of a plain text table from its first lines."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from pmmhmm.io.columns import check_width
from pmmhmm.io.headings import identity_of
from pmmhmm.io.readers.cells import (
    GROUPED_BY_COMMAS,
    GROUPED_BY_POINT,
    WITH_DECIMAL_COMMA,
    is_missing,
    nanoseconds,
    number,
    split_line,
)
from pmmhmm.io.readers.rows import Layout, without_comment
from pmmhmm.io.reading import Reading
from pmmhmm.io.stamps import rises_evenly

_SAMPLE_LINES = 200
# "12.5 pN" or "(3.2)" must be refused, and not passed over as text.
_BADLY_WRITTEN = re.compile(r"[(<>~$]?[+-]?[\d.,]{0,30}\d ?[^\d\s]{0,3}")
_HAS_VALUE = re.compile(r"\d|\b(true|false|nan)\b", re.IGNORECASE)
_COMMA_PAIR = re.compile(r"([+-]?\d+)(?:,(\d+)(?:[eE][+-]?\d+)?)?")


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, in any notation."""
    return not is_missing(cell) and number(cell, None) is not None


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() == "nan"


def sniff(lines: Sequence[str], comments: Sequence[str], reading: Reading) -> tuple[Layout, int]:
    """The layout of the table in the first lines that are not blank, and the index of its first row."""
    numeric = [line for line in map(without_comment, lines[-_SAMPLE_LINES:]) if _HAS_VALUE.search(line)]
    # The later half is the least likely to hold titles; a last line may have been cut.
    sample = numeric[len(numeric) // 2 - 1 : -1] if len(numeric) > 4 else numeric[::-1][:2][::-1]
    delimiter = _delimiter(sample, lines, comments, reading)
    rows = [split_line(without_comment(line), delimiter) for line in lines]
    sampled = [cells for line in sample if any(map(_is_value, cells := split_line(line, delimiter)))]
    if not sampled:
        raise _no_numbers(lines, reading)
    if len(sampled) == 2 and not is_number(sampled[0][0]) and is_number(sampled[1][0]):
        del sampled[0]
    widths = Counter(map(len, sampled))
    width = max(widths, key=lambda each: (widths[each], each))
    check_width(width, reading.name)
    columns = list(zip(*(cells for cells in sampled if len(cells) == width), strict=True))
    dates = frozenset(index for index, cells in enumerate(columns) if _holds_dates(cells))
    texts = frozenset(index for index, cells in enumerate(columns) if _is_text(cells)) - dates
    first = _first_row(rows, width, texts, dates)
    first += first + 1 < len(rows) and _numbers_its_columns(rows[first], texts)
    filled = max(max((i + 1 for i, cell in enumerate(cells) if cell), default=0) for cells in rows[first:])
    decimal = reading.options.decimal or _decimal(rows[first:], texts, delimiter, reading)
    return Layout(width, delimiter, decimal, texts, dates, max(width - max(filled, 1), 0)), first


def _no_numbers(lines: Sequence[str], reading: Reading) -> Exception:
    if len(lines) <= 1 and not any(re.match(r"\W*\d", line) for line in lines):
        return reading.no_data()
    return reading.error(
        f"it holds no table of plain numbers; one line reads {lines[-1][:80]!r}. "
        "Put units in the header, and number named states. For an unusual delimiter, give delimiter=."
    )


def _holds_dates(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(nanoseconds(cell) is not None for cell in present) > len(present)


def _is_text(cells: Sequence[str]) -> bool:
    words = [cell for cell in cells if number(cell, None) is None]
    words = [cell for cell in words if not _BADLY_WRITTEN.fullmatch(cell)]
    return len(words) > sum(map(is_number, cells))


def _first_row(
    rows: Sequence[Sequence[str]], width: int, texts: frozenset[int], dates: frozenset[int]
) -> int:
    """Lines that are short or have no value count as rows only if the table follows them at once."""
    first = None
    for index, cells in enumerate(rows):
        is_rule = any(cells) and not "".join(cells).strip("-")  # under a header, or in place of its units
        if not _is_row(cells, width, texts, dates) or (is_rule and first is None):
            first = None
            continue
        first = index if first is None else first
        if len(cells) >= width and not all(map(is_missing, cells)):
            break
    return first or 0


def _numbers_its_columns(cells: Sequence[str], texts: frozenset[int]) -> bool:
    """Whether a line is a header such as "molecule,0,1,2", above a row for each molecule."""
    values = np.array(
        [number(cell, None) for index, cell in enumerate(cells) if index not in texts], np.float64
    )
    is_headed = texts and all(not cell or identity_of(cell) for i, cell in enumerate(cells) if i in texts)
    return bool(is_headed) and len(values) > 3 and rises_evenly(values)


def _is_row(cells: Sequence[str], width: int, texts: frozenset[int], dates: frozenset[int]) -> bool:
    """Whether a line belongs to the table. One that only starts like a row does, to be refused later."""
    if any(cells[width:]) or len(cells) < width - 1 or (len(cells) < width and len(cells) < 2):
        return False
    if dates:
        return any(index < len(cells) and nanoseconds(cells[index]) is not None for index in dates)
    values = [cell for index, cell in enumerate(cells) if index not in texts]
    if all(number(cell, None) is not None for cell in values):
        return any(values) or width == 1
    is_near_miss = _BADLY_WRITTEN.fullmatch(values[0]) and ("." in values[0] or any(map(is_number, values)))
    return len(cells) == width and (is_number(values[0]) or bool(is_near_miss))


def _delimiter(
    sample: Sequence[str], lines: Sequence[str], comments: Sequence[str], reading: Reading
) -> str | None:
    if given := reading.options.delimiter:
        return None if given == " " else given
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        return declared[1]
    for delimiter in "\t;|":
        rows = [split_line(line, delimiter) for line in sample]
        counts = Counter(map(len, rows))
        if not rows or counts[1] > len(rows) / 2 or (delimiter == "\t" and _is_padded(rows)):
            continue
        if any(_is_value(cell) for cells in rows for cell in cells):
            return delimiter
    if not any("," in line for line in sample):
        return ":" if sample and all(map(_is_parted_by_colons, sample)) else None
    if reading.options.decimal == ",":
        return "," if any('","' in line or ',"' in line or '",' in line for line in sample) else None
    if all(_COMMA_PAIR.fullmatch(line.strip()) for line in sample):
        return None if reading.options.decimal is None and _is_one_column(lines, comments) else ","
    return "," if _is_parted_by_commas(sample) else None


def _is_parted_by_colons(line: str) -> bool:
    return ":" in line and nanoseconds(line.strip()) is None and all(map(is_number, split_line(line, ":")))


def _is_padded(rows: Sequence[Sequence[str]]) -> bool:
    """Whether tabs only align the columns, so that any white space parts them."""
    spaced = (cell for cells in rows for cell in cells if " " in cell and not is_number(cell))
    if any(all(map(is_number, cell.split())) for cell in spaced):
        return True
    return len({sum(map(bool, cells)) for cells in rows}) == 1 and len(set(map(len, rows))) > 1


def _is_parted_by_commas(sample: Sequence[str]) -> bool:
    """Whether commas part the cells, and do not stand inside cells that white space parts."""
    cells = [cell for line in sample for cell in split_line(line, ",")]
    unread = [cell for cell in cells if number(cell, None) is None and nanoseconds(cell) is None]
    numbers_in_a_row = sum(all(map(is_number, cell.split()[:2])) for cell in unread)
    return any(map(_is_value, cells)) and 2 * numbers_in_a_row < len(sample)


def _is_one_column(lines: Sequence[str], comments: Sequence[str]) -> bool:
    """Whether lines such as "12,5" hold one number with a decimal comma, and not two integers."""
    matches = [_COMMA_PAIR.fullmatch(without_comment(line).strip()) for line in lines]
    first = next((index for index, match in enumerate(matches) if match), 0)
    pairs = [match for match in matches if match]
    if any(pair[1] == "-0" or re.match(r"0\d", pair[2] or "") or "e" in pair[0].lower() for pair in pairs):
        return True
    if first and "," in lines[first - 1]:
        return False
    if rises_evenly(np.array([float(pair[1]) for pair in pairs])):
        return False
    if any(pair[2] is None for pair in pairs[:-1]):
        return True
    return first > 0 or any(len(comment[1:].split()) == 1 and "," not in comment for comment in comments[-1:])


def _decimal(
    rows: Sequence[Sequence[str]], texts: frozenset[int], delimiter: str | None, reading: Reading
) -> str | None:
    cells = [cell for row in rows for index, cell in enumerate(row) if index not in texts]
    commas = [cell for cell in cells if "," in cell and is_number(cell)]
    points = any("." in cell for cell in cells)
    if any(WITH_DECIMAL_COMMA.fullmatch(cell) and not GROUPED_BY_COMMAS.fullmatch(cell) for cell in commas):
        return "," if 2 * len(commas) > sum("." in cell for cell in cells) else "."
    if points:
        _check_no_thousands_points(rows, reading)
    if points or any(cell.count(",") > 1 for cell in commas):
        return "."
    if not commas:  # a comma further down may be a decimal one only if it cannot part two values
        return "." if delimiter is None else None
    if not any(map(GROUPED_BY_COMMAS.fullmatch, commas)):
        return ","
    with_commas = {index for row in rows for index, cell in enumerate(row) if "," in cell}
    hundreds = any(
        re.fullmatch(r"-?\d{3}", cell) for row in rows for i, cell in enumerate(row) if i in with_commas
    )
    if delimiter == "," or (delimiter != ";" and hundreds):
        raise reading.error(
            f"{commas[0]!r} may have a decimal comma or a thousands comma. "
            "Say which with decimal=, or save the file with decimal points and no grouping."
        )
    return ","


def _check_no_thousands_points(rows: Sequence[Sequence[str]], reading: Reading) -> None:
    """Refuse a column such as 987, 1.020, 995, whose points more likely group thousands."""
    for cells in zip(*rows[:_SAMPLE_LINES], strict=False):
        if not all(
            (len(cell) == 3 and cell.isdecimal()) or GROUPED_BY_POINT.fullmatch(cell) for cell in cells
        ):
            continue
        grouped, whole = ([float(cell) for cell in cells if ("." in cell) == has] for has in (True, False))
        if grouped and whole and 3 * max(grouped) < min(whole):
            raise reading.error(
                f"the point in {max(grouped):.3f} may group thousands, as the same column holds "
                f'{max(whole):g}. Save the file without grouping, or give decimal="." if it is a decimal '
                "point."
            )
