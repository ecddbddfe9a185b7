"""What every registered family of outputs must do, with no line of its own outside its file."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pmmhmm
from pmmhmm import HMM, Discrete, Gaussian, Photons, Trajectories, VonMises, plot
from pmmhmm.distributed.connection import local_cluster
from pmmhmm.outputs.families import FAMILIES

CHAIN = np.array([[0.97, 0.03], [0.02, 0.98]])
EXAMPLES = {
    "discrete": Discrete([[0.6, 0.25, 0.1, 0.05], [0.05, 0.1, 0.25, 0.6]]),
    "gaussian": Gaussian([1.0, 3.0], [0.5, 0.7]),
    "von_mises": VonMises([60.0, 178.0], [6.0, 4.0], periods=(-180, 180)),
    "von_mises, two angles": VonMises([[0.5, 0.1], [2.0, 5.0]], 4.0, periods=(0, 2 * np.pi)),
    "photons": Photons([0.25, 0.7], totals=[4, 6, 8, 12]),
}


@dataclasses.dataclass
class Case:
    name: str
    truth: HMM
    states: np.ndarray
    data: Trajectories
    model: HMM


@pytest.fixture(scope="module", params=EXAMPLES)
def case(request):
    outputs = EXAMPLES[request.param]
    truth = HMM(CHAIN, outputs, dt="1 ms")
    states, frames = truth.simulate(20_000, seed=0)
    data = Trajectories(np.split(frames, [13_000]), dt="1 ms", periods=getattr(outputs, "periods", None))
    return Case(outputs._NAME, truth, states, data, pmmhmm.fit(data, 2, 1, outputs=outputs._NAME))


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with local_cluster(2, 1) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_every_family_has_an_example():
    assert {outputs._NAME for outputs in EXAMPLES.values()} == set(FAMILIES)


def test_a_fit_finds_what_was_simulated(case):
    order = [0, 1] if case.name != "discrete" else [1, 0]  # bare labels go by falling population
    found, true = (model.outputs._for_kernel() for model in (case.model.submodel(order), case.truth))
    assert (found._overlaps(true).diagonal() > 0.999).all()
    assert_allclose(case.model.timescales, case.truth.timescales, rtol=0.15)
    assert case.model.log_likelihood(case.data) == pytest.approx(case.model.fit_info.log_likelihood)
    assert 0 < case.model.fit_info.log_likelihood - case.truth.log_likelihood(case.data) < 20
    assert "2 hidden states" in repr(case.model)


def test_decoding_finds_the_states(case):
    assert (np.concatenate(case.truth.viterbi(case.data)) == case.states).mean() > 0.9
    assert (np.concatenate(case.truth.posteriors(case.data)).argmax(axis=1) == case.states).mean() > 0.9
    assert case.model.dwell_times(case.data).durations.sum() == 20_000


def test_a_model_is_a_start_at_another_lag(case):
    assert_allclose(pmmhmm.fit(case.data, 2, 3, init=case.model).timescales, case.truth.timescales, rtol=0.15)


def test_both_kinds_of_error_bars_agree(case):
    """And with the error of a count of jumps, which hidden states can only enlarge."""
    name = f"outputs.{case.model.outputs._BY_STATE[0]}"
    errors = [
        pmmhmm.uncertainty(case.model, case.data, method, 100, seed=0) for method in ("bootstrap", "bayes")
    ]
    for each in errors:
        spread = np.log(each.values("timescales")).std() * np.sqrt(np.count_nonzero(np.diff(case.states)))
        assert 0.8 < spread < 1.8
    assert_allclose(*(each.values(name).std(axis=0) for each in errors), rtol=0.4)


def test_validation_passes_the_fit_and_fails_other_kinetics(case):
    assert pmmhmm.chapman_kolmogorov(case.model, case.data).passed
    assert not pmmhmm.chapman_kolmogorov(HMM(CHAIN @ CHAIN, case.truth.outputs), case.data).passed
    scan = pmmhmm.implied_timescales(case.data, 2, [1, 2, 4], outputs=case.name)
    assert_allclose(scan.hmm[:, 0], case.truth.timescales[0], rtol=0.15)


def test_suggest_finds_two_states(case):
    assert pmmhmm.suggest(case.data, outputs=case.name).n_states == 2


def test_a_model_file_keeps_the_outputs(case, tmp_path):
    case.model.save(tmp_path / "model")
    loaded = pmmhmm.load_model(tmp_path / "model")
    assert type(loaded.outputs) is FAMILIES[case.name]
    assert loaded.log_likelihood(case.data) == pytest.approx(case.model.fit_info.log_likelihood, rel=1e-12)


def test_a_checkpoint_leads_to_the_same_fit(case, tmp_path):
    options = {"outputs": case.name, "checkpoint": tmp_path / "checkpoint"}
    with pytest.warns(pmmhmm.ConvergenceWarning):
        pmmhmm.fit(case.data, 2, 1, max_iter=1, tol=0, **options)
    assert_array_equal(pmmhmm.fit(case.data, 2, 1, **options).transition_matrix, case.model.transition_matrix)


def test_a_cluster_gives_the_same_fit(case, client):
    remote = pmmhmm.fit(case.data, 2, 1, outputs=case.name, client=client)
    assert_allclose(remote.transition_matrix, case.model.transition_matrix, rtol=1e-8)


def test_plots_draw_the_data(case):
    for axes in (plot.outputs(case.model, case.data), plot.trace(case.model, case.data)):
        assert axes.has_data() and axes.get_xlabel() and axes.get_ylabel()
    plt.close("all")


def test_the_report_is_of_this_family(case, tmp_path):
    analysis = pmmhmm.analyze(case.data, tmp_path / "report.html", outputs=case.name, n_states=2, lag=1)
    assert type(analysis.model.outputs) is FAMILIES[case.name]
    assert analysis.passed and not analysis.warnings
    assert (tmp_path / "report.html").stat().st_size > 20_000
