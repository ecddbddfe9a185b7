"""Keeps the module paths of earlier releases importable, for the pickles and scripts that name them."""

from __future__ import annotations

import importlib
from importlib.machinery import ModuleSpec
from types import ModuleType

# A folder stands for the modules in it too.
_MOVED = {
    "analysis": "kinetics",
    "data.bins": "preparation.bins",
    "data.clustering": "preparation.clustering",
    "data.discretisation": "preparation.discretisation",
    "data.loading": "loading",
    "data.tica": "preparation.tica",
    "data.trajectories": "trajectories",
    "estimation.cluster": "distributed",
    "estimation.uncertainty": "error_bars.uncertainty",
    "models.outputs": "outputs.families",
    "report.choices": "report.options",
    "report.entry": "report.analyze",
    "validation.suggest": "selection.suggest",
}


def _present_name(name: str) -> str | None:
    for old, new in _MOVED.items():
        if f"{name}.".startswith(f"pmmhmm.{old}."):
            return f"pmmhmm.{new}{name.removeprefix(f'pmmhmm.{old}')}"
    return None


class ReleasedModules:
    """An import hook that gives a moved module's old name the contents of its new one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        present = _present_name(name)
        if present is None:
            return None
        module = importlib.import_module(present)
        return ModuleSpec(name, self, is_package=True, loader_state=module)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        contents = vars(module.__spec__.loader_state)  # type: ignore[union-attr]
        vars(module).update({name: value for name, value in contents.items() if not name.startswith("__")})
