"""From a quantity of each sampled model to its interval."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pmmhmm._types import Floats
from pmmhmm.errors import InputError, ModelWarning, collect_warnings, warn
from pmmhmm.models.hmm import HMM

Quantity = str | Callable[[HMM], Any]

_REMEDY = "Pass a function that returns real numbers, such as lambda model: model.mfpt(0, 1)."


def values_of(quantity: Quantity, samples: Sequence[HMM], model: HMM) -> Floats:
    """The quantity for each sample, along the first axis. The samples' own warnings are summed up in one."""
    if not isinstance(quantity, str) and not callable(quantity):
        raise InputError(
            f'quantity must be the name of an attribute, such as "timescales", or a function of a model; '
            f"got {type(quantity).__name__}."
        )
    with collect_warnings() as doubts:
        found = [
            _attribute(each, quantity) if isinstance(quantity, str) else quantity(each) for each in samples
        ]
    if doubts:
        warn(
            f"The {len(samples)} samples gave {len(doubts)} warning(s). The first: {doubts[0]}", ModelWarning
        )
    values = _as_numbers(found)
    if isinstance(quantity, str) and quantity.endswith("_eigenvectors"):
        # The sign of an eigenvector is a convention, which can flip between samples.
        along = 1 if "right" in quantity else 2
        overlaps = (values * np.real(getattr(model, quantity))).sum(axis=along, keepdims=True)
        return np.where(overlaps < 0, -values, values)
    return values


def central_interval(values: Floats, level: float) -> tuple[Any, Any]:
    """Equal tails along the first axis. Floats for a scalar quantity, else arrays."""
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95 for 95%; got {level!r}.")
    count = len(values)
    # A further draw falls below the k-th of n with probability k / (n + 1).
    rank = (count + 1) * (1 - level) / 2
    if rank < 1 - 1e-9:
        warn(
            f"{count} samples are too few for a {100 * level:g}% interval, so this is their whole range. "
            f"Use n_samples={int(np.ceil(2 / (1 - level)))} or more.",
            ModelWarning,
        )
    undefined = np.isnan(values).any(axis=0)
    if (undefined & ~np.isnan(values).all(axis=0)).any():
        warn(
            "The quantity is NaN in some of the samples, and so is its interval. See them with values().",
            ModelWarning,
        )
    ordered = np.sort(values, axis=0)
    low, high = (np.where(undefined, np.nan, _at_rank(side, rank)) for side in (ordered, ordered[::-1]))
    return (float(low), float(high)) if values.ndim == 1 else (low, high)


def _at_rank(ordered: Floats, rank: float) -> Floats:
    index, share = divmod(max(rank - 1, 0.0), 1)
    outer, inner = ordered[int(index)], ordered[int(index) + 1]
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(outer) & np.isfinite(inner), outer + share * (inner - outer), outer)


def _attribute(model: HMM, name: str) -> Any:
    value: Any = model
    for part in name.split("."):
        try:
            value = getattr(value, part)
        except InputError:
            raise
        except AttributeError:
            known = [each for each in dir(value) if not each.startswith("_")]
            known += [f"outputs.{each}" for each in dir(getattr(model, "outputs", None)) if each[0] != "_"]
            close = difflib.get_close_matches(part, known, 1, 0.5)
            hint = f"Did you mean {close[0]!r}?" if close else _REMEDY
            raise InputError(f"A model has no attribute {name!r}. {hint}") from None
    try:
        return value() if callable(value) else value
    except TypeError:
        raise InputError(f"{name!r} needs arguments. {_REMEDY}") from None


def _as_numbers(found: list[Any]) -> Floats:
    try:
        values = np.array(found)
    except ValueError:
        raise InputError(f"The quantity does not have one shape in all samples. {_REMEDY}") from None
    if values.dtype.kind == "c" and values.imag.any():
        raise InputError("The quantity is complex. Pass a function that takes its modulus or its real part.")
    if values.dtype.kind not in "biufc":
        raise InputError(f"The quantity is a {type(found[0]).__name__}, and has no interval. {_REMEDY}")
    return values.real.astype(float)
