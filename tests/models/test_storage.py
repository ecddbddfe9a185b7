import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import pmmhmm
from models.examples import assert_same, examples
from pmmhmm import FormatError, LimitError, load_model

NAMES = list(examples())


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "model"
    examples()["bins"].save(path)
    return path


def rewrite(path, changes):
    """Replace members of a model file; None removes one."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()} | changes
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            if content is not None:
                archive.writestr(name, content)


def header_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("model.json"))


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize("name", NAMES)
def test_a_model_comes_back_with_the_same_bits(name, tmp_path):
    model, path = examples()[name], tmp_path / "my model.v2"
    model.save(str(path))
    assert list(tmp_path.iterdir()) == [path]
    assert_same(load_model(path), model)
    load_model(path).save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == path.read_bytes()


@pytest.mark.parametrize("name", NAMES)
def test_files_of_format_version_1_still_open(name):
    """These files are frozen: never write them anew."""
    path = Path(__file__).parent / "version_1" / f"{name}.pmmhmm"
    assert header_of(path)["format_version"] == 1
    assert_same(load_model(path), examples()[name])


def test_numpy_and_json_are_enough_to_read_a_file(saved):
    assert header_of(saved)["library_version"] == pmmhmm.__version__
    with np.load(saved, allow_pickle=False) as arrays:
        assert arrays["transition_matrix"][0, 1] == 0.01


def test_a_failed_write_leaves_the_old_file_whole(saved, monkeypatch):
    def full_disk(*args, **kwargs):
        raise OSError("no space left")

    before = saved.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="no space"):
        examples()["plain"].save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_file_cut_anywhere_is_refused(saved):
    whole = saved.read_bytes()
    for length in [*range(0, len(whole), 23), 2, len(whole) - 1]:
        saved.write_bytes(whole[:length])
        with pytest.raises(FormatError, match="cut short"):
            load_model(saved)


def test_a_changed_byte_is_refused_or_harmless(saved):
    whole = saved.read_bytes()
    for position in range(0, len(whole), 3):
        saved.write_bytes(whole[:position] + bytes([whole[position] ^ 0x41]) + whole[position + 1 :])
        try:
            model = load_model(saved)
        except (FormatError, LimitError):
            continue
        assert_same(model, examples()["bins"])


def test_foreign_files_are_refused(tmp_path):
    np.savez(tmp_path / "data.npz", labels=np.arange(3))
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    (tmp_path / "model.pickle").write_bytes(pickle.dumps(examples()["plain"]))
    (tmp_path / "folder").mkdir()
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("model.json", "[]")
    for path in tmp_path.iterdir():
        with pytest.raises(FormatError, match="not a pmmhmm model file"):
            load_model(path)
    with pytest.raises(FileNotFoundError):
        load_model(tmp_path / "absent")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3, "library_version": "9.0"}, "version 3, from the later pmmhmm 9.0.*upgrade"),
        ({"kind": "tensor"}, "unknown kind 'tensor'"),
        ({"format_version": "one"}, "format version"),
        ({"lag": -1}, "damaged.*lag"),
        ({"fit": 3}, "damaged"),
    ],
)
def test_a_later_or_wrong_header_is_refused(saved, change, message):
    rewrite(saved, {"model.json": json.dumps(header_of(saved) | change)})
    with pytest.raises(FormatError, match=message):
        load_model(saved)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "lacks.*transition_matrix"),
        (npy(np.ones((2, 2))), "not stochastic"),
        (npy(np.array([{}], dtype=object)), "type object"),
        (npy(np.eye(2)).replace(b"(2, 2), }" + b" " * 12, b"(9999999, 9999999), }"), "size that it declares"),
    ],
)
def test_a_wrong_array_is_refused(saved, content, message):
    rewrite(saved, {"transition_matrix.npy": content})
    with pytest.raises(FormatError, match=message):
        load_model(saved)


def test_sparse_indices_out_of_range_are_refused(saved):
    examples()["msm"].save(saved)
    rewrite(saved, {"transition_matrix/indices.npy": npy(np.array([0, 1, 0, 99], np.int32))})
    with pytest.raises(FormatError, match="damaged"):
        load_model(saved)


def test_a_file_zipped_anew_opens_but_not_one_that_unpacks_to_too_much(saved):
    rewrite(saved, {})
    assert_same(load_model(saved), examples()["bins"])
    rewrite(saved, {"labels.npy": bytes(70_000_000)})
    with pytest.raises(LimitError, match="would unpack"):
        load_model(saved)
