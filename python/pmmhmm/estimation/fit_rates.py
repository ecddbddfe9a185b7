"""Fitting the rates of a kinetic scheme."""

from __future__ import annotations

from typing import Any, Literal

from pmmhmm._progress import progress_bar
from pmmhmm._seeds import generator
from pmmhmm._types import Seed
from pmmhmm.chains.scheme import Scheme, as_scheme
from pmmhmm.errors import InputError
from pmmhmm.estimation.rates.balance import check_constraints, tested_for_balance
from pmmhmm.estimation.rates.cell_data import in_cells
from pmmhmm.estimation.rates.conversion import checked_model, mechanism_of
from pmmhmm.estimation.rates.coordinates import Hypothesis, checked_exposure
from pmmhmm.estimation.rates.optimum import optimum, revived
from pmmhmm.estimation.rates.starts import fit_from_scratch
from pmmhmm.estimation.settings import Settings
from pmmhmm.models.hmm import HMM
from pmmhmm.preparation.base import repeated_on
from pmmhmm.preparation.fine_cells import CELLS_BY_FAMILY


def fit_rates(
    data: Any,
    scheme: Scheme | str | int,
    *,
    exposure: float | Literal["fit"] = 0.0,
    outputs: Literal["gaussian", "photons"] = "gaussian",
    reversible: bool | None = None,
    start: Literal["free", "equilibrium"] = "free",
    bins: Any = None,
    init: HMM | None = None,
    tol: float = 1e-3,
    max_iter: int = 1000,
    seed: Seed = 0,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> HMM:
    """Fit the rates of a kinetic scheme to levels with white noise, by maximum likelihood.

    Parameters
    ----------
    data : Trajectories, array or list of arrays
        One signal, or donor and acceptor counts for `outputs="photons"`. NaN marks a missing frame.
    scheme : Scheme, str or int
        The states and their links, such as "C1 <-> C2 <-> O". A number means so many states, all linked and
        each with its own level.
    exposure : float or "fit"
        The share of a frame that the detector averages over: 0 for samples, and about 1 for a camera.
    outputs : {"gaussian", "photons"}
        Normal noise about each level, or a binomial split of the photons of each frame.
    reversible : bool, optional
        Whether the scheme's cycles obey detailed balance. By default they do unless a likelihood-ratio test
        rejects that at the 1% level, and `fit_info.reversible` says which.
    start : {"free", "equilibrium"}
        Whether the first states have a distribution of their own, or the stationary one.
    bins : int or array_like, optional
        The fine bins that the signal is put in. By default they are a fifth of the noise wide.
    init : HMM, optional
        The starting model, with its states in the scheme's order. It brings its kind of outputs.
    tol : float
        The fit ends when five iterations raise the log-likelihood by less than this. Beyond a million
        frames it is at least 0.05.
    max_iter : int
        The most iterations from the best start.
    seed : int or numpy.random.Generator, optional
        For the starts of states that share a level.
    threads : int, optional
        All cores by default.
    client : dask.distributed.Client, optional
        Run on a cluster.
    progress : bool, optional
        By default a long fit shows a bar in a terminal or notebook.

    Returns
    -------
    HMM
        At lag 1, with the scheme's states in their order. Its `rate_matrix` is exactly 0 off the scheme.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> is_open = np.repeat(np.arange(2000) % 2, rng.geometric(0.05, 2000))
    >>> model = fit_rates(is_open + rng.normal(0, 0.2, len(is_open)), "C <-> O")
    >>> model.rate_matrix.round(2).tolist()
    [[-0.05, 0.05], [0.05, -0.05]]
    """
    scheme, rng = as_scheme(scheme), generator(seed)
    settings = Settings(scheme.n_states, start, init=init, tol=tol, max_iter=max_iter)
    check_constraints(scheme, reversible, start)
    hypothesis = Hypothesis(scheme, checked_exposure(exposure), bool(reversible), start)
    if init is not None:
        data, outputs = repeated_on(data, init.preparation), _family_of(init)
    with in_cells(data, outputs, bins, threads, client) as cells, progress_bar("fit", progress) as bar:
        cells.advance = bar.update
        if init is None:
            rough = fit_from_scratch(cells.part, hypothesis, rng)
            first, visits = rough.mechanism, rough.visits
        else:
            first, visits = mechanism_of(init, cells)
            first = revived(first, scheme, visits)
        fit = optimum(cells, hypothesis, first, visits, tol, settings.max_iter)
        if reversible is None:
            fit = tested_for_balance(cells, fit, tol, settings.max_iter)[0]
        return checked_model(cells, fit)


def _family_of(init: HMM) -> Any:
    if init.outputs._NAME not in CELLS_BY_FAMILY:
        raise InputError(f"init needs Gaussian or photon outputs, but it has {init.outputs._description()}.")
    return init.outputs._NAME
