"""The one call that does the whole job."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

from pmmhmm.data.units import Time
from pmmhmm.io.paths import PathLike
from pmmhmm.loading import expand_paths
from pmmhmm.report.analysis import Analysis
from pmmhmm.report.column_choice import paths_in
from pmmhmm.report.destinations import Destinations, explained
from pmmhmm.report.exports import TABLE_FILES, figure_files
from pmmhmm.report.options import Choices


def analyze(
    data: Any,
    output: PathLike | None = None,
    *,
    n_states: int | None = None,
    lag: Time | None = None,
    dt: Time | None = None,
    column: str | int | Sequence[str | int] | None = None,
    outputs: Literal["discrete", "gaussian"] = "discrete",
    bins: Any = None,
    seed: int = 0,
    model_file: PathLike | None = None,
    tables: PathLike | None = None,
    figures: PathLike | None = None,
    figure_format: Literal["svg", "pdf", "png"] = "svg",
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Analysis:
    """Read data, choose states and lag, fit, compute error bars, validate, and write one page.

    Whole numbers are taken as labels, one continuous signal is binned, and several are clustered. If the
    error bars, the validation or the lag scan fail, the page says so and holds the rest.

    Parameters
    ----------
    data : path, list of paths, Trajectories, array or list of arrays
    output : path, optional
        The HTML file to write.
    n_states, lag : optional
        As for `fit`. What is not given is chosen by `suggest`.
    dt, column
        As for `load`. Where files hold several signals and none is chosen, the continuous ones are taken.
    outputs, bins, threads, client, progress
        As for `fit`.
    seed : int
        For the clustering, the restarts and the error bars.
    model_file : path, optional
        Where to save the model.
    tables, figures : path, optional
        Folders for the tables as CSV, and for the figures in `figure_format`.
    figure_format : {"svg", "pdf", "png"}
    **options
        `dataset`, `allow_pickle`, `delimiter`, `decimal` and `encoding` of `load`; `n_clusters` and
        `n_components` of `cluster`; `start`, `reversible`, `restarts`, `tol` and `max_iter` of `fit`;
        `n_samples` of `uncertainty`, or 0 for no error bars; `period`, the pair (low, high) of a periodic
        signal; and `title`, for the page.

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
    from pmmhmm.report.steps import run  # it loads the estimators, which writing a table has no need of

    choices = Choices(
        n_states=n_states, lag=lag, dt=dt, column=column, outputs=outputs, bins=bins, seed=seed, **options
    )
    paths = paths_in(data)
    destinations = Destinations(expand_paths(paths) if paths else _mapped_files(data))
    destinations.file(output)
    destinations.file(model_file)
    destinations.folder(tables, TABLE_FILES)
    destinations.folder(figures, figure_files(figure_format))

    command = choices.repeated(paths, output)
    analysis = run(data, choices, command, threads=threads, client=client, progress=progress)
    if model_file is not None:
        with explained(model_file):
            analysis.model.save(model_file)
    if tables is not None:
        analysis.save_tables(tables)
    if output is not None:
        analysis.save(output)
    if figures is not None:
        analysis.save_figures(figures, figure_format)
    return analysis


def _mapped_files(data: Any) -> list[str]:
    """The files that data in memory came from, as far as it knows."""
    arrays = data if isinstance(data, Sequence) else [data]
    mapped = [name for array in arrays if (name := getattr(array, "filename", None))]
    names = getattr(data, "_names", None) or ()
    return [*mapped, *names, *(name.rpartition(":")[0] for name in names if ":" in name)]
