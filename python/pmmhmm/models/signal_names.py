"""What the axes of a model's signal are called, in tables and plots."""

from __future__ import annotations

from pmmhmm.models.hmm import HMM


def signal_names(model: HMM, columns: tuple[str, ...] | None = None) -> tuple[str, ...]:
    """A name for each axis. The data's `columns` serve where the model knows none."""
    centres = model.outputs._centres(model.discretisation)
    count = 1 if centres is None else centres[0].size
    known = (model.signal_name,) if count == 1 and model.signal_name else model.columns or columns
    names = model.outputs._axis_names(known)
    if names is not None and len(names) == count:
        return tuple(names)
    return ("signal",) if count == 1 else tuple(f"signal {index}" for index in range(count))
