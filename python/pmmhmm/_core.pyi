"""The Rust extension. `pmmhmm.inference` wraps it."""

import os
from collections.abc import Mapping, Sequence
from typing import final

import numpy as np
from numpy.typing import NDArray

from pmmhmm._types import Floats, Integers
from pmmhmm.errors import InputError

__version__: str

_Sums = tuple[float, Floats, Floats, Floats]
_OpenEnds = Mapping[int, tuple[Floats, Floats]]

class BadLabel(InputError): ...

@final
class Codebook:
    def __new__(cls, labels: Integers) -> Codebook: ...

@final
class Dataset:
    def __new__(cls, arrays: Sequence[np.ndarray], threads: int) -> Dataset: ...
    def scan_labels(self, most_labels: int) -> tuple[Integers, Integers]: ...
    def linked_sets(self, codebook: Codebook) -> Integers: ...
    def count_pairs(
        self, codebook: Codebook, lag: int, every: int, edges: Sequence[int]
    ) -> list[tuple[Floats, NDArray[np.int32], Integers]]: ...

@final
class Model:
    @staticmethod
    def discrete(
        transitions: Floats, initial: Floats, probabilities: Floats, codebook: Codebook
    ) -> Model: ...
    @staticmethod
    def gaussian(
        transitions: Floats, initial: Floats, means: Floats, whitening: Floats, bounds: Floats
    ) -> Model: ...
    @staticmethod
    def family(
        name: str, transitions: Floats, initial: Floats, parameters: Floats, constants: Floats
    ) -> Model: ...
    @staticmethod
    def steps(matrices: Floats, initial: Floats, shown: NDArray[np.uint8], codebook: Codebook) -> Model: ...

@final
class Passes:
    def __new__(
        cls,
        dataset: Dataset,
        states: int,
        lag: int,
        *,
        phase_step: int,
        block_edges: Sequence[int],
        table_rows: int,
        piece_steps: int | None,
        instruction_set: str | None,
    ) -> Passes: ...
    def log_likelihood(self, model: Model) -> float: ...
    def expect(self, model: Model, ends: _OpenEnds, weights: Sequence[float]) -> _Sums: ...
    def expect_by_block(self, model: Model, ends: _OpenEnds, onto: Floats | None = None) -> list[_Sums]: ...
    def sample(self, model: Model, seed: int, ends: _OpenEnds = ...) -> _Sums: ...
    def transfers(self, model: Model, trajectory: int) -> Floats: ...
    def posteriors(self, model: Model, out: Sequence[np.ndarray]) -> None: ...
    def viterbi(self, model: Model, out: Sequence[np.ndarray]) -> None: ...

def instruction_sets() -> list[str]: ...
def map_file(path: str | os.PathLike[str]) -> NDArray[np.uint8]: ...
def reversible_flux(counts: Floats, first_states: Floats) -> Floats: ...
def reversible_multipliers(
    labels: int, ends: Integers, counts: Floats, threads: int
) -> tuple[Floats, bool]: ...
def simulate_states(transitions: Floats, start: Floats, seed: int, path: NDArray[np.int32]) -> None: ...
