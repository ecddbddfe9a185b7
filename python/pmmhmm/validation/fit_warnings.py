"""The warnings of many fits, told once for each kind."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from pmmhmm.errors import PmmhmmWarning

_WORDS_THAT_TELL = 4  # messages of one kind start alike, apart from their numbers


@dataclass(frozen=True)
class SharedWarning:
    message: str
    category: type[PmmhmmWarning]
    everywhere: bool


@dataclass(eq=False)
class WarningsByLag:
    _recorded: dict[tuple[int, str], list[PmmhmmWarning]] = field(default_factory=dict)

    def record(self, lag: int, source: str, warnings: Iterable[PmmhmmWarning]) -> None:
        """Note the warnings of one estimate at a lag, in place of those of the estimate that it replaces."""
        self._recorded[lag, source] = list(warnings)

    def of_fit(self, lag: int) -> list[PmmhmmWarning]:
        return self._recorded.get((lag, "hmm"), [])

    def summaries(self, lags: Sequence[int], stride: int = 1) -> list[SharedWarning]:
        """For each kind of warning at these lags, where it arose and its words at the shortest of them.

        The messages give the lags times `stride`.
        """
        kinds: dict[tuple[str, ...], dict[int, PmmhmmWarning]] = {}
        for lag, source in sorted(key for key in self._recorded if key[0] in lags):
            for warning in self._recorded[lag, source]:
                words = re.findall(r"[A-Za-z]+", str(warning))[:_WORDS_THAT_TELL]
                kinds.setdefault(tuple(words), {}).setdefault(lag * stride, warning)
        return [_summary(found, len(found) == len(set(lags))) for found in kinds.values()]


def _summary(found: dict[int, PmmhmmWarning], everywhere: bool) -> SharedWarning:
    lag, first = next(iter(found.items()))
    if len(found) == 1:
        place = f"At lag {lag}"
    else:
        place = "At every lag" if everywhere else f"At the lags {', '.join(map(str, found))}"
        if len(set(map(str, found.values()))) > 1:
            place += f" (as at {lag})"
    return SharedWarning(f"{place}: {first}", type(first), everywhere)
