"""Results as plain values, for JSON. Every time is in `time_unit`."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from pmmhmm.errors import collect_warnings
from pmmhmm.models.hmm import HMM

if TYPE_CHECKING:
    from pmmhmm.report.results import Results
    from pmmhmm.trajectories import Trajectories
    from pmmhmm.validation.results import LagScan


def for_json(value: Any) -> Any:
    """`value` with lists for arrays, and None for NaN and infinity, which JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        whole = value.dtype.kind in "iub"
        return value.tolist() if whole else for_json(value.tolist())
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def of_model(model: Any) -> dict[str, Any]:
    record = {"kind": type(model).__name__} | _attributes(
        model, "n_states lag lag_time dt time_unit timescales stationary_distribution lifetimes reversible"
    )
    with collect_warnings() as doubts:
        if isinstance(model, HMM):
            record |= _attributes(model, "transition_matrix rate_matrix initial_distribution")
            record |= _attributes(model, "state_names signal_name signal_unit output_probabilities")
            record |= {"means": model._means_of_signal(), **model.outputs._record(), **_of_scheme(model)}
    record |= _attributes(model, "labels")
    if model._edges is not None:
        record["bin_edges"] = model._edges
    info = getattr(model, "fit_info", None)
    record |= _attributes(info, "converged iterations log_likelihood n_frames restarts_agree")
    return record | {"warnings": [*(info.warnings if info else ()), *map(str, doubts)]}


def _of_scheme(model: HMM) -> dict[str, Any]:
    return {"scheme": None if model.scheme is None else str(model.scheme), "exposure": model.exposure}


def of_scan(scan: LagScan) -> dict[str, Any]:
    return _attributes(
        scan, "n_states time_unit lags lag_times hmm hmm_low hmm_high msm pmm reasons warnings"
    )


def of_data(data: Trajectories) -> dict[str, Any]:
    described = _attributes(
        data, "n_frames n_columns dt time_unit columns signal_unit periods names lengths notes"
    )
    return {"n_trajectories": len(data)} | described


def of_analysis(analysis: Results) -> dict[str, Any]:
    intervals = {name: {"low": each.low, "high": each.high} for name, each in analysis._estimates.items()}
    verdict = {
        "trusted": analysis.trusted,
        "doubts": [*map(asdict, analysis.doubts)],
        "notes": analysis.notes,
    }
    return (
        verdict
        | of_model(analysis.model)
        | {
            "set_aside": analysis.set_aside,
            "rivals": [
                _attributes(rival, "state_names rate_matrix timescales") | _of_scheme(rival)
                for rival in analysis.rivals
            ],
            "intervals": None if analysis.uncertainty is None else intervals,
            "passed": analysis.passed,
            "verdict": analysis.test and analysis.test.verdict,
            "lag_scan": analysis.scan and of_scan(analysis.scan),
            "decisions": [*analysis.decisions, *(analysis.suggestion.reasons if analysis.suggestion else ())],
            "warnings": analysis.warnings,
            "failures": dict(analysis.failures),
            "data": of_data(analysis.data),
            "seed": analysis.seed,
            "command": analysis.command,
        }
    )


def _attributes(source: Any, names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names.split() if hasattr(source, name)}
