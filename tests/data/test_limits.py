"""Large and hostile input, in a process whose memory and open files are capped."""

import gzip
import io
import os
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import pytest

from pmmhmm import LimitError, limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
import pmmhmm
for path in sys.argv[1:]:
    try:
        print(pmmhmm.load(path).n_frames)
    except pmmhmm.LimitError as error:
        print(error)
peak = [line for line in open("/proc/self/status") if line.startswith("VmHWM")]
print(int(peak[0].split()[1]) // 1024)
"""


def load_capped(*paths):
    """What loading each path printed, and the peak memory in MiB."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", CAPPED, *map(str, paths)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment)
    assert result.returncode == 0, result.stderr
    *lines, peak = result.stdout.splitlines()
    return lines, int(peak)


def npy_header(count):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<i8", "fortran_order": False, "shape": (count,)})
    return header.getvalue()


def test_a_billion_frames_open_without_being_read(tmp_path):
    for folder, files in (("one", 1), ("many", 1000)):
        (tmp_path / folder).mkdir()
        for index in range(files):
            with (tmp_path / folder / f"{index}.npy").open("wb") as file:
                file.write(npy_header(10**9 // files))
                file.truncate(file.tell() + 8 * 10**9 // files)  # a hole, which takes no disk
    lines, peak = load_capped(tmp_path / "one", tmp_path / "many")
    assert lines == [str(10**9)] * 2
    assert peak < 300


def test_bombs_are_refused_before_they_are_unpacked(tmp_path):
    (tmp_path / "rows.gz").write_bytes(gzip.compress(b"0\n" * 2**20) * 2000)
    (tmp_path / "line.gz").write_bytes(gzip.compress(b"0 " * 2**20) * 2000)
    (tmp_path / "npy.gz").write_bytes(gzip.compress(npy_header(10**11)))
    (tmp_path / "gap.csv").write_text("time,x\n0,1\n1,1\n2,1\n1e11,1\n")
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("x.npy", npy_header(10**9))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**12,), "i8", chunks=(1024,))
    variable = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + bytes(1000))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\x01IM"
    (tmp_path / "a.mat").write_bytes(header + struct.pack("<II", 15, len(variable)) + variable)
    lines, peak = load_capped(*tmp_path.iterdir())
    assert len(lines) == 7
    assert all("limit" in line or "gaps" in line for line in lines), lines
    assert peak < 200


def test_too_many_columns(read):
    with pytest.raises(LimitError, match="columns"):
        read(("0.5," * (limits.MAX_COLUMNS + 5) + "1\n") * 2, "all")


def test_too_long_a_line(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 10**6)
    with pytest.raises(LimitError, match="line 2 is longer"):
        read("1\n" + "1" * 2 * 10**6)
