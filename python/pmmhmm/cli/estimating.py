"""The commands `fit` and `timescales`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pmmhmm
from pmmhmm.cli.console import Console, client_of, opened
from pmmhmm.cli.exits import UsageError
from pmmhmm.cli.inspecting import saved_model
from pmmhmm.cli.options import General, Reading, given, numbers
from pmmhmm.distributed.files import Files
from pmmhmm.io.coordinates.formats import holds_coordinates
from pmmhmm.loading import expand_paths, load
from pmmhmm.models.summary import Summary
from pmmhmm.report import exports, records
from pmmhmm.report.column_choice import read
from pmmhmm.report.destinations import Destinations, OutputError, explained
from pmmhmm.report.wording import number
from pmmhmm.selection.labelling import clustered
from pmmhmm.selection.request import CORRECTIONS, Request
from pmmhmm.trajectories import Trajectories
from pmmhmm.validation.results import LagScan


@dataclass(frozen=True)
class Job:
    """What both commands are given. They decide nothing, so the data is treated only as the flags say."""

    files: list[str]
    options: dict[str, Any]
    tests_corrections: bool
    reading: Reading
    general: General
    scheduler: str | None

    @cached_property
    def request(self) -> Request:
        return Request(**self.options, seed=self.general.seed)

    def inputs(self) -> list[Any]:
        return [*expand_paths(self.files), *filter(None, [self.reading.topology])]

    def data(self, console: Console) -> Any:
        """What is fitted. Workers read any files that need no treating here."""
        request, reading = self.request, self.reading.keywords()
        asked = {name: getattr(request, name) for name in CORRECTIONS}
        corrects = self.tests_corrections or any(asked.values())
        in_colours = request.wants_fret or request.wants_counts
        is_treated = corrects or in_colours or request.wants_clusters or request.period is not None
        if self.scheduler is not None and not is_treated and not holds_coordinates(expand_paths(self.files)):
            return Files(self.files, **reading)
        data = read(self.files, reading, 2)[0] if in_colours else load(self.files, **reading)
        data = loaded = Trajectories(data, periods=request.period)
        if request.wants_fret and not request.wants_counts:
            data = pmmhmm.fret(data, **request.colour_factors())
        if corrects:
            asked = asked if self.tests_corrections else {name: bool(value) for name, value in asked.items()}
            data = pmmhmm.correct(data, **asked, threads=self.general.threads)
        for note in data.notes[len(loaded.notes) :]:
            console.say("note", note)
        if request.wants_clusters:
            data, how = clustered(data, request)
            console.say("note", how)
        return data

    def at_a_lag(self) -> dict[str, Any]:
        """The options that `fit` and `implied_timescales` share."""
        request = self.request
        options = {"n_states": request.n_states, "outputs": request.outputs, "bins": request.bins}
        return given(options) | request.fitting() | {"seed": request.seed} | self.general.running()

    def on_a_scheme(self) -> dict[str, Any]:
        """The options of `fit_rates`."""
        request = self.request
        if request.scheme == "auto" or None not in (request.scheme, request.n_states):
            raise UsageError("fit takes a scheme or --states, and not both. To find a scheme, use analyze.")
        names = ("exposure", "outputs", "reversible", "start", "tol", "max_iter", "seed")
        options = {name: getattr(request, name) for name in names}
        scheme = request.n_states if request.scheme is None else request.scheme
        return given(options) | {"scheme": scheme} | self.general.running()


def fit_files(
    job: Job, *, save: str | None, init: str | None, populations: str | None, checkpoint: str | None
) -> None:
    request = job.request
    known = None if populations is None else numbers(populations, "--populations", "one for each state")
    extras = given(
        {"restarts": request.restarts or None, "checkpoint": checkpoint, "stationary_distribution": known}
    )
    if request.wants_rates and extras:
        raise UsageError(
            "--restarts, --populations and --checkpoint are for a fit at a lag, not on a scheme."
        )
    estimator: Any = pmmhmm.fit_rates if request.wants_rates else pmmhmm.fit
    options = job.on_a_scheme() if request.wants_rates else job.at_a_lag() | extras | {"lag": request.lag}
    destinations = Destinations([*job.inputs(), *filter(None, [init])])
    destinations.file(save)
    destinations.file(checkpoint)
    with opened(job.general) as console:
        first, data = None if init is None else saved_model(init), job.data(console)
        with client_of(job.scheduler) as client:
            model = estimator(data, init=first, client=client, **options)
        if save is not None:
            with explained(save):
                model.save(save)
        text = console.table(model._summary()) + ("" if save is None else f"\nModel: {save}")
        console.result(records.of_model(model) if job.general.json else {}, text)


def scan_files(
    job: Job, lags: list[str] | None, *, intervals: bool, plot: str | None, csv: str | None
) -> None:
    destinations = Destinations(job.inputs())
    destinations.file(plot)
    destinations.file(csv)
    if plot is not None and Path(plot).suffix[1:].lower() not in exports.FIGURE_FORMATS:
        raise OutputError(f"Cannot write {plot}: the name of a plot must end in .svg, .pdf or .png.")
    chosen = lags and [lag.strip() for text in lags for lag in text.split(",") if lag.strip()]
    with opened(job.general) as console:
        data, options = job.data(console), job.at_a_lag()
        with client_of(job.scheduler) as client:
            scan = pmmhmm.implied_timescales(data, lags=chosen, intervals=intervals, client=client, **options)
        lines = [console.table(_summary_of(scan))]
        if csv is not None:
            exports.write_csv(csv, exports.scan_table(scan))
            lines.append(f"Table: {csv}")
        if plot is not None:
            _draw_scan(scan, Path(plot))
            lines.append(f"Plot: {plot}")
        console.result(records.of_scan(scan), "\n".join(lines))


def _draw_scan(scan: LagScan, path: Path) -> None:
    from pmmhmm.plot.scans import implied_timescales  # they load Matplotlib
    from pmmhmm.report.rendering import Exhibit, save

    save(Exhibit("", "", "", lambda figure: implied_timescales(scan, figure.subplots()), (5.6, 4.0)), path)


def _summary_of(scan: LagScan) -> Summary:
    summary = scan._summary()
    if scan.hmm_low is None or scan.hmm_high is None:
        return summary
    intervals = [
        ", ".join(f"{number(low)} to {number(high)}" for low, high in zip(*ends, strict=True))
        for ends in zip(scan.hmm_low, scan.hmm_high, strict=True)
    ]
    return replace(summary, columns=summary.columns | {"95% intervals of the HMM": intervals})
