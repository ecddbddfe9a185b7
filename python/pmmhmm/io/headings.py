"""What the heading of a column says: its name, its unit, and the role that it suggests."""

from __future__ import annotations

import enum
import functools
import re
import unicodedata
from collections.abc import Sequence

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
_TRAJECTORY = "molecule|molekül|molécule|mol|sweep|episode|replica|replicate|walker"
_TRAJECTORY_OR_SIGNAL = "trace|trajectory|traj|run|rep|particle|spot|roi"
_ANY_GROUP = (
    "id|name|track|series|segment|sequence|seq|trial|repeat|event|burst|bead|tether|cell|patch|movie|video|"
    "file|filename|source|experiment|recording|simulation|sim|clone|chain|group"
)
_NUMBER = "id|no|nr|num|number|index|idx|name|label"
_NUMBERED_TRACE = re.compile(
    rf"(?<![^\W\d_])(?:(?:{_TRAJECTORY}|{_TRAJECTORY_OR_SIGNAL})|(donor|acceptor|fret))[\s_#.-]*(\d+)(?![\d.])",
    re.IGNORECASE,
)
_COLOURS = (
    (
        "(i|f|n)?(donor|don|donorem)(intensity|int|counts?|photons|channel|ch|signal|emission)?",
        "(i|f|n)?(acceptor|acc|acceptorem)(intensity|int|counts?|photons|channel|ch|signal|emission)?",
    ),
    ("(i|f|n)?(dd|dexdem|demdexc?|dexcdem)", "(i|f|n)?(da|dexaem|aemdexc?|dexcaem)"),
    ("(i|f|n)d", "(i|f|n)a"),
    ("(i|f|n)?cy3b?(intensity|counts?)?", "(i|f|n)?cy5(intensity|counts?)?"),
    ("(i|f|n)?green(intensity|counts?|channel)?", "(i|f|n)?red(intensity|counts?|channel)?"),
)
_BIAS = re.compile(
    r"(.*[\W_])?(r?bias|restraint|umbrella|pull en|(position|dis\.|dih\.|angle) rest)"
    r"([\W_]?(energy|potential|pot|force))*[\W\d_]*|boost[\W_](energy|potential).*",
    re.IGNORECASE,
)


class Clock(enum.IntEnum):
    """How sure it is that a column holds the time. Below NAMED, its values must also rise evenly."""

    NO = 0
    GUESSED = 1
    COUNTER = 2
    LIKELY = 3
    NAMED = 4


class Identity(enum.IntEnum):
    """How sure it is that a column tells trajectories apart."""

    NO = 0
    LIKELY = 1
    CERTAIN = 2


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


@functools.lru_cache(maxsize=1024)
def identity_of(name: str) -> Identity:
    """Whether a column of this name numbers or names the trajectories. "trace" may also be a signal."""
    word, doubtful = plain(name[:_LONGEST_HEADING]), f"{_TRAJECTORY_OR_SIGNAL}|{_ANY_GROUP}"
    if re.fullmatch(f"({_TRAJECTORY})({_NUMBER})?|({doubtful}|sample)({_NUMBER})", word):
        return Identity.CERTAIN
    return Identity.LIKELY if re.fullmatch(doubtful, word) else Identity.NO


def names_states(name: str) -> bool:
    """Whether a column of this name holds whole numbers that were measured or assigned."""
    return is_colour(name) or bool(
        re.search("state|cluster|label|level|class|count|photon|open|bound", name.lower())
    )


def trace_and_quantity(heading: str) -> tuple[str, str] | None:
    """The trajectory that a heading names by number, and the rest of the heading.

    Examples
    --------
    >>> trace_and_quantity("Trace #2 (pA)"), trace_and_quantity("mol3_donor"), trace_and_quantity("donor_3")
    (('2', ''), ('3', 'donor'), ('3', 'donor'))
    """
    name = name_and_unit(heading)[0][:_LONGEST_HEADING]
    match = _NUMBERED_TRACE.search(name)
    if match is None:
        return None
    rest = f"{name[: match.start()]}{match[1] or ''}{name[match.end() :]}"
    return match[2], rest.strip(" _#.:-")


def is_colour(name: str) -> bool:
    """Whether `name` is that of a donor's or an acceptor's intensity."""
    word = plain(name_and_unit(name)[0])
    return any(re.fullmatch(pattern, word) for pair in _COLOURS for pattern in pair)


def colour_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """Which of the columns are the donor and the acceptor, if their names tell.

    Examples
    --------
    >>> colour_columns(["E", "I_A", "I_D"]), colour_columns(["x", "y"])
    ((2, 1), None)
    """
    words = [plain(name_and_unit(name)[0]) for name in names]
    for pair in _COLOURS:
        donors, acceptors = ([i for i, word in enumerate(words) if re.fullmatch(each, word)] for each in pair)
        if len(donors) == len(acceptors) == 1:
            return donors[0], acceptors[0]
    return None


def names_bias(name: str, unit: str | None = None) -> bool:
    """Whether a column holds the energy or the force of a bias. A bias in volts is an electrode's."""
    return (
        len(name) < _LONGEST_HEADING and not (unit or "").endswith(("V", "A")) and bool(_BIAS.fullmatch(name))
    )
