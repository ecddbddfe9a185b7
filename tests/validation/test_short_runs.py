"""Runs that are far shorter than the slowest timescale, or start anywhere."""

import pickle

import numpy as np
import pytest

import pmmhmm
from pmmhmm import HMM, InputError, ModelWarning, fit, fit_pmm, systems
from pmmhmm.estimation.pmm_any_start import spectrum_from_moments
from pmmhmm.estimation.prepared_data import prepare
from pmmhmm.estimation.triples import sum_triples
from pmmhmm.inference.blocks import time_blocks

pytestmark = pytest.mark.filterwarnings("error")

GRID = np.linspace(-1.5, 1.5, 24)
WELLS = pmmhmm.MSM(np.linalg.matrix_power(systems.grid_diffusion(3.5 * (GRID**2 - 1) ** 2 + 0.5 * GRID), 12))
SLOWEST, POPULATIONS = WELLS.timescales[0], WELLS.stationary_distribution.reshape(12, 2).sum(axis=1)


def walk(transitions, starts, length, rng):
    states, thresholds = [starts], transitions.cumsum(axis=1)
    while len(states) < length:
        states.append((thresholds[states[-1], :-1] < rng.random((len(starts), 1))).sum(axis=1))
    return np.transpose(states)


@pytest.fixture(scope="module")
def runs():
    """Of 20 frames, from everywhere on the double well, in 12 labels."""
    rng = np.random.default_rng(0)
    return pmmhmm.Trajectories(list(walk(WELLS.transition_matrix, rng.integers(24, size=8000), 20, rng) // 2))


@pytest.fixture(scope="module")
def choice(runs):
    return pmmhmm.suggest(runs)


@pytest.mark.parametrize(
    "flux", [[[50, 1, 0.2], [1, 30, 2], [0.2, 2, 10]], [[0.1, 9, 0], [9, 0.1, 1], [0, 1, 5]]]
)
def test_exact_triples_from_any_start_give_the_exact_equilibrium(flux):
    rng, transitions = np.random.default_rng(1), flux / np.sum(flux, axis=1, keepdims=True)
    model, functions = (
        HMM(transitions, rng.dirichlet(np.ones(7), 3)),
        np.c_[np.ones(7), rng.normal(size=(7, 2))],
    )
    outputs, firsts = model.output_probabilities, rng.dirichlet(np.ones(21)).reshape(7, 3)
    triples = np.einsum("ai,ij,jb,jk,kc->abc", firsts, transitions, outputs, transitions, outputs)
    products = np.einsum("abc,ai,bj,ck->ijk", triples, functions, functions, functions)
    values, rows = spectrum_from_moments(np.c_[products.reshape(3, 9), functions.T @ triples.sum(axis=2)])
    exact = outputs.T * model.stationary_distribution @ np.linalg.matrix_power(transitions, 5) @ outputs
    np.testing.assert_allclose(values, model.eigenvalues, atol=1e-9)
    np.testing.assert_allclose(rows.T * values**5 @ rows, exact, atol=1e-9)


@pytest.mark.parametrize(("lag", "first_label"), [(1, 0), (3, 10**12), (9000, 0)])
def test_triples_are_those_of_a_plain_loop(lag, first_label):
    rng = np.random.default_rng(0)
    data = [rng.integers(3, size=length).astype(float) for length in (5, 1, 70_000, 7, 2, 30_000)]
    data[2][rng.random(70_000) < 0.1] = np.nan
    codes = np.concatenate(
        [9 * x[: -2 * lag] + 3 * x[lag:-lag] + x[2 * lag :] for x in data if len(x) > 2 * lag]
    )
    with prepare([x + first_label for x in data]) as prepared:
        blocks = time_blocks(prepared.lengths, 7)
        sums = sum_triples(
            prepared, lag, blocks, lambda a, b, c: np.bincount(9 * a + 3 * b + c, minlength=27)
        )
    assert sums.sum(axis=0).tolist() == np.bincount(codes[np.isfinite(codes)].astype(int)).tolist()


def test_the_direct_pmm_finds_equilibrium_from_anywhere(runs, tmp_path):
    with pytest.warns(ModelWarning, match="equilibrium=False"):
        biased = fit_pmm(runs, 2, 5).timescales[0]
    model, side = fit_pmm(runs, 2, 5, equilibrium=False), np.arange(12) >= 6
    assert model.timescales[0] == pytest.approx(SLOWEST, rel=0.12) != biased
    np.testing.assert_allclose(model.label_distribution, POPULATIONS, atol=0.02)
    exact = WELLS.correlation(np.repeat(side, 2), [20, 100])
    np.testing.assert_allclose(model.correlation(side, [20, 100]), exact, atol=0.04)
    weights = np.concatenate(model.equilibrium_weights(runs))
    assert weights @ side[np.concatenate(list(runs))] == pytest.approx(POPULATIONS @ side, abs=0.04)
    model.save(tmp_path / "model")
    assert not pmmhmm.load_model(tmp_path / "model").equilibrium


def test_a_lag_too_short_to_show_the_decay_warns():
    data = systems.hmm_workload(2, 6, [30] * 1000, dwell=3000).trajectories
    with pytest.warns(ModelWarning, match="cannot measure timescale 1"):
        fit_pmm(data, 2, 1, equilibrium=False)


def test_error_bars_of_the_direct_pmm_match_its_scatter():
    truth, found, widths = HMM(*systems.random_hmm(2, 6, dwell=20)), [], []
    for seed in range(16):
        data = truth.simulate(20_000, seed).observations
        models = [fit_pmm(data, 2, 5, equilibrium=equilibrium) for equilibrium in (True, False)]
        found.append([model.timescales[0] for model in models])
        if seed < 2:
            samples = [pmmhmm.uncertainty(model, data, n_samples=40, seed=0) for model in models]
            widths.append([each.values("timescales").std() for each in samples])
    np.testing.assert_allclose(np.mean(widths, axis=0), np.std(found, axis=0), rtol=0.45)
    with pytest.raises(InputError, match="no posterior"):
        pmmhmm.uncertainty(models[0], data, "bayes")


def test_the_scan_shows_the_pmm_for_any_start(runs):
    with pytest.warns(ModelWarning, match="too short"):
        scan = pmmhmm.implied_timescales(runs, 2, [4, 8])
    assert not scan.equilibrium and "start anywhere" in repr(scan)
    assert scan.pmm[0] == pytest.approx(fit_pmm(runs, 2, 4, equilibrium=False).timescales)
    assert scan.hmm[1, 0] > 1.2 * SLOWEST > scan.pmm[1, 0]


@pytest.mark.parametrize(("lag", "finding"), [(8, "correlations decay in"), (12, "two frames cannot tell")])
def test_a_biased_fit_warns(runs, lag, finding):
    with pytest.warns(ModelWarning, match=f"too short for this fit.*{finding}"):
        fit(runs, 2, lag, tol=0.1)


def test_short_runs_of_a_true_hidden_markov_model_get_no_warning_and_the_most_likely_model():
    rng, (transitions, outputs) = np.random.default_rng(0), systems.random_hmm(2, 8, dwell=60)
    states = walk(transitions, np.zeros(6000, int), 20, rng)
    data = list((outputs.cumsum(axis=1)[states][..., :-1] < rng.random((*states.shape, 1))).sum(axis=2))
    exact = HMM(transitions, outputs).timescales
    np.testing.assert_allclose([fit(data, 2, lag).timescales for lag in (1, 4)], [exact, exact], rtol=0.15)
    assert not pmmhmm.suggest(data).model.fit_info.anchored


def test_suggest_takes_the_transitions_from_the_decay(runs, choice):
    model = pickle.loads(pickle.dumps(choice)).model
    assert (model.n_states, choice.reliable, model.fit_info.anchored) == (2, True, True)
    assert model.timescales[0] == pytest.approx(SLOWEST, rel=0.12)
    assert model.populations[0] == pytest.approx(POPULATIONS[:6].sum(), abs=0.05)
    assert model.fit_info.log_likelihood == pytest.approx(model.log_likelihood(runs))
    assert pmmhmm.chapman_kolmogorov(model, runs).passed


def test_its_error_bars_are_those_of_the_decay(runs, choice):
    low, high = pmmhmm.uncertainty(choice.model, runs, seed=0).interval("timescales")
    assert low[0] < SLOWEST < high[0] < 1.5 * low[0]


def test_the_test_still_fails_such_a_model_with_wrong_rates(runs, choice):
    model = choice.model
    faster = model._sibling(
        np.linalg.matrix_power(model.transition_matrix, 3), model.outputs, None, model.fit_info
    )
    assert not pmmhmm.chapman_kolmogorov(faster, runs).passed


def test_a_given_lag_keeps_the_most_likely_model_in_doubt(runs):
    with pytest.warns(ModelWarning):
        given = pmmhmm.suggest(runs, n_states=2, lag=8)
    assert not given.reliable and not given.model.fit_info.anchored
