"""The state of the EM loop in a file, from which a fit goes on to the very same result."""

from __future__ import annotations

import hashlib
import os
import time
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pmmhmm._files import atomic_path
from pmmhmm.errors import FormatError, InputError
from pmmhmm.estimation.acceleration import Accelerator
from pmmhmm.estimation.em import EM, Expectation, evaluate
from pmmhmm.estimation.m_step import MStep
from pmmhmm.inference.parameters import Parameters
from pmmhmm.outputs.base import Outputs

_FORMAT = "pmmhmm checkpoint 1"
_WRITING_SHARE = 0.05  # of the time, at most


class Checkpoint:
    """`identity` holds whatever must be the same for a fit to go on from the file."""

    def __init__(self, path: str | os.PathLike[str], identity: list[Any]) -> None:
        self._path, self._due = Path(path).expanduser(), 0.0
        if not self._path.parent.is_dir() or not os.access(self._path.parent, os.W_OK):
            raise InputError(
                f"The checkpoint {path} cannot be written. Choose a folder that exists and is writable."
            )
        digest = hashlib.sha256()
        for item in identity:
            digest.update(item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode())
        self._identity = digest.hexdigest()

    def save_if_due(self, em: EM, restarts: list[float]) -> None:
        if time.monotonic() >= self._due:
            self.save(em, restarts)

    def save(self, em: EM, restarts: list[float]) -> None:
        began, parameters = time.monotonic(), em.best.parameters
        arrays: dict[str, Any] = {"format": _FORMAT, "identity": self._identity, "restarts": restarts}
        arrays |= {
            "transitions": parameters.transitions,
            "initial": parameters.initial,
            **parameters.outputs._to_arrays(),
        }
        arrays |= {"history": em.history, "gain": em.gain, "objective": em.best.objective}
        if em.accelerator:
            arrays |= {name: value for name, value in vars(em.accelerator).items() if value is not None}
        with atomic_path(self._path) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)
        self._due = began + (time.monotonic() - began) / _WRITING_SHARE

    def resume(
        self, expect: Expectation, m_step: MStep, family: type[Outputs]
    ) -> tuple[EM, list[float]] | None:
        """The loop as it was, with the log-likelihoods of its restarts, or None if there is no file."""
        if not self._path.exists():
            return None
        saved, names = self._read(), family._BY_STATE + family._SHARED
        if str(saved["identity"]) != self._identity or not saved.keys() >= set(names):
            raise self._of_another_fit()
        outputs = family._unchecked(**{name: saved[name] for name in names})
        best = evaluate(Parameters(saved["transitions"], saved["initial"], outputs), expect, m_step)
        # The same lengths and labels in another order are other data, and this shows it.
        if not np.isclose(best.objective, saved["objective"], rtol=1e-10, atol=1e-8):
            raise self._of_another_fit()
        accelerator = None
        if "trust" in saved:
            memory = list(saved["moves"]), list(saved["bends"]), saved.get("position"), saved.get("gradient")
            accelerator = Accelerator(
                *memory, *(float(saved[name]) for name in ("trust", "stretch", "em_gain"))
            )
        best = replace(best, objective=float(saved["objective"]))
        em = EM(expect, m_step, best, accelerator, saved["history"].tolist(), float(saved["gain"]))
        return em, saved["restarts"].tolist()

    def _read(self) -> dict[str, np.ndarray]:
        try:
            with self._path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
                if str(archive["format"]) == _FORMAT:
                    return dict(archive)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            pass
        raise FormatError(
            f"{self._path} is not a checkpoint that this version can read. Choose another path."
        )

    def _of_another_fit(self) -> InputError:
        return InputError(
            f"The checkpoint {self._path} is of other data or settings. Delete it, or choose another path."
        )
