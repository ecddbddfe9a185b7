import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from kinetics.chains import (
    DEFECTIVE,
    birth_death,
    block_chain,
    driven_cycle,
    normalised,
    random_chain,
    sparse_blocks,
)
from pmmhmm import InputError, pcca, systems
from pmmhmm.kinetics.spectrum import decompose
from pmmhmm.kinetics.stationary import stationary_distribution

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LOPSIDED = 10 ** np.random.default_rng(0).uniform(-6, 4, (30, 30))
AWKWARD = {
    "no gap": birth_death(np.zeros(50)),
    "noise": random_chain(40, stay=0),
    "ring": driven_cycle(24, 0.2, 0.2),
    "rank one": np.full((12, 12), 1 / 12),
    "identity": np.eye(7),
    "periodic": np.roll(np.eye(8), 1, axis=1),
    "driven": driven_cycle(9),
    "absorbing": np.kron(DEFECTIVE, np.full((2, 2), 0.5)),
    "lopsided": normalised(LOPSIDED + LOPSIDED.T),
    "steep": birth_death(np.linspace(-12, 12, 40) ** 2),
    "more blocks than sets": block_chain([3] * 8, 0.0)[0],
}


def assert_valid(memberships, n, m):
    assert memberships.shape == (n, m)
    assert memberships.min() >= 0
    assert_allclose(memberships.sum(axis=1), 1, atol=1e-12)
    assert np.linalg.matrix_rank(memberships) == m


def assert_recovers(memberships, block):
    assert len(set(zip(memberships.argmax(axis=1), block, strict=True))) == block.max() + 1
    assert memberships.max(axis=1).min() > 0.9


@pytest.mark.parametrize("m", [1, 2, 3, 6])
@pytest.mark.parametrize("name", AWKWARD)
def test_memberships_are_valid_on_awkward_chains(name, m):
    memberships = pcca(AWKWARD[name], m)
    assert_valid(memberships, AWKWARD[name].shape[0], m)
    assert_array_equal(pcca(AWKWARD[name], m), memberships)


def test_memberships_are_valid_over_three_hundred_decades():
    for rng in map(np.random.default_rng, range(60)):
        assert_valid(pcca(normalised(10 ** rng.uniform(-300, 0, (7, 7)) + np.eye(7)), 4), 7, 4)


@pytest.mark.parametrize("coupling", [1e-3, 1e-9, 1e-20, 0.0])
def test_blocks_that_barely_touch_are_found(coupling):
    matrix, block = block_chain([5, 9, 2, 14], coupling)
    assert_recovers(pcca(matrix, 4), block)


@pytest.mark.parametrize(("n", "m", "coupling"), [(6000, 6, 1e-3), (1600, 32, 1e-3), (1200, 12, 0.0)])
def test_blocks_of_a_large_sparse_chain_are_found(n, m, coupling):
    matrix, block = sparse_blocks(n, m, coupling)
    memberships = pcca(matrix, m)
    assert_valid(memberships, n, m)
    assert_recovers(memberships, block)


@pytest.mark.parametrize("coupling", [0.0, 1e-13, 1e-9])
def test_blocks_are_found_however_the_labels_are_ordered(coupling):
    for seed in range(4):
        matrix, block = sparse_blocks((90 - 10 * seed) * (4 + 4 * seed), 4 + 4 * seed, coupling, seed)
        order = np.random.default_rng(seed).permutation(len(block))
        assert_recovers(pcca(matrix[order][:, order], block.max() + 1), block[order])


def test_memberships_span_the_slow_eigenvectors_and_go_by_population():
    matrix = systems.grid_diffusion(systems.three_wells_energy()[2])
    memberships, right = pcca(matrix, 3), decompose(matrix, stationary_distribution(matrix), 3).right
    assert_allclose(right @ np.linalg.lstsq(right, memberships, rcond=None)[0], memberships, atol=1e-8)
    assert (np.diff(stationary_distribution(matrix) @ memberships) < 0).all()
    assert_allclose(pcca(sparse.coo_matrix(matrix), 3), memberships, atol=1e-8)


@pytest.mark.parametrize(("sizes", "coupling"), [([4, 6], 0.05), ([5, 8, 11], 0.02), ([4, 5, 7, 9], 0.1)])
def test_at_least_as_crisp_as_deeptime(sizes, coupling):
    markov = pytest.importorskip("deeptime.markov")
    matrix, _ = block_chain(sizes, coupling)
    populations = stationary_distribution(matrix)
    ours, theirs = pcca(matrix, len(sizes)), markov.pcca(matrix, len(sizes)).memberships

    def crispness(memberships):
        return (populations @ memberships**2 / (populations @ memberships)).sum()

    assert crispness(ours) >= crispness(theirs) - 1e-8
    assert_allclose(
        ours, theirs[:, np.argsort(-populations @ theirs)], atol=1e-8 if len(sizes) == 2 else 0.05
    )


@pytest.mark.parametrize(
    ("matrix", "m", "message"),
    [
        (np.eye(2), 3, "only 2 states"),
        (np.eye(2), 0, "at least 1"),
        (np.eye(2), 1.5, "whole number"),
        ([[0.5, 0.6], [0.5, 0.4]], 2, "transpose"),
        ([[5, 1], [1, 5]], 2, "row 0 sums to 6"),
        ([[-1, 1], [1, -1]], 2, "negative entry"),
        ([[np.nan, 1], [0, 1]], 2, "NaN"),
        ([[0.5, 0.5, 0], [0, 0.5, 0.5]], 2, "square"),
        ([[1], [0.5, 0.5]], 2, "array of numbers"),
    ],
)
def test_bad_input(matrix, m, message):
    with pytest.raises(InputError, match=message):
        pcca(matrix, m)
