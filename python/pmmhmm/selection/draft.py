"""A model's ingredients, as far as the steps of the choice have settled them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from pmmhmm.selection.request import Request
from pmmhmm.trajectories import Trajectories
from pmmhmm.validation.verdict import Doubt


@dataclass(frozen=True, eq=False)
class Draft:
    """Each step takes a draft and returns the next, or the same if it has nothing to decide."""

    request: Request
    data: Trajectories  # the user's frames
    frames: Trajectories  # what will be fitted
    running: dict[str, Any] = field(default_factory=dict)  # threads, client and progress
    kind: Literal["labels", "signal", "colours", "features"] = "labels"
    outputs: str = "discrete"
    bins: Any = None
    levels: Any = None  # a `SchemeChoice` with a state on each level, if rates are to be fitted
    set_aside: tuple[int, ...] = ()
    decisions: tuple[str, ...] = ()
    with_stuck: Draft | None = None  # as it was before molecules that never move were set aside
    groups: Doubt | None = None  # the molecules fall into groups that do not exchange

    @staticmethod
    def of(data: Trajectories, request: Request, **running: Any) -> Draft:
        return Draft(request, data, data, running)

    def decided(self, *sentences: str, **changes: Any) -> Draft:
        return replace(self, decisions=(*self.decisions, *sentences), **changes)
