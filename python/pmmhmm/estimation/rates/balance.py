"""Whether the cycles of a scheme obey detailed balance."""

from __future__ import annotations

from dataclasses import replace

from scipy import special

from pmmhmm.chains.scheme import Scheme, count_cycles, driven_links, jump_names
from pmmhmm.errors import InputError
from pmmhmm.estimation.rates.cell_data import CellData
from pmmhmm.estimation.rates.likelihood import RateFit
from pmmhmm.estimation.rates.optimum import refit

SIGNIFICANCE = 0.01


def check_constraints(scheme: Scheme, reversible: bool | None, start: str) -> None:
    if reversible not in (None, True, False):
        raise InputError(f"reversible must be True, False or None; got {reversible!r}.")
    driven = driven_links(scheme.links)
    if start == "equilibrium" and (final := scheme.links & ~scheme.links.T & ~driven).any():
        raise InputError(
            f"There is no way back from {jump_names(scheme, final)}, so in equilibrium it never happens. "
            'Use start="free".'
        )
    if reversible and driven.any():
        raise InputError(
            f"Detailed balance cannot hold on a cycle with one-way links ({jump_names(scheme, driven)}). "
            "Make them two-way, or leave out reversible=True."
        )


def tested_for_balance(
    data: CellData, fit: RateFit, tol: float, max_iter: int
) -> tuple[RateFit, float | None]:
    """The fit with detailed balance, unless the likelihood ratio rejects it, and the p-value of that test.

    There is none where the scheme leaves nothing to test.
    """
    links = fit.hypothesis.scheme.links
    if driven_links(links).any() or not count_cycles(links):
        return fit, None
    other = refit(data, fit, replace(fit.hypothesis, balanced=not fit.hypothesis.balanced), tol, max_iter)
    balanced, free = (fit, other) if fit.hypothesis.balanced else (other, fit)
    gain = max(free.log_likelihood - balanced.log_likelihood, 0.0)
    p_value = float(special.chdtrc(count_cycles(links), 2 * gain))
    return (free if p_value < SIGNIFICANCE else balanced), p_value
