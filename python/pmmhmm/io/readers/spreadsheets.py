"""Excel and OpenDocument spreadsheets, through python-calamine. A sheet is read as its CSV file would be."""

from __future__ import annotations

import csv
import dataclasses
import datetime
import io
import re
import zipfile
from pathlib import Path
from typing import Any

from pmmhmm._extras import require
from pmmhmm.data.phrases import counted, listing
from pmmhmm.io.readers.text import read_text
from pmmhmm.io.reading import NoDataError, Reading, Recording

_OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_LAST_CELL = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,8})"')
_BYTES_PER_CELL = 100
_FEWEST_NUMBERS = 30  # a sheet with fewer, and as much text, holds settings or remarks


def is_spreadsheet(path: Path, head: bytes, reading: Reading) -> bool:
    if not head.startswith(b"PK"):
        return head.startswith(_OLE)
    with reading.through("zipfile"), zipfile.ZipFile(path) as archive:
        return not _WORKBOOK_MEMBERS.isdisjoint(archive.namelist())


def read_spreadsheet(path: Path, reading: Reading) -> list[Recording]:
    """The trajectories in all visible sheets, or in those that `dataset` names."""
    calamine = require("python_calamine", "python-calamine", "Reading spreadsheets")
    with reading.through("python-calamine"), path.open("rb") as file:
        _check_size(path, reading)
        book = calamine.CalamineWorkbook.from_filelike(file)
        visible = {
            each.name: each.visible == calamine.SheetVisibleEnum.Visible
            for each in book.sheets_metadata
            if each.typ == calamine.SheetTypeEnum.WorkSheet
        }
        names = reading.chosen_parts(
            [name for name in visible if visible[name] or reading.options.dataset], "sheet"
        )
        sheets = {name: rows for name in names if (rows := book.get_sheet_by_name(name).to_python())}
    if len(sheets) > 1 and not reading.options.dataset:
        sheets = _without_remarks(sheets, reading)
    others = [f'"{name}"' for name in visible if name not in sheets]
    reading.note(
        f"spreadsheet, {counted(len(sheets), 'sheet')}"
        + (f"; not used: {listing(others)}." if others else ".")
    )
    options = dataclasses.replace(reading.options, delimiter=";", encoding=None)
    recordings = []
    for name, rows in sheets.items():
        own = dataclasses.replace(reading, name=f"{reading.name}:{name}", options=options)
        try:
            recordings += read_text(_as_csv(rows), own)
        except NoDataError:
            own.warn_of_no_data()
    if not recordings:
        raise reading.no_data()
    return recordings


def _check_size(path: Path, reading: Reading) -> None:
    """The library holds every cell up to the last, so a stray one far away would exhaust the memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        reading.budget.check(sum(member.file_size for member in archive.infolist()), reading.name)
        for member in archive.namelist():
            with archive.open(member) as stream:
                last = _LAST_CELL.search(stream.read(4096))
            if last:
                width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last[1])))
                what = f"{reading.name}, whose cells reach to {last[1].decode()}{int(last[2])},"
                reading.budget.check(_BYTES_PER_CELL * width * int(last[2]), what)


def _without_remarks(sheets: dict[str, list[list[Any]]], reading: Reading) -> dict[str, list[list[Any]]]:
    kept = {}
    for name, rows in sheets.items():
        cells = [cell for row in rows[:1000] for cell in row if cell != ""]
        numbers = sum(
            not isinstance(cell, str) or bool(re.fullmatch(r"[\d.,eE+\- ]+", cell)) for cell in cells
        )
        if numbers >= _FEWEST_NUMBERS or 2 * numbers > len(cells):
            kept[name] = rows
    if kept and len(kept) < len(sheets):
        left_out = listing(f'"{name}"' for name in sheets if name not in kept)
        reading.warn(
            f"left out, as remarks or settings: the sheet {left_out}. To read one, use dataset= (--dataset)."
        )
    return kept or sheets


def _as_csv(rows: list[list[Any]]) -> io.BytesIO:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";", lineterminator="\n")
    writer.writerows([_cell_text(cell) for cell in row] for row in rows)
    return io.BytesIO(text.getvalue().encode())


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if type(cell) is datetime.date:  # midnight among dates with times
        return f"{cell} 00:00:00"
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else " ".join(str(cell).split())
