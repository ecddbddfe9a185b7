"""Features of coordinates: the first step in preparing a simulation."""

from __future__ import annotations

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pmmhmm.data.arrays import whole_number
from pmmhmm.data.phrases import counted, listing
from pmmhmm.data.units import FRAMES, Time, parse_dt
from pmmhmm.errors import InputError
from pmmhmm.io.coordinates.formats import Source, coordinate_sources, holds_coordinates, is_in_memory, mdtraj
from pmmhmm.io.coordinates.frames import Frames
from pmmhmm.io.coordinates.readers import open_source
from pmmhmm.io.coordinates.topology import read_topology, topology_source
from pmmhmm.io.joining import join
from pmmhmm.io.reading import NoDataError, Reading, Recording, Step, numbered
from pmmhmm.io.stamps import UnevenTimesError
from pmmhmm.io.timeline import arrange
from pmmhmm.preparation.base import Preparation
from pmmhmm.preparation.feature_plan import Measured, Plan
from pmmhmm.preparation.feature_tables import Rows, measure_all, taken_rows
from pmmhmm.trajectories import Trajectories

_GIVE_DT = "Give the time between frames as dt= (--dt)."


class Origin(NamedTuple):
    """Where the frames of a trajectory are. Its rows count every `stride`-th frame of the source."""

    source: Source
    rows: Rows


@dataclass(frozen=True, eq=False, repr=False)
class Features(Preparation):
    """Measures features in coordinate files, as `load` did."""

    plan: Plan
    stride: int
    dt: tuple[float, str]  # between the frames of a file, as the user gave it
    # For writing structures. A model file does not hold them.
    topology: Any = None
    origins: Mapping[str, Origin] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Features: {len(self.plan.columns):,} of {self.plan.n_atoms:,} atoms>"

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self.plan.function)
        except (pickle.PicklingError, AttributeError, TypeError):  # as for a lambda
            return vars(self) | {"plan": replace(self.plan, function=None, topology=None)}
        return vars(self)

    def _apply(self, data: Any) -> Any:
        if not holds_coordinates(data):
            return data
        if not self.plan.measures and self.plan.function is None:
            raise InputError(
                "The model's features came from a function, which a file cannot hold. Measure them again "
                "with pmmhmm.load(files, topology=..., features=function), and pass the result."
            )
        return self._measure(coordinate_sources(data)[0], {}, None)

    def _measure(self, sources: list[Source], notes: dict[str, bool], progress: bool | None) -> Trajectories:
        names, plan = _names(sources), self.plan
        found, tables = measure_all(plan, sources, names, self.stride, progress)
        recordings, origins = [], dict[str, Origin]()
        for source, name, measured, table in zip(sources, names, found, tables, strict=True):
            reading = Reading(name, notes=notes)
            if not measured.n_frames:
                reading.warn("left out, as it holds no frames.")
                continue
            runs, step = _timeline(measured, reading, has_dt=self.dt[1] != FRAMES)
            parts, place = numbered(name, len(runs)), source if is_in_memory(source) else source.absolute()
            origins |= {part: Origin(place, rows) for part, rows in zip(parts, runs, strict=True)}
            arrays = [taken_rows(table, rows) for rows in runs]
            recordings.append(Recording(arrays, parts, step, plan.columns, plan.unit, plan.periods))
        if not recordings:
            raise _no_frames(names)
        untimed = [each.names[0] for each in recordings if each.step is None and len(each.arrays[0]) > 1]
        if untimed and self.dt[1] == FRAMES:
            notes[
                f"{listing(untimed)}: there are no real times, so time is counted in frames. {_GIVE_DT}"
            ] = True
        dt = None if self.dt[1] == FRAMES else (self.dt[0] * self.stride, self.dt[1])
        data = Trajectories(join(recordings, dt, notes))
        return data._with_arrays(data, preparation=(replace(self, origins=origins),))

    def _to_arrays(self) -> dict[str, np.ndarray]:
        own = {"kind": "features", "stride": self.stride, "dt": self.dt[0], "time_unit": self.dt[1]}
        return self.plan.to_arrays() | {key: np.asarray(value) for key, value in own.items()}

    @staticmethod
    def _from_arrays(arrays: Mapping[str, np.ndarray]) -> Features:
        dt = parse_dt((float(arrays["dt"]), str(arrays["time_unit"])))
        return Features(Plan.from_arrays(arrays), _checked_stride(int(arrays["stride"])), dt)


def load_features(
    paths: Any,
    *,
    topology: Any = None,
    features: Any = None,
    between: Any = None,
    stride: int = 1,
    dt: Time | None = None,
    progress: bool | None = None,
) -> Trajectories:
    """Features of coordinates, with the arguments of `load`."""
    stride, spacing = _checked_stride(stride), parse_dt(dt)
    sources, others = coordinate_sources(paths, topology)
    mdtraj()
    topology = topology_source(topology, sources[0])
    plan = Plan.make(features, between, read_topology(topology), *_first_frame(sources))
    thinned = f", in one frame of every {stride}" if stride > 1 else ""
    ends = " to ".join(dict.fromkeys((plan.columns[0], plan.columns[-1])))
    notes = {f"Measured {counted(len(plan.columns), 'feature')} ({ends}){thinned}.": False}
    if others:
        notes[f"Passed over, as they are not runs of coordinates: {listing(map(str, others))}."] = False
    return Features(plan, stride, spacing, topology)._measure(sources, notes, progress)


def has_structures(data: Any) -> bool:
    """Whether `data` was loaded from coordinates with a topology, so that its frames can be fetched."""
    return any(
        isinstance(step, Features) and step.topology is not None for step in getattr(data, "preparation", ())
    )


def with_topology(model: Any, paths: Any, topology: Any) -> Trajectories:
    """Coordinate files, measured as `model` does it, so that their structures can be written too."""
    step = next((step for step in model.preparation if isinstance(step, Features)), None)
    if step is None:
        raise InputError("Structures need a model that was fitted to coordinates, and this one was not.")
    paths = coordinate_sources(paths, topology)[0]
    return replace(step, topology=topology_source(topology, paths[0]))._apply(paths)


def features_of(data: Any) -> Features:
    if not has_structures(data):
        raise InputError(
            "Structures need data that was loaded from coordinates, with pmmhmm.load(files, topology=...) or "
            "--topology. For other data, model.sample_frames gives the numbers of the frames."
        )
    return next(step for step in data.preparation if isinstance(step, Features))


def _checked_stride(stride: Any) -> int:
    return whole_number(stride, "stride", 1, 10**9)


def _names(sources: Sequence[Source]) -> list[str]:
    return [f"trajectory {index}" if is_in_memory(each) else str(each) for index, each in enumerate(sources)]


def _no_frames(names: Sequence[str]) -> NoDataError:
    return NoDataError(f"{listing(names)}: there is not one whole frame. Check that the run has started.")


def _first_frame(sources: Sequence[Source]) -> tuple[Frames, str]:
    for source, name in zip(sources, _names(sources), strict=True):
        with open_source(source) as reader:
            if (frame := reader.read(0)) is not None:
                return frame, name
    raise _no_frames(_names(sources))


def _timeline(measured: Measured, reading: Reading, has_dt: bool) -> tuple[list[Rows], Step | None]:
    """The rows of each trajectory in a source, after restarts and gaps, and the time between them."""
    if measured.cut_short:
        reading.warn("the last frame is cut short, as when a job is still running, and is left out.")
    times, everything = measured.times, range(measured.n_frames)
    if times is None or not np.ptp(times) > 0:
        return [everything], None
    try:
        runs, step = arrange(times, "ps", np.arange(measured.n_frames), reading)
    except UnevenTimesError as error:
        if has_dt:
            reading.warn(f"the times are uneven ({error}), but the frames are taken as evenly spaced by dt.")
            return [everything], None
        raise reading.error(f"the times are uneven: {error}. If the frames are not: {_GIVE_DT}") from None
    if measured.default_times and step is not None:
        step = step._replace(assumed_unit=True)
        if not has_dt:
            reading.warn(f"the times are 0, 1, 2... ps, as converters write where they know none. {_GIVE_DT}")
    rows = [np.nan_to_num(run, nan=-1).astype(np.int64) for run in runs]
    return [range(run[0], run[-1] + 1) if (np.diff(run) == 1).all() else run for run in rows], step
