"""What a given model says about data: its likelihood, and the hidden state at each frame."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pmmhmm import _core
from pmmhmm._types import Floats
from pmmhmm.data.arrays import split_by_lengths
from pmmhmm.errors import InputError
from pmmhmm.inference.parameters import AnyParameters
from pmmhmm.inference.passes import Passes
from pmmhmm.trajectories import Trajectories

Destination = Sequence[np.ndarray] | np.ndarray | None


def log_likelihood(
    parameters: AnyParameters, data: Trajectories, lag: int, threads: int | None = None
) -> float:
    return _passes(parameters, data, lag, threads).log_likelihood(parameters)


def posteriors(
    parameters: AnyParameters,
    data: Trajectories,
    lag: int,
    out: Destination = None,
    threads: int | None = None,
) -> list[np.ndarray]:
    arrays = _destination(out, data, (parameters.n_states,), np.float64)
    if out is not None and any(array.dtype.kind != "f" for array in arrays):
        raise InputError("Posteriors are probabilities, so out needs arrays of float32 or float64.")
    _passes(parameters, data, lag, threads, local=True).write_posteriors(parameters, arrays)
    return arrays


def viterbi(
    parameters: AnyParameters,
    data: Trajectories,
    lag: int,
    out: Destination = None,
    threads: int | None = None,
) -> list[np.ndarray]:
    arrays = _destination(out, data, (), np.int32)
    for dtype in set() if out is None else {array.dtype for array in arrays}:
        if dtype.kind == "b" or (dtype.kind in "iu" and np.iinfo(dtype).max < parameters.n_states - 1):
            raise InputError(
                f"out has type {dtype}, which cannot number {parameters.n_states} states. Use int16."
            )
    _passes(parameters, data, lag, threads).write_viterbi(parameters, arrays)
    return arrays


def simulate_states(
    transitions: Floats, start_distribution: Floats, length: int, rng: np.random.Generator
) -> NDArray[np.int32]:
    path = np.empty(length, dtype=np.int32)
    _core.simulate_states(transitions, start_distribution, int(rng.integers(2**63)), path)
    return path


def _passes(
    parameters: AnyParameters, data: Trajectories, lag: int, threads: int | None, *, local: bool = False
) -> Passes:
    return Passes(parameters.frames(data, threads), parameters.n_states, lag, local=local)


def _destination(out: Destination, data: Trajectories, row: tuple[int, ...], dtype: type) -> list[np.ndarray]:
    if out is None:
        return split_by_lengths(np.empty((data.n_frames, *row), dtype), data.lengths)
    arrays = [out] if isinstance(out, np.ndarray) and out.ndim <= 1 + len(row) else list(out)
    if len(arrays) != len(data):
        raise InputError(
            f"out needs an array for each of the {len(data)} trajectories, but has {len(arrays)}."
        )
    for index, (array, source) in enumerate(zip(arrays, data, strict=True)):
        shape = (len(source), *row)
        if not isinstance(array, np.ndarray) or array.shape != shape:
            raise InputError(f"out needs a NumPy array of shape {shape} for trajectory {index}.")
        if not array.flags.writeable:
            raise InputError(
                f'The array in out for trajectory {index} is read-only. Open a map with mode "w+".'
            )
    _check_apart(arrays, data)
    return arrays


def _check_apart(arrays: list[np.ndarray], data: Trajectories) -> None:
    """Threads write to `arrays` while they read `data`, so no two may share memory."""
    spans = sorted(
        (*_byte_span(array), written, index)
        for written, group in ((True, arrays), (False, list(data)))
        for index, array in enumerate(group)
        if array.size
    )
    reaching: list[tuple[int, bool, np.ndarray]] = []
    for start, end, written, index in spans:
        array = arrays[index] if written else data[index]
        reaching = [other for other in reaching if other[0] > start]
        if any((written or other[1]) and np.shares_memory(array, other[2]) for other in reaching):
            raise InputError("The arrays in out overlap the data or each other. Give each its own memory.")
        reaching.append((end, written, array))


def _byte_span(array: np.ndarray) -> tuple[int, int]:
    reach = [(size - 1) * stride for size, stride in zip(array.shape, array.strides, strict=True)]
    start = array.__array_interface__["data"][0] + sum(min(step, 0) for step in reach)
    return start, start + sum(map(abs, reach)) + array.itemsize
