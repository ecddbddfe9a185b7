import gzip

import h5py
import numpy as np
import pytest
import scipy.io

from pmmhmm import DataWarning, FormatError, InputError, load
from pmmhmm.io import files
from pmmhmm.loading import expand_paths

A, B = [0, 0, 1, 2, 1], [2, 0, 1]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


def lists(data):
    return [array.tolist() for array in data]


def save(path, array):
    with path.open("wb") as file:
        np.save(file, array)
    return path


def savez(path, *arrays, **named):
    with path.open("wb") as file:
        np.savez(file, *arrays, **named)
    return path


def save_hdf5(path, arrays, **options):
    with h5py.File(path, "w", **options) as file:
        file.update(arrays)
    return path


def ragged(*items):
    return np.array([*map(np.array, items), None], dtype=object)[:-1]


class TestNpy:
    @pytest.mark.parametrize(
        "array", [np.array(A, "u1"), np.array(A, ">i4"), np.array([A]), np.array([A], "f4").T]
    )
    def test_is_mapped(self, path, array):
        data = load(save(path, array))
        assert lists(data) == [A]
        assert not data[0].flags.owndata and not data[0].flags.writeable

    @pytest.mark.parametrize("order", "CF")
    def test_rows_of_labels_are_trajectories(self, path, order):
        assert lists(load(save(path, np.array([A, A[::-1]], order=order)))) == [A, A[::-1]]

    def test_columns_are_chosen_and_time_is_seen(self, path):
        table = np.column_stack([np.arange(40) / 2, *np.random.default_rng(0).normal(size=(2, 40))])
        for stored in (table, table.T):
            data = load(save(path.with_name(str(len(stored))), stored), "all")
            assert (lists(data), data.dt) == ([table[:, 1:].tolist()], 0.5)
            assert not data[0].flags.owndata
        with pytest.raises(InputError, match="2 signal columns"):
            load(save(path, table))

    def test_labels_in_a_cycle_are_no_time(self, path):
        cycles = np.arange(200).reshape(2, 100) % 7
        assert lists(load(save(path, cycles))) == cycles.tolist()
        assert lists(load(save(path.with_name("tall"), cycles.T), "all")) == [cycles.T.tolist()]

    def test_more_files_than_maps(self, tmp_path, monkeypatch):
        for index in range(120):
            save(tmp_path / f"{index}.npy", np.arange(index + 2))
        monkeypatch.setattr(files, "_spare_maps", lambda: 20)
        data = load(tmp_path)
        assert [isinstance(array, np.memmap) for array in data] == [False] * 100 + [True] * 20

    def test_fields_are_columns(self, path):
        data = load(save(path, np.rec.fromarrays([np.arange(5) * 2, A], names="time_ps,state")))
        assert (lists(data), data.dt, data.time_unit) == ([A], 2, "ps")

    def test_empty_and_compressed(self, path, read):
        assert lists(load(save(path, np.zeros(0)))) == [[]]
        assert lists(read(gzip.compress(save(path, A).read_bytes()))) == [A]

    @pytest.mark.parametrize("write", [save, savez])
    def test_pickles_need_consent(self, path, write):
        write(path, ragged(A, B))
        with pytest.raises(FormatError, match="allow_pickle=True"):
            load(path)
        assert lists(load(path, allow_pickle=True)) == [A, B]


class TestArchives:
    def test_numbered_arrays_come_in_natural_order(self, path):
        arrays = [[index] * (index + 1) for index in range(12)]
        assert lists(load(savez(path, *arrays))) == arrays
        assert lists(load(save_hdf5(path, {f"arr_{i}": array for i, array in enumerate(arrays)}))) == arrays

    def test_different_arrays_need_a_choice(self, path):
        savez(path, donor=A, acceptor=A[::-1], dt_ms=2.0)
        with pytest.raises(InputError, match=r'"acceptor" \(5\), "donor" \(5\)'):
            load(path)
        data = load(path, "donor")
        assert (lists(data), data.dt, data.time_unit) == ([A], 2, "ms")
        assert lists(load(path, dataset=["donor", "acceptor"])) == [A, A[::-1]]
        assert load(path, ["donor", "acceptor"])[0].T.tolist() == [A, A[::-1]]

    def test_a_time_array_gives_dt(self, path):
        data = load(savez(path, time_s=np.arange(5) / 10, force_pN=A))
        assert (lists(data), data.dt, data.signal_unit) == ([A], 0.1, "pN")

    def test_hdf5_by_path_group_or_glob(self, path):
        save_hdf5(
            path, {"m1/fret": A, "m1/donor": B, "m2/fret": B, "m2/donor": A, "runs/0": A}, userblock_size=512
        )
        assert lists(load(path, dataset="/m2/fret")) == [B]
        assert lists(load(path, dataset="runs")) == [A]
        assert lists(load(path, dataset="*/fret")) == lists(load(path, "fret")) == [A, B]
        with pytest.raises(InputError, match="no array 'x'"):
            load(path, dataset="x")

    def test_enspara_flat_array(self, path):
        assert lists(load(save_hdf5(path, {"array": A + B, "lengths": [5, 3]}))) == [A, B]
        with pytest.raises(FormatError, match="adds up to 9"):
            load(save_hdf5(path, {"array": A + B, "lengths": [5, 4]}))

    def test_padded_rows(self, path):
        save_hdf5(path, {"arr_0": [A, [2, -1, 1, -1, -1]], "completed_trajs": [True, True]})
        assert lists(load(path)) == [A, [2, -1, 1]]

    def test_hdf5_rows_of_varying_length(self, path):
        with h5py.File(path, "w") as file:
            file.create_dataset("runs", data=ragged(A, B), dtype=h5py.vlen_dtype(np.int64))
        assert lists(load(path)) == [A, B]

    def test_bluelake(self, path):
        slow = np.rec.fromarrays(
            [1_700_000_000_000_000_001 + 10**7 * np.arange(3), B], names="Timestamp,Value"
        )
        save_hdf5(path, {"Force HF/Force 1x": A, "Force HF/Force 2x": B, "Distance/Distance 1": slow})
        with h5py.File(path, "a") as file:
            for channel in file["Force HF"].values():
                channel.attrs["Sample rate (Hz)"] = 78125.0
        data = load(path, "Force HF/Force 1x")
        assert (lists(data), data.dt, data.time_unit, data.signal_unit) == ([A], 1.28e-5, "s", "pN")
        assert (lists(load(path, "Distance 1")), load(path, "Distance 1").dt) == ([B], 0.01)
        with pytest.raises(InputError, match="several arrays"):
            load(path, dataset="Force HF")


class TestMatlab:
    @pytest.mark.parametrize(
        "options", [{"oned_as": "row"}, {"oned_as": "column", "do_compression": True}, {"format": "4"}]
    )
    def test_vectors(self, tmp_path, options):
        scipy.io.savemat(tmp_path / "a.mat", {"x": np.array(A, float), "remark": "text", "n": 5.0}, **options)
        assert lists(load(tmp_path / "a.mat")) == [A]

    def test_cells_and_structs(self, path):
        molecules = np.rec.fromarrays([ragged(A, B), ragged(B, A)], names="fret,donor")
        scipy.io.savemat(path, {"cells": ragged(A, B), "one": {"x": A, "dt": 0.5}, "many": molecules})
        assert lists(load(path, "cells")) == lists(load(path, "many.fret")) == [A, B]
        assert (lists(load(path, "one")), load(path, "one").dt) == ([A], 0.5)

    def test_v73(self, path):
        table = np.random.default_rng(0).normal(size=(30, 2))
        with h5py.File(path, "w", userblock_size=512) as file:
            file.update(
                {
                    "#refs#/a": [A],
                    "#refs#/b": np.array([B]).T,
                    "#refs#/c": [0, 0],
                    "table": table.T,
                    "word": [[104, 105]],
                }
            )
            file["#refs#/c"].attrs["MATLAB_empty"] = 1
            file["word"].attrs["MATLAB_class"] = np.bytes_("char")
            file.create_dataset(
                "cells", data=[[file[f"#refs#/{name}"].ref for name in "abc"]], dtype=h5py.ref_dtype
            )
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
        assert lists(load(path, "cells")) == [A, B, []]
        assert lists(load(path, 1, dataset="table")) == [table[:, 1].tolist()]
        with pytest.raises(InputError, match=r'arrays: "cells" \(3 × 1\), "table" \(30 × 2\)\.'):
            load(path)


@pytest.mark.parametrize("share", [0.02, 0.3, 0.95])
@pytest.mark.parametrize(
    "write",
    [
        save,
        savez,
        lambda path, x: save_hdf5(path, {"x": x}),
        lambda path, x: scipy.io.savemat(path, {"x": x}),
    ],
)
def test_cut_files_are_refused(path, write, share):
    write(path, np.arange(200))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(FormatError):
        load(path)


def test_a_zip_archive_of_an_unknown_version_is_refused(path):
    content = bytearray(savez(path, A).read_bytes())
    content[content.index(b"PK\1\2") + 6] = 255
    path.write_bytes(content)
    with pytest.raises(FormatError, match="version"):
        load(path)


def test_real_files(shared_data):
    formats = shared_data / "formats"
    assert (
        lists(load(formats / "data_set_2.mat"))
        == scipy.io.loadmat(formats / "data_set_2.mat")["fretdata"].tolist()
    )
    with h5py.File(formats / "smd_2mol.hdf5") as file:
        np.testing.assert_array_equal(load(formats / "smd_2mol.hdf5", "all"), file["dataset/data/raw"])
    fret = load(shared_data / "kinsoft_level1.npz", "fret")
    assert (len(fret), fret.n_frames, fret.dt, fret.time_unit) == (75, 59_487, 0.2, "s")


class TestPaths:
    def test_folders_and_globs_in_natural_order(self, tmp_path):
        folder = tmp_path / "runs [2]"
        folder.mkdir()
        for name in (
            "run10.txt",
            "run2.txt",
            "Run1.txt",
            "PROVENANCE.txt",
            ".DS_Store",
            "#run2.txt.1#",
            "plot.png",
        ):
            (folder / name).write_text("1\n")
        for given in (folder, str(folder / "[rR]un*.txt").replace("[2]", "[[]2]"), str(folder / "?un*.txt")):
            assert [path.name for path in expand_paths(given)] == ["Run1.txt", "run2.txt", "run10.txt"]
        assert "plot.png" in load(folder).notes[0]
        assert expand_paths([folder / "run10.txt", folder / "run2.txt"])[0].name == "run10.txt"

    @pytest.mark.parametrize(
        ("name", "message"), [("absent", "no such file"), ("*.xvg", "no file matches"), ("", "no data files")]
    )
    def test_nothing_to_read(self, tmp_path, name, message):
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)

    def test_many_warnings_are_summed_up(self, tmp_path):
        for index in range(9):
            (tmp_path / str(index)).write_text("1\n\n2\n")
        with pytest.warns(DataWarning) as caught:
            load(tmp_path)
        assert len(caught) == 6
