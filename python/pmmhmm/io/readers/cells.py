"""The cells of a text table: splitting a line, and the ways in which people write numbers and times."""

from __future__ import annotations

import csv
import datetime
import math
import re
import unicodedata

_MISSING = frozenset(
    ["", "na", "n/a", "none", "null", "<na>", "nat", "missing", "-", "--", "?", "nan(ind)", "-nan(ind)"]
) | frozenset(["#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "1.#qnan", "-1.#ind"])
_TRUTH = {"true": 1.0, "false": 0.0}
GROUPED_BY_COMMAS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
WITH_DECIMAL_COMMA = re.compile(r"[+-]?(\d*|[1-9]\d{0,2}([. ']\d{3})+),\d+([eE][+-]?\d+)?")
GROUPED_BY_POINT = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_GROUPED_BY_GAPS = re.compile(r"[+-]?[1-9]\d{0,2}([\xa0\u202f\u2009']\d{3})+([.,]\d+)?")
_FORTRAN = re.compile(r"[+-]?(\d+\.\d*|\.\d+)[dD][+-]?\d+")
_TIME_OF_DAY = re.compile(r"(?:(\d+) days? )?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
_SPACED_CELL = re.compile(r'"[^"]*"|[^ \t\f\v]+')
_LONGEST_NUMBER = 400


def split_line(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line, without quotes and padding. A delimiter of None means any white space."""
    if delimiter is None:
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)] if '"' in line else line.split()
    if '"' in line:
        try:
            return [
                cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            ]
        except csv.Error:
            pass
    return [cell.strip() for cell in line.split(delimiter)]


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.lower() in _MISSING


def number(cell: str, decimal: str | None) -> float | None:
    """The value of a cell; NaN if it is missing; None if it is no number.

    `decimal` settles cells such as "1,234". If it is None, the comma is taken for a decimal one.
    """
    if len(cell) > _LONGEST_NUMBER or "_" in cell:
        return None
    if decimal == "," and GROUPED_BY_POINT.fullmatch(cell):
        return None  # 1.234 among decimal commas may be either
    try:
        return float(cell)
    except ValueError:
        pass
    if is_missing(cell):
        return math.nan
    if _GROUPED_BY_GAPS.fullmatch(cell):
        return float(re.sub(r"[^\d+\-.]", "", cell.replace(",", ".")))
    if (narrow := unicodedata.normalize("NFKC", cell)) != cell:
        return number(narrow, decimal)
    if GROUPED_BY_COMMAS.fullmatch(cell) and (decimal == "." or not WITH_DECIMAL_COMMA.fullmatch(cell)):
        return float(cell.replace(",", ""))
    if WITH_DECIMAL_COMMA.fullmatch(cell) and decimal != ".":
        return float(re.sub(r"[. ']", "", cell).replace(",", "."))
    if _FORTRAN.fullmatch(cell):
        return float(cell.lower().replace("d", "e"))
    return _TRUTH.get(cell.lower())


def nanoseconds(cell: str) -> int | None:
    """An ISO date with a time, or "h:mm:ss.f", in nanoseconds; None if the cell is neither."""
    if len(cell) > _LONGEST_NUMBER or ":" not in cell:
        return None
    if match := _TIME_OF_DAY.fullmatch(cell):
        minutes = (int(match[1] or 0) * 24 + int(match[2])) * 60 + int(match[3])
        return minutes * 60 * 10**9 + round(float(match[4].replace(",", ".")) * 1e9)
    try:
        moment = datetime.datetime.fromisoformat(cell)
    except ValueError:
        return None
    moment = moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)
    since = moment - datetime.datetime.fromtimestamp(0, datetime.UTC)
    return since // datetime.timedelta(microseconds=1) * 1000
