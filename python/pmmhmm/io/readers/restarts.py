"""Tables whose header comes again at each restart, perhaps with other columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pmmhmm.data.phrases import counted
from pmmhmm.io.columns import Column, Table, check_width
from pmmhmm.io.headings import names_bias
from pmmhmm.io.readers.rows import Rows
from pmmhmm.io.reading import Reading


@dataclass
class Part:
    """Consecutive rows under the same column names."""

    names: list[str]
    rows: Rows
    restarts: list[int] = field(default_factory=list)  # rows before which the header came again


def joined_table(parts: Sequence[Part], format_name: str, reading: Reading) -> Table:
    """One table with the columns of all parts, matched by name. Where a part lacks one, it holds NaN."""
    total = sum(part.rows.count for part in parts)
    if total == 0:
        raise reading.no_data()
    keys = [_keys(part.names) for part in parts]
    places = {key: place for place, key in enumerate(dict.fromkeys(key for each in keys for key in each))}
    check_width(len(places), reading.name)
    changes = f"; the columns change {counted(len(parts) - 1, 'time')}" if len(parts) > 1 else ""
    reading.note(f"{format_name}, {counted(total, 'row')}{changes}.")
    absent = np.full(len(places), total)
    breaks: set[int] = set()
    if len(parts) > 1:
        reading.budget.check(8 * total * len(places), reading.name)
    matrix = np.full((total, len(places)), np.nan) if len(parts) > 1 else parts[0].rows.matrix()
    start = 0
    for part, part_keys in zip(parts, keys, strict=True):
        present = [places[key] for key in part_keys]
        if len(parts) > 1:
            matrix[start : start + part.rows.count, present] = part.rows.matrix()
        absent[present] -= part.rows.count
        breaks.update(start + row for row in (0, *part.restarts))
        start += part.rows.count
    columns = [
        Column(matrix[:, place], name, name, absent_rows=int(absent[place]), is_bias=names_bias(name))
        for (name, _), place in places.items()
    ]
    return Table(reading.name, columns, matrix, sorted(breaks - {0, total}), has_known_roles=True)


def _keys(names: Sequence[str]) -> list[tuple[str, int]]:
    """Each name with the number of its occurrence, as Colvars can cut two long names to the same."""
    seen: Counter[str] = Counter()
    keys = []
    for name in names:
        keys.append((name, seen[name]))
        seen[name] += 1
    return keys
