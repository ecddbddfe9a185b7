"""The commands `fit` and `timescales`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pmmhmm
from pmmhmm.cli.console import Console, client_of, opened
from pmmhmm.cli.inspecting import saved_model
from pmmhmm.cli.options import Fitting, General, Reading, Signal, numbers
from pmmhmm.distributed.files import Files
from pmmhmm.loading import expand_paths, load
from pmmhmm.models.summary import Summary
from pmmhmm.report import exports, records
from pmmhmm.report.data_kind import clustered
from pmmhmm.report.destinations import Destinations, OutputError, explained
from pmmhmm.report.options import Choices
from pmmhmm.report.wording import number
from pmmhmm.trajectories import Trajectories
from pmmhmm.validation.results import LagScan


@dataclass(frozen=True)
class Job:
    """What both commands are given."""

    files: list[str]
    n_states: int
    reading: Reading
    signal: Signal
    fitting: Fitting
    general: General
    scheduler: str | None

    def arguments(self, console: Console, lag: str | None) -> dict[str, Any]:
        """The data and the options for an estimator. Workers read any files that need no treating here."""
        choices = Choices(self.n_states, lag, seed=self.general.seed, **self.signal.keywords())
        data: Any = Files(self.files, **vars(self.reading))
        if self.scheduler is None or choices.wants_clusters or choices.period is not None:
            data = Trajectories(load(self.files, **vars(self.reading)), periods=choices.period)
        if choices.wants_clusters:
            data, how = clustered(data, choices)
            console.say("note", how)
        options = {"outputs": choices.outputs, "bins": choices.bins, "seed": choices.seed}
        return {
            "data": data,
            "n_states": self.n_states,
            **options,
            **vars(self.fitting),
            **self.general.running(),
        }


def fit_files(
    job: Job,
    lag: str,
    *,
    save: str | None,
    init: str | None,
    populations: str | None,
    restarts: int,
    checkpoint: str | None,
) -> None:
    known = None if populations is None else numbers(populations, "--populations", "one for each state")
    destinations = Destinations([*expand_paths(job.files), *filter(None, [init])])
    destinations.file(save)
    destinations.file(checkpoint)
    with opened(job.general) as console:
        options = {"init": None if init is None else saved_model(init), **job.arguments(console, lag)}
        options |= {"restarts": restarts, "checkpoint": checkpoint, "stationary_distribution": known}
        with client_of(job.scheduler) as client:
            model = pmmhmm.fit(lag=lag, client=client, **options)
        if save is not None:
            with explained(save):
                model.save(save)
        text = console.table(model._summary()) + ("" if save is None else f"\nModel: {save}")
        console.result(records.of_model(model) if job.general.json else {}, text)


def scan_files(
    job: Job, lags: list[str] | None, *, intervals: bool, plot: str | None, csv: str | None
) -> None:
    destinations = Destinations(expand_paths(job.files))
    destinations.file(plot)
    destinations.file(csv)
    if plot is not None and Path(plot).suffix[1:].lower() not in exports.FIGURE_FORMATS:
        raise OutputError(f"Cannot write {plot}: the name of a plot must end in .svg, .pdf or .png.")
    chosen = lags and [lag.strip() for text in lags for lag in text.split(",") if lag.strip()]
    with opened(job.general) as console:
        options = job.arguments(console, None)
        with client_of(job.scheduler) as client:
            scan = pmmhmm.implied_timescales(lags=chosen, intervals=intervals, client=client, **options)
        lines = [console.table(_summary_of(scan))]
        if csv is not None:
            exports.write_csv(csv, exports.scan_table(scan))
            lines.append(f"Table: {csv}")
        if plot is not None:
            from pmmhmm.report.figures import save_scan  # it loads Matplotlib

            save_scan(scan, Path(plot))
            lines.append(f"Plot: {plot}")
        console.result(records.of_scan(scan), "\n".join(lines))


def _summary_of(scan: LagScan) -> Summary:
    summary = scan._summary()
    if scan.hmm_low is None or scan.hmm_high is None:
        return summary
    intervals = [
        ", ".join(f"{number(low)} to {number(high)}" for low, high in zip(*ends, strict=True))
        for ends in zip(scan.hmm_low, scan.hmm_high, strict=True)
    ]
    return replace(summary, columns=summary.columns | {"95% intervals of the HMM": intervals})
