"""The one call that does the whole job."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

from pmmhmm.data.units import Time
from pmmhmm.errors import InputError
from pmmhmm.io.paths import PathLike
from pmmhmm.limits import MAX_STATES
from pmmhmm.loading import expand_paths
from pmmhmm.preparation.features import has_structures
from pmmhmm.report.analysis import Analysis
from pmmhmm.report.column_choice import paths_in
from pmmhmm.report.destinations import Destinations, explained
from pmmhmm.report.exports import TABLE_FILES, figure_files
from pmmhmm.report.options import Choices
from pmmhmm.selection.step_log import StepLog


def analyze(
    data: Any,
    output: PathLike | None = None,
    *,
    n_states: int | None = None,
    lag: Time | None = None,
    dt: Time | None = None,
    column: str | int | Sequence[str | int] | None = None,
    outputs: str | None = None,
    bins: Any = None,
    seed: int = 0,
    model_file: PathLike | None = None,
    tables: PathLike | None = None,
    figures: PathLike | None = None,
    figure_format: Literal["svg", "pdf", "png"] = "svg",
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    structures: PathLike | None = None,
    **options: Any,
) -> Analysis:
    """Read data, find the model that suits it, say whether to trust it, and write one page.

    Whatever is not given is chosen from the data: what the data is, its corrections, the molecules to set
    aside, and either a scheme of rates or the states and the lag. `Analysis.decisions` has a sentence for
    each choice. With `outputs`, `bins` or `lag`, the model is one at a lag, and nothing is corrected unasked.

    If the error bars, a check or the lag scan fail, the result is in doubt, and the page holds the rest.

    Parameters
    ----------
    data : path, list of paths, Trajectories, table, array or list of arrays
    output : path, optional
        The HTML file to write.
    n_states, lag, outputs, bins, threads, client, progress
        As for `fit`.
    dt, column
        As for `load`. Where there are several signals and none is chosen, the continuous ones are taken.
    seed : int
        For the clustering, the restarts and the error bars.
    model_file : path, optional
        Where to save the model.
    tables, figures, structures : path, optional
        Folders for the tables as CSV, the figures in `figure_format`, and each state's structures.
    figure_format : {"svg", "pdf", "png"}
    **options
        `dataset`, `allow_pickle`, `delimiter`, `decimal`, `encoding`, `topology`, `features`, `between` and
        `stride` of `load`. `n_clusters` and `n_components` of `cluster`. `start`, `reversible`, `restarts`,
        `tol` and `max_iter` of `fit`. `scheme`, which may be "auto", and `exposure` of `fit_rates`. `gamma`,
        `leakage` and `direct` of `fret`, and `fret`, True or False, for whether two columns are its colours.
        `bleaching`, `drift` and `own_levels` of `correct`. `set_aside`, the indices of trajectories to leave
        out, or False to keep all. `max_states` of `suggest`. `n_samples` of `uncertainty`, or 0 for no error
        bars. `period`, the pair (low, high) of a periodic signal. `title`, for the page.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> from pmmhmm import systems
    >>> result = analyze(systems.workload("short_trace").trajectories, n_states=2, lag=5, dt="1 ms")
    >>> result.passed, result.model.time_unit
    (True, 'ms')
    """
    from pmmhmm.report import steps  # it loads the estimators, which writing a table has no need of

    choices = Choices(
        n_states=n_states, lag=lag, dt=dt, column=column, outputs=outputs, bins=bins, seed=seed, **options
    )
    paths = paths_in(data)
    inputs = [*(expand_paths(paths) if paths else _mapped_files(data)), *(paths_in(choices.topology) or ())]
    destinations = Destinations(inputs)
    destinations.file(output)
    destinations.file(model_file)
    destinations.folder(tables, TABLE_FILES)
    destinations.folder(figures, figure_files(figure_format))
    destinations.folder(structures, (f"state_{state}.pdb" for state in range(MAX_STATES)))

    log = StepLog()
    draft = steps.read_data(data, choices, log, threads=threads, client=client, progress=progress)
    if structures is not None and not has_structures(draft.data):
        raise InputError("Structures need coordinate files, such as .xtc with topology= (--topology).")
    analysis = steps.run(draft, choices, log, choices.repeated(paths, output), choices.title or _title(paths))
    if model_file is not None:
        with explained(model_file):
            analysis.model.save(model_file)
    if tables is not None:
        analysis.save_tables(tables)
    if output is not None:
        analysis.save(output)
    if figures is not None:
        analysis.save_figures(figures, figure_format)
    if structures is not None:
        analysis.save_structures(structures)
    return analysis


def _title(paths: list[str] | None) -> str:
    if not paths:
        return "Metastable states and rates"
    name = paths[0].rstrip("/\\").replace("\\", "/").rpartition("/")[2] or paths[0]
    return name if len(paths) == 1 else f"{name} and {len(paths) - 1:,} more"


def _mapped_files(data: Any) -> list[str]:
    """The files that data in memory came from, as far as it knows."""
    arrays = data if isinstance(data, Sequence) else [data]
    mapped = [name for array in arrays if (name := getattr(array, "filename", None))]
    names = getattr(data, "_names", None) or ()
    return [*mapped, *names, *(name.rpartition(":")[0] for name in names if ":" in name)]
