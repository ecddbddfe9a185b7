"""Counts and lists as messages write them."""

from __future__ import annotations

from collections.abc import Iterable

_MOST_LISTED = 30


def listing(items: Iterable[str]) -> str:
    """A list for a message, cut short if it is long."""
    items = list(items)
    more = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 row", "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
