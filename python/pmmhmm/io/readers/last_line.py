"""Whether a last line without a line end was cut in the middle of its last number."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

_STUMP = re.compile(r"[+-]|[+-]?[\d.,]+[eE][+-]?")
_FRACTION = re.compile(r"(?<=\d)[.,]\d+([eE][+-]\d+)?$")


def ends_early(line: str, earlier: Sequence[str], last_cell: Callable[[str], str]) -> bool:
    """Whether `line` ends in a stump, or sooner than the `earlier` lines always do."""
    last = last_cell(line)
    if _STUMP.fullmatch(last):
        return True
    above = [last_cell(each) for each in earlier if each.strip()]
    if not last:
        return bool(above) and all(above)
    widths = {len(each.rstrip()) for each in earlier}
    if len(above) >= 3 and line.startswith(" ") and len(widths) == 1:  # aligned on the right
        return len(line.rstrip()) < widths.pop()
    lengths = {_fraction_length(cell) for cell in above if cell[-1:].isdigit()}
    if len(lengths) != 1 or last[-1] not in "0123456789.,":
        return False
    usual = lengths.pop()
    # A few short fractions can agree by chance; a trailing zero shows a fixed format.
    is_fixed = usual > 4 or len(above) >= 20 or any(cell.endswith("0") for cell in above)
    return is_fixed and _fraction_length(last) < usual


def _fraction_length(cell: str) -> int:
    match = _FRACTION.search(cell)
    return len(match[0]) if match else 0
