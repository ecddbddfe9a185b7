"""EM: what it maximises, and that it finds the known kinetics."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import pmmhmm
import reference
from pmmhmm import HMM, ConvergenceWarning, ModelWarning, fit, systems

pytestmark = pytest.mark.filterwarnings("error::pmmhmm.errors.PmmhmmWarning")

CONSTRAINTS = [
    {},
    {"start": "equilibrium"},
    {"reversible": False},
    {"reversible": False, "start": "equilibrium"},
    {"stationary_distribution": [0.5, 0.3, 0.2]},
    {"stationary_distribution": [0.2, 0.5, 0.3], "start": "equilibrium"},
]


def fit_workload(system, **options):
    return fit(system.trajectories, system.n_states, system.lag, **options)


@pytest.mark.parametrize(
    ("name", "tolerance"), [("double_well_poor", 0.06), ("three_wells_y", 0.12), ("off_equilibrium", 0.10)]
)
def test_exact_timescales(workload, name, tolerance):
    assert_allclose(fit_workload(workload(name)).timescales, workload(name).timescales, rtol=tolerance)


def test_the_msm_is_far_too_fast_on_poor_clusters(workload):
    system = workload("double_well_poor")
    assert 70 < system.timescales[0] / pmmhmm.fit_msm(system.trajectories, system.lag).timescales[0] < 90


def test_the_equilibrium_start_has_its_known_bias(workload):
    model = fit_workload(workload("off_equilibrium"), start="equilibrium")
    assert model.timescales[0] == pytest.approx(25.1, rel=0.01)
    assert_allclose(model.initial_distribution, model.stationary_distribution, rtol=1e-10)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("options", CONSTRAINTS)
def test_the_objective_never_falls_and_the_constraints_hold(workload, options, accelerate):
    data = workload("off_equilibrium").trajectories[:600]
    model = fit(data, 3, 1, accelerate=accelerate, tol=1e-7, **options)
    info, flux = model.fit_info, model.stationary_distribution[:, None] * model.transition_matrix
    assert info.converged and info.iterations == len(info.history)
    assert np.diff(info.history).min() > -1e-8
    assert info.log_likelihood == pytest.approx(model.log_likelihood(data), rel=1e-12)
    prior = np.log(model.output_probabilities).sum() / len(model.labels)
    assert info.history[-1] == pytest.approx(info.log_likelihood + prior, rel=1e-12)
    if options.get("reversible", True):
        assert_allclose(flux, flux.T, rtol=0, atol=1e-12)
    if "stationary_distribution" in options:
        assert_allclose(model.stationary_distribution, [0.5, 0.3, 0.2], rtol=1e-10)
    if options.get("start") == "equilibrium":
        assert_allclose(model.initial_distribution, model.stationary_distribution, rtol=1e-9)


@pytest.mark.parametrize("options", CONSTRAINTS[:4])
def test_no_optimiser_improves_on_the_result(workload, options):
    """Sequences of one frame are among the data, which the equilibrium M-step must allow for."""
    data = [
        frames[: 3 + index % 30]
        for index, frames in enumerate(workload("off_equilibrium").trajectories[:300])
    ]
    model = fit(data, 3, 2, tol=1e-10, **options)

    def loss(logs):
        weights = (
            np.exp(logs).reshape(3, 3) * model.stationary_distribution[:, None] * model.transition_matrix
        )
        weights = weights + weights.T if options.get("reversible", True) else weights
        initial = None if "start" in options else model.initial_distribution
        other = HMM(
            weights / weights.sum(axis=1, keepdims=True), model.outputs, 2, initial_distribution=initial
        )
        return model.fit_info.log_likelihood - other.log_likelihood(data)

    assert optimize.minimize(loss, np.zeros(9), method="BFGS", options={"maxiter": 15}).fun > -1e-5


def test_one_iteration_is_the_textbook_step():
    start = HMM([[0.8, 0.2], [0.3, 0.7]], [[0.6, 0.3, 0.1], [0.1, 0.3, 0.6]], lag=2)
    data = [start.simulate(400, seed=1).observations]
    with pytest.warns(ConvergenceWarning, match="did not converge in 1 "):
        model = fit(data, 2, 2, init=start, max_iter=1, reversible=False)
    wanted = reference.expected(start._parameters(), data, 2)
    assert not model.fit_info.converged
    assert_allclose(model.transition_matrix, wanted.transitions / wanted.transitions.sum(axis=1)[:, None])
    assert_allclose(
        model.output_probabilities, (wanted.outputs + 1 / 3) / (wanted.outputs.sum(axis=1)[:, None] + 1)
    )
    assert_allclose(model.initial_distribution, wanted.first_states / 2)


@pytest.mark.parametrize("name", ["double_well_poor", "short_trace", "tweezer"])
def test_acceleration_gives_the_plain_answer_in_fewer_passes(workload, name):
    fast, plain = (
        fit_workload(workload(name), tol=1e-6, accelerate=accelerate) for accelerate in (True, False)
    )
    assert fast.fit_info.log_likelihood == pytest.approx(plain.fit_info.log_likelihood, abs=0.01)
    assert_allclose(fast.timescales, plain.timescales, rtol=1e-3)
    assert fast.fit_info.iterations < plain.fit_info.iterations / 2


def test_acceleration_on_a_chain_that_forgets_slowly():
    truth = HMM([[0.9995, 0.0005], [0.001, 0.999]], [[0.4, 0.3, 0.3], [0.3, 0.3, 0.4]])
    data = truth.simulate(300_000, seed=0).observations
    fit_data = functools.partial(fit, data, 2, 1, start="equilibrium")
    with pytest.warns(ModelWarning, match="alike"):
        fast, plain = fit_data(tol=1e-8), fit_data(init=truth, accelerate=False)
        further = fit_data(init=fast, tol=1e-8, accelerate=False)
    assert fast.fit_info.history[-1] >= plain.fit_info.history[-1]
    assert further.fit_info.history[-1] == pytest.approx(fast.fit_info.history[-1], abs=1e-5)
    assert_allclose(further.timescales, fast.timescales, rtol=1e-4)
    assert_allclose(fast.timescales, truth.timescales, rtol=0.3)


def test_the_bits_do_not_depend_on_the_threads():
    system = systems.hmm_workload(4, 60, [700_000, 30_000, 900], 12, 300.0, 0)
    first, *others = (fit_workload(system, threads=threads) for threads in (1, 2, 7))
    for other in others:
        assert_array_equal(other.transition_matrix, first.transition_matrix)
        assert_array_equal(other.output_probabilities, first.output_probabilities)
        assert_array_equal(other.fit_info.history, first.fit_info.history)


def test_a_weak_prior_reaches_deeptimes_likelihood_and_the_papers_is_within_a_count_a_state():
    hmm = pytest.importorskip("deeptime.markov.hmm")
    system = systems.hmm_workload(4, 80, [15_000] * 3, 3, 100.0, 1)
    data = list(system.trajectories)
    start = hmm.init.discrete.metastable_from_data(data, 4, 3)
    peer = pmmhmm.from_deeptime(hmm.MaximumLikelihoodHMM(start, lagtime=3).fit(data).fetch_model())
    paper, weak = fit_workload(system), fit_workload(system, output_prior=0.01)
    assert weak.fit_info.log_likelihood > peer.log_likelihood(data) - 0.1
    assert paper.fit_info.log_likelihood > peer.log_likelihood(data) - 4
    assert_allclose(paper.timescales, peer.timescales, rtol=0.005)


def test_init_may_be_of_another_lag_and_keeps_its_zeros():
    truth = HMM([[0.98, 0.02, 0], [0.02, 0.95, 0.03], [0, 0.01, 0.99]], 0.85 * np.eye(3) + 0.05)
    data = truth.simulate(60_000, seed=0).observations
    assert np.count_nonzero(fit(data, 3, 1, init=truth).transition_matrix) == 7
    assert_allclose(fit(data, 3, 2, init=fit(data, 3, 5)).timescales, fit(data, 3, 2).timescales, rtol=2e-3)


def test_restarts_are_seeded_and_say_whether_they_agree(workload):
    first, again = (fit_workload(workload("short_trace"), restarts=3, seed=1).fit_info for _ in range(2))
    assert first.restarts == again.restarts and len(first.restarts) == 4 and first.restarts_agree
    # Two states can merge any two of three equal wells.
    wells = (
        HMM(np.full((3, 3), 0.01) + 0.97 * np.eye(3), 0.97 * np.eye(3) + 0.01)
        .simulate(20_000, 0)
        .observations
    )
    with pytest.warns(ModelWarning, match="restarts disagree"):
        info = fit(wells, 2, 1, restarts=6, seed=0).fit_info
    assert info.restarts_agree is False and info.log_likelihood == pytest.approx(max(info.restarts), abs=0.01)


def test_states_are_in_the_order_of_population_or_of_signal():
    trace = systems.force_trace(length=30_000)
    binned = fit(trace.trajectories, 3, 1, bins=30)
    assert (np.diff(binned.output_probabilities @ binned.discretisation.centres[binned.labels]) > 0).all()
    labelled = fit(list(binned.discretisation.assign(trace.trajectories)), 3, 1)
    assert_allclose(
        labelled.stationary_distribution, np.sort(binned.stationary_distribution)[::-1], rtol=1e-6
    )
