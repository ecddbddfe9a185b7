"""What the heading of a column says: its name, its unit, and whether it may hold the time."""

from __future__ import annotations

import enum
import re
import unicodedata

from pmmhmm.data.units import FRAMES, STEPS, UNSTATED, is_physical, time_unit_named

_SIGNAL_UNIT = re.compile(
    r"[fpnµμumk]?[NmVAS]|Å|[aA]ngstroms?|nm\^?[23²³]|deg(rees?)?|°C?|rad(ians?)?|K|bar|%|[kM]?Hz|"
    r"k(J|cal)/mol|kB?T|a\.? ?u\.?|arb\.?( units?)?|counts?|cps|photons|px|pixels?|bp|nt",
)
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]")
_SUFFIXED = re.compile(r"(.*[^\s,/])(?:\s*[/,]\s*|_|\s+)(\S+)")
_CAMEL_TIME = re.compile(r"(time)([a-zμ]+)", re.IGNORECASE)
_TIME_WORDS = {"time", "timestamp", "zeit", "temps", "tiempo", "tempo", "время", "时间", "時間"}
_COUNTERS = {
    **dict.fromkeys(("step", "steps", "timestep", "mdstep"), STEPS),
    **dict.fromkeys(("frame", "frames", "index", "idx", "sample", "row", "i", "n", "no", "unnamed0"), FRAMES),
}
_LONGEST_HEADING = 200


class Clock(enum.IntEnum):
    """How sure it is that a column holds the time. Below NAMED, its values must also rise evenly."""

    NO = 0
    GUESSED = 1
    COUNTER = 2
    LIKELY = 3
    NAMED = 4


def plain(text: str) -> str:
    """`text` without case, spaces and punctuation, for comparing names."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def is_unit(text: str) -> bool:
    """Whether `text` is a unit of time, or a usual unit of a signal."""
    return time_unit_named(text) is not None or _SIGNAL_UNIT.fullmatch(text) is not None


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """Split "force (pN)", "force [pN]", "force/pN" or "force_pN". Any other heading is all name.

    Examples
    --------
    >>> name_and_unit("force (pN)"), name_and_unit("cos(phi)")
    (('force', 'pN'), ('cos(phi)', None))
    """
    text = heading.translate(str.maketrans("（）［］", "()[]")).strip()
    if len(text) > _LONGEST_HEADING:
        return heading, None
    if (match := _BRACKETED.fullmatch(text)) and is_unit(match[2]):
        return match[1] or heading, match[2]
    if (match := _SUFFIXED.fullmatch(text) or _CAMEL_TIME.fullmatch(text)) and is_unit(match[2]):
        name = match[1].removesuffix(" in").removesuffix("_in")
        if len(match[2]) > 1 or plain(name) in (*_TIME_WORDS, "t", "dt"):  # "I_A" is not in amperes
            return name, match[2]
    return heading, None


def clock_of(heading: str) -> tuple[Clock, str]:
    """Whether a heading is that of a time column, and its unit."""
    name, written_unit = name_and_unit(heading)
    unit = time_unit_named(written_unit or "")
    bracketed = _BRACKETED.fullmatch(name[:_LONGEST_HEADING])
    word = plain(bracketed[1] if bracketed else name)
    if word in _TIME_WORDS:
        return Clock.NAMED, unit or UNSTATED
    if written_unit and not unit:
        return Clock.NO, UNSTATED
    if counter := _COUNTERS.get(re.sub(r"(?<=.)(number|index|no|id)$", "", word) or "index"):
        return (Clock.LIKELY, unit) if unit and is_physical(unit) else (Clock.COUNTER, counter)
    unit = unit or time_unit_named(name if len(name) > 1 else "")
    if unit or word == "t" or "time" in word:
        return Clock.LIKELY, unit or UNSTATED
    return Clock.NO, UNSTATED
