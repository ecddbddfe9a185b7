"""The families of outputs, by the names that `outputs=` takes."""

from __future__ import annotations

from pmmhmm.errors import InputError
from pmmhmm.outputs.base import Outputs
from pmmhmm.outputs.discrete import Discrete
from pmmhmm.outputs.gaussian import Gaussian
from pmmhmm.outputs.photons import Photons
from pmmhmm.outputs.von_mises import VonMises

FAMILIES: dict[str, type[Outputs]] = {
    family._NAME: family for family in (Discrete, Gaussian, VonMises, Photons)
}


def family_named(name: str) -> type[Outputs]:
    if not isinstance(name, str) or name not in FAMILIES:
        *others, last = (f'"{each}"' for each in FAMILIES)
        raise InputError(f"outputs must be {', '.join(others)} or {last}; got {name!r}.")
    return FAMILIES[name]
