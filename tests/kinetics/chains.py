"""Transition matrices for the tests of analysis and models."""

import numpy as np
from scipy import sparse


def normalised(weights):
    if sparse.issparse(weights):
        return sparse.csr_array(sparse.diags(1 / np.asarray(weights.sum(axis=1)).ravel()) @ weights)
    return weights / weights.sum(axis=1, keepdims=True)


def random_chain(n, seed=0, reversible=True, stay=3.0):
    weights = np.random.default_rng(seed).random((n, n)) ** 3
    return normalised((weights + weights.T if reversible else weights) + stay * n * np.eye(n))


def block_chain(sizes, coupling, seed=0):
    """Dense, reversible blocks, with this relative weight between them."""
    block = np.repeat(np.arange(len(sizes)), sizes)
    weights = np.random.default_rng(seed).random((len(block), len(block)))
    return normalised((weights + weights.T) * np.where(block[:, None] == block, 1.0, coupling)), block


def sparse_blocks(n, m, coupling=1e-3, seed=0, reversible=True, degree=6):
    """A richly connected sparse chain with m metastable blocks of equal size."""
    rng, size = np.random.default_rng(seed), n // m
    rows = np.tile(np.arange(n), degree + 2)
    columns = rows // size * size + rng.integers(size, size=len(rows))
    columns[:n] = rng.integers(n, size=n)
    columns[n : 2 * n] = rows[:n] // size * size + (rows[:n] + 1) % size
    values = rng.uniform(0.5, 1.5, len(rows))
    values[:n] *= coupling
    weights = sparse.csr_array((values, (rows, columns)), shape=(n, n))
    return normalised(weights + weights.T if reversible else weights), np.arange(n) // size


def birth_death(energy):
    """Metropolis hops along a line, as a sparse matrix."""
    steps = np.diff(energy)
    jumps = sparse.diags([np.exp(-steps.clip(0)) / 3, np.exp(steps.clip(max=0)) / 3], [1, -1])
    return sparse.csr_array(jumps + sparse.diags(1 - np.asarray(jumps.sum(axis=1)).ravel()))


def driven_cycle(n=3, forward=0.2, backward=0.02):
    ahead = np.roll(np.eye(n), 1, axis=1)
    return (1 - forward - backward) * np.eye(n) + forward * ahead + backward * ahead.T


# A repeated eigenvalue with only one eigenvector.
DEFECTIVE = np.array([[0.9, 0.1, 0.0], [0.0, 0.9, 0.1], [0.0, 0.0, 1.0]])
