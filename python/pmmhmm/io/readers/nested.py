"""Arrays inside dicts and lists, as Python, JSON and MATLAB structs hold them."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

from pmmhmm.data.arrays import is_scalar, numeric_array
from pmmhmm.io.headings import identity_of
from pmmhmm.io.readers.archives import read_entries
from pmmhmm.io.readers.cells import number
from pmmhmm.io.readers.entries import Entry
from pmmhmm.io.reading import Reading, Recording

DEEPEST = 8
_JSON_START = re.compile(rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{\d-])')
_BYTES_PER_CHARACTER = 8  # of the Python objects that JSON becomes
_BLOCK = 1 << 20


def read_json(stream: IO[bytes], head: bytes, reading: Reading) -> list[Recording] | None:
    """The recordings in a JSON file; None if it is other text."""
    if not _JSON_START.match(head):
        return None
    content = bytearray()
    while block := stream.read(_BLOCK):
        content += block
        reading.budget.check(_BYTES_PER_CHARACTER * len(content), reading.name)
    stream.seek(0)
    text = content.decode("utf-8-sig", "replace").replace('"_NaN_"', "NaN")  # of MATLAB's JSONlab
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        if getattr(error, "lineno", 0) == 1 and "\n" in text.strip():
            return None  # a title in brackets above a table
        raise reading.error(f"its JSON is damaged or cut short ({error}). Copy or write it again.") from error
    reading.note("JSON.")
    return read_nested(document, reading)


def read_nested(document: Any, reading: Reading) -> list[Recording]:
    """The chosen arrays. A field of a dict is "name/field"; that of a list of dicts holds trajectories."""
    return read_entries(list(_entries("", document)), reading)


def _entries(name: str, value: Any) -> Iterator[Entry]:
    if name.count("/") > DEEPEST:
        return
    if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        value = {field: [item.get(field) for item in value] for field in value[0]}
    if isinstance(value, Mapping):
        for field, item in _with_named_values(value).items():
            yield from _entries(f"{name}/{field}" if name else str(field), item)
        return
    try:
        is_list = isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object)
        if is_list and len(value) and not all(is_scalar(item) or isinstance(item, str) for item in value):
            items = [np.atleast_1d(_numbers([] if item is None else item, name)) for item in value]
            if any(item.size > 1 for item in items):
                yield Entry.of_list(name or "data", items)
        elif value is not None:
            is_identifier = identity_of(name.rpartition("/")[2]) and np.ndim(value) == 1
            array = np.asarray(value) if is_identifier else _numbers(value, name)
            yield Entry(name or "data", array.shape, lambda: array)
    except ValueError:  # text, and whatever else holds no frames
        return


def _numbers(values: Any, name: str) -> np.ndarray:
    """Among numbers, text may spell one or say that it is missing, as in a table."""
    if isinstance(values, list) and any(isinstance(value, str) for value in values):
        cells = (number(value, ".") if isinstance(value, str) else value for value in values)
        values = [value if cell is None else cell for value, cell in zip(values, cells, strict=True)]
    return numeric_array(values, name)


def _with_named_values(fields: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """The first version of SMD has a matrix of values for each trace, and their names in "columns"."""
    names, traces = fields.get("columns"), fields.get("data")
    traces = [traces] if isinstance(traces, Mapping) else traces
    if not (
        isinstance(names, list) and all(isinstance(name, str) for name in names) and isinstance(traces, list)
    ):
        return fields
    named = []
    for trace in traces:
        if not isinstance(trace, Mapping) or isinstance(trace.get("values", {}), Mapping):
            return fields
        matrix = np.atleast_2d(numeric_array(trace["values"], 'The "values" of a trace'))
        columns = matrix.T if matrix.shape[1] == len(names) else matrix
        if len(columns) != len(names):
            return fields
        named.append({**trace, "values": dict(zip(names, columns, strict=True))})
    return {**fields, "data": named}
