"""A signal in fine cells, ready for any number of fits of rates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from pmmhmm.chains.cell_series import series_for
from pmmhmm.engine import Engine, EStep, LocalEngine
from pmmhmm.errors import PmmhmmWarning, collect_warnings, warn_again
from pmmhmm.estimation.prepared_data import open_engine, part_of
from pmmhmm.inference.blocks import time_blocks
from pmmhmm.inference.parameters import Statistics, StepParameters
from pmmhmm.preparation.discretisation import Discretisation
from pmmhmm.preparation.fine_cells import fine_cells

_PART_FRAMES = 1_000_000
_TABLE_FRAMES = 100_000  # a pass over so many costs about as much as its matrices


class CellData:
    """An engine that has been scanned for all the labels of `cells`.

    Attributes
    ----------
    advance : callable
        Called after each iteration of a fit.
    work : int
        A measure of the passes so far, which bounds a search in the same way on any machine.
    """

    def __init__(self, engine: Engine, cells: Any, n_seen: int, threads: int | None = None) -> None:
        self.engine, self.cells, self.series = engine, cells, series_for(cells)
        self.lengths, self.n_seen, self._threads = engine.lengths, n_seen, threads
        self.advance: Callable[[], None] = lambda: None
        self.warnings: list[PmmhmmWarning] = []
        self.work = 0
        self._e_steps: dict[int, EStep] = {}

    @classmethod
    def of_signal(cls, engine: Engine, cells: Discretisation, threads: int | None) -> CellData:
        with collect_warnings() as doubts:
            engine.discretise(cells)
        data = cls(engine, cells, int(engine.scan(np.arange(cells.n_labels))[1].sum()), threads)
        data.warnings = doubts
        return data

    @cached_property
    def part(self) -> CellData:
        """What searches run on: all the data or a bounded part of it, in this process."""
        if isinstance(self.engine, LocalEngine) and self.lengths.sum() <= _PART_FRAMES:
            return self
        engine = LocalEngine(part_of(self.engine, _PART_FRAMES), self._threads)
        part = CellData.of_signal(engine, self.cells, self._threads)
        part.advance = lambda: self.advance()
        vars(part)["part"] = part
        return part

    @cached_property
    def level_signal(self) -> list[np.ndarray]:
        """One value for each frame of the part, or for each few if they hold few photons."""
        return self.cells._levels_signal(self.part.engine.description)

    def statistics(self, parameters: StepParameters) -> Statistics:
        m = parameters.n_states
        self.work += (self.n_seen + _TABLE_FRAMES) * (m + 2) ** 2
        if m not in self._e_steps:
            self._e_steps[m] = self.engine.e_step(m, 1, on_signal=False)
        return self._e_steps[m].statistics(parameters)

    def block_statistics(self, parameters: StepParameters, n_blocks: int) -> list[Statistics]:
        blocks = time_blocks(self.lengths, n_blocks)
        return self.engine.e_step(parameters.n_states, 1, on_signal=False, blocks=blocks).block_statistics(
            parameters
        )


@contextmanager
def in_cells(
    data: Any, outputs: str, cells: Any = None, threads: int | None = None, client: Any = None
) -> Iterator[CellData]:
    """Open the data, in the given cells or bins, or else in cells that suit its noise."""
    with open_engine(data, "any", threads, client) as engine:
        cells = fine_cells(part_of(engine, _PART_FRAMES), outputs, cells)
        opened = CellData.of_signal(engine, cells, threads)
        warn_again(opened.warnings)
        yield opened
