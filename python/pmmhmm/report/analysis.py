"""The result of `analyze`, and the files that it can become."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pmmhmm.io.paths import PathLike
from pmmhmm.report import exports, records
from pmmhmm.report.destinations import write_text

if TYPE_CHECKING:
    from pmmhmm.error_bars.uncertainty import Uncertainty
    from pmmhmm.models.hmm import HMM
    from pmmhmm.models.summary import Summary
    from pmmhmm.report.estimates import Estimate
    from pmmhmm.trajectories import Trajectories
    from pmmhmm.validation.results import ChapmanKolmogorov, LagScan, Suggestion


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """All that a report shows. A part that failed, or was not asked for, is None.

    Attributes
    ----------
    model : HMM
    data : Trajectories
        As it was read, before any bins or clusters.
    uncertainty : Uncertainty or None
    test : ChapmanKolmogorov or None
    scan : LagScan or None
    suggestion : Suggestion or None
    decisions : tuple of str
        A sentence for each thing that the analysis decided.
    warnings : tuple of str
    failures : tuple of (str, str)
        Each step that could not be done, and why.
    command : str
        What repeats the run.
    seed : int
    title : str
    """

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
    _warning_steps: tuple[str, ...]
    _threads: int | None

    @property
    def passed(self) -> bool | None:
        """Whether the model passed the Chapman-Kolmogorov test; None if that could not be run."""
        return None if self.test is None else bool(self.test.passed)

    def html(self) -> str:
        """The report, as one page that needs no other file."""
        from pmmhmm.report.page import render  # it loads Matplotlib and Jinja

        return render(self)

    def save(self, path: PathLike) -> None:
        """Write the report."""
        write_text(path, self.html())

    def save_tables(self, folder: PathLike) -> None:
        """Write the tables as CSV files into `folder`."""
        for name, rows in exports.tables_of(self).items():
            exports.write_csv(Path(folder, name), rows)

    def save_figures(self, folder: PathLike, format: Literal["svg", "pdf", "png"] = "svg") -> None:
        """Write the figures into `folder`."""
        from pmmhmm.report.figures import save_all

        exports.figure_files(format)
        save_all(self, Path(folder), format)

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values for JSON, with None for what is not finite."""
        return records.for_json(records.of_analysis(self))

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Summary:
        from pmmhmm.report.wording import summary_of

        return summary_of(self)
