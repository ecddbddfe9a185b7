"""Metastable states and the rates between them, from hidden Markov models.

Names are imported on first use, so `import pmmhmm` and `pmmhmm --help` answer at once.
"""

from __future__ import annotations

import importlib
from typing import Any

_HOMES = {
    "Trajectories": "data.trajectories",
    "load": "data.loading",
    "Bins": "data.bins",
    "Clustering": "data.clustering",
    "cluster": "data.clustering",
    "TICA": "data.tica",
    "tica": "data.tica",
    "pcca": "analysis.pcca",
    "HMM": "models.hmm",
    "MSM": "models.msm",
    "PMM": "models.pmm",
    "Discrete": "models.outputs",
    "Gaussian": "models.outputs",
    "load_model": "models.storage",
    "from_deeptime": "models.exchange",
    "to_deeptime": "models.exchange",
    "fit": "estimation.fit",
    "fit_msm": "estimation.msm",
    "fit_pmm": "estimation.pmm",
    "uncertainty": "estimation.uncertainty",
    "implied_timescales": "validation.lag_scan",
    "chapman_kolmogorov": "validation.chapman_kolmogorov",
    "suggest": "validation.suggest",
    "analyze": "report",
    "InputError": "errors",
    "FormatError": "errors",
    "LimitError": "errors",
    "MissingExtraError": "errors",
    "PmmhmmWarning": "errors",
    "DataWarning": "errors",
    "ConvergenceWarning": "errors",
    "ModelWarning": "errors",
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
