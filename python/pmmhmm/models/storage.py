"""Saving and loading models. Each kind is a pair of functions to and from a header and named arrays."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pmmhmm.errors import FormatError, InputError, LimitError
from pmmhmm.kinetics.matrices import Matrix
from pmmhmm.models.archive import Arrays, Header, damaged, read_archive, write_archive
from pmmhmm.models.fit_info import FitInfo
from pmmhmm.models.hmm import HMM
from pmmhmm.models.msm import MSM
from pmmhmm.models.outputs import Discrete, Gaussian
from pmmhmm.models.pmm import PMM
from pmmhmm.preparation.kinds import from_arrays

_FIT_ARRAYS = ("log_likelihood", "history", "transition_counts", "restarts")  # JSON has no infinity
_PMM_ARRAYS = ("eigenvalues", "projected_left_eigenvectors", "labels")
_FIT_ENTRIES = (
    "converged",
    "iterations",
    "n_frames",
    "start",
    "reversible",
    "fixed_populations",
    "output_prior",
    "restarts_agree",
    "warnings",
)


def save_model(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a model to exactly `path`. If that fails, a file that was there stays whole."""
    name = next(name for name, kind in _KINDS.items() if isinstance(model, kind.model))
    header, arrays = _KINDS[name].pack(model)
    if model.discretisation is not None:
        arrays |= _nested("discretisation", model.discretisation._to_arrays())
    common = {"kind": name, "lag": model.lag, "dt": model.dt, "time_unit": model.time_unit}
    write_archive(path, common | header, arrays)


def load_model(path: str | os.PathLike[str]) -> Any:
    """The model that `model.save(path)` wrote. Nothing in the file is ever run.

    Raises
    ------
    FormatError
        If the file is cut short, damaged, no model file, or from a later format.
    LimitError
        If it would unpack to far more than a model needs.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "two-states.pmmhmm")
    ...     MSM([[0.9, 0.1], [0.2, 0.8]], lag="6 ns", dt="2 ns").save(path)
    ...     load_model(path).lag
    3
    """
    header, arrays = read_archive(path)
    name = header.get("kind")
    if not isinstance(name, str) or name not in _KINDS:
        raise FormatError(f"{path} holds a model of the unknown kind {name!r}; upgrade pmmhmm to open it")
    try:
        rule = _group("discretisation", arrays)
        common = {
            "lag": header["lag"],
            "dt": (header["dt"], header["time_unit"]),
            "discretisation": from_arrays(rule) if rule else None,
        }
        return _KINDS[name].unpack(header, arrays, common)
    except LimitError:
        raise
    except KeyError as error:
        raise damaged(path, f"it lacks {error}") from error
    except (InputError, TypeError, ValueError, IndexError, OverflowError) as error:
        raise damaged(path, str(error)) from error


def _pack_hmm(model: HMM) -> tuple[Header, Arrays]:
    header: Header = {"signal_name": model.signal_name, "signal_unit": model.signal_unit, "fit": None}
    arrays = {"transition_matrix": model.transition_matrix} | _present(initial_distribution=model._initial)
    if isinstance(outputs := model.outputs, Gaussian):
        header["outputs"] = "gaussian"
        arrays |= {"means": outputs.means, "covariances": outputs.covariances, "bounds": outputs.bounds}
    else:
        header["outputs"] = "discrete"
        arrays |= {"output_probabilities": outputs.probabilities, "labels": outputs.labels}
    if (fit := model.fit_info) is not None:
        header["fit"] = {name: getattr(fit, name) for name in _FIT_ENTRIES}
        arrays |= _nested("fit", _present(**{name: getattr(fit, name) for name in _FIT_ARRAYS}))
    return header, arrays


def _unpack_hmm(header: Header, arrays: Arrays, common: dict[str, Any]) -> HMM:
    outputs: Discrete | Gaussian
    if header["outputs"] == "gaussian":
        outputs = Gaussian(arrays["means"], covariances=arrays["covariances"], bounds=arrays["bounds"])
    else:
        outputs = Discrete(arrays["output_probabilities"], arrays["labels"])
    fit = None
    if header["fit"] is not None:
        record = header["fit"] | _group("fit", arrays)
        fit = FitInfo(**{name: record[name] for name in _FIT_ENTRIES + _FIT_ARRAYS if name in record})
    return HMM(
        arrays["transition_matrix"],
        outputs,
        initial_distribution=arrays.get("initial_distribution"),
        signal_name=header["signal_name"],
        signal_unit=header["signal_unit"],
        fit_info=fit,
        **common,
    )


def _pack_msm(model: MSM) -> tuple[Header, Arrays]:
    matrices = _pack_matrix("transition_matrix", model.transition_matrix) | _pack_matrix(
        "counts", model.counts
    )
    return {}, matrices | _present(labels=model.labels, stationary_distribution=model._stationary)


def _unpack_msm(header: Header, arrays: Arrays, common: dict[str, Any]) -> MSM:
    return MSM(
        _unpack_matrix("transition_matrix", arrays),
        labels=arrays["labels"],
        stationary_distribution=arrays.get("stationary_distribution"),
        counts=_unpack_matrix("counts", arrays),
        **common,
    )


def _pack_pmm(model: PMM) -> tuple[Header, Arrays]:
    return {}, {name: getattr(model, name) for name in _PMM_ARRAYS}


def _unpack_pmm(header: Header, arrays: Arrays, common: dict[str, Any]) -> PMM:
    own: dict[str, Any] = {name: arrays[name] for name in _PMM_ARRAYS}
    return PMM(**own, **common)


def _pack_matrix(name: str, matrix: Matrix | None) -> Arrays:
    if not sparse.issparse(matrix) or matrix is None:
        return _present(**{name: matrix})
    return _nested(name, {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr})


def _unpack_matrix(name: str, arrays: Arrays) -> Matrix:
    parts = _group(name, arrays)
    if not parts:
        return arrays.get(name)
    n = len(parts["indptr"]) - 1
    matrix = sparse.csr_array((parts["data"], parts["indices"], parts["indptr"]), shape=(n, n), copy=True)
    matrix.check_format(full_check=True)  # SciPy's compiled loops trust the indices
    if (np.diff(matrix.indptr) < 0).any():
        raise ValueError(f"the rows of {name} are out of order")
    return matrix


def _present(**values: Any) -> Arrays:
    return {name: np.asarray(value) for name, value in values.items() if value is not None}


def _nested(folder: str, arrays: Arrays) -> Arrays:
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def _group(folder: str, arrays: Arrays) -> Arrays:
    prefix = f"{folder}/"
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


class _Kind(NamedTuple):
    model: type
    pack: Callable[[Any], tuple[Header, Arrays]]
    unpack: Callable[[Header, Arrays, dict[str, Any]], Any]


_KINDS = {
    "hmm": _Kind(HMM, _pack_hmm, _unpack_hmm),
    "msm": _Kind(MSM, _pack_msm, _unpack_msm),
    "pmm": _Kind(PMM, _pack_pmm, _unpack_pmm),
}
