"""Error bars on a hidden Markov model."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from pmmhmm._progress import progress_bar
from pmmhmm._seeds import generator
from pmmhmm._types import Floats, Seed
from pmmhmm.data.arrays import whole_number
from pmmhmm.data.units import format_time
from pmmhmm.error_bars.bayes import posterior_samples
from pmmhmm.error_bars.bootstrap import bootstrap_samples
from pmmhmm.error_bars.expansion import Expansion
from pmmhmm.error_bars.gibbs import Gibbs
from pmmhmm.error_bars.intervals import Quantity, central_interval, values_of
from pmmhmm.error_bars.matching import as_model
from pmmhmm.error_bars.rare_processes import warn_of_rare_processes
from pmmhmm.errors import (
    DataWarning,
    InputError,
    LimitError,
    PmmhmmWarning,
    collect_warnings,
    warn,
    warn_again,
)
from pmmhmm.estimation.prepared_data import PreparedData, list_labels, prepare
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.models import observations
from pmmhmm.models.hmm import HMM
from pmmhmm.models.outputs import Gaussian
from pmmhmm.models.summary import Summary

_MOST_SAMPLES = 1_000_000
_MOST_NUMBERS = 1 << 29  # in all samples together


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty(Frozen):
    """Models that the data allows, whose spread is the statistical error.

    Attributes
    ----------
    model : HMM
        The model that was given.
    method : {"bootstrap", "bayes"}
    samples : tuple of HMM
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

    model: HMM
    method: str
    samples: tuple[HMM, ...]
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
        columns = {
            "state": [str(state) for state in range(self.model.n_states)],
            "population": ranges("populations", "{:#.3g}".format),
            "lifetime": ranges("lifetimes", as_time),
        }
        notes = [f"Timescales: {', '.join(ranges('timescales', as_time)) or 'none'}"]
        title = f"95% intervals from {len(self.samples):,} {self.method} samples"
        return Summary(title, columns, notes + [f"Warning: {message}" for message in self.warnings])


def uncertainty(
    model: HMM,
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
    model : HMM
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
        Run the bootstrap on a cluster.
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
    if not isinstance(model, HMM):
        raise InputError(
            f"The first argument must be an HMM, not {type(model).__name__}. Get one from pmmhmm.fit."
        )
    if method not in ("bootstrap", "bayes"):
        raise InputError(f'method must be "bootstrap" or "bayes"; got {method!r}.')
    if method == "bayes" and client is not None:
        raise InputError('method="bayes" runs on one machine. Leave out client, or use method="bootstrap".')
    info = model.fit_info
    if method == "bayes" and info is not None and info.start == "equilibrium" and not info.reversible:
        raise InputError(
            'method="bayes" cannot sample a fit with both start="equilibrium" and reversible=False. '
            'Use method="bootstrap", or fit with start="free".'
        )
    count, rng = _sample_count(n_samples, model), generator(seed)
    with collect_warnings() as doubts, _prepared_for(model, data, threads, client) as prepared:
        result = _sample(prepared, model, method, count, rng, progress)
    return _with_warnings(result, doubts)


def bootstrap_prepared(
    prepared: PreparedData, model: HMM, n_samples: int = 200, seed: Seed = None, progress: bool | None = False
) -> Uncertainty:
    """The bootstrap of a model that was fitted to `prepared`."""
    with collect_warnings() as doubts:
        result = _sample(
            prepared, model, "bootstrap", _sample_count(n_samples, model), generator(seed), progress
        )
    return _with_warnings(result, doubts)


def _sample(
    prepared: PreparedData,
    model: HMM,
    method: str,
    count: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Uncertainty:
    with progress_bar("error bars, passes", progress) as bar:
        expansion = Expansion(prepared, model, bar.update)
    optimum = expansion.optimum
    warn_of_rare_processes(as_model(optimum.parameters, model), optimum.statistics.transitions)
    r_hat = effective = None
    with progress_bar(method, progress, count if method == "bootstrap" else Gibbs.draws_needed(count)) as bar:
        if method == "bootstrap":
            samples = bootstrap_samples(expansion, count, rng, bar.update)
        else:
            draws = posterior_samples(expansion, count, rng, bar.update)
            samples, r_hat, effective = draws.samples, draws.r_hat, draws.effective_samples
    models, n_blocks = tuple(as_model(sample, model) for sample in samples), len(expansion.blocks)
    return Uncertainty(
        model, method, models, n_blocks, prepared.n_frames * model.dt / n_blocks, r_hat, effective
    )


@contextmanager
def _prepared_for(model: HMM, data: Any, threads: int | None, client: Any) -> Iterator[PreparedData]:
    """The data as the model sees it: through its bins, and on its labels."""
    is_gaussian = isinstance(model.outputs, Gaussian)
    if client is None:
        data = model._observations(data)
    bins = (
        model.discretisation if client is not None and getattr(data, "discretisation", None) is None else None
    )
    with prepare(data, "gaussian" if is_gaussian else "discrete", bins, threads, client) as prepared:
        observations.check_dt(model, prepared.engine.description)
        prepared.lag_in_frames(model.lag)
        yield prepared if is_gaussian else _on_labels_of(model, prepared)


def _on_labels_of(model: HMM, prepared: PreparedData) -> PreparedData:
    if np.array_equal(prepared.labels, np.sort(model.labels)):
        return prepared
    new = ~np.isin(prepared.labels, model.labels)
    if new.all():
        raise InputError("The model has none of the labels in the data. Pass the data that it was fitted to.")
    if new.any():
        warn(
            f"{prepared.label_counts[new].sum():,} frame(s) have labels that the model does not know, "
            f"{list_labels(prepared.labels[new])}, and count as missing. To use them, fit this data.",
            DataWarning,
        )
    labels, counts = prepared.engine.scan(np.sort(model.labels))
    return replace(prepared, labels=labels, label_counts=counts)


def _sample_count(n_samples: int, model: HMM) -> int:
    count = whole_number(n_samples, "n_samples", 2, _MOST_SAMPLES)
    outputs = model.outputs
    table = outputs.covariances if isinstance(outputs, Gaussian) else outputs.probabilities
    most = _MOST_NUMBERS // (table.size + model.transition_matrix.size)
    if count > most:
        raise LimitError(
            f"{count:,} samples of this model would take more than {_MOST_NUMBERS >> 27} GB. "
            f"Ask for at most {most:,}, or use fewer labels."
        )
    return count


def _with_warnings(result: Uncertainty, doubts: list[PmmhmmWarning]) -> Uncertainty:
    warn_again(doubts)
    return replace(result, warnings=tuple(map(str, doubts)))
