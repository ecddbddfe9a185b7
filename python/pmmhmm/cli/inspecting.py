"""The command `inspect`."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from pmmhmm.cli.console import opened
from pmmhmm.cli.options import General, Reading
from pmmhmm.data.arrays import float_chunks
from pmmhmm.data.phrases import listing
from pmmhmm.data.units import FRAMES, format_time
from pmmhmm.errors import InputError
from pmmhmm.inference.frames import LabelFrames
from pmmhmm.loading import expand_paths
from pmmhmm.models.archive import read_archive
from pmmhmm.models.storage import load_model
from pmmhmm.report import records
from pmmhmm.report.column_choice import read
from pmmhmm.selection.data_kind import holds_labels
from pmmhmm.trajectories import Trajectories

_MODEL_HEADER = b"model.json"


def saved_model(path: str) -> Any:
    try:
        return load_model(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path of the model file.") from error


def inspect_files(files: list[str], reading: Reading, general: General) -> None:
    paths = expand_paths(files)
    models = [path for path in paths if _is_model_file(path)]
    if models and len(paths) > 1:
        raise InputError(f"{models[0]} is a model file. Inspect it alone, without other files.")
    with opened(general) as console:
        if models:
            console.result(*_of_model(models[0]))
        else:
            console.result(*_of_data(*read(files, reading.keywords()), general.threads))


def _is_model_file(path: Path) -> bool:
    """By the name of its first member, which a file that is cut short still has."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            start = file.read(64)
        if not start.startswith(b"PK"):
            return False
        return _MODEL_HEADER in start or zipfile.Path(path, _MODEL_HEADER.decode()).exists()
    except (OSError, zipfile.BadZipFile):
        return False  # reading it as data will say what is wrong


def _of_model(path: Path) -> tuple[dict[str, Any], str]:
    model, header = saved_model(str(path)), read_archive(path)[0]
    versions = {name: header.get(name) for name in ("format_version", "library_version")}
    lines = [
        "{}: a model file of format {}, written by pmmhmm {}".format(path, *versions.values()),
        repr(model),
    ]
    if model.discretisation is not None:
        lines.append(f"Raw data goes through {repr(model.discretisation).strip('<>')}")
    return records.of_model(model) | versions, "\n".join(lines)


def _of_data(data: Trajectories, decisions: list[str], threads: int | None) -> tuple[dict[str, Any], str]:
    lengths, frames = data.lengths, f"{data.n_frames:,}"
    if lengths.min() < lengths.max():
        frames += f" ({lengths.min():,} to {lengths.max():,} in a trajectory)"
    step = format_time(data.dt, data.time_unit)
    step += f" ({format_time(data.n_frames * data.dt, data.time_unit)} in all)"
    values, described = _labels(data, threads) if holds_labels(data) else _signal(data)
    facts = {
        "trajectories": f"{len(data):,}",
        "frames": frames,
        "time step": "not stated; give --dt" if data.time_unit == FRAMES else step,
        "columns": listing(data.columns) if data.columns else f"{data.n_columns:,}",
        "unit": data.signal_unit,
        "periodic": listing(f"{period[0]:g} to {period[1]:g}" for period in data.periods if period),
        "values": described,
        "missing": f"{values['missing_frames']:,} frames",
    }
    lines = [f"{name:<14}{text}" for name, text in facts.items() if text]
    record = {"kind": "data", **records.of_data(data), **values, "decisions": decisions}
    return record, "\n".join([*lines, *decisions, *data.notes])


def _labels(data: Trajectories, threads: int | None) -> tuple[dict[str, Any], str]:
    frames = LabelFrames(data, threads=threads)
    labels, missing = frames.labels, data.n_frames - int(frames.label_counts.sum())
    record = {"values": "labels", "n_labels": len(labels), "labels": labels, "missing_frames": missing}
    text = f"{len(labels):,} distinct labels from {labels[0]} to {labels[-1]}" if len(labels) else "none"
    return record | {"label_counts": frames.label_counts}, text


def _signal(data: Trajectories) -> tuple[dict[str, Any], str]:
    low, high = np.full((2, data.n_columns), np.nan)
    missing = 0
    for chunk in float_chunks(data, data.n_columns):
        chunk[np.isinf(chunk)] = np.nan
        low, high = np.fmin(low, np.fmin.reduce(chunk)), np.fmax(high, np.fmax.reduce(chunk))
        missing += int(np.isnan(chunk).any(axis=1).sum())
    kind = "signal" if data.n_columns == 1 else "features"
    text = (
        f"{'a ' * (data.n_columns == 1)}{kind} from {np.fmin.reduce(low):.6g} to {np.fmax.reduce(high):.6g}"
    )
    return {"values": kind, "minimum": low, "maximum": high, "missing_frames": missing}, text
