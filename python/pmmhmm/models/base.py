"""What every model has: its times, how it prepares data, and its file."""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

from pmmhmm._types import Floats
from pmmhmm.data.units import FRAMES, Time, conversion_factor, lag_in_frames, parse_dt
from pmmhmm.errors import InputError
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.models.archive import Arrays, Header, nested, write_archive
from pmmhmm.outputs.labelling import labels_of
from pmmhmm.preparation.base import Preparation, repeated_on
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.trajectories import Trajectories

# What format version 1 knows. Its readers would pass over anything else, and give wrong results.
_VERSION_1_WORDS = {"outputs": (None, "discrete", "gaussian"), "chain": (None, "lagged"), "preparation": (0,)}


class Model(Frozen, ABC):
    """A model of trajectories at a lag. Every time is in `time_unit`."""

    lag: int
    dt: float
    time_unit: str
    discretisation: Discretisation | None
    preparation: tuple[Preparation, ...] = ()

    _KIND: ClassVar[str]  # in model files

    def __init__(
        self, lag: Time, dt: Time | None, discretisation: Any, preparation: Sequence[Any] = ()
    ) -> None:
        if discretisation is not None and not isinstance(discretisation, Discretisation):
            raise InputError(
                f"discretisation must be Bins or a Clustering, not {type(discretisation).__name__}"
            )
        if not isinstance(preparation, list | tuple) or not all(
            isinstance(x, Preparation) for x in preparation
        ):
            raise InputError("preparation must be the attribute of that name of prepared data, or of a model")
        step, unit = parse_dt(dt)
        self._set(lag=lag_in_frames(lag, step, unit), dt=step, time_unit=unit)
        self._set(discretisation=discretisation, preparation=tuple(preparation))

    @property
    def lag_time(self) -> float:
        """The lag in `time_unit`."""
        return self.lag * self.dt

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to exactly `path`, for `pmmhmm.load_model`. A failure leaves an old file whole."""
        own, arrays = self._packed()
        header = {"kind": self._KIND, "lag": self.lag, "dt": self.dt, "time_unit": self.time_unit} | own
        header["preparation"] = len(self.preparation)
        for number, step in enumerate(self.preparation):
            arrays |= nested(f"preparation/{number}", step._to_arrays())
        if self.discretisation is not None:
            arrays |= nested("discretisation", self.discretisation._to_arrays())
        is_new = any(header.get(key) not in words for key, words in _VERSION_1_WORDS.items())
        write_archive(path, header, arrays, version=2 if is_new else 1)

    @abstractmethod
    def _packed(self) -> tuple[Header, Arrays]:
        """What a file holds of this kind of model."""

    @classmethod
    @abstractmethod
    def _unpacked(cls, header: Header, arrays: Arrays, **common: Any) -> Self:
        """The inverse. `common` holds the arguments that all models take."""

    @property
    def _family(self) -> str:
        """The family of outputs by whose rules the model reads data."""
        return "discrete"

    @property
    def _estimator(self) -> str:
        """How the model is estimated, which its error bars repeat."""
        return self._KIND

    @property
    def _size(self) -> int:
        """How many numbers the model holds."""
        return sum(array.size for array in self._packed()[1].values())

    @property
    def _edges(self) -> Floats | None:
        """The borders of the labels, if those are bins of one signal."""
        return None if self.discretisation is None else self.discretisation._edges

    @property
    def _is_on_a_map(self) -> bool:
        """Whether the labels have places, but not in a row."""
        return self._edges is None and bool(self.discretisation and self.discretisation._places())

    def _observations(self, data: Any) -> Trajectories:
        """The user's data as the model sees it."""
        seen = self._read(repeated_on(data, self.preparation))
        self._check_dt(seen)
        return seen

    def _read(self, data: Any) -> Trajectories:
        return labels_of(data, self.discretisation)

    def _check_dt(self, data: Trajectories) -> None:
        """Data or a model without a time step is taken to have the other's."""
        if FRAMES in (self.time_unit, data.time_unit):
            return
        factor = conversion_factor(data.time_unit, self.time_unit) or 1.0
        if not math.isclose(data.dt * factor, self.dt, rel_tol=1e-3):
            raise InputError(
                f"the data has frames of {data.dt:g} {data.time_unit}, but the model has frames of "
                f"{self.dt:g} {self.time_unit}. Pass data with the model's dt, or fit a model to this data"
            )
