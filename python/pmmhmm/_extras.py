"""Imports of optional dependencies."""

from __future__ import annotations

import importlib
from types import ModuleType

from pmmhmm.errors import MissingExtraError


def require(module: str, package: str, purpose: str) -> ModuleType:
    """Import `module`, or say how to install `package`, the distribution that holds it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'{purpose} needs {package}. Install it with: python -m pip install "{package}"'
        ) from error
