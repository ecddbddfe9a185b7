"""Writing data in any format and reading it back changes nothing."""

import gzip
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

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
