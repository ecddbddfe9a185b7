"""Metastable states and the rates between them, from hidden Markov models.

Names are imported on first use, so `import pmmhmm` and `pmmhmm --help` answer at once.
`__init__.pyi` lists the same names for type checkers.
"""

from __future__ import annotations

import importlib
from typing import Any

_HOMES = {
    "DwellTimes": "analysis.dwells",
    "Fingerprint": "analysis.observables",
    "Pathway": "analysis.pathways",
    "pcca": "analysis.pcca",
    "ReactiveFlux": "analysis.tpt",
    "Bins": "data.bins",
    "Clustering": "data.clustering",
    "cluster": "data.clustering",
    "load": "data.loading",
    "TICA": "data.tica",
    "tica": "data.tica",
    "Trajectories": "data.trajectories",
    "ConvergenceWarning": "errors",
    "DataWarning": "errors",
    "FormatError": "errors",
    "InputError": "errors",
    "LimitError": "errors",
    "MissingExtraError": "errors",
    "ModelWarning": "errors",
    "PmmhmmWarning": "errors",
    "Files": "estimation.cluster.files",
    "fit": "estimation.fit",
    "fit_msm": "estimation.msm",
    "fit_pmm": "estimation.pmm",
    "Uncertainty": "estimation.uncertainty",
    "uncertainty": "estimation.uncertainty",
    "from_deeptime": "models.exchange",
    "to_deeptime": "models.exchange",
    "FitInfo": "models.fit_info",
    "HMM": "models.hmm",
    "MSM": "models.msm",
    "Discrete": "models.outputs",
    "Gaussian": "models.outputs",
    "PMM": "models.pmm",
    "Simulation": "models.simulation",
    "load_model": "models.storage",
    "Analysis": "report",
    "analyze": "report",
    "chapman_kolmogorov": "validation.chapman_kolmogorov",
    "implied_timescales": "validation.lag_scan",
    "Candidate": "validation.results",
    "Comparison": "validation.results",
    "ChapmanKolmogorov": "validation.results",
    "LagScan": "validation.results",
    "Suggestion": "validation.results",
    "suggest": "validation.suggest",
}
_MODULES = ("plot", "systems")

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"pmmhmm.{name}")
    if name == "__version__":
        return importlib.import_module("pmmhmm._core").__version__
    if name not in _HOMES:
        raise AttributeError(f"module 'pmmhmm' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"pmmhmm.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
