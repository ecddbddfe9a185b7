"""Kinetic schemes: the states, their levels, and the jumps that are allowed."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from pmmhmm._types import Integers
from pmmhmm.data.phrases import listing
from pmmhmm.errors import InputError, LimitError
from pmmhmm.kinetics.frozen import Frozen

MAX_LEVELS, MAX_SCHEME_STATES = 8, 16

_TOKEN = re.compile(
    r"[ \t\r]*(?:(?P<name>[^\W\d][\w*']*)|(?P<arrow><-+>|<=+>|-+>|<-+|[⇌⇄↔→←])|(?P<end>[;,\n]|\Z))"
)
_SHOWN_CHARACTERS = 60


class Scheme(Frozen):
    """States, and the jumps between them that a fit may use.

    Parameters
    ----------
    text : str
        Names joined by `<->`, `->` or `<-`, with `;` between paths. Names that differ only in a trailing
        number share a level of the signal. The states are in the order in which they first appear.
    levels : mapping of str to float, optional
        A first guess of the signal at some or all levels, by the level's name.

    Attributes
    ----------
    states, level_names : tuple of str
    level_of : ndarray of int, shape (m,)
        Each state's place in `level_names`.
    links : ndarray of bool, shape (m, m)
        Whether the jump from row to column is allowed.
    levels : mapping of str to float

    Examples
    --------
    >>> scheme = Scheme("C1 <-> C2 <-> O", levels={"O": -2.5})
    >>> scheme.states, scheme.level_names, scheme.links[0].tolist()
    (('C1', 'C2', 'O'), ('C', 'O'), [False, True, False])
    """

    states: tuple[str, ...]
    level_names: tuple[str, ...]
    level_of: Integers
    links: NDArray[np.bool_]
    _guesses: dict[str, float]

    def __init__(self, text: str, levels: Mapping[str, float] | None = None) -> None:
        if not isinstance(text, str):
            raise InputError(f'A scheme is a text such as "C1 <-> C2 <-> O"; got {type(text).__name__}.')
        states, jumps = _parse(text)
        links = np.zeros((len(states), len(states)), dtype=bool)
        for jump in jumps:
            links[jump] = True
        count, parts = csgraph.connected_components(links, directed=False)
        if count > 1:
            apart = listing(name for name, part in zip(states, parts, strict=True) if part != parts[0])
            raise InputError(f"Nothing in the scheme links {apart} to {states[0]}. Add a link.")
        self._fill(states, links, levels)

    @classmethod
    def _of(cls, states: Sequence[str], links: NDArray[np.bool_]) -> Scheme:
        scheme = cls.__new__(cls)
        scheme._fill(states, links & ~np.eye(len(states), dtype=bool), None)
        return scheme

    def _fill(self, states: Sequence[str], links: NDArray[np.bool_], levels: Any) -> None:
        stems = [re.sub(r"_?\d+$", "", name) or name for name in states]
        names = tuple(dict.fromkeys(stems))
        if len(names) > MAX_LEVELS:
            raise _too_large(f"{len(names)} levels")
        self._set(
            states=tuple(states),
            level_names=names,
            level_of=np.array([names.index(stem) for stem in stems], dtype=np.int64),
            links=links,
            _guesses=_checked_guesses(levels, names),
        )

    @property
    def levels(self) -> Mapping[str, float]:
        """The first guesses of the levels."""
        return MappingProxyType(self._guesses)

    @property
    def n_states(self) -> int:
        """The number of states, m."""
        return len(self.states)

    @property
    def n_levels(self) -> int:
        """The number of levels."""
        return len(self.level_names)

    def __str__(self) -> str:
        """A text that gives this scheme back, with its states in order."""
        paths = [[self.states[0]]]
        pairs = [(i, j) for j in range(self.n_states) for i in reversed(range(j))]
        linked = [(i, j) for i, j in pairs if self.links[i, j] or self.links[j, i]]
        named = 1
        for i, j in linked:
            paths += [[name] for name in self.states[named:j]]  # each is linked only to later states
            first, second = (j, i) if named > j and paths[-1][-1] == self.states[j] else (i, j)
            if paths[-1][-1] != self.states[first]:
                paths.append([self.states[first]])
            arrow = "<" * int(self.links[second, first]) + "-" + ">" * int(self.links[first, second])
            paths[-1] += [arrow, self.states[second]]
            named = j + 1
        return "; ".join(map(" ".join, paths + [[name] for name in self.states[named:]]))

    def __repr__(self) -> str:
        return f"Scheme({str(self)!r}{f', levels={self._guesses}' if self._guesses else ''})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scheme) and (str(self), self._guesses) == (str(other), other._guesses)

    def __hash__(self) -> int:
        return hash(str(self))


def lettered(level_of: Integers, links: NDArray[np.bool_]) -> Scheme:
    """A scheme whose levels are called A, B, …; states that share one are numbered."""
    counts = np.bincount(level_of)
    names = [
        chr(ord("A") + level)
        + (str(np.count_nonzero(level_of[: i + 1] == level)) if counts[level] > 1 else "")
        for i, level in enumerate(level_of)
    ]
    return Scheme._of(names, links)


def as_scheme(scheme: Any) -> Scheme:
    """From a `Scheme`, its text, or a number of states that are all linked."""
    if isinstance(scheme, Scheme):
        return scheme
    if isinstance(scheme, str):
        return Scheme(scheme)
    if isinstance(scheme, bool) or not isinstance(scheme, numbers.Integral) or int(scheme) < 1:
        raise InputError(
            f'scheme must be a Scheme, a text such as "C1 <-> C2 <-> O", or a count; got {scheme!r}.'
        )
    count = int(scheme)
    if count > MAX_LEVELS:
        raise _too_large(f"{count:,} levels")
    return lettered(np.arange(count), np.ones((count, count), dtype=bool))


def count_cycles(links: NDArray[np.bool_]) -> int:
    """The independent cycles of two-way links. Detailed balance puts one constraint on each."""
    both = links & links.T
    return int(both.sum()) // 2 - len(links) + int(csgraph.connected_components(both, directed=False)[0])


def driven_links(links: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The one-way links that lie on a cycle, which no choice of rates can balance."""
    parts = csgraph.connected_components(links, connection="strong")[1]
    return links & ~links.T & (parts[:, None] == parts)


def jump_names(scheme: Scheme, which: NDArray[np.bool_]) -> str:
    """The jumps that are marked in `which`, shape (m, m), as a list for a message."""
    return listing(f"{scheme.states[i]} -> {scheme.states[j]}" for i, j in np.argwhere(which))


def _parse(text: str) -> tuple[list[str], set[tuple[int, int]]]:
    states: dict[str, int] = {}
    jumps: set[tuple[int, int]] = set()
    place, last, arrow = 0, None, None
    while True:
        token = _TOKEN.match(text, place)
        wants_name = last is None or arrow is not None
        expected = ("name", "end") if last is None else ("name",) if wants_name else ("arrow", "end")
        if token is None or token.lastgroup not in expected:
            wanted = "a state's name, which starts with a letter" if wants_name else "<->, ->, <- or ;"
            raise _error_at(text, place, f"expected {wanted}")
        if token["name"]:
            state = states.setdefault(token["name"], len(states))
            if len(states) > MAX_SCHEME_STATES:
                raise _too_large(f"more than {MAX_SCHEME_STATES} states")
            if state == last:
                raise _error_at(text, place, "a state cannot jump to itself")
            if last is not None and arrow is not None:
                if arrow[-1] in ">⇌⇄↔→":
                    jumps.add((last, state))
                if arrow[0] in "<⇌⇄↔←":
                    jumps.add((state, last))
            last, arrow = state, None
        elif token["arrow"]:
            arrow = token["arrow"]
        elif token["end"]:
            last = None
        elif states:
            return list(states), jumps
        else:
            raise InputError('The scheme is empty. Write one such as "C1 <-> C2 <-> O".')
        place = token.end()


def _error_at(text: str, place: int, problem: str) -> InputError:
    place = len(text) - len(text[place:].lstrip(" \t\r"))
    start = max(place - _SHOWN_CHARACTERS, 0)
    shown = re.sub(r"\s", " ", text[start : place + _SHOWN_CHARACTERS])
    return InputError(
        f"The scheme cannot be read at character {place + 1}: {problem}.\n"
        f"  {shown}\n  {' ' * (place - start)}^"
    )


def _too_large(size: str) -> LimitError:
    return LimitError(
        f"The scheme has {size}, but the limit is {MAX_LEVELS} levels and {MAX_SCHEME_STATES} states. "
        "Use a smaller scheme, or pmmhmm.fit."
    )


def _checked_guesses(levels: Any, names: tuple[str, ...]) -> dict[str, float]:
    if levels is None:
        return {}
    if not isinstance(levels, Mapping):
        raise InputError(f"levels must map a level's name to its signal, such as {{{names[0]!r}: 0.2}}.")
    for name, value in levels.items():
        if name not in names:
            raise InputError(f"The scheme has no level {name!r}. Its levels are {listing(names)}.")
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(f"The guess for level {name} must be a finite number; got {value!r}.")
    if len(set(levels.values())) < len(levels):
        raise InputError("Two levels have the same guess. To share a level, name the states as C1 and C2.")
    return {name: float(levels[name]) for name in names if name in levels}
