"""Results that cannot be changed."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
from scipy import sparse

_Value = TypeVar("_Value")


def read_only(value: _Value) -> _Value:
    """Lock an array, a sparse matrix or a tuple of them in place. Pass only what the package owns."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, sparse.csr_array):
        value.sum_duplicates()  # SciPy would otherwise sort the locked arrays on first use
        read_only((value.data, value.indices, value.indptr))
    elif isinstance(value, tuple):
        for item in value:
            read_only(item)
    return value


class Frozen:
    """A base for results and models: their arrays are read-only, also after pickling."""

    def __post_init__(self) -> None:
        read_only(tuple(vars(self).values()))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"cannot set {name!r}: a {type(self).__name__} does not change; build a new one")

    def _set(self, **values: object) -> None:
        vars(self).update({name: read_only(value) for name, value in values.items()})
