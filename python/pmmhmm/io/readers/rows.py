"""Parses rows of a known layout: by NumPy's C parser where they are plain, else cell by cell."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass

import numpy as np

from pmmhmm.data.phrases import counted
from pmmhmm.io.columns import TextCodes, check_width
from pmmhmm.io.readers.cells import is_missing, nanoseconds, number, split_line
from pmmhmm.io.readers.last_line import ends_early
from pmmhmm.io.readers.streams import Piece
from pmmhmm.io.reading import Reading

_RETRY_LINES = 128
_MOST_SUMMARY_LINES = 6
_SUMMARY = re.compile(
    r'[\s",;|]*(grand total|total|sum|summe|mean|average|avg|median|std|stdev|sd|min|max)'
    r'[:"]*(\s*[,;|\t]| +[\d-])',
    re.IGNORECASE,
)
_TRAILING_COMMENT = re.compile(r"\s[#%](?![A-Z/0]+[!?]|N/A).*|(?<=\d)#(?![A-Z]{3}).*")


@dataclass(frozen=True)
class Layout:
    """How the rows of a table are written."""

    width: int
    delimiter: str | None = None  # None for white space
    decimal: str | None = None
    text_columns: frozenset[int] = frozenset()
    date_columns: frozenset[int] = frozenset()
    empty_tail: int = 0  # columns that are only trailing delimiters
    coded_columns: frozenset[int] = frozenset()  # of text that may tell trajectories apart


class Rows:
    """Collects the rows of one table. Text is NaN or its code; dates are in seconds from the first."""

    def __init__(self, layout: Layout, reading: Reading, only_line: int | None = None) -> None:
        check_width(layout.width, reading.name)
        self.layout, self.reading = layout, reading
        self._only_line = only_line  # set if the rows are really the cells of one line
        self.count = 0
        self.codes = {index: TextCodes() for index in layout.coded_columns}
        self.inner_blank_line: int | None = None
        self._blank_line: int | None = None
        self._store = bytearray()  # it grows in place, where joining blocks would hold all rows twice
        self._dtype = np.dtype(np.int64)
        self._origins: dict[int, int] = {}
        self._last_lines: list[str] = []

    def add(self, piece: Piece) -> None:
        """Parse the lines of a piece, leaving out a last one that was cut short."""
        text = piece.text
        if piece.ends_part:
            text = self._without_cut_line(piece._replace(text=self._without_summary(text)))
        self._last_lines = text[-4096:].split("\n")[1:-1]
        text = text.removesuffix("\n")
        if self.layout.width == 1 and (block := self._one_column(text)) is not None:
            self._keep(block)
        elif text or piece.text == "\n":
            self._add_lines(piece.line, text)

    def matrix(self) -> np.ndarray:
        """All rows, shape (rows, width)."""
        return np.frombuffer(self._store, self._dtype).reshape(self.count, self.layout.width)

    def _keep(self, block: np.ndarray) -> None:
        self.reading.budget.spend(block.nbytes, self.reading.name)
        self.inner_blank_line = self.inner_blank_line or self._blank_line
        if block.dtype.kind == "f" and self._dtype.kind == "i":
            self._store, self._dtype = bytearray(self.matrix().astype(np.float64).tobytes()), block.dtype
        self._store += np.ascontiguousarray(block, self._dtype).data
        self.count += len(block)

    def _with_points(self, text: str) -> str | None:
        if self.layout.decimal != ",":
            return text
        return None if "." in text or self.layout.delimiter == "," else text.replace(",", ".")

    def _one_column(self, text: str) -> np.ndarray | None:
        """One long line parses faster than many short ones."""
        plain = self._with_points(text)
        if not plain or ";" in plain or plain.isspace():
            return None
        is_whole = "." not in plain and not plain.encode().translate(None, b"0123456789- \n")
        try:
            line, dtype = plain.replace("\n", ";"), np.int64 if is_whole else np.float64
            return np.loadtxt([line], dtype, delimiter=";", comments=None, ndmin=1)[:, None]
        except ValueError:
            return None

    def _add_lines(self, first_line: int, text: str) -> None:
        if (block := self._plain_rows(text)) is not None:
            self._keep(block)
            return
        if (block := self._plain_rows(self._without_holes(text))) is not None:
            blanks = [line for line, each in enumerate(text.split("\n"), first_line) if not each]
            is_inner = "\n\n" in text.strip("\n") or (self.count and text.startswith("\n"))
            self._blank_line = self._blank_line or (blanks[0] if is_inner else None)
            self._keep(block)
            self._blank_line = self._blank_line or (blanks[-1] if text.endswith("\n") else None)
            return
        lines = text.split("\n")
        for start in range(0, len(lines), _RETRY_LINES):
            some = lines[start : start + _RETRY_LINES]
            if (block := self._plain_rows("\n".join(some))) is not None:
                self._keep(block)
            else:
                self._add_by_cell(first_line + start, some)

    def _without_holes(self, text: str) -> str:
        """The text without blank lines, and with "nan" for NA and empty cells: all that most files need."""
        text = re.sub("\n\n+", "\n", f"\n{text}\n")
        text = re.sub(r"\bNA\b", "nan", text) if self.codes else text.replace("NA", "nan")
        delimiter = self.layout.delimiter
        if delimiter and not self.layout.empty_tail and '"' not in text:
            for before, after in ((delimiter, delimiter),) * 2 + (("\n", delimiter), (delimiter, "\n")):
                text = text.replace(before + after, f"{before}nan{after}")
        return text[1:-1]

    def _plain_rows(self, text: str) -> np.ndarray | None:
        layout, plain = self.layout, self._with_points(text)
        if not plain or plain.isspace() or layout.date_columns:
            return None
        lines = plain.split("\n")
        if len(lines[0]) > 100 * layout.width + 1000:
            return None
        ignored = layout.text_columns | set(range(layout.width - layout.empty_tail, layout.width))
        # Fields, unlike usecols, make the parser check the length of every row.
        kinds = dict.fromkeys(ignored, "U2") | dict.fromkeys(self.codes, "O")
        fields = [(str(index), kinds.get(index, "f8")) for index in range(layout.width)]
        try:
            parsed = np.loadtxt(
                lines,
                dtype=fields if ignored else np.float64,
                delimiter=layout.delimiter,
                comments=None,
                quotechar='"',
                ndmin=1 if ignored else 2,
            )
        except ValueError:
            return None
        if len(parsed) != len(lines):
            return None
        if not ignored:
            return parsed if parsed.shape[1] == layout.width else None
        if any((parsed[str(index)] != "").any() for index in ignored - layout.text_columns):
            return None
        nothing = np.full(len(parsed), np.nan)
        columns = [nothing if kind == "U2" else parsed[name] for name, kind in fields]
        for index, codes in self.codes.items():
            columns[index] = codes.of(columns[index])
        return np.column_stack(columns)

    def _add_by_cell(self, first_line: int, lines: list[str]) -> None:
        rows = []
        blank = self._blank_line
        for line_number, line in enumerate(lines, first_line):
            if line.strip(" " if self.layout.delimiter == "\t" else None):
                rows.append(self._row(self._only_line or line_number, line))
                self.inner_blank_line = self.inner_blank_line or blank
            elif rows or self.count:
                blank = blank or line_number
        if rows:
            self._keep(np.array(rows))
        self._blank_line = blank

    def _cells(self, line: str) -> list[str]:
        layout = self.layout
        cells = split_line(line if layout.text_columns else without_comment(line), layout.delimiter)
        if len(cells) != layout.width and layout.delimiter == "\t" and len(line.split()) == layout.width:
            return line.split()
        if not any(cells[layout.width :]) and (
            len(cells) >= layout.width - layout.empty_tail or not any(cells)
        ):
            return (cells + [""] * layout.width)[: layout.width]
        return cells

    def _row(self, line_number: int, line: str) -> list[float]:
        cells = self._cells(line)
        if len(cells) != self.layout.width:
            raise self.reading.error(
                f"line {line_number:,} has {len(cells):,} values, where the table has "
                f"{self.layout.width - self.layout.empty_tail:,}: {line[:80]!r}. "
                "Correct it, or start it with #."
            )
        values = [self._value(index, cell) for index, cell in enumerate(cells)]
        if None in values:
            index = values.index(None)
            mixed = (
                " Use one decimal mark throughout."
                if "," in cells[index] or self.layout.decimal == ","
                else ""
            )
            raise self.reading.error(
                f"line {line_number:,}, column {index}: {cells[index][:40]!r} is not a number, or not "
                f"clearly one. Write it as a plain number, or as NaN for a missing frame.{mixed}"
            )
        return [value for value in values if value is not None]

    def _value(self, index: int, cell: str) -> float | None:
        if index in self.layout.text_columns:
            return self.codes[index].code(cell) if index in self.codes else np.nan
        if index in self.layout.date_columns and not is_missing(cell):
            moment = nanoseconds(cell)
            return None if moment is None else (moment - self._origins.setdefault(index, moment)) / 1e9
        return number(cell, self.layout.decimal)

    def _without_summary(self, text: str) -> str:
        """The text without the rows of totals and means with which a spreadsheet may end."""
        lines = text.rstrip("\n").rsplit("\n", _MOST_SUMMARY_LINES + 1)
        count = sum(1 for _ in itertools.takewhile(_SUMMARY.match, reversed(lines)))
        if not 0 < count < min(len(lines), _MOST_SUMMARY_LINES + 1):
            return text
        self.reading.warn(
            f"left out {counted(count, 'row')} of totals or means at the end: {lines[-1][:60]!r}."
        )
        return "\n".join(lines[:-count]) + "\n"

    def _without_cut_line(self, piece: Piece) -> str:
        content = piece.text.rstrip("\n")
        start = content.rfind("\n") + 1
        line, ended = content[start:], len(content) < len(piece.text)
        if not line.strip() or not (self.count or start):
            return piece.text
        cells = self._cells(line)
        cut = len(cells) < self.layout.width and any(number(cell, None) is not None for cell in cells[:1])
        if not ended and len(cells) <= self.layout.width:
            earlier = content[max(start - 4096, 0) : start].split("\n")[start > 4096 : -1] or self._last_lines
            cut = cut or ends_early(line, earlier, lambda each: self._cells(each)[-1])
            if not cut:
                self.reading.note("the last line has no line end; it looks whole and is kept.")
        if not cut:
            return piece.text
        self.reading.warn(
            f"line {piece.line + content.count(chr(10)):,} is cut short, as by a job that is running or was "
            f"killed, and is left out: {line[:80]!r}. If it is meant, complete it and end it with a line end."
        )
        return content[:start]


def without_comment(line: str) -> str:
    """A line without the comment at its end."""
    return _TRAILING_COMMENT.sub("", line, count=1) if "#" in line or "%" in line else line


def first_row(piece: Piece) -> str:
    """The first line of a piece that is not blank, without its comment."""
    return without_comment(piece.text.lstrip().partition("\n")[0])
