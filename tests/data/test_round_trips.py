"""Writing data in any format and reading it back changes nothing."""

import gzip
import json
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from file_writers import WRITERS, write_abf2
from pmmhmm import load

LABELS = st.integers(-1, 5) | st.integers(0, 10**12)
SIGNAL = st.floats(-1e9, 1e9) | st.floats(allow_infinity=False)
RUNS = st.one_of(
    st.lists(st.lists(values, min_size=3, max_size=30), min_size=1, max_size=3) for values in (LABELS, SIGNAL)
)
TEXT_FORMATS = {
    "column": ("", "{value}\n"),
    "csv": ("time (ps),x\n", "{time},{value}\n"),
    "tsv": ("A title\nx\ttime (ps)\n", "{value}\t{time}\r\n"),
    "decimal commas": ("time (ps);x\n", "{time};{value}\n"),
    "gzip": ("% time(ps) x\n", "{time} {value}\n"),
    "xvg": ('@ xaxis label "Time (ps)"\n', "{time:12g} {value}\n"),
    "plumed": ("#! FIELDS time x\n", " {time:f} {value}\n"),
    "cpptraj": ("#Frame  x\n", "{frame:8} {value}\n"),
    "colvars": ("# step  x\n", "{frame:8} {value} \n"),
}


def assert_same(data, runs):
    assert len(data) == len(runs)
    for array, run in zip(data, runs, strict=True):
        np.testing.assert_array_equal(array, run)


@pytest.mark.parametrize("name", TEXT_FORMATS)
@given(runs=RUNS, dt=st.sampled_from([0.002, 0.1, 1, 2.5, 1000]))
def test_text(name, runs, dt):
    header, row = TEXT_FORMATS[name]
    with tempfile.TemporaryDirectory() as folder:
        for index, run in enumerate(runs):
            text = header + "".join(
                row.format(time=i * dt, frame=i + 1, value=value) for i, value in enumerate(run)
            )
            content = (text.replace(".", ",") if name == "decimal commas" else text).encode()
            Path(folder, str(index)).write_bytes(gzip.compress(content) if name == "gzip" else content)
        data = load(folder)
    assert_same(data, runs)
    assert data.dt == (dt if "time" in row else 1)


def write_npy(folder, arrays):
    for index, array in enumerate(arrays):
        np.save(folder / f"{index}.npy", array)


def write_npz(folder, arrays):
    np.savez_compressed(folder / "a.npz", *arrays)


def write_hdf5(folder, arrays):
    with h5py.File(folder / "a.h5", "w") as file:
        file.update({f"arr_{index}": array for index, array in enumerate(arrays)})


def write_flat_hdf5(folder, arrays):
    with h5py.File(folder / "a.h5", "w") as file:
        file.update({"array": np.concatenate(arrays), "lengths": list(map(len, arrays))})


def write_cells(folder, arrays):
    scipy.io.savemat(folder / "a.mat", {"runs": np.array([*arrays, None], dtype=object)[:-1]})


@pytest.mark.parametrize("write", [write_npy, write_npz, write_hdf5, write_flat_hdf5, write_cells])
@given(runs=RUNS)
def test_binary(write, runs):
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), [np.array(run) for run in runs])
        assert_same(load(folder), runs)


NAMES = ["force", "extension", "height"]


def long_rows(runs, dt, label=int):
    rows = [
        [label(n + 1), i * dt, *frame] for n, run in enumerate(runs) for i, frame in enumerate(run.tolist())
    ]
    return [["molecule", "time (s)", *NAMES[: runs[0].shape[1]]], *rows]


def long_table(runs, dt):
    header, *rows = long_rows(runs, dt)
    return pytest.importorskip("pandas").DataFrame(rows, columns=header)


def named(run):
    return dict(zip(NAMES, run.T, strict=False))


def long_text(delimiter, label=int, decimal=".", encoding="utf-8", end="\n"):
    def write(path, runs, dt):
        text = "".join(delimiter.join(map(str, row)) + end for row in long_rows(runs, dt, label))
        path.write_bytes(text.replace("nan", "NA").replace(".", decimal).encode(encoding))

    return write


def grace(path, runs, dt):
    text = '@ xaxis label "Time (s)"\n'
    for graph, name in enumerate(named(runs[0])):
        text += f'@ with g{graph}\n@ yaxis label "{name}"\n'
        for run in runs:
            text += "".join(f"{i * dt} {value}\n" for i, value in enumerate(run[:, graph])) + "&\n"
    path.write_text(text)


def colvar(path, runs, dt):
    path.mkdir()
    for n, run in enumerate(runs):
        table = np.column_stack([dt * 1e12 * np.arange(len(run)), run])
        np.savetxt(path / f"COLVAR.{n}", table, header=f"! FIELDS time {' '.join(named(run))}", comments="#")


def flat_npz(path, runs, dt):
    with path.open("wb") as file:
        np.savez(file, **named(np.concatenate(runs)), lengths=list(map(len, runs)), dt_s=dt)


def hdf5_groups(path, runs, dt):
    with h5py.File(path, "w") as file:
        for n, run in enumerate(runs):
            file.create_group(f"molecule {n}").update(named(run) | {"time (s)": dt * np.arange(len(run))})


def struct_array(path, runs, dt):
    traces = [(dt * np.arange(len(run)), *run.T) for run in runs]
    scipy.io.savemat(
        path, {"traces": np.array(traces, [(name, object) for name in ("time_s", *named(runs[0]))])}
    )


def smd_json(path, runs, dt):
    traces = [{"index": dt * np.arange(len(run)), "values": named(run)} for run in runs]
    path.write_text(json.dumps({"data": traces}, default=np.ndarray.tolist))


def tdms(path, runs, dt):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(path) as writer:
        for n, run in enumerate(runs):
            channels = named(run).items()
            writer.write_segment(
                [nptdms.ChannelObject(f"run {n}", *each, {"wf_increment": dt}) for each in channels]
            )


def abf(path, runs, dt):
    pytest.importorskip("pyabf")
    write_abf2(path, runs, 1e6 * dt, list(named(runs[0])), ["pN"] * runs[0].shape[1])


def sheets(write):
    def rows(run, dt):
        return [[None if cell != cell else cell for cell in row[1:]] for row in long_rows([run], dt)]

    def write_all(path, runs, dt):
        pytest.importorskip("python_calamine")
        write(path, {f"s{n}": rows(run, dt) for n, run in enumerate(runs)})

    return write_all


FORMS = {
    "long CSV": long_text(","),
    "long TSV with names": long_text("\t", "trace {}".format, end="\r\n"),
    "long German CSV": long_text(";", "m{}".format, ",", "utf-16"),
    "Grace": grace,
    "COLVAR": colvar,
    "flat npz": flat_npz,
    "HDF5 groups": hdf5_groups,
    "MATLAB struct array": struct_array,
    "SMD": smd_json,
    "TDMS": tdms,
    "ABF": abf,
    **{kind: sheets(write) for kind, write in WRITERS.items()},
    "DataFrame": lambda _, runs, dt: long_table(runs, dt),
    "sorted by time": lambda _, runs, dt: long_table(runs, dt).sort_values(["time (s)", "molecule"]),
    "MultiIndex": lambda _, runs, dt: long_table(runs, dt).set_index(["molecule", "time (s)"]),
    "groupby": lambda _, runs, dt: long_table(runs, dt).groupby("molecule"),
    "dict of lists": lambda _, runs, dt: (
        {name: [run[:, i] for run in runs] for i, name in enumerate(named(runs[0]))} | {"dt_s": dt}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_set_of_traces_in_any_form(tmp_path, form):
    for seed in range(8):
        rng = np.random.default_rng([seed, *form.encode()])
        width, dt = rng.integers(1, 4), float(rng.choice([5e-5, 0.002, 0.1, 0.5]))
        scale = rng.choice([0.125, 1, 1024])  # these values are exact in single precision too
        runs = [
            scale * rng.integers(-50, 999, (rng.integers(3, 40), width)) for _ in range(rng.integers(1, 6))
        ]
        runs[0][1, 0] = np.nan if seed % 2 else 0
        path = tmp_path / str(seed)
        source = FORMS[form](path, runs, dt)
        data = load(path if source is None else source, NAMES[:width])
        assert_same(data, [run if width > 1 else run[:, 0] for run in runs])
        assert data.dt * (1e-12 if data.time_unit == "ps" else 1) == pytest.approx(dt, rel=1e-9)
