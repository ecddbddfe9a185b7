"""Error bars on a model."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from pmmhmm._seeds import generator
from pmmhmm._types import Floats, Seed
from pmmhmm.data.arrays import whole_number
from pmmhmm.data.units import format_time
from pmmhmm.error_bars.direct import direct_samples
from pmmhmm.error_bars.intervals import Quantity, central_interval, values_of
from pmmhmm.error_bars.lagged import lagged_samples
from pmmhmm.error_bars.rates import rate_samples
from pmmhmm.error_bars.samples import Samples
from pmmhmm.errors import (
    InputError,
    LimitError,
    PmmhmmWarning,
    collect_warnings,
    warn_again,
)
from pmmhmm.estimation.prepared_data import PreparedData, prepared_for
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.models.hmm import HMM
from pmmhmm.models.pmm import PMM
from pmmhmm.models.summary import Summary

_SAMPLERS: dict[str, Callable[..., Samples]] = {
    "lagged": lagged_samples,
    "rates": rate_samples,
    "direct": direct_samples,
    "pmm": direct_samples,
}  # by `Model._estimator`
_MOST_SAMPLES = 1_000_000
_MOST_NUMBERS = 1 << 29  # in all samples together


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty(Frozen):
    """Models that the data allows, whose spread is the statistical error.

    Attributes
    ----------
    model : HMM or PMM
        The model that was given.
    method : {"bootstrap", "bayes"}
    samples : tuple of models
        Their states and labels are in the order of `model`.
    n_blocks : int
        How many blocks of time the data was cut into.
    block_length : float
        Their mean length, in the model's `time_unit`.
    r_hat, effective_samples : float or None
        For "bayes": the largest split R-hat and the smallest effective sample size of the chains, among the
        timescales and populations.
    warnings : tuple of str
    """

    model: Any
    method: str
    samples: tuple[Any, ...]
    n_blocks: int
    block_length: float
    r_hat: float | None = None
    effective_samples: float | None = None
    warnings: tuple[str, ...] = ()

    def interval(self, quantity: Quantity, level: float = 0.95) -> tuple[Any, Any]:
        """The interval that holds the true value with probability `level`, with equal tails.

        Parameters
        ----------
        quantity : str or callable
            An attribute of a model, such as "timescales" or "outputs.means", or a function from a model to
            a number or an array.
        level : float

        Returns
        -------
        low, high : float or ndarray
            In the shape of the quantity. Each entry has its own interval.
        """
        return central_interval(self.values(quantity), level)

    def values(self, quantity: Quantity) -> Floats:
        """The quantity in each sample, shape (n_samples, ...)."""
        return values_of(quantity, self.samples, self.model)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Summary:
        def ranges(quantity: str, show: Callable[[float], str]) -> list[str]:
            return [
                f"{show(low)} to {show(high)}" for low, high in zip(*self.interval(quantity), strict=True)
            ]

        as_time = functools.partial(format_time, time_unit=self.model.time_unit)
        timescales = ranges("timescales", as_time)
        columns, notes = {"timescale": timescales}, []
        if isinstance(self.model, HMM):
            columns = {
                "state": list(self.model.state_names),
                "population": ranges("populations", "{:#.3g}".format),
                "lifetime": ranges("lifetimes", as_time),
            }
            notes = [f"Timescales: {', '.join(timescales) or 'none'}"]
        title = f"95% intervals from {len(self.samples):,} {self.method} samples"
        return Summary(title, columns, notes + [f"Warning: {message}" for message in self.warnings])


def uncertainty(
    model: HMM | PMM,
    data: Any,
    method: Literal["bootstrap", "bayes"] = "bootstrap",
    n_samples: int = 200,
    seed: Seed = None,
    *,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Uncertainty:
    """Sample the statistical error of a model, for intervals on anything that follows from it.

    Parameters
    ----------
    model : HMM or PMM
        The samples keep its lag, its bins and the constraints of its fit. One that is not the best fit to
        `data` is fitted first, with a warning.
    data : Trajectories, array or list of arrays
        What the model was fitted to.
    method : {"bootstrap", "bayes"}
        Reweight blocks of time, or sample the posterior. Both allow for the dependence between the lagged
        sequences.
    n_samples : int
    seed : int or numpy.random.Generator, optional
        A seed gives the same samples on any number of threads.
    threads : int, optional
        All cores by default.
    client : dask.distributed.Client, optional
        Run on a cluster.
    progress : bool, optional
        By default long work shows a bar in a terminal or notebook.

    Returns
    -------
    Uncertainty

    Examples
    --------
    >>> from pmmhmm import fit, systems
    >>> system = systems.workload("short_trace")
    >>> model = fit(system.trajectories, n_states=2, lag=20)
    >>> errors = uncertainty(model, system.trajectories, seed=0)
    >>> low, high = errors.interval("timescales")
    >>> bool(low[0] < system.timescales[0] < high[0])
    True
    >>> low, high = errors.interval(lambda sample: sample.mfpt(0, 1))
    >>> low < model.mfpt(0, 1) < high
    True
    """
    if not isinstance(model, HMM | PMM):
        raise InputError(f"The first argument must be an HMM or a PMM, not {type(model).__name__}.")
    if method not in ("bootstrap", "bayes"):
        raise InputError(f'method must be "bootstrap" or "bayes"; got {method!r}.')
    count, rng = _sample_count(n_samples, model), generator(seed)
    with collect_warnings() as doubts, prepared_for(model, data, threads, client) as prepared:
        result = _sample(prepared, model, method, count, rng, progress)
    return _with_warnings(result, doubts)


def bootstrap_prepared(
    prepared: PreparedData,
    model: HMM | PMM,
    n_samples: int = 200,
    seed: Seed = None,
    progress: bool | None = False,
) -> Uncertainty:
    """The bootstrap of a model that was fitted to `prepared`."""
    with collect_warnings() as doubts:
        result = _sample(
            prepared, model, "bootstrap", _sample_count(n_samples, model), generator(seed), progress
        )
    return _with_warnings(result, doubts)


def _sample(
    prepared: PreparedData,
    model: HMM | PMM,
    method: str,
    count: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Uncertainty:
    drawn = _SAMPLERS[model._estimator](prepared, model, method, count, rng, progress)
    block_length = prepared.n_frames * model.dt / drawn.n_blocks
    mixing = drawn.r_hat, drawn.effective_samples
    return Uncertainty(model, method, drawn.models, drawn.n_blocks, block_length, *mixing)


def _sample_count(n_samples: int, model: HMM | PMM) -> int:
    count = whole_number(n_samples, "n_samples", 2, _MOST_SAMPLES)
    most = _MOST_NUMBERS // model._size
    if count > most:
        raise LimitError(
            f"{count:,} samples of this model would take more than {_MOST_NUMBERS >> 27} GB. "
            f"Ask for at most {most:,}, or use fewer labels."
        )
    return count


def _with_warnings(result: Uncertainty, doubts: list[PmmhmmWarning]) -> Uncertainty:
    warn_again(doubts)
    return replace(result, warnings=tuple(map(str, doubts)))
