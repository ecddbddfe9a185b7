"""The examples in the README, the manual and the docstrings run.

A page runs from top to bottom in an empty folder: its `python` blocks in one namespace, and the lines of
its other blocks that call `pmmhmm`.
"""

import doctest
import importlib
import re
import shlex
import sys
import textwrap
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pmmhmm
from pmmhmm.cli import main
from pmmhmm.cli.commands import app

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGE = Path(pmmhmm.__file__).parent
MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]

BLOCK = re.compile(r"^ *```(?P<language>\w*)[^\n]*\n(?P<body>.*?)^ *```", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"(?:^|&& )(?:\$ )?(?:\S*/)?pmmhmm +([a-z-].*?)(?=$| [>|&])", re.MULTILINE)
OPTIONAL = {"dask", "deeptime", "distributed", "mdtraj", "pandas"}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PMMHMM_TRACEBACK", "1")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs(page):
    try:
        if page.name.startswith("tutorial-"):
            follow_tutorial(page)
        else:
            run_page(page)
    except ImportError as error:
        missing = getattr(error.__cause__ or error, "name", None) or ""
        if missing.partition(".")[0] not in OPTIONAL:
            raise
        pytest.skip(f"{page.name} needs {missing}")


@pytest.mark.parametrize("name", MODULES_WITH_EXAMPLES)
def test_docstring_examples_run(name):
    results = doctest.testmod(importlib.import_module(name), verbose=False)
    assert results.attempted and not results.failed


def test_reference_lists_every_public_name():
    listed = re.findall(
        r"^::: \S*\.(\w+)$", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.MULTILINE
    )
    assert set(pmmhmm.__all__) <= set(listed)


def follow_tutorial(page):
    """A newcomer meets no warning, gets the page's figures, and finds the exact answer."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", pmmhmm.PmmhmmWarning)
        namespace = run_page(page)
    shown = re.findall(r"\(images/(.*?)\)", page.read_text("utf-8"))
    assert sorted(shown) == sorted(path.name for path in Path().glob("*.png"))

    for quantity, exact in EXACT[page.stem](namespace):
        low, high = namespace["errors"].interval(quantity)
        assert np.all((low <= exact) & (exact <= high))


# For each tutorial, quantities whose intervals must hold their exact values.
EXACT = {
    "tutorial-fret": lambda page: [("rate_matrix", page["recording"].rate_matrix)],
    "tutorial-ion-channels": lambda page: [("rate_matrix", page["recording"].rate_matrix)],
    "tutorial-simulations": lambda page: [
        ("timescales", [127.4, 6.284]),
        (page["k_on"], 1.576e8),
        (page["k_off"], 4e6),
        (page["k_d"], 0.02538),
    ],
    "tutorial-single-molecule": lambda page: [
        ("timescales", pmmhmm.systems.force_trace(length=1).timescales / 10)
    ],
}


def run_page(page):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        body = textwrap.dedent(block["body"])
        if block["language"] == "python":
            lines_above = "\n" * text.count("\n", 0, block.start("body"))  # for the traceback
            exec(compile(lines_above + body, str(page), "exec"), namespace)
        else:
            for command in COMMAND.findall(body.replace("\\\n", " ")):
                run_command(shlex.split(command, comments=True))
    return namespace


def run_command(arguments):
    print("pmmhmm", shlex.join(arguments), file=sys.stderr)
    if any(argument.startswith("--scheduler") for argument in arguments):
        app.parse_args(arguments, exit_on_error=False)  # an example's address is nobody's to connect to
        return
    for argument in arguments:
        if argument in STAND_INS and not any(Path().glob(argument)):
            path = Path(argument.replace("*", "0"))
            path.parent.mkdir(exist_ok=True)
            STAND_INS[argument](path)
    assert main(arguments) == 0


def write_trace(path):
    (force,) = pmmhmm.systems.force_trace(length=20_000).trajectories
    table = np.column_stack([np.arange(len(force)), force])
    np.savetxt(path, table, fmt="%.3f", delimiter=",", header="time (ms),force (pN)")


def write_labels(path):
    np.save(path, pmmhmm.systems.hmm_workload(3, 12, [100_000], dwell=500).trajectories[0])


# The reader's own files, which commands name and no page makes.
STAND_INS = {
    "trace.csv": write_trace,
    "fret.txt": write_trace,
    "runs/*.npy": write_labels,
    "huge.npy": write_labels,
}
