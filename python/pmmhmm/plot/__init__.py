"""Plots of models and of the evidence for them.

Each function draws into `ax`, or into a new figure, and returns the axes. Times are in the data's
`time_unit`, unless `unit` names another. A state has the same colour, `state_colour(state)`, in all.
"""

from pmmhmm.plot.corrected_traces import corrections
from pmmhmm.plot.distributions import outputs
from pmmhmm.plot.dwells import dwell_times
from pmmhmm.plot.graphs import flux, network
from pmmhmm.plot.landscapes import eigenvectors, free_energies
from pmmhmm.plot.predictions import chapman_kolmogorov
from pmmhmm.plot.relaxations import convergence, fingerprint
from pmmhmm.plot.scans import implied_timescales, suggestion
from pmmhmm.plot.structures import structures
from pmmhmm.plot.style import state_colour
from pmmhmm.plot.traces import trace

__all__ = [
    "chapman_kolmogorov",
    "convergence",
    "corrections",
    "dwell_times",
    "eigenvectors",
    "fingerprint",
    "flux",
    "free_energies",
    "implied_timescales",
    "network",
    "outputs",
    "state_colour",
    "structures",
    "suggestion",
    "trace",
]
