"""Opening a model file."""

from __future__ import annotations

import os
from typing import Any

from pmmhmm.errors import FormatError, InputError, LimitError
from pmmhmm.models.archive import damaged, group, read_archive
from pmmhmm.models.base import Model
from pmmhmm.models.hmm import HMM
from pmmhmm.models.msm import MSM
from pmmhmm.models.pmm import PMM
from pmmhmm.preparation.kinds import from_arrays

_KINDS: dict[str, type[Model]] = {kind._KIND: kind for kind in (HMM, MSM, PMM)}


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
        rule, steps = group("discretisation", arrays), range(header.get("preparation", 0))
        return _KINDS[name]._unpacked(
            header,
            arrays,
            lag=header["lag"],
            dt=(header["dt"], header["time_unit"]),
            discretisation=from_arrays(rule) if rule else None,
            preparation=[from_arrays(group(f"preparation/{number}", arrays)) for number in steps],
        )
    except LimitError:
        raise
    except KeyError as error:
        raise damaged(path, f"it lacks {error}") from error
    except (InputError, TypeError, ValueError, IndexError, OverflowError) as error:
        raise damaged(path, str(error)) from error
