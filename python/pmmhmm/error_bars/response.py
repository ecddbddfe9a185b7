"""How far the optimum moves when the statistics do.

If a change in the data moves one EM step by g, it moves the fixed point by (I − J)⁻¹g, where J is the
Jacobian of the EM map. In local coordinates, J is the share of the information that is lost because the
states are hidden, and I − J is the curvature of the log-likelihood.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.error_bars.coordinates import Coordinates

_STEP = 1e-3  # of the finite differences, in standard errors of the complete data
_NEW = 0.002  # how much of a vector must lie outside the subspace for it to be worth a pass
_USUAL_SIZE, _LARGEST_SIZE = 64, 512
_DEPTH = 3  # with many states, the subspace has at most so many directions for each of the chain
_BATCH, _SETTLED = 4, 0.02  # and grows by batches until one changes the chain's response by less than this
_MEMORY_NUMBERS = 1 << 25
_LEAST_CURVATURE = 1e-5
_LARGEST_OTHER_LOSS = 0.9
_LITTLE_LOSS = 0.1


@dataclass(frozen=True, eq=False)
class Response:
    """I − J in full on a subspace, and as its mean on the other interior directions."""

    basis: Floats  # (k, coordinates), orthonormal: the principal directions of the subspace
    curvatures: Floats  # (k,)
    inverse: Floats  # (k, k); not diagonal where a constraint that the data resists makes J lopsided
    other_curvatures: Floats  # (coordinates,); 1 on a bound

    def of(self, step: Floats) -> Floats:
        """(I − J)⁻¹ step."""
        inside = self.basis @ step
        others = self.other_curvatures.min()  # the subspace lies in the interior
        return (self.inverse @ inside - inside / others) @ self.basis + step / self.other_curvatures


def measure_response(
    coordinates: Coordinates, em_map: Callable[[Floats], Floats], seen: np.ndarray
) -> Response:
    """Each direction costs one call of `em_map`, which is one pass over the data.

    The subspace holds the directions of the hidden chain, then what J makes of them, and with few outputs
    everything. `seen` marks the chain's coordinates that rest on events in the data; the others come last.
    """
    size, rng = len(coordinates.interior), np.random.default_rng(0)
    origin = em_map(np.zeros(size))
    centre = coordinates.position(coordinates.parameters(np.zeros(size)))

    def jacobian_times(direction: Floats) -> Floats:
        return coordinates.interior * (em_map(_STEP * direction) - origin) / _STEP

    def random_direction(part: slice | Integers) -> Floats:
        """One that keeps the constraints."""
        raw = np.zeros(size)
        raw[part] = (coordinates.interior * rng.standard_normal(size))[part]
        raw *= _STEP / max(float(np.linalg.norm(raw)), 1.0)
        return coordinates.interior * (coordinates.position(coordinates.parameters(raw)) - centre) / _STEP

    def add_random_direction(part: slice | Integers) -> bool:
        # The last direction that is missing can be nearly absent from one draw.
        return any(space.extend(random_direction(part)) for _ in range(3))

    space = _Subspace(size, min(_LARGEST_SIZE, _MEMORY_NUMBERS // size, size))
    while add_random_direction(np.flatnonzero(seen)):
        pass
    n_chain, most = len(space.basis), space.room
    space.room = min(most, max(_USUAL_SIZE, n_chain))
    while add_random_direction(slice(0, coordinates.outputs.start)):
        pass
    images: list[Floats] = []
    while len(images) < len(space.basis) or add_random_direction(slice(None)):
        images.append(jacobian_times(space.basis[len(images)]))
        space.extend(images[-1])
        if size > _USUAL_SIZE and len(images) == 2 * n_chain and _is_little_hidden(images[n_chain:]):
            space.room = len(space.basis)
    space.room = min(most, _DEPTH * n_chain)
    _deepen(space, images, n_chain, jacobian_times)
    probe = space.new_part(random_direction(slice(None)))
    other_loss = 0.0 if probe is None else np.clip(probe @ jacobian_times(probe), 0.0, _LARGEST_OTHER_LOSS)
    loss = space.basis @ np.reshape(images, (-1, size)).T
    left, curvatures, right = np.linalg.svd(np.eye(len(loss)) - loss)
    curvatures = np.maximum(curvatures, _LEAST_CURVATURE)
    inverse = left.T @ right.T / curvatures[:, None]
    return Response(right @ space.basis, curvatures, inverse, 1.0 - other_loss * coordinates.interior)


def _is_little_hidden(images: list[Floats]) -> bool:
    """Whether the outputs most tied to the chain lose so little that a mean serves for the rest."""
    return all(np.linalg.norm(image) < _LITTLE_LOSS for image in images)


def _deepen(
    space: _Subspace, images: list[Floats], n_chain: int, jacobian_times: Callable[[Floats], Floats]
) -> None:
    """Add the directions into which most of the chain's response leaks, while they make a difference."""
    before = np.full(n_chain, np.inf)
    while len(space.basis) < space.room:
        moved = np.array(images)
        inside = moved @ space.basis.T
        response = np.linalg.pinv(np.eye(len(inside)) - inside, _LEAST_CURVATURE)[:n_chain]
        if np.abs(response.diagonal() / before - 1).max() < _SETTLED:
            return
        before, leaks = response.diagonal(), response @ moved - response @ inside @ space.basis
        largest = np.linalg.eigh(leaks @ leaks.T)[1][:, -_BATCH:].T @ leaks
        if not sum(map(space.extend, largest)):
            return
        images += map(jacobian_times, space.basis[len(images) :])


class _Subspace:
    """An orthonormal basis that grows up to `room` vectors."""

    def __init__(self, size: int, room: int) -> None:
        self._rows, self.room = np.empty((room, size)), room
        self.basis = self._rows[:0]

    def new_part(self, vector: Floats) -> Floats | None:
        """The unit vector along what the basis lacks of `vector`, unless that is next to nothing."""
        for _ in range(2):  # once leaves rounding errors that grow
            vector = vector - (self.basis @ vector) @ self.basis
        length = np.linalg.norm(vector)
        return vector / length if length > _NEW else None

    def extend(self, vector: Floats) -> bool:
        count = len(self.basis)
        new = self.new_part(vector) if count < self.room else None
        if new is not None:
            self._rows[count] = new
            self.basis = self._rows[: count + 1]
        return new is not None
