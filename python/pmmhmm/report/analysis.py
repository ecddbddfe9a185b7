"""The result of `analyze`, and the files that it can become."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pmmhmm.io.paths import PathLike
from pmmhmm.models.structures import save_structures
from pmmhmm.report import exports, records
from pmmhmm.report.destinations import explained, write_text
from pmmhmm.report.results import Results
from pmmhmm.report.wording import html_of, text_of


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Results):
    """All that a report shows. A part that failed, or was not asked for, is None.

    Attributes
    ----------
    trusted : bool
        The verdict: True if there is no doubt.
    doubts : tuple of Doubt
        Each reason not to publish the numbers, with its `cause`, `evidence` and `remedy`.
    notes : tuple of str
        Remarks that do not spoil the result.
    model : HMM
        It takes the user's own frames: `model.viterbi(analysis.data)`.
    data : Trajectories
        As it was read, before any corrections, bins or clusters.
    set_aside : tuple of int
        The trajectories of `data` that were left out of the fit.
    rivals : tuple of HMM
        Models on other schemes that describe the data as well.
    uncertainty : Uncertainty or None
    test : ChapmanKolmogorov or None
    scan : LagScan or None
    suggestion : Suggestion or None
    decisions : tuple of str
        A sentence for each thing that the analysis decided.
    warnings : tuple of str
        The warnings that were raised, whether notes or doubts. The checks of a model that you named
        with `outputs`, `bins` or `lag` raise none; read `doubts`.
    failures : tuple of (str, str)
        Each step that could not be done, and why.
    command : str
        What repeats the run.
    seed : int
    title : str
    """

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

    def save_structures(self, folder: PathLike, n: int = 100) -> None:
        """Write `state_0.pdb`, `state_1.pdb`, … into `folder`: `n` superposed frames drawn from each state.

        The data must come from coordinate files.
        """
        with explained(folder):
            save_structures(self.model, self.data, folder, n, self.seed)

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values for JSON, with None for what is not finite."""
        return records.for_json(records.of_analysis(self))

    def __repr__(self) -> str:
        return text_of(self)

    def _repr_html_(self) -> str:
        return html_of(self)
