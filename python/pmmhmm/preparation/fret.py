"""The FRET efficiency of traces in two colours."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import InputError
from pmmhmm.io.headings import colour_columns
from pmmhmm.preparation.base import Preparation, room_for
from pmmhmm.preparation.corrections.batch import batches, sample_of
from pmmhmm.preparation.corrections.light import Darkness, photons_per_frame
from pmmhmm.preparation.record import Corrections, Recorder
from pmmhmm.trajectories import Trajectories, as_signal


def fret_step(data: Trajectories) -> Fret:
    """The one that `data` has been through, or else the plain efficiency."""
    return next((step for step in data.preparation if isinstance(step, Fret)), Fret())


def fret(data: Any, *, gamma: float = 1.0, leakage: float = 0.0, direct: float = 0.0) -> Trajectories:
    """The FRET efficiency of each frame, from its donor and acceptor intensities.

    A frame with no light is missing. So are the stretches in which the donor has bleached or blinks, as
    their efficiency would be a ratio of noise. A model that is fitted to the result takes the two colours.

    Parameters
    ----------
    data : Trajectories, array or list of arrays
        Intensities with the background subtracted, which may be negative. The two columns are found by their
        names, such as "donor" and "acceptor". Two columns with other names, or none, are taken in that order.
    gamma : float
        How much brighter an excitation appears in the acceptor channel than in the donor channel.
    leakage : float
        The donor's signal in the acceptor channel, as a share of its signal in its own channel.
    direct : float
        The acceptor's signal from direct excitation, as a share of the corrected total intensity.

    Returns
    -------
    Trajectories
        With D and A the intensities and F = A - leakage D, (F - direct gamma D) / (F + gamma D).

    Examples
    --------
    >>> fret([[[70, 30], [20, 80], [0, 0]]])[0].tolist()
    [0.3, 0.8, nan]
    """
    for name, value in (("gamma", gamma), ("leakage", leakage), ("direct", direct)):
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= value < math.inf:
            raise InputError(f"{name} must be a number that is not negative; got {value!r}.")
    if gamma <= leakage or max(leakage, direct) >= 1:
        raise InputError(
            f"leakage and direct are shares below 1, and gamma must exceed leakage; got gamma={gamma}, "
            f"leakage={leakage} and direct={direct}. Write 7% as 0.07."
        )
    signal = as_signal(data, 2)
    if not signal.n_frames:
        raise InputError("There are no frames to compute an efficiency from.")
    donor, acceptor = colours_of(signal)
    columns = signal.columns and (signal.columns[donor], signal.columns[acceptor])
    return Fret(float(gamma), float(leakage), float(direct), columns or ())._apply(signal)


def colours_of(signal: Trajectories, known: tuple[str, ...] = ()) -> tuple[int, int]:
    """The columns of donor and acceptor. `known` are their names in the data that a model was fitted to."""
    names = signal.columns or ()
    if known and set(known) <= set(names):
        return names.index(known[0]), names.index(known[1])
    named = colour_columns(names) if names else None
    if named is None and signal.n_columns != 2:
        listed = f" ({', '.join(names[:20])})" if names else ""
        raise InputError(
            f"Two colours need a donor and an acceptor column, but the data has {signal.n_columns}{listed}. "
            'Choose them with pmmhmm.load(source, ["donor", "acceptor"]), donor first.'
        )
    return named or (0, 1)


@dataclass(frozen=True, eq=False)
class Fret(Preparation):
    """The step from two colours to their efficiency.

    `record` and the mean `photons` of a frame describe the data that lists the step, and are not stored.
    """

    gamma: float = 1.0
    leakage: float = 0.0
    direct: float = 0.0
    columns: tuple[str, ...] = ()
    record: Corrections | None = field(default=None, repr=False)
    photons: float = field(default=math.inf, repr=False)

    @property
    def _n_columns(self) -> int:
        return 2

    def efficiency(self, donor: Floats, acceptor: Floats) -> Floats:
        sensitised, quenched = acceptor - self.leakage * donor, self.gamma * donor
        total = np.where(sensitised + quenched > 0, sensitised + quenched, np.nan)
        return (sensitised - self.direct * quenched) / total

    def _apply(self, data: Any) -> Trajectories:
        signal = as_signal(data)
        for step in signal.preparation:
            if isinstance(step, Fret) and step._factors != self._factors:
                raise InputError(
                    f"This efficiency was computed with (gamma, leakage, direct) = {step._factors}, but the "
                    f"model's with {self._factors}. Pass the two colours."
                )
        if signal.n_columns == 1:
            return signal
        colours = list(colours_of(signal, self.columns))
        sample, recorder, result = sample_of(signal), Recorder(signal), room_for(signal.lengths)
        totals = sample.read(signal)[:, colours].sum(axis=1)
        darkness = Darkness.seen_in(sample, totals, None)
        for batch in batches(signal):
            donor, acceptor = batch.read(signal)[:, colours].T
            dark = darkness.frames(batch, donor + acceptor, None)
            recorder.darkened(batch, ~np.isnan(donor + acceptor), dark)
            batch.write(np.where(dark, np.nan, self.efficiency(donor, acceptor)), result)
        steps = (
            *signal.preparation,
            replace(self, record=recorder.record(), photons=photons_per_frame(totals)),
        )
        return signal._with_arrays(
            result,
            columns=("FRET efficiency",),
            signal_unit=None,
            periods=None,
            notes=recorder.notes(),
            preparation=steps,
        )

    @property
    def _factors(self) -> tuple[float, float, float]:
        return self.gamma, self.leakage, self.direct

    def _to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "kind": np.array("fret"),
            "factors": np.array(self._factors),
            "columns": np.array(self.columns, str),
        }

    @staticmethod
    def _from_arrays(arrays: Mapping[str, np.ndarray]) -> Fret:
        gamma, leakage, direct = arrays["factors"].tolist()
        return Fret(gamma, leakage, direct, tuple(arrays["columns"].tolist()))
