"""Between the numbers of a fit of rates and the model that users hold."""

from __future__ import annotations

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.chains.frame_matrices import Mechanism
from pmmhmm.chains.rates import RateChain
from pmmhmm.chains.scheme import count_cycles
from pmmhmm.errors import collect_warnings, warn_again
from pmmhmm.estimation.rates.cell_data import CellData
from pmmhmm.estimation.rates.coordinates import Hypothesis
from pmmhmm.estimation.rates.diagnostics import warn_of_fit
from pmmhmm.estimation.rates.likelihood import RateFit
from pmmhmm.models.fit_info import FitInfo
from pmmhmm.models.hmm import HMM
from pmmhmm.outputs.base import Outputs


def checked_model(data: CellData, fit: RateFit) -> HMM:
    """The model with the record of its fit, and the warnings that it deserves."""
    with collect_warnings() as doubts:
        warn_of_fit(data, fit)
    warn_again(doubts)
    return fitted_model(data, fit, tuple(map(str, [*data.warnings, *doubts])))


def fitted_model(data: CellData, fit: RateFit, warnings: tuple[str, ...] = ()) -> HMM:
    links = fit.hypothesis.scheme.links
    info = FitInfo(
        fit.converged,
        len(fit.history),
        fit.log_likelihood,
        np.array(fit.history),
        n_frames=int(data.lengths.sum()),
        start=fit.hypothesis.start,
        reversible=fit.hypothesis.balanced if count_cycles(links) else bool((links == links.T).all()),
        transition_counts=fit.transitions,
        warnings=warnings,
    )
    described = data.engine.description
    chain, outputs, initial = model_parts(data, fit.hypothesis, fit.mechanism)
    return HMM(
        chain,
        outputs,
        dt=(described.dt, described.time_unit),
        initial_distribution=initial,
        discretisation=data.cells,
        fit_info=info,
        preparation=described.preparation,
        columns=described.columns,
    )


def model_parts(
    data: CellData, hypothesis: Hypothesis, at: Mechanism
) -> tuple[RateChain, Outputs, Floats | None]:
    """The chain, the outputs and the initial distribution, if that is free."""
    chain = RateChain(hypothesis.scheme, at.rates, at.exposure, at.wild_share, hypothesis.exposure is None)
    return chain, data.series.outputs(at.means, at.widths), at.initial if hypothesis.start == "free" else None


def hypothesis_of(model: HMM) -> Hypothesis:
    """What the fit of a model with rates held fixed."""
    chain, info = model._chain, model.fit_info
    exposure = None if chain.exposure_is_fitted else chain.exposure
    if info is None:
        return Hypothesis(chain.scheme, exposure, model.reversible)
    return Hypothesis(chain.scheme, exposure, info.reversible, info.start)


def mechanism_of(model: HMM, data: CellData) -> tuple[Mechanism, Floats]:
    """The numbers of any model with the data's kind of outputs, and about the frames in each state."""
    with collect_warnings():  # a start need not be exact
        rates, populations = model.rate_matrix.clip(0.0) * model.dt, model.stationary_distribution
    at = Mechanism(
        rates,
        *data.series.levels_of(model.outputs),
        model.exposure if model.scheme else 0.5,
        getattr(model._chain, "wild_share", 0.0),
        model.initial_distribution,
    )
    return at, data.n_seen * (populations + 1e-3 * model.initial_distribution)
