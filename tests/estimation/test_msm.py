"""Counts, and the reversible estimators judged by their optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from pmmhmm import Trajectories, _core, fit_msm, pcca
from pmmhmm.chains.lagged_estimator import flux_with_populations
from pmmhmm.estimation.reversible import reversible_matrix
from pmmhmm.inference.blocks import time_blocks
from pmmhmm.inference.frames import LabelFrames

pytestmark = pytest.mark.filterwarnings("error::pmmhmm.errors.PmmhmmWarning")


@pytest.mark.parametrize(("n", "lag", "every"), [(5, 1, 1), (40, 7, 3), (3_000, 2, 1), (3_000, 100_000, 5)])
def test_counts_equal_a_plain_tally(n, lag, every):
    rng = np.random.default_rng(n)
    data = Trajectories([rng.integers(-1, n, length) for length in (1_200_000, 0, 3, 70_001)])
    pairs = np.concatenate([np.column_stack([x[:-lag:every], x[lag::every]]) for x in data if len(x) > lag])
    pairs = pairs[(pairs >= 0).all(axis=1)]
    frames = LabelFrames(data)
    assert (
        frames.transition_counts(lag, every)
        != sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (n, n))
    ).nnz == 0
    assert (
        sum(frames.block_counts(lag, time_blocks(data.lengths, 5))) != frames.transition_counts(lag)
    ).nnz == 0
    assert_array_equal(frames.label_counts, np.bincount(np.concatenate(list(data)) + 1)[1:])


def hard_counts(kind, n, rng):
    if kind == "lopsided":
        counts = sparse.random(n, n, min(1.0, 6 / n), random_state=0).toarray() + np.roll(
            np.eye(n), 1, axis=1
        )
        return (counts > 0) * 10 ** rng.uniform(-6, 4, (n, n))
    if kind == "chain":
        return (np.abs(np.subtract.outer(range(n), range(n))) <= 1) * 10 ** rng.uniform(-1, 1, (n, n))
    counts = np.kron(np.eye(2), np.ones((n // 2, n // 2))) * rng.uniform(1e3, 1e4, (n, n))
    counts[0, -1], counts[-1, 0] = 1e-6, 3e-6
    return counts


@pytest.mark.parametrize("n", [4, 60, 600])
@pytest.mark.parametrize("kind", ["lopsided", "chain", "barely touching"])
def test_the_reversible_estimate_reaches_its_optimum(kind, n):
    counts = hard_counts(kind, n, np.random.default_rng(n))
    transitions, stationary = reversible_matrix(sparse.csr_array(counts))
    transitions = transitions.toarray()
    flux, expected = stationary[:, None] * transitions, counts.sum(axis=1, keepdims=True) * transitions
    assert_allclose(flux, flux.T, rtol=1e-12)
    assert_allclose(expected + expected.T, counts + counts.T, rtol=1e-8)
    if kind == "barely touching":  # a lone link keeps its own ratio
        assert_allclose([expected[0, -1], expected[-1, 0]], [1e-6, 3e-6], rtol=1e-4)
    if n < 100:
        assert_allclose(_core.reversible_flux(counts, np.zeros(n)), flux, rtol=1e-7)
    memberships = pcca(transitions, 2)
    assert memberships.min() >= 0
    assert_allclose(memberships.sum(axis=1), 1)


@pytest.mark.parametrize("seed", range(10))
def test_the_equilibrium_and_fixed_population_optima(seed):
    rng = np.random.default_rng(seed)
    counts = 10 ** rng.uniform(-3, 4, (5, 5))
    first = counts.sum(axis=1) * rng.uniform(0, 0.9, 5)
    flux = _core.reversible_flux(counts, first)
    multipliers = (counts.sum(axis=1) - first) / flux.sum(axis=1)
    assert_allclose(
        (counts + counts.T) / flux, np.add.outer(multipliers, multipliers) + 2 * first.sum(), rtol=1e-9
    )

    populations = rng.dirichlet(np.ones(5))
    flux = flux_with_populations(counts, populations)
    multipliers = counts.diagonal() / flux.diagonal()
    assert_allclose(flux.sum(axis=1), populations, rtol=1e-12)
    assert_allclose((counts + counts.T) / flux, np.add.outer(multipliers, multipliers), rtol=1e-6)


@pytest.mark.parametrize("reversible", [True, False])
def test_the_msm_equals_deeptimes(workload, reversible):
    msm = pytest.importorskip("deeptime.markov.msm")
    data = list(workload("off_equilibrium").trajectories[:500])
    peer = msm.MaximumLikelihoodMSM(reversible=reversible, lagtime=3, maxerr=1e-14).fit_fetch(data)
    ours = fit_msm(data, 3, reversible=reversible).transition_matrix
    assert_allclose(ours, peer.transition_matrix, atol=1e-10)
