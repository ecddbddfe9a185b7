"""The parts of the samplers, each against something independent."""

import numpy as np
import pytest
from scipy import signal, stats

from pmmhmm import HMM, Gaussian, fit, systems, uncertainty
from pmmhmm.chains.lagged_draws import ChainSampler, prior_counts
from pmmhmm.chains.lagged_estimator import ChainEstimator
from pmmhmm.error_bars.bootstrap import refit
from pmmhmm.error_bars.expansion import Expansion
from pmmhmm.error_bars.matching import matched
from pmmhmm.error_bars.mixing import mixing
from pmmhmm.error_bars.rare_processes import events_by_process, kinetic_summaries
from pmmhmm.estimation.prepared_data import prepare
from pmmhmm.outputs.base import DataSummary, SignalSample

COUNTS = np.array([[5.0, 3.0, 0.0], [1.0, 4.0, 3.0], [2.0, 1.0, 2.0]])
POPULATIONS = np.array([0.5, 0.3, 0.2])
UPPER = np.triu_indices(3)


def chain_of_draws(constraints, first_states, count=2000):
    rng, matrix, draws = np.random.default_rng(0), np.tile(POPULATIONS, (3, 1)), []
    sampler = ChainSampler(constraints, matrix)
    for _ in range(count):
        matrix = sampler.draw(COUNTS, first_states, matrix, rng)[0]
        draws.append(matrix)
    return np.array(draws)


def symmetric(upper):
    flux = np.zeros((len(upper), 3, 3))
    flux[:, UPPER[0], UPPER[1]] = flux[:, UPPER[1], UPPER[0]] = upper
    return flux


def assert_same_moments(draws, flux, first_states):
    """The reference weighs uniformly drawn fluxes by the posterior density, as it is written."""
    counts, totals = COUNTS + prior_counts(np.ones((3, 3))), flux.sum(axis=2)
    matrices = flux / totals[:, :, None]
    logs = (counts * np.log(matrices)).sum(axis=(1, 2)) - np.log(flux[:, UPPER[0], UPPER[1]]).sum(axis=1)
    weights = np.exp(logs + np.log(totals / totals.sum(axis=1, keepdims=True)) @ first_states)
    mean = np.average(matrices, axis=0, weights=weights)
    spread = np.sqrt(np.average((matrices - mean) ** 2, axis=0, weights=weights))
    assert (np.abs(draws.mean(axis=0) - mean) < 0.1 * spread).all()
    np.testing.assert_allclose(draws.std(axis=0), spread, rtol=0.08)


@pytest.mark.parametrize(
    ("start", "first_states"), [("free", [0, 0, 0]), ("equilibrium", [4, 0, 1]), ("equilibrium", [1, 1, 7])]
)
def test_the_reversible_sampler_against_importance_sampling(start, first_states):
    first_states = np.array(first_states, float)
    flux = symmetric(np.random.default_rng(1).dirichlet(np.ones(6), 300_000))
    assert_same_moments(chain_of_draws(ChainEstimator(start), first_states), flux, first_states)


def test_the_sampler_with_fixed_populations_against_importance_sampling():
    flux = symmetric(np.random.default_rng(1).uniform(0, 0.3, (300_000, 6))) * (1 - np.eye(3))
    flux += (POPULATIONS - flux.sum(axis=2))[:, :, None] * np.eye(3)
    draws = chain_of_draws(ChainEstimator(populations=POPULATIONS), np.zeros(3))
    assert_same_moments(draws, flux[(flux > 0).all(axis=(1, 2))], np.zeros(3))


def test_the_reversible_sampler_mixes_on_nested_metastable_sets():
    counts = np.array([[1e7, 1e4, 0, 0], [1e4, 1e7, 8, 0], [0, 8, 1e7, 1e4], [0, 0, 1e4, 1e7]])
    rng, draws = np.random.default_rng(0), [counts / counts.sum(axis=1, keepdims=True)]
    sampler = ChainSampler(ChainEstimator(), counts)
    for _ in range(800):
        draws.append(sampler.draw(counts, np.zeros(4), draws[-1], rng)[0])
    assert mixing(kinetic_summaries(np.array(draws))[None])[1] > 400
    # A chain without cycles is reversible whatever its rows, so each is a Dirichlet variable.
    exact = stats.beta(8 + 1 / 8, 1e7 + 1e4)
    assert stats.kstest(np.array(draws)[:, 1, 2], exact.cdf).pvalue > 0.01


def test_gaussian_draws_have_the_moments_of_the_normal_inverse_wishart():
    rng, copies = np.random.default_rng(0), 20_000
    frames = rng.normal(size=(12, 2)) @ [[1.0, 0.8], [0.0, 0.5]] + 3
    fitted, previous = (Gaussian(np.full((copies, 2), mean), 1.0) for mean in (2.5, 1.0))
    sums = np.concatenate([[12], (frames - 1).sum(axis=0), ((frames - 1).T @ (frames - 1)).ravel()])
    data = DataSummary(None, None, signal=SignalSample(frames, None, narrowest=np.full(2, 1e-6)))
    drawn = previous._draw(np.tile(sums, (copies, 1)), fitted, data, rng)
    with_prior = np.vstack([frames, [2.5, 2.5]])
    expected = stats.invwishart(15, 12 * np.cov(with_prior.T) + 3 * np.eye(2)).mean()
    np.testing.assert_allclose(drawn.covariances.mean(axis=0), expected, rtol=0.02)
    np.testing.assert_allclose(drawn.means.mean(axis=0), with_prior.mean(axis=0), atol=0.01)
    np.testing.assert_allclose(np.cov(drawn.means.T), expected / 13, rtol=0.06)


def test_mixing_of_autoregressive_chains():
    chains = signal.lfilter([1.0], [1.0, -0.8], np.random.default_rng(0).normal(size=(4, 5000, 1)), axis=1)
    r_hat, effective = mixing(chains)
    assert r_hat < 1.01 and effective == pytest.approx(20_000 * 0.2 / 1.8, rel=0.15)
    chains[0] += 2
    assert mixing(chains)[0] > 1.1


def test_swapped_states_are_put_back():
    parameters = HMM(*systems.random_hmm(4, 12))._parameters()
    restored = matched(parameters.reordered(np.array([2, 0, 3, 1])), parameters)
    np.testing.assert_array_equal(restored.transitions, parameters.transitions)


def test_with_two_states_the_events_are_the_jumps():
    model = HMM([[0.9, 0.1], [0.2, 0.8]], np.eye(2), lag=5)
    assert events_by_process(model, np.array([[900.0, 20.0], [15.0, 400.0]])) == pytest.approx([7.0])


@pytest.mark.parametrize("n_labels", [8, 100])
def test_the_linear_step_lands_on_the_refit(n_labels):
    data = systems.hmm_workload(3, n_labels, [100_000], dwell=30.0).trajectories
    rng = np.random.default_rng(0)
    with prepare(data) as prepared:
        expansion = Expansion(prepared, fit(data, 3, 2))
        errors = []
        for _ in range(2):
            weights = expansion.blocks.random_weights(rng)
            plain, linear = expansion.em_step(weights), expansion.reweighted(weights)
            exact = plain
            for _ in range(30):
                exact = expansion.m_step.maximise(expansion.blocks.statistics(exact, weights), exact)
            refitted = refit(expansion, weights, linear).best.parameters
            stack = [each.transitions for each in (exact, expansion.coordinates.centre, linear, refitted)]
            summaries = kinetic_summaries(np.array(stack))
            errors.append(summaries[1:] - summaries[0])
    of_no_step, of_linear_step, of_refit = np.linalg.norm(errors, axis=(0, 2))
    assert max(of_linear_step, of_refit) < 0.15 * of_no_step


def test_blocks_grow_when_the_model_misses_a_memory():
    outputs = systems.random_hmm(2, 6)[1]
    steady, fast, slow = (HMM([[1 - p, p], [p, 1 - p]], outputs) for p in (0.03, 0.05, 0.01))
    rng = np.random.default_rng(0)
    plain = steady.simulate(100_000, rng).observations
    moody = np.concatenate([model.simulate(2000, rng).observations for model in [fast, slow] * 25])
    short, long = (uncertainty(fit(x, 2, 1), x, n_samples=2, seed=0).block_length for x in (plain, moody))
    assert short < 1000 and long > 3000
