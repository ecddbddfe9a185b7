"""The command `decode`. The states go straight into a mapped file, so the data may be larger than memory."""

from __future__ import annotations

import os
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from pmmhmm.cli.console import Console, opened
from pmmhmm.cli.inspecting import saved_model
from pmmhmm.cli.options import General, Reading
from pmmhmm.data.arrays import split_by_lengths
from pmmhmm.data.units import FRAMES
from pmmhmm.errors import InputError
from pmmhmm.io.coordinates.formats import holds_coordinates
from pmmhmm.loading import expand_paths
from pmmhmm.models.hmm import HMM
from pmmhmm.preparation.base import repeated_on
from pmmhmm.preparation.features import with_topology
from pmmhmm.report.column_choice import read
from pmmhmm.report.destinations import Destinations, writing
from pmmhmm.trajectories import Trajectories

_LINES_AT_ONCE = 1 << 16
_BYTES_IN_MEMORY = 1 << 26


def decode_files(
    model_file: str,
    files: list[str],
    output: str | None,
    posteriors: bool,
    reading: Reading,
    general: General,
) -> None:
    destinations = Destinations([model_file, *expand_paths(files), *filter(None, [reading.topology])])
    is_folder = output is not None and (output.endswith(("/", os.sep)) or Path(output).is_dir())
    destinations.file(None if is_folder else output)
    model = saved_hmm(model_file)
    with opened(general) as console:
        data = data_for(model, files, reading, console)
        names = [f"states_{index}.npy" for index in range(len(data))]
        destinations.folder(output if is_folder else None, names)
        data = model._observations(data)
        suffix = "" if output is None or is_folder else Path(output).suffix.lower()
        shape = (data.n_frames, model.n_states) if posteriors else (data.n_frames,)
        dtype = np.dtype(np.float64 if posteriors else np.int8 if model.n_states <= 127 else np.int16)
        record: dict[str, Any] = {"n_states": model.n_states, "names": data.names, "lengths": data.lengths}
        record["state_names"] = model.state_names
        with _room(output if suffix == ".npy" else None, shape, dtype) as whole:
            arrays = split_by_lengths(whole, data.lengths)
            (model.posteriors if posteriors else model.viterbi)(data, arrays, threads=general.threads)
            if output is None and general.json:
                return console.result(record | {"posteriors" if posteriors else "states": arrays}, "")
            if output is None:
                return _write_lines(sys.stdout, arrays)
            if is_folder:
                _write_folder(Path(output), names, arrays)
            elif suffix != ".npy":
                _write_file(output, suffix, arrays, model, data)
        order = f", with the {len(data):,} trajectories end to end" * (suffix == ".npy" and len(data) > 1)
        console.result(record | {"output": output}, f"Decoded {data.n_frames:,} frames into {output}{order}")


def saved_hmm(path: str) -> HMM:
    model = saved_model(path)
    if not isinstance(model, HMM):
        raise InputError(f"{path} holds no hidden Markov model, so it has no hidden states.")
    return model


def data_for(model: HMM, files: list[str], reading: Reading, console: Console) -> Trajectories:
    """The files, read as those were that the model was fitted to."""
    names_features = reading.features or reading.between or reading.stride
    if model.preparation and not names_features and holds_coordinates(expand_paths(files)):
        if reading.topology is None:
            return repeated_on(files, model.preparation)
        return with_topology(model, files, reading.topology)
    data, decisions = read(files, reading.keywords(), _width(model))
    for decision in decisions:
        console.say("note", decision)
    return data


def _width(model: HMM) -> int:
    """The columns of the data that the model was fitted to."""
    steps = filter(None, (*model.preparation, model.discretisation))
    return next(filter(None, (step._n_columns for step in steps)), int(model.outputs.n_dimensions))


@contextmanager
def _room(npy_file: str | None, shape: tuple[int, ...], dtype: np.dtype) -> Iterator[np.ndarray]:
    """An array to decode into: the .npy file itself, or else memory or a nameless file."""
    n_bytes = int(np.prod(shape)) * dtype.itemsize
    if npy_file is not None:
        with writing(npy_file) as scratch, scratch.open("w+b") as file:
            header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            array = _mapped(file, n_bytes, shape, dtype) if n_bytes else np.empty(shape, dtype)
            yield array
            if isinstance(array, np.memmap):
                array.flush()
    elif n_bytes <= _BYTES_IN_MEMORY:
        yield np.empty(shape, dtype)
    else:
        with tempfile.TemporaryFile() as nameless:
            yield _mapped(nameless, n_bytes, shape, dtype)


def _mapped(file: IO[bytes], n_bytes: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    offset = file.tell()
    file.flush()
    if hasattr(os, "posix_fallocate"):  # a full disk is an error now, but a crash when met through a map
        os.posix_fallocate(file.fileno(), offset, n_bytes)
    return np.memmap(file, dtype, "r+", offset, shape)


def _write_folder(folder: Path, names: list[str], arrays: list[np.ndarray]) -> None:
    for name, array in zip(names, arrays, strict=True):
        with writing(folder / name) as scratch:
            np.save(scratch, array)


def _write_file(output: str, suffix: str, arrays: list[np.ndarray], model: HMM, data: Trajectories) -> None:
    with writing(output) as scratch:
        if suffix == ".npz":
            with zipfile.ZipFile(scratch, "w") as archive:
                for index, array in enumerate(arrays):
                    with archive.open(f"arr_{index}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, np.asarray(array))
            return
        with scratch.open("w", encoding="utf-8") as file:
            if suffix == ".csv":
                _write_csv(file, arrays, model, data)
            else:
                _write_lines(file, arrays)


def _write_lines(file: IO[str], arrays: list[np.ndarray]) -> None:
    """A line for each frame, and an empty one between trajectories."""
    for index, array in enumerate(arrays):
        file.write("\n" * (index > 0))
        for _, lines in _lines(array, " "):
            file.write("\n".join(lines) + "\n")


def _write_csv(file: IO[str], arrays: list[np.ndarray], model: HMM, data: Trajectories) -> None:
    clock: Any = data if model.time_unit == FRAMES else model
    values = [f"state {name}" for name in model.state_names] if arrays[0].ndim > 1 else ["state"]
    endings = {}  # a scheme's names are letters and digits, so they need no quotes
    if model.scheme is not None and arrays[0].ndim == 1:
        values.append("name")
        endings = {str(state): f",{name}" for state, name in enumerate(model.state_names)}
    file.write(",".join(["trajectory", "frame", f"time ({clock.time_unit})", *values]) + "\n")
    for index, array in enumerate(arrays):
        for start, lines in _lines(array, ","):
            file.writelines(
                f"{index},{frame},{frame * clock.dt:.12g},{line}{endings.get(line, '')}\n"
                for frame, line in enumerate(lines, start)
            )


def _lines(array: np.ndarray, separator: str) -> Iterator[tuple[int, Iterator[str]]]:
    def row(probabilities: list[float]) -> str:
        return separator.join(f"{value:.6g}" for value in probabilities)

    text: Any = str if array.ndim == 1 else row
    for start in range(0, len(array), _LINES_AT_ONCE):
        yield start, map(text, array[start : start + _LINES_AT_ONCE].tolist())
