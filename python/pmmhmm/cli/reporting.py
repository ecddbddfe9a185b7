"""The commands `analyze` and `demo`."""

from __future__ import annotations

import itertools
import os
from pathlib import Path
from typing import Any

import pmmhmm
from pmmhmm.cli.console import client_of, opened
from pmmhmm.cli.options import General
from pmmhmm.models.summary import Summary
from pmmhmm.report.destinations import Destinations, OutputError
from pmmhmm.report.options import Choices
from pmmhmm.report.steps import read_data, run
from pmmhmm.report.wording import text_of
from pmmhmm.selection.step_log import StepLog

_DEMO_COMMAND = "pmmhmm demo"
_DEMO_MARK = f'<code id="command">{_DEMO_COMMAND}'.encode()
_LARGEST_DEMO_REPORT = 1 << 24
_WRITTEN = {"model_file": "Model", "tables": "Tables", "figures": "Figures", "structures": "Structures"}


def analyze_files(
    files: list[str], output: str, options: dict[str, Any], scheduler: str | None, general: General
) -> bool:
    """Whether the result is trusted."""
    with opened(general) as console:
        with client_of(scheduler) as client:
            running = {"seed": general.seed, "client": client, **general.running()}
            analysis = pmmhmm.analyze(files, output, **options, **running)
        for decision in analysis.decisions:
            console.say("note", decision)
        lines = [text_of(analysis, with_notes=general.quiet)]
        lines += [f"{name}: {options[key]}" for key, name in _WRITTEN.items() if options[key] is not None]
        console.result(analysis.to_dict() | {"report": output}, "\n".join([*lines, f"Report: {output}"]))
    return analysis.trusted


def run_demo(output: str | None, general: General) -> None:
    names = (f"pmmhmm-demo{f'-{count}' * (count > 1)}.html" for count in itertools.count(1))
    output = next(filter(_is_ours_to_write, names)) if output is None else output
    Destinations().file(output)
    if not _is_ours_to_write(output):
        raise OutputError(f"Cannot write {output}: it exists, and is no earlier demo's. Choose another name.")
    with opened(general) as console:
        system = pmmhmm.systems.workload("double_well_poor", general.seed)
        title = "Demo: a double well, split in the wrong place"
        choices, log = Choices(system.n_states, system.lag, seed=general.seed), StepLog()
        draft = read_data(system.trajectories, choices, log, **general.running())
        analysis = run(draft, choices, log, f"{_DEMO_COMMAND} --seed {general.seed}", title)
        msm = pmmhmm.fit_msm(system.trajectories, system.lag, threads=general.threads)
        slowest = {
            "msm": msm.timescales[0],
            "hmm": analysis.model.timescales[0],
            "exact": system.timescales[0],
        }
        analysis.save(output)
        heading = (
            "A particle hops between two wells, but is seen as two labels split in the wrong place.\n"
            f"The slowest timescale in frames, from {analysis.data.n_frames:,} frames at lag {system.lag}:"
        )
        columns = {
            name: [f"{value:.0f}"]
            for name, value in zip(("MSM", "HMM", "exact"), slowest.values(), strict=True)
        }
        moral = (
            f"The Markov state model is {slowest['exact'] / slowest['msm']:.0f} times too fast; the hidden "
        )
        moral += f"Markov model is off by {abs(slowest['hmm'] / slowest['exact'] - 1):.1%}."
        text = Summary(heading, columns, [moral, f"Report: {output}"]).text()
        console.result(analysis.to_dict() | {"slowest_timescale": slowest, "report": output}, text)


def _is_ours_to_write(name: str) -> bool:
    path = Path(os.path.expanduser(name))  # noqa: PTH111 - Path.expanduser fails on names such as "~x.html"
    if not os.path.lexists(path):
        return True
    try:
        return (
            path.is_file() and path.stat().st_size < _LARGEST_DEMO_REPORT and _DEMO_MARK in path.read_bytes()
        )
    except OSError:
        return False
