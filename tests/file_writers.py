"""Writers of ABF 2 and spreadsheets. `sheets` maps names to rows, in which None is an empty cell."""

import datetime
import struct
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pytest


def write_xlsx(path, sheets):
    book = pytest.importorskip("openpyxl").Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def write_xls(path, sheets):
    xlwt = pytest.importorskip("xlwt")
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm:ss")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if cell is not None:
                    sheet.write(row, column, cell, *[dated] * isinstance(cell, datetime.datetime))
    book.save(str(path))
    return path


def write_ods(path, sheets):
    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        if isinstance(value, str):
            text = f"<text:p>{escape(value)}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        if isinstance(value, datetime.datetime):
            return f'<table:table-cell office:value-type="date" office:date-value="{value.isoformat()}"/>'
        return f'<table:table-cell office:value-type="float" office:value="{value!r}"/>'

    def table(name, rows):
        lines = (f"<table:table-row>{''.join(map(cell, row or [None]))}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{"".join(lines)}</table:table>'

    prefix = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = " ".join(f'xmlns:{each}="{prefix}:{each}:1.0"' for each in ("office", "table", "text"))
    tables = "".join(map(table, sheets, sheets.values()))
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "META-INF/manifest.xml", f'<manifest:manifest xmlns:manifest="{prefix}:manifest:1.0"/>'
        )
        archive.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")
    return path


WRITERS = {"xlsx": write_xlsx, "xls": write_xls, "ods": write_ods}


def write_abf2(path, sweeps, microseconds, names, units):
    """The few sections that pyabf needs, with samples as floats. Each sweep is frames × channels."""
    strings = b"\0\0" + b"\0".join(text.encode() for text in ("Clampex", *names, *units)) + b"\0"
    samples = np.concatenate(sweeps).astype("<f4").tobytes()
    content = bytearray(8 * 512) + samples
    struct.pack_into("<4s4BIIII", content, 0, b"ABF2", 0, 0, 6, 2, 512, len(sweeps), 20240101, 0)
    struct.pack_into("<H", content, 30, 1)
    sections = {
        76: (1, 512, 1),
        92: (2, 128, len(names)),
        108: (3, 256, len(names)),
        220: (5, len(strings), 1),
    }
    sections |= {236: (8, 4, len(samples) // 4), 316: (6, 8, len(sweeps))}
    for offset, (block, size, count) in sections.items():
        struct.pack_into("<IIq", content, offset, block, size, count)
    struct.pack_into("<hf", content, 512, 5 if len(set(map(len, sweeps))) == 1 else 1, microseconds)
    struct.pack_into("<ffi", content, 512 + 110, 10, 10, 32768)
    for channel in range(len(names)):
        for offset in (28, 40, 48):  # the gains
            struct.pack_into("<f", content, 1024 + 128 * channel + offset, 1)
        struct.pack_into("<ii", content, 1024 + 128 * channel + 74, 2 + channel, 2 + len(names) + channel)
    content[5 * 512 : 5 * 512 + len(strings)] = strings
    for index, sweep in enumerate(sweeps):
        struct.pack_into("<ii", content, 6 * 512 + 8 * index, 0, np.size(sweep))
    path.write_bytes(content)
    return path
