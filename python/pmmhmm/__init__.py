"""Metastable states and the rates between them, from hidden Markov models.

Names are imported on first use, so `import pmmhmm` and `pmmhmm --help` answer at once.
`__init__.pyi` lists the same names for type checkers.
"""

from __future__ import annotations

import importlib
import sys
from typing import Any

from pmmhmm._released_modules import ReleasedModules

sys.meta_path.append(ReleasedModules())  # type: ignore[arg-type]

_HOMES = {
    "DwellTimes": "kinetics.dwells",
    "Fingerprint": "kinetics.observables",
    "Pathway": "kinetics.pathways",
    "pcca": "kinetics.pcca",
    "ReactiveFlux": "kinetics.tpt",
    "Bins": "preparation.bins",
    "Clustering": "preparation.clustering",
    "cluster": "preparation.clustering",
    "load": "loading",
    "TICA": "preparation.tica",
    "tica": "preparation.tica",
    "Trajectories": "trajectories",
    "ConvergenceWarning": "errors",
    "DataWarning": "errors",
    "FormatError": "errors",
    "InputError": "errors",
    "LimitError": "errors",
    "MissingExtraError": "errors",
    "ModelWarning": "errors",
    "PmmhmmWarning": "errors",
    "Files": "distributed.files",
    "fit": "estimation.fit",
    "fit_msm": "estimation.msm",
    "fit_pmm": "estimation.pmm",
    "Uncertainty": "error_bars.uncertainty",
    "uncertainty": "error_bars.uncertainty",
    "from_deeptime": "models.exchange",
    "to_deeptime": "models.exchange",
    "FitInfo": "models.fit_info",
    "HMM": "models.hmm",
    "MSM": "models.msm",
    "Discrete": "outputs.discrete",
    "Gaussian": "outputs.gaussian",
    "Photons": "outputs.photons",
    "VonMises": "outputs.von_mises",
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
    "suggest": "selection.suggest",
    "Scheme": "chains.scheme",
    "fit_rates": "estimation.fit_rates",
    "Corrections": "preparation.record",
    "Doubt": "validation.verdict",
    "TrajectoryComparison": "validation.compare_trajectories",
    "save_starts": "models.structures",
    "fret": "preparation.fret",
    "correct": "estimation.correct",
    "compare_trajectories": "validation.compare_trajectories",
    "next_starts": "selection.next_starts",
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
