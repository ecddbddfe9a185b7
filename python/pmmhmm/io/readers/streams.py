"""From the bytes of a text file to pieces of text: compression, encoding, line ends and comments."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from pmmhmm import limits
from pmmhmm.errors import InputError, LimitError
from pmmhmm.io.reading import Reading

_BLOCK = 1 << 17
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d(1AY|\x17rE)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_COMMENT_SIGNS = "#@%&`"
# A spreadsheet's "#N/A" is a cell, even at the start of a line.
_COMMENT = re.compile(r"[#@%&`](?!N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!).*\n?")
_RESTART_HEADERS = ("#! FIELDS", "# step  ")


class Piece(NamedTuple):
    """One comment line, or consecutive other lines. Only a line that was cut lacks its line end."""

    line: int
    text: str
    is_comment: bool = False
    ends_part: bool = False  # a comment or the end of the file comes next


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[IO[bytes], str | None]]:
    """The content of a file, and the name of its compression."""
    with path.open("rb") as file:
        start = file.peek(8)
        for name, (magic, opener) in _COMPRESSIONS.items():
            if re.match(magic, start):
                with opener(file) as stream:
                    yield stream, name
                return
        yield file, None


def _encoding(head: bytes, reading: Reading) -> str:
    if reading.options.encoding:
        try:
            b"0".decode(reading.options.encoding, "ignore")
        except (LookupError, TypeError):
            raise InputError(
                f'{reading.options.encoding!r} is not a text encoding, such as "cp1252".'
            ) from None
        return reading.options.encoding
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > 0.4 * len(head) and 0 not in head[low::2]:
            return encoding
    return "utf-8"


def is_binary(head: bytes, reading: Reading) -> bool:
    """Whether the first bytes of a file are not text."""
    text = head.decode(_encoding(head, reading), "replace")
    return re.search(r"[\x00-\x08\x0e-\x19]", text.rstrip("\0") or text) is not None


def check_unpacked_size(path: Path, compression: str, reading: Reading) -> None:
    """Refuse a compressed file that unpacks past the limits, by a pass that keeps nothing."""
    size = lines = line_length = 0
    with path.open("rb") as file, _COMPRESSIONS[compression][1](file) as text:
        while block := text.read(4 * _BLOCK):
            size += len(block)
            if size < 10 * file.tell():
                return  # ordinary text; its rows are counted against the limit as they are read
            ends = block.count(b"\n") or block.count(b"\r")
            lines += ends
            line_length = 0 if ends else line_length + len(block)
            _check_line(line_length, lines + 1, reading)
            reading.budget.check(max(size, 8 * lines), reading.name)


def _check_line(length: int, line: int, reading: Reading) -> None:
    if length > limits.MAX_LINE_BYTES:
        raise LimitError(
            f"{reading.name}: line {line:,} is longer than the limit of {limits.MAX_LINE_BYTES:,} bytes. "
            "Write a line for each frame."
        )


def pieces(stream: IO[bytes], reading: Reading) -> Iterator[Piece]:
    """The comments and the stretches between them, with every line end as a line feed."""
    held: Piece | None = None
    for line, block in _blocks(stream, reading):
        for piece in _split_comments(line, block):
            if held is not None and not (piece.is_comment or held.is_comment) and piece.text.isspace():
                piece = held._replace(text=held.text + piece.text[:2])  # so that the last row stays the last
            elif held is not None:
                yield held._replace(ends_part=piece.is_comment)
            held = piece
    if held is not None:
        yield held._replace(ends_part=True)


def _blocks(stream: IO[bytes], reading: Reading) -> Iterator[tuple[int, str]]:
    encoding = _encoding(stream.read(4096), reading)
    stream.seek(0)
    if encoding != "utf-8":
        reading.note(f"decoded as {encoding}.")
    text = io.TextIOWrapper(stream, encoding, errors="surrogateescape" if encoding == "utf-8" else "replace")
    line, size = 1, 0
    try:
        while block := text.read(_BLOCK):
            parts, length = [block], 0
            ends = block.count("\n")
            while not parts[-1].endswith("\n") and (rest := text.readline(_BLOCK)):
                parts.append(rest)
                length += len(rest)
                _check_line(length, line + ends, reading)
            block = "".join(parts)
            size += len(block)
            reading.budget.check(size // 4, reading.name)  # bounds the time spent on endless comments
            yield line, _cleaned(block, reading)
            line += ends + (len(parts) > 1)
    finally:
        if not stream.closed:
            text.detach()


def _cleaned(block: str, reading: Reading) -> str:
    block = block.rstrip("\0\x1a")  # left by a crash, and by DOS
    if block.isascii():
        return block
    if _UNDECODED.search(block):
        reading.note("not UTF-8, so decoded as cp1252. If names look wrong, give encoding=.")
        block = block.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
    return block.replace("\ufeff", "").replace("\u2212", "-")


def _split_comments(line: int, block: str) -> Iterator[Piece]:
    start = 0
    for match in _COMMENT.finditer(block) if any(sign in block for sign in _COMMENT_SIGNS) else ():
        stop = block.rfind("\n", 0, match.start()) + 1
        if block[stop : match.start()].strip(" \t"):
            if not match[0].startswith(_RESTART_HEADERS):
                continue
            stop = match.start()  # a job died in mid-line, and its restart appended a header
        if stop > start:
            yield Piece(line, block[start:stop])
            line += block.count("\n", start, stop)
        yield Piece(line, match[0].rstrip("\n"), is_comment=True)
        line, start = line + 1, match.end()
    if start < len(block):
        yield Piece(line, block[start:])
