"""Transition path theory (Metzner, Schütte and Vanden-Eijnden 2009; Noé et al. 2009)."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy import sparse

from pmmhmm._types import Floats, Integers
from pmmhmm.data.arrays import whole_number
from pmmhmm.errors import InputError, ModelWarning, warn
from pmmhmm.kinetics.checks import NO_LIMIT
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.kinetics.matrices import Matrix, off_diagonal, row_sums, scale
from pmmhmm.kinetics.passage import committor
from pmmhmm.kinetics.pathways import Pathway, strongest_pathways


@dataclass(frozen=True, eq=False, repr=False)
class ReactiveFlux(Frozen):
    """The passages from one set of states to another. Fluxes and the rate are per `time_unit`.

    Attributes
    ----------
    source, target : ndarray
        The two sets of states.
    committor : ndarray, shape (m,)
        The probability to reach the target before the source.
    backward_committor : ndarray, shape (m,)
        The probability to have come from the source and not from the target.
    gross_flux, net_flux : ndarray or sparse array, shape (m, m)
        The flux of passages from row to column, before and after the reverse flux is taken off.
    total_flux : float
        The number of passages per time in equilibrium.
    rate : float
        The total flux over the share of time in which the source was visited last.
    stationary_distribution : ndarray, shape (m,)
    time_unit : str
    """

    source: Integers
    target: Integers
    committor: Floats
    backward_committor: Floats
    gross_flux: Matrix
    net_flux: Matrix
    total_flux: float
    rate: float
    stationary_distribution: Floats
    time_unit: str

    def pathways(self, fraction: float = 1.0, max_pathways: int = 1000) -> list[Pathway]:
        """Split the net flux into pathways, the strongest first, until they carry `fraction` of it.

        Returns
        -------
        list of Pathway
            Pairs (states, share). A share times `total_flux` is the flux along that pathway.
        """
        if not (isinstance(fraction, Real) and 0 < fraction <= 1):
            raise InputError(f"fraction must be above 0 and at most 1, not {fraction!r}")
        max_pathways = whole_number(max_pathways, "max_pathways", 1, NO_LIMIT)
        found: list[Pathway] = []
        carried = 0.0
        for pathway in strongest_pathways(self.net_flux, self.source, self.target):
            found.append(pathway)
            carried += pathway.share
            if carried >= fraction - 1e-12 or len(found) == max_pathways:
                break
        if found and carried < fraction - 1e-6:
            cause = "Raise max_pathways" if len(found) == max_pathways else "The rest is lost to rounding"
            warn(
                f"the {len(found)} strongest pathways carry only {carried:.4%} of the flux. {cause}",
                ModelWarning,
            )
        return found

    def __repr__(self) -> str:
        ends = (
            np.array2string(states, threshold=10, separator=", ") for states in (self.source, self.target)
        )
        return f"<ReactiveFlux: {' to '.join(ends)}, rate {self.rate:.4g} (1/{self.time_unit})>"


def reactive_flux(
    jumps: Matrix, stationary: Floats, source: Integers, target: Integers, time_unit: str
) -> ReactiveFlux:
    """The flux of a rate matrix, or of a transition matrix divided by its lag. The diagonal is not read."""
    jumps = off_diagonal(jumps)
    flux = scale(jumps, stationary)
    forward = committor(jumps, source, target)
    # The reversed flux is the time-reversed chain up to row factors, which committors do not depend on.
    backward = committor(sparse.csr_array(flux.T) if sparse.issparse(flux) else flux.T, target, source)
    if not stationary[source].any():
        raise InputError(
            "the source is left for good, so it has no flux in equilibrium. Use mfpt, or a connected submodel"
        )
    gross = scale(flux, backward, forward)
    difference = gross - gross.T
    net = (difference + abs(difference)) / 2
    total = float(row_sums(net)[source].sum())
    rate = total / float(stationary @ backward)
    return ReactiveFlux(source, target, forward, backward, gross, net, total, rate, stationary, time_unit)
