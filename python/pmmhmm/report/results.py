"""The numbers and the evidence of an analysis, from which the page, the tables and the JSON are made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pmmhmm.validation.verdict import Doubt

if TYPE_CHECKING:
    from pmmhmm.error_bars.uncertainty import Uncertainty
    from pmmhmm.models.hmm import HMM
    from pmmhmm.report.estimates import Estimate
    from pmmhmm.selection.scheme_search import SchemeChoice
    from pmmhmm.trajectories import Trajectories
    from pmmhmm.validation.results import ChapmanKolmogorov, LagScan, Suggestion

_UNCHECKED = Doubt(
    "This analysis was stored by an earlier version.",
    "That version did not run the checks on which the verdict rests.",
    "Run the analysis again.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """`Analysis` describes them."""

    model: HMM
    data: Trajectories
    uncertainty: Uncertainty | None
    test: ChapmanKolmogorov | None
    scan: LagScan | None
    suggestion: Suggestion | None
    decisions: tuple[str, ...]
    warnings: tuple[str, ...]
    failures: tuple[tuple[str, str], ...]
    command: str
    seed: int
    title: str
    _fitted: Trajectories
    _estimates: dict[str, Estimate]
    _threads: int | None
    doubts: tuple[Doubt, ...] = (_UNCHECKED,)
    notes: tuple[str, ...] = ()
    set_aside: tuple[int, ...] = ()
    _checks: tuple[str, ...] = ()
    _schemes: SchemeChoice | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"notes": state["warnings"]} | state)

    @property
    def trusted(self) -> bool:
        """Whether no check has left a doubt, so that the numbers can be published."""
        return not self.doubts

    @property
    def passed(self) -> bool | None:
        """Whether the model passed the Chapman-Kolmogorov test, one of the checks; None if not run."""
        return None if self.test is None else bool(self.test.passed)

    @property
    def rivals(self) -> tuple[HMM, ...]:
        """The models on other schemes that describe the data as well as `model`."""
        return () if self._schemes is None else tuple(self._schemes.rivals)
