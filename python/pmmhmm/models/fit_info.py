"""The record of how a model was fitted."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.models.archive import Arrays, Header, present

_ARRAYS = ("log_likelihood", "history", "transition_counts", "restarts")  # JSON has no infinity


@dataclass(frozen=True, eq=False)
class FitInfo(Frozen):
    """How a fit went.

    Attributes
    ----------
    converged : bool
        False if it stopped at `max_iter`.
    iterations : int
    log_likelihood : float
        Of the data under the fitted model, without the prior on the outputs.
    history : ndarray
        The objective, which includes that prior, after each iteration.
    n_frames : int
    start : {"free", "equilibrium"}
    reversible, fixed_populations : bool
        The constraints that were asked for.
    transition_counts : ndarray, shape (m, m), or None
        The expected hidden transitions, summed over all lagged sequences.
    restarts : tuple of float
        The log-likelihood that each restart reached.
    restarts_agree : bool or None
        None without restarts.
    warnings : tuple of str
    output_prior : float
        The prior count of each state, spread over the labels.
    anchored : bool
        Whether the transitions were set from the decay of correlations and not by likelihood, as `suggest`
        does on short runs.
    """

    converged: bool
    iterations: int
    log_likelihood: float
    history: Floats = field(repr=False)
    n_frames: int = 0
    start: str = "free"
    reversible: bool = True
    fixed_populations: bool = False
    transition_counts: Floats | None = field(default=None, repr=False)
    restarts: tuple[float, ...] = ()
    restarts_agree: bool | None = None
    warnings: tuple[str, ...] = ()
    output_prior: float = 1.0
    anchored: bool = False

    def __post_init__(self) -> None:
        counts, agree = self.transition_counts, self.restarts_agree
        self._set(
            converged=bool(self.converged),
            iterations=int(self.iterations),
            log_likelihood=float(self.log_likelihood),
            history=np.array(self.history, dtype=float),
            n_frames=int(self.n_frames),
            anchored=bool(self.anchored),
            start=str(self.start),
            reversible=bool(self.reversible),
            fixed_populations=bool(self.fixed_populations),
            transition_counts=None if counts is None else np.array(counts, dtype=float),
            output_prior=float(self.output_prior),
            restarts=tuple(map(float, self.restarts)),
            restarts_agree=None if agree is None else bool(agree),
            warnings=tuple(map(str, self.warnings)),
        )

    def _packed(self) -> tuple[Header, Arrays]:
        entries = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = present(**{name: entries.pop(name) for name in _ARRAYS})
        return entries, arrays

    @classmethod
    def _unpacked(cls, record: dict[str, Any]) -> FitInfo:
        return cls(**{each.name: record[each.name] for each in fields(cls) if each.name in record})
