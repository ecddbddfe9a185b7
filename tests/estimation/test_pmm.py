import pickle

import numpy as np
import pytest
from scipy import sparse

import pmmhmm
from pmmhmm import PMM, InputError, ModelWarning, fit_pmm, systems
from pmmhmm.estimation.pmm_spectrum import spectrum_from_correlations

pytestmark = pytest.mark.filterwarnings("error")

FLUXES = {
    "metastable": [[50, 1, 0.2], [1, 30, 2], [0.2, 2, 10]],
    "not metastable": [[1, 9, 2, 1], [9, 0.5, 1, 3], [2, 1, 4, 6], [1, 3, 6, 1]],
    "nearly periodic": [[0.01, 9, 0], [9, 0.01, 0.2], [0, 0.2, 5]],
    "repeated eigenvalue": [[8, 1, 1], [1, 8, 1], [1, 1, 8]],
}


def hidden_model(name, n_labels=7):
    flux = np.array(FLUXES[name], float)
    outputs = np.random.default_rng(1).dirichlet(np.full(n_labels, 0.5), len(flux))
    return pmmhmm.HMM(flux / flux.sum(axis=1, keepdims=True), outputs)


def exact_correlation(model, steps):
    chi, power = model.output_probabilities, np.linalg.matrix_power(model.transition_matrix, steps)
    return chi.T @ (model.stationary_distribution[:, None] * power) @ chi


def exact_pmm(model):
    return PMM(*spectrum_from_correlations([exact_correlation(model, k) for k in (1, 2, 3)], model.n_states))


@pytest.mark.parametrize("name", FLUXES)
@pytest.mark.parametrize(
    ("n_lags", "n_labels", "form"), [(2, 7, np.array), (4, 7, np.array), (4, 400, sparse.csr_array)]
)
def test_exact_matrices_give_the_exact_spectrum(name, n_lags, n_labels, form):
    model = hidden_model(name, n_labels)
    matrices = [form(exact_correlation(model, k)) for k in range(1, n_lags + 1)]
    values, projected = spectrum_from_correlations(matrices, model.n_states)
    expected = np.linalg.eigvals(model.transition_matrix).real
    np.testing.assert_allclose(values, expected[np.argsort(-np.abs(expected))], atol=1e-9)
    np.testing.assert_allclose((projected.T * values**7) @ projected, exact_correlation(model, 7), atol=1e-10)


def test_exact_matrices_hold_no_process_beyond_their_rank():
    matrices = [exact_correlation(hidden_model("metastable"), k) for k in (1, 2)]
    values, projected = spectrum_from_correlations(matrices, 9)
    assert np.isfinite(values).tolist() == [True] * 3 + [False] * 6
    assert np.isnan(projected[3:]).all()


@pytest.mark.parametrize("name", ["metastable", "not metastable"])
def test_observables_agree_with_matrix_powers(name):
    model, rng = hidden_model(name), np.random.default_rng(0)
    direct, a, b = exact_pmm(model), rng.normal(size=7) + 1j * rng.normal(size=7), rng.normal(size=7)
    start, matrices = rng.dirichlet(np.ones(7)), [exact_correlation(model, k) for k in (1, 4)]
    np.testing.assert_allclose(
        direct.correlation(a, [1, 4], b), [a.conj() @ c @ b for c in matrices], atol=1e-9
    )
    relaxed = [start / c.sum(axis=1) @ c @ b for c in matrices]
    np.testing.assert_allclose(direct.relaxation(start, b, [1, 4]), relaxed, atol=1e-9)
    np.testing.assert_allclose(direct.fingerprint(b).amplitudes, model.fingerprint(b).amplitudes, atol=1e-9)
    np.testing.assert_allclose(direct.fingerprint(b).timescales, model.fingerprint(b).timescales, rtol=1e-7)
    assert direct.relaxation_fingerprint(start, np.c_[b, b]).amplitudes.shape == (model.n_states, 2)


def test_data_that_is_not_metastable():
    model = pmmhmm.HMM(hidden_model("nearly periodic").transition_matrix, systems.random_hmm(3, 9)[1])
    fitted = fit_pmm(model.simulate(200_000, 0).observations, 3, 1)
    np.testing.assert_allclose(fitted.eigenvalues, model.eigenvalues, atol=0.01)


@pytest.mark.parametrize(("name", "lag"), [("double_well_good", 50), ("double_well_poor", 200)])
def test_poor_labels_do_not_bias_the_timescale(workload, name, lag):
    system = workload(name)
    np.testing.assert_allclose(fit_pmm(system.trajectories, 2, lag).timescales, system.timescales, rtol=0.02)


def test_many_labels_on_short_trajectories():
    system = systems.hmm_workload(3, 600, [150] * 3000, dwell=150, seed=0)
    np.testing.assert_allclose(fit_pmm(system.trajectories, 3, 3).timescales, system.timescales, rtol=0.15)


def test_bpti_at_a_lag_too_short_for_the_hmm(shared_data):
    data = pmmhmm.Trajectories([np.loadtxt(shared_data / "bpti.dtraj", dtype=int)], dt="0.01 us")
    np.testing.assert_allclose(fit_pmm(data, 3, "0.3 us").timescales, [40, 20], rtol=0.15)


@pytest.mark.parametrize("rank", [4, 12])
def test_an_unsupported_rank_gives_nan_and_leaves_the_rest(workload, rank):
    data = workload("short_trace").trajectories
    with pytest.warns(ModelWarning, match=f"rank 2, not {rank}"):
        model = fit_pmm(data, rank, 5)
    supported, a = fit_pmm(data, 2, 5), np.arange(10.0)
    assert model.timescales[0] == pytest.approx(supported.timescales[0])
    assert model.timescales.shape == (rank - 1,) and np.isnan(model.timescales[1:]).all()
    np.testing.assert_allclose(model.correlation(a, [5, 50]), supported.correlation(a, [5, 50]))
    assert "unsupported" in repr(model)


@pytest.mark.parametrize(("n_labels", "length"), [(2, 5000), (30, 5000), (1000, 3000)])
def test_noise_has_no_timescale(n_labels, length):
    for seed in range(4):
        with pytest.warns(ModelWarning, match="rank 1"):
            model = fit_pmm(np.random.default_rng(seed).integers(n_labels, size=length), 2, 1)
        assert np.isnan(model.timescales).all()


def test_data_out_of_equilibrium_is_reported(workload):
    with pytest.warns(ModelWarning, match="populations drift"):
        fit_pmm(workload("off_equilibrium").trajectories, 2, 1)
    cycle = pmmhmm.HMM(0.9 * np.eye(3) + 0.1 * np.roll(np.eye(3), 1, axis=1), np.eye(3))
    with pytest.warns(ModelWarning, match="detailed balance"):
        fit_pmm(cycle.simulate(5000, 0).observations, 2, 1)


def test_bins_units_missing_frames_and_storage(tmp_path):
    system = systems.force_trace()
    force = system.trajectories[0].copy()
    force[::17] = np.nan
    model = fit_pmm(pmmhmm.Trajectories([force], dt="2 ms"), 3, "4 ms", bins=20)
    assert (model.lag, model.time_unit) == (2, "ms")
    np.testing.assert_allclose(model.timescales, 2 * system.timescales, rtol=0.2)
    assert model.correlation("signal", "0.1 s") == pytest.approx(
        np.nanmean(force[50:] * force[:-50]), abs=0.05
    )
    model.save(tmp_path / "model")
    for copy in (pmmhmm.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert copy.correlation("signal", 7) == model.correlation("signal", 7)
        assert not copy.eigenvalues.flags.writeable


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_pmm([0, 1] * 10, 0, 1), "rank"),
        (lambda: fit_pmm([0, 1] * 10, 2, 10), "two lags apart"),
        (lambda: PMM([0.9, 0.5], np.eye(2)), "start with 1"),
        (lambda: PMM([1.0], np.eye(2)), "a row"),
        (lambda: PMM([1.0], [[1.0, 0.0]]), "positive"),
        (lambda: PMM([1.0], [[0.5, 0.5]]).correlation([1, 2, 3], 1), "wrong length"),
        (lambda: PMM([1.0], [[0.5, 0.5]]).correlation([1, 2], -1), "negative"),
        (lambda: PMM([1.0], [[0.5, 0.5]]).fingerprint("signal"), "bins"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
