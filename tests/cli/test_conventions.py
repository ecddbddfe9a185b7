"""Help, errors, exit codes, signals, pipes and memory."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import pmmhmm

COMMANDS = ("analyze", "fit", "timescales", "decode", "next-starts", "inspect", "demo")
PMMHMM = [sys.executable, "-m", "pmmhmm"]
MODEL = "--states 2 --lag 1"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's signals and limits")


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_and_the_common_options(run, command):
    shown = run(command, "--help")
    assert shown.code == 0
    assert all(
        word in shown.out for word in (f"  pmmhmm {command}", "--json", "--threads", "--seed", "--quiet")
    )


def test_version(run):
    assert run("--version").out.split() == ["pmmhmm", pmmhmm.__version__]


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [("fit --help", "numpy"), (f"fit labels.npy {MODEL}", "matplotlib jinja2 h5py pandas sklearn dask")],
)
def test_imports_are_lazy(arguments, absent, labels, tmp_path):
    script = (
        f"import sys; from pmmhmm.cli import main; assert main({arguments.split()}) == 0; "
        f"assert not set({absent.split()}) & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("fit labels.npy --lag 1", 2, "--states"),
        (f"fit labels.npy {MODEL} --colour red", 2, "--colour"),
        (f"fit labels.npy {MODEL} --bins many", 2, "--bins takes"),
        (f"fit labels.npy {MODEL} --threads 0", 2, "--threads"),
        ("fit labels.npy --states 2", 2, "--lag"),
        ("fit labels.npy --scheme 2 --exposure half", 2, "--exposure takes"),
        ("analyze labels.npy --set-aside first", 2, "--set-aside takes"),
        ("analyze labels.npy --scheme 2 --lag 5", 3, "lag of one frame"),
        ("analyze labels.npy --structures states", 3, "need coordinate files"),
        (f"fit labels.npy {MODEL} --outputs lognormal", 3, "von_mises"),
        ("fitt", 2, "fitt"),
        (f"fit absent.npy {MODEL}", 3, "no such file"),
        (f"fit labels.npy {MODEL} --dt 10kg", 3, "not a unit of time"),
        ("fit labels.npy --states 2 --lag 50000", 3, "too long"),
        ("fit labels.npy --states 11 --lag 1", 3, "more states"),
        (f"fit force.csv {MODEL}", 3, "with --column"),
        (f"fit force.csv {MODEL} --column force", 3, "use --bins or --outputs gaussian"),
        ("analyze labels.npy --lag 50000", 3, "too long"),
        ("decode absent labels.npy", 3, "model file"),
        (f"fit empty.txt {MODEL}", 4, "no rows"),
        ("decode labels.npy labels.npy", 4, "not a pmmhmm model"),
        (f"fit labels.npy {MODEL} -o labels.npy", 5, "one of the inputs"),
        (f"fit labels.npy {MODEL} --checkpoint labels.npy", 5, "one of the inputs"),
        ("decode empty.txt labels.npy -o empty.txt", 5, "one of the inputs"),
        ("analyze empty.txt -o absent/report.html", 5, "folder does not exist"),
        ("timescales labels.npy --states 2 -o scan.doc", 5, ".svg"),
        ("fit labels.npy --states 1000 --lag 1", 6, "at most"),
    ],
)
def test_an_error_is_one_line_with_its_own_code(run, labels, force, arguments, code, words):
    Path("empty.txt").touch()
    result = run(*arguments.split())
    assert (result.code, result.out, result.err.count("\n")) == (code, "", 1)
    assert result.err.startswith("pmmhmm: error: ")
    assert words in result.err
    assert sorted(path.name for path in Path().iterdir()) == ["empty.txt", "force.csv", "labels.npy"]


def test_control_characters_do_not_reach_the_terminal(run):
    assert run("inspect", "a\x1b[2J\nb").err.startswith("pmmhmm: error: a\\x1b[2J b: ")


def test_a_missing_library_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "mdtraj", None)
    for name in ("run.xtc", "protein.pdb"):
        Path(name).write_text("unread")
    result = run("inspect", "run.xtc", "--topology", "protein.pdb")
    assert (result.code, "mdtraj" in result.err.lower()) == (7, True)


def test_a_failure_leaves_the_old_output_whole(run, labels):
    run("fit", "labels.npy", *MODEL.split(), "-o", "model")
    np.save("bad.npy", [0, 1.5])
    Path("states.npy").write_text("old")
    assert run("decode", "model", "bad.npy", "-o", "states.npy").code == 3
    assert (Path("states.npy").read_text(), len(list(Path().iterdir()))) == ("old", 4)


@on_linux
def test_a_closed_pipe_is_quiet(run, labels):
    run("fit", "labels.npy", *MODEL.split(), "-o", "model")
    reader, writer = os.pipe()
    os.close(reader)
    for arguments in (["decode", "model", "labels.npy"], ["inspect", "model"]):
        result = subprocess.run([*PMMHMM, *arguments], stdout=writer, stderr=subprocess.PIPE)
        assert (result.returncode, result.stderr) == (141, b"")
    os.close(writer)


@on_linux
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_fit_quietly(stop, tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).integers(50, size=2_000_000, dtype=np.int8))
    endless = "fit noise.npy --states 12 --lag 1 --tol 0 --max-iter 1000000 --checkpoint state -o model"
    with subprocess.Popen(
        [*PMMHMM, *endless.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
    ) as process:
        while process.poll() is None and not (tmp_path / "state").exists():
            time.sleep(0.05)
        process.send_signal(stop)
        assert (process.communicate()[1], process.returncode) == (b"", 128 + stop)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["noise.npy", "state"]


@on_linux
def test_mapped_data_larger_than_the_memory_limit(labels, tmp_path):
    repeats, limit = 1250, 350_000  # 400 MB of frames; the limit is in kB
    frames = np.lib.format.open_memmap(tmp_path / "huge.npy", "w+", np.int64, (repeats * len(labels),))
    frames.reshape(repeats, -1)[:] = labels
    for arguments in (
        "fit huge.npy --states 2 --lag 20 --max-iter 2 -o model",
        "decode model huge.npy -o out.npy",
    ):
        command = [
            "sh",
            "-c",
            f'ulimit -d {limit}; exec "$@"',
            "sh",
            *PMMHMM,
            *arguments.split(),
            "--threads=2",
        ]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
    expected = pmmhmm.load_model(tmp_path / "model").viterbi(labels)[0]
    assert np.array_equal(np.load(tmp_path / "out.npy", mmap_mode="r")[-30_000:], expected[-30_000:])
    for name in ("huge.npy", "out.npy"):
        (tmp_path / name).unlink()
