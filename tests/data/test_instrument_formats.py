"""ABF, TDMS, spreadsheets and SMD."""

import datetime
import gzip
import json
import sys

import h5py
import numpy as np
import pytest
import scipy.io

from file_writers import WRITERS, write_abf2
from pmmhmm import DataWarning, FormatError, InputError, LimitError, MissingExtraError, load

A, B = [0.5, 1.25, -2.0, 0.75, 3.5], [4.5, 2.25, 1.5, -1.25, 0.25]


def lists(data):
    return [np.nan_to_num(array, nan=-1).tolist() for array in data]


class TestAbf:
    @pytest.fixture(autouse=True)
    def pyabf(self):
        with np.printoptions():
            return pytest.importorskip("pyabf")

    def test_version_1(self, pyabf, tmp_path):
        sweeps = np.random.default_rng(0).normal(size=(3, 2000))
        pyabf.abfWriter.writeABF1(sweeps, tmp_path / "a", 3000, "pA")
        data = load(tmp_path / "a")
        np.testing.assert_allclose(data, sweeps, atol=1e-3)
        assert (data.dt, data.time_unit, data.signal_unit) == (1 / 3000, "s", "pA")

    @pytest.mark.parametrize("lengths", [(5, 5), (5, 3, 4)])
    def test_version_2_with_two_channels(self, tmp_path, lengths):
        sweeps = [np.column_stack([A, B])[:length] + index for index, length in enumerate(lengths)]
        path = write_abf2(tmp_path / "a", sweeps, 50, ["Im", "Vm"], ["pA", "mV"])
        assert lists(load(path, "all")) == lists(sweeps)
        data = load(path, "Vm")
        assert (lists(data), data.dt, data.signal_unit) == (lists(each[:, 1] for each in sweeps), 5e-5, "mV")
        with pytest.raises(InputError, match=r'0 "Im \(pA\)", 1 "Vm \(mV\)"'):
            load(path)
        path.write_bytes(path.read_bytes()[:-8])
        with pytest.raises(FormatError):
            load(path, "Im")

    def test_real_file(self, shared_data):
        data = load(shared_data / "formats" / "ion_channels_5_drift.abf")
        record = np.load(shared_data / "ion_channels_5_drift.npz")["current"]
        assert (len(data), data.dt, data.signal_unit) == (1, 1 / 9986, None)
        assert np.corrcoef(data[0], record[: len(data[0])])[0, 1] > 0.999

    def test_without_the_library(self, read, monkeypatch):
        monkeypatch.setitem(sys.modules, "pyabf", None)
        with pytest.raises(MissingExtraError, match="pip install"):
            read(b"ABF2" + bytes(range(100)))


class TestTdms:
    WAVE = (("wf_increment", 0.002), ("unit_string", "pN"))

    @pytest.fixture
    def write(self, tmp_path):
        nptdms = pytest.importorskip("nptdms")

        def write(*channels):
            with nptdms.TdmsWriter(tmp_path / "a") as writer:
                writer.write_segment(
                    [nptdms.ChannelObject(g, c, np.array(x), dict(p)) for g, c, x, p in channels]
                )
            return tmp_path / "a"

        return write

    def test_groups_are_trajectories_and_channels_are_columns(self, write):
        channels = [
            ("early", "Force", A),
            ("early", "x", B),
            ("late", "Force", B[:3]),
            ("late", "x", A[:3]),
        ]
        path = write(*[(*channel, self.WAVE) for channel in channels], ("settings", "gains", [1, 2], ()))
        data = load(path, "force")
        assert (lists(data), data.dt, data.time_unit, data.signal_unit) == ([A, B[:3]], 0.002, "s", "pN")
        assert load(path, "all", dataset="early")[0].T.tolist() == [A, B]

    def test_a_channel_of_times(self, write):
        data = load(write(("g", "Time", np.arange(5) * 4, {"unit_string": "ms"}), ("g", "x", A, {})))
        assert (lists(data), data.dt, data.time_unit) == ([A], 4, "ms")

    def test_channels_at_different_rates_need_a_choice(self, write):
        path = write(("g", "fast", A, self.WAVE), ("g", "slow", B[:2], {"wf_increment": 0.5}))
        with pytest.raises(InputError, match="differ in their rate"):
            load(path, "all")
        assert (lists(load(path, "slow")), load(path, 0).dt) == ([B[:2]], 0.002)

    def test_a_file_that_was_cut_short(self, write):
        path = write(("g", "x", A, self.WAVE))
        path.write_bytes(path.read_bytes()[:-12])
        with pytest.warns(DataWarning, match="cut short"):
            assert lists(load(path)) == [A[:3]]


@pytest.mark.parametrize("kind", WRITERS)
class TestSpreadsheets:
    @pytest.fixture
    def write(self, kind, tmp_path):
        pytest.importorskip("python_calamine")
        return lambda **sheets: WRITERS[kind](tmp_path / "book", sheets)

    def test_sheets_are_trajectories(self, write):
        def sheet(values):
            rows = [[None, 0.5 * index, value] for index, value in enumerate(values)]
            return [[], [None, "Hairpin; day 2"], [], [None, "Time", "Force"], [None, "ms", "pN"], *rows]

        path = write(
            first=sheet([*A, None, *A]), empty=[], second=sheet(B), about=[["Rate", 2000], ["Gain", 5]]
        )
        with pytest.warns(DataWarning, match='the sheet "about"'):
            data = load(path)
        assert (lists(data), data.dt, data.time_unit, data.signal_unit) == (
            [[*A, -1, *A], B],
            0.5,
            "ms",
            "pN",
        )
        assert lists(load(path, dataset="sec*")) == [B]
        with pytest.raises(InputError, match="no sheet 'third'"):
            load(path, dataset="third")

    def test_merged_names_and_numbers_as_text(self, write):
        names = ["a", *[None] * 4, "b", *[None] * 4]
        rows = [[name, str(value).replace(".", ",")] for name, value in zip(names, A + B, strict=True)]
        assert lists(load(write(s=[["Molecule", "E"], *rows]))) == [A, B]

    def test_an_empty_cell_in_a_lone_column_is_a_missing_frame(self, write):
        assert lists(load(write(s=[[1], [None], [2]]))) == [[1, -1, 2]]

    def test_dates(self, write):
        start = datetime.datetime(2024, 3, 1, 23, 59, 56)
        data = load(
            write(
                s=[["when", "x"], *([start + datetime.timedelta(seconds=2 * i), x] for i, x in enumerate(A))]
            )
        )
        assert (lists(data), data.dt, data.time_unit) == ([A], 2, "s")

    def test_damage(self, write):
        path = write(s=[[value] for value in A])
        path.write_bytes(path.read_bytes()[:700])
        with pytest.raises(FormatError):
            load(path)


def test_a_stray_cell_far_away_is_refused(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(LimitError, match="XFD1000000"):
        load(tmp_path / "a.xlsx")


def smd(first_version, lengths=(5, 3)):
    traces = [
        {
            "id": f"trace{length}",
            "attr": {"crop": [1, length]},
            "index": [0.1 * (frame + 1) for frame in range(length)],
            "values": np.column_stack([A, B])[:length].tolist()
            if first_version
            else {"donor": A[:length], "acceptor": B[:length]},
        }
        for length in lengths
    ]
    described = {"columns": ["donor", "acceptor"]} if first_version else {"types": {"index": "float"}}
    return {"desc": "two traces", "attr": {"levels": [0.2, 0.7]}, **described, "data": traces}


def write_mat(path, document):
    fields = list(document["data"][0])
    traces = np.array(
        [tuple(trace.values()) for trace in document["data"]], [(field, object) for field in fields]
    )
    columns = {"columns": np.array(document["columns"], object)} if "columns" in document else {}
    scipy.io.savemat(path, {"dataset": document | columns | {"data": traces}})


SMD_WRITERS = {
    "json": lambda path, document: path.write_text(json.dumps(document, indent=1)),
    "gzip": lambda path, document: path.write_bytes(gzip.compress(json.dumps(document).encode())),
    "mat": write_mat,
}


@pytest.mark.parametrize("lengths", [(5, 3), (5,)])
@pytest.mark.parametrize("first_version", [False, True])
@pytest.mark.parametrize("kind", SMD_WRITERS)
def test_smd(tmp_path, kind, first_version, lengths):
    SMD_WRITERS[kind](tmp_path / "a", smd(first_version, lengths))
    data = load(tmp_path / "a", ["donor", "acceptor"])
    assert ([run.T.tolist() for run in data], data.dt) == ([[A[:n], B[:n]] for n in lengths], 0.1)
    assert lists(load(tmp_path / "a", "acceptor")) == [B[:n] for n in lengths]
    with pytest.raises(InputError, match=r"values/acceptor.*values/donor"):
        load(tmp_path / "a")


def test_smd_in_matlab_73(tmp_path):
    with h5py.File(tmp_path / "a", "w", userblock_size=512) as file:
        file.update(
            {
                "#refs#/a": [[1, 2, 3, 4, 5]],
                "#refs#/b": [[1, 2, 3]],
                "#refs#/c/fret": [A],
                "#refs#/d/fret": [B[:3]],
            }
        )
        for field, names in (("index", "ab"), ("values", "cd")):
            file.create_dataset(
                f"data/{field}", data=[[file[f"#refs#/{n}"].ref for n in names]], dtype=h5py.ref_dtype
            )
    with (tmp_path / "a").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    data = load(tmp_path / "a")
    assert (lists(data), data.time_unit) == ([A, B[:3]], "frames")


def test_tmaven_starts_and_ends(tmp_path):
    raw = np.random.default_rng(0).normal(size=(3, 40, 2))
    with h5py.File(tmp_path / "a", "w") as file:
        file.update({"d/data/raw": raw, "d/tMAVEN/pre_list": [5, 0, 7], "d/tMAVEN/post_list": [30, 40, 7]})
        file["d"].attrs["format"] = "SMD"
    assert lists(load(tmp_path / "a", "all")) == lists([raw[0, 5:30], raw[1], []])
    assert lists(load(tmp_path / "a", "acceptor")) == lists([raw[0, 5:30, 1], raw[1, :, 1], []])


def test_json_of_other_kinds(read):
    assert lists(read("[[1, 2, null], [3, 4]]")) == [[1, 2, -1], [3, 4]]
    assert read('[{"time_s": 0, "x": 1.5}, {"time_s": 2, "x": 0.5}]').dt == 2
    assert lists(read('{"x": ["1.5", "n/a", 2]}')) == [[1.5, -1, 2]]
    with pytest.raises(FormatError, match="no array of numbers"):
        read('{"data": [{"index": [1, 2], "values": {"x": ["a", "b"]}}]}')
    assert lists(read("[2024] a title\n1\n2\n")) == [[1, 2]]
    with pytest.raises(FormatError, match="cut short"):
        read('{"data": [1, 2')


def test_axon_text_file(read):
    header = 'ATF\t1.0\n2\t3\n"AcquisitionMode=Episodic Stimulation"\n"Signals="\t"IN 0"\t"IN 0"\n'
    header += '"Time (s)"\t"Trace #1 (pA)"\t"Trace #2 (pA)"\n'
    with pytest.warns(DataWarning, match="above the table"):
        data = read(
            header + "".join(f"{i * 1e-4:g}\t{a}\t{b}\n" for i, (a, b) in enumerate(zip(A, B, strict=True)))
        )
    assert (lists(data), data.dt, data.signal_unit) == ([A, B], 1e-4, "pA")
