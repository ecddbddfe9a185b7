"""What a sampler of the error bars gives."""

from __future__ import annotations

from typing import Any, NamedTuple


class Samples(NamedTuple):
    """`Uncertainty` describes them."""

    models: tuple[Any, ...]
    n_blocks: int
    r_hat: float | None = None
    effective_samples: float | None = None
