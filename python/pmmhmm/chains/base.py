"""The interface of a hidden chain."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.inference.parameters import AnyParameters
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.outputs.base import Outputs, Rule


class Chain(Frozen, ABC):
    """How the hidden state moves, and how that shows in the frames.

    Methods are given the `outputs` of the model's states, and its discretisation as `rule`.
    """

    _NAME: ClassVar[str]  # in model files

    transitions: Floats  # (m, m), over one lag
    scheme: Any = None
    exposure: float = 0.0
    exposure_is_fitted: bool = False

    @property
    def rates(self) -> Floats | None:
        """The rate matrix per frame, if the chain is defined by one."""
        return None

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(map(str, range(len(self.transitions))))

    @property
    def state_levels(self) -> tuple[str, ...]:
        """The name of each state's level. States on one level look the same."""
        return self.state_names

    def _check(self, outputs: Outputs, rule: Rule) -> None:
        """Refuse outputs or a discretisation that do not go with the chain or with each other."""
        outputs._check_discretisation(rule)

    def _seen(self, outputs: Outputs, rule: Rule) -> Outputs:
        """What is seen of a frame that starts in each state, in the terms in which the model reads data."""
        return outputs

    @abstractmethod
    def _parameters(self, outputs: Outputs, rule: Rule, initial: Floats) -> AnyParameters:
        """The model as the kernel takes it."""

    def _step_probabilities(self, outputs: Outputs, rule: Rule) -> Floats | None:
        """P(label, state at the frame's end | state at its start), (n, m, m); None if that factorises."""
        return None

    @abstractmethod
    def _simulate(
        self, outputs: Outputs, rule: Rule, start: Floats, length: int, lag: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The state at each frame, and what is seen there."""

    @abstractmethod
    def _of_states(self, states: Integers) -> Self:
        """The chain on some states, in that order. Jumps to the others count as staying."""

    def _to_arrays(self) -> dict[str, np.ndarray]:
        """What a model file must hold beside the transition matrix."""
        return {}

    @classmethod
    @abstractmethod
    def _from_arrays(cls, transitions: Floats, arrays: Mapping[str, np.ndarray]) -> Self: ...

    def _notes(self) -> list[str]:
        """Lines for the model's summary."""
        return []

    def _record(self) -> Mapping[str, Any]:
        """What JSON tells of the chain, beside its matrices."""
        return {}
