"""The commands and their help. Each imports the module that does its work only when it runs."""

from typing import Annotated, Any, Literal

from cyclopts import App, CycloptsError, Parameter

import pmmhmm
from pmmhmm.cli.exits import Exit, UsageError
from pmmhmm.cli.options import (
    Corrections,
    Files,
    Fitting,
    General,
    Rates,
    Reading,
    Scheduler,
    Signal,
    trajectories_named,
)

States = Annotated[int, Parameter(help="The number of hidden states.")]
Restarts = Annotated[int, Parameter(help="Further fits from random starts. The best is kept.")]
Correct = Annotated[
    bool, Parameter(help="Test for bleaching, drift and own levels, and correct what is found.")
]
_READING, _SIGNAL, _FITTING, _GENERAL = Reading(), Signal(), Fitting(), General()
_CORRECTIONS, _RATES = Corrections(), Rates()

app = App(
    name="pmmhmm",
    help="""Metastable states and rates from simulations and single-molecule traces.

Example calls:
  pmmhmm demo
  pmmhmm analyze trace.csv -o report.html
  pmmhmm fit runs/*.npy --states 3 --lag 70 --dt "10 ns"
""",
    help_format="plaintext",
    version=lambda: f"pmmhmm {pmmhmm.__version__}",
    default_parameter=Parameter(negative=()),
)


def run(arguments: list[str]) -> Exit | None:
    try:
        command, bound, _ = app.parse_args(arguments, print_error=False, exit_on_error=False)
    except CycloptsError as error:
        named = [word for word in arguments[:1] if word in app and not word.startswith("-")]
        problem = " ".join(str(error).split()).removesuffix(".")
        raise UsageError(f"{problem}. See: {' '.join(['pmmhmm', *named, '--help'])}") from error
    return command(*bound.args, **bound.kwargs)


@app.command(sort_key=0)
def analyze(
    files: Files,
    /,
    *,
    output: Annotated[str, Parameter(alias="-o")] = "report.html",
    states: int | None = None,
    lag: str | None = None,
    samples: int = 200,
    restarts: Restarts = 0,
    title: str | None = None,
    save: Annotated[str | None, Parameter(alias="--model")] = None,
    tables: str | None = None,
    figures: str | None = None,
    figure_format: Literal["svg", "pdf", "png"] = "svg",
    structures: str | None = None,
    set_aside: str | None = None,
    max_states: int = 20,
    strict: bool = False,
    scheduler: Scheduler = None,
    reading: Reading = _READING,
    signal: Signal = _SIGNAL,
    corrections: Corrections = _CORRECTIONS,
    rates: Rates = _RATES,
    fitting: Fitting = _FITTING,
    general: General = _GENERAL,
) -> Exit:
    """Do the whole job, from files to a report.

    Reads the files, finds the model that suits them, says whether to trust it, and writes one HTML page. What is not given is chosen from the data.

    Example calls:
      pmmhmm analyze trace.csv -o report.html
      pmmhmm analyze runs/ --dt "10 ns" --states 3 --lag "0.7 us"
      pmmhmm analyze molecules/*.txt --scheme "L <-> H" --tables csv --strict
      pmmhmm analyze runs/*.xtc --topology protein.pdb --structures states/

    Parameters
    ----------
    output
        The report to write.
    states
        The number of hidden states. By default it is chosen.
    lag
        In frames, or a time such as "0.7 us". By default it is chosen.
    samples
        Bootstrap samples for the error bars, or 0 for none.
    title
        The heading of the report.
    save
        Also save the model to this file.
    tables
        Also write the tables as CSV into this folder.
    figures
        Also write the figures into this folder.
    figure_format
        The format of those figures.
    structures
        Also write frames of each state into this folder, as PDB files. It needs coordinates.
    set_aside
        The trajectories to leave out, such as 0,7, counted from 0, or none. By default, molecules that never move.
    max_states
        The most states to consider, in a model at a lag.
    strict
        End with the exit code 8 if the result is in doubt.
    """  # noqa: E501 - the help is wrapped to the terminal
    from pmmhmm.cli.reporting import analyze_files

    options: dict[str, Any] = {"n_states": states, "lag": lag, "n_samples": samples, "restarts": restarts}
    options |= {
        "title": title,
        "model_file": save,
        "tables": tables,
        "figures": figures,
        "figure_format": figure_format,
    }
    options |= {
        "structures": structures,
        "set_aside": trajectories_named(set_aside),
        "max_states": max_states,
    }
    options |= reading.keywords() | signal.keywords() | vars(corrections) | rates.keywords() | vars(fitting)
    trusted = analyze_files(files, output, options, scheduler, general)
    return Exit.IN_DOUBT if strict and not trusted else Exit.DONE


@app.command(sort_key=1)
def fit(
    files: Files,
    /,
    *,
    states: int | None = None,
    lag: str | None = None,
    save: Annotated[str | None, Parameter(alias=("--output", "-o"))] = None,
    init: str | None = None,
    populations: str | None = None,
    restarts: Restarts = 0,
    checkpoint: str | None = None,
    correct: Correct = False,
    scheduler: Scheduler = None,
    reading: Reading = _READING,
    signal: Signal = _SIGNAL,
    corrections: Corrections = _CORRECTIONS,
    rates: Rates = _RATES,
    fitting: Fitting = _FITTING,
    general: General = _GENERAL,
) -> None:
    """Fit one model, and print its populations, lifetimes and timescales.

    Example calls:
      pmmhmm fit runs/*.npy --states 3 --lag 70 --dt "10 ns"
      pmmhmm fit trace.csv --bins 30 --states 2 --lag 1 --save model.pmmhmm
      pmmhmm fit fret.txt --outputs gaussian --states 3 --lag 1 --json
      pmmhmm fit molecules/*.txt --fret --correct --scheme "L <-> H" --exposure 1

    Parameters
    ----------
    states
        The number of hidden states. It is needed, unless there is a scheme.
    lag
        In frames, or a time such as "0.7 us". It is needed, unless there is a scheme or an exposure.
    save
        Save the model to this file.
    init
        Start from this saved model.
    populations
        Hold the populations at these values, such as 0.25,0.75.
    checkpoint
        Keep the state of the fit in this file, and go on from it if it exists.
    """
    if states is None and rates.scheme is None:
        raise UsageError("Give --states and --lag, or --scheme. See: pmmhmm fit --help")
    if lag is None and rates == _RATES:
        raise UsageError("Give --lag with --states, or else --scheme. See: pmmhmm fit --help")
    from pmmhmm.cli.estimating import Job, fit_files

    options = {"n_states": states, "lag": lag, "restarts": restarts, **rates.keywords()}
    options |= signal.keywords() | vars(corrections) | vars(fitting)
    job = Job(files, options, correct, reading, general, scheduler)
    fit_files(job, save=save, init=init, populations=populations, checkpoint=checkpoint)


@app.command(sort_key=2)
def timescales(
    files: Files,
    /,
    *,
    states: States,
    lags: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    intervals: bool = False,
    plot: Annotated[str | None, Parameter(alias=("--output", "-o"))] = None,
    csv: str | None = None,
    correct: Correct = False,
    scheduler: Scheduler = None,
    reading: Reading = _READING,
    signal: Signal = _SIGNAL,
    corrections: Corrections = _CORRECTIONS,
    fitting: Fitting = _FITTING,
    general: General = _GENERAL,
) -> None:
    """Scan the timescales over lags, as a table and a plot.

    Example calls:
      pmmhmm timescales runs/*.npy --states 3 --dt "10 ns" --plot scan.pdf
      pmmhmm timescales trace.csv --bins 30 --states 2 --lags 1,2,5,10 --intervals

    Parameters
    ----------
    lags
        In frames or as times, such as 1,2,5 or "2 ms,5 ms". By default they are chosen.
    intervals
        Add 95% bootstrap intervals.
    plot
        Draw the scan to this .svg, .pdf or .png file.
    csv
        Write the table to this CSV file.
    """
    from pmmhmm.cli.estimating import Job, scan_files

    options = {"n_states": states} | signal.keywords() | vars(corrections) | vars(fitting)
    job = Job(files, options, correct, reading, general, scheduler)
    scan_files(job, lags, intervals=intervals, plot=plot, csv=csv)


@app.command(sort_key=3)
def decode(
    model: str,
    files: Files,
    /,
    *,
    output: Annotated[str | None, Parameter(alias="-o")] = None,
    posteriors: bool = False,
    reading: Reading = _READING,
    general: General = _GENERAL,
) -> None:
    """Give each frame its state on the most likely path of a saved model.

    Example calls:
      pmmhmm decode model.pmmhmm trace.csv > states.txt
      pmmhmm decode model.pmmhmm huge.npy -o states.npy
      pmmhmm decode model.pmmhmm runs/ --posteriors -o probabilities.csv
      pmmhmm decode model.pmmhmm new_run.xtc -o states.csv

    Parameters
    ----------
    model
        A file from fit --save or analyze --save.
    output
        A .npy file (trajectories end to end), a .npz file or a folder (an array for each), a .csv file, or text. By default a line for each frame is printed.
    posteriors
        Give the probability of each state at each frame instead.
    """  # noqa: E501
    from pmmhmm.cli.decoding import decode_files

    decode_files(model, files, output, posteriors, reading, general)


@app.command(sort_key=4)
def next_starts(
    model: str,
    files: Files,
    /,
    *,
    count: Annotated[int, Parameter(alias="-n")] = 10,
    structures: str | None = None,
    reading: Reading = _READING,
    general: General = _GENERAL,
) -> None:
    """Choose the frames from which new runs would most narrow the slowest timescales.

    Example calls:
      pmmhmm next-starts model.pmmhmm runs/*.xtc -n 20 --topology protein.pdb --structures starts/
      pmmhmm next-starts model.pmmhmm runs/*.npy --json

    Parameters
    ----------
    model
        A file from fit --save or analyze --save.
    count
        The number of new runs.
    structures
        Write each frame into this folder, as a PDB file with all atoms and the box. It needs --topology.
    """
    from pmmhmm.cli.starting import choose_starts

    choose_starts(model, files, count, structures, reading, general)


@app.command(sort_key=5)
def inspect(files: Files, /, *, reading: Reading = _READING, general: General = _GENERAL) -> None:
    """Show how data files are understood, or what a model file holds.

    Example calls:
      pmmhmm inspect COLVAR --column phi
      pmmhmm inspect model.pmmhmm --json
    """
    from pmmhmm.cli.inspecting import inspect_files

    inspect_files(files, reading, general)


@app.command(sort_key=6)
def demo(*, output: Annotated[str | None, Parameter(alias="-o")] = None, general: General = _GENERAL) -> None:
    """Fit a poorly clustered double well, compare with the exact answer, and write a report.

    Example calls:
      pmmhmm demo
      pmmhmm demo -o double-well.html

    Parameters
    ----------
    output
        The report to write; pmmhmm-demo.html by default. Only an earlier demo's is replaced.
    """
    from pmmhmm.cli.reporting import run_demo

    run_demo(output, general)
