"""Building models, their attributes on the labels, and how they show and pickle."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kinetics.chains import DEFECTIVE, random_chain
from models.examples import OUTPUTS, TRANSITIONS, assert_same, examples
from pmmhmm import HMM, MSM, Bins, Gaussian, InputError, LimitError, systems


def test_quantities_on_the_labels_equal_deeptime():
    hmm = pytest.importorskip("deeptime.markov.hmm")
    matrices = systems.random_hmm(4, 13)
    ours, theirs = HMM(*matrices, labels=np.arange(13) + 100), hmm.HiddenMarkovModel(*matrices)
    assert_allclose(ours.label_distribution, theirs.stationary_distribution_obs, rtol=1e-10)
    assert_allclose(ours.memberships, theirs.metastable_memberships, rtol=1e-10)
    assert_allclose(ours.lifetimes, theirs.lifetimes, rtol=1e-10)
    for mine, other in zip(ours.metastable_sets, theirs.metastable_sets, strict=True):
        assert_array_equal(mine, other + 100)
    signs = np.sign(np.diag(theirs.transition_model.eigenvectors_left() @ ours.right_eigenvectors))
    assert_allclose(ours.projected_left_eigenvectors.T, theirs.eigenvectors_left_obs.T * signs, atol=1e-10)
    assert_allclose(ours.projected_right_eigenvectors, theirs.eigenvectors_right_obs * signs, atol=1e-10)


def test_the_sign_of_an_eigenvector_does_not_depend_on_the_order_of_states():
    matrix, order = random_chain(5), [3, 0, 4, 2, 1]
    right = MSM(matrix).right_eigenvectors
    assert_allclose(MSM(matrix[np.ix_(order, order)]).right_eigenvectors, right[order], atol=1e-10)
    assert_array_equal(right.max(axis=0), np.abs(right).max(axis=0))


def test_labels_that_equilibrium_never_shows_have_memberships():
    model = HMM([[0.5, 0.5], [0, 1]], [[1, 0, 0], [0, 1, 0]])
    assert model.memberships.tolist() == [[1, 0], [0, 1], [0, 1]]


def test_an_msm_gives_metastable_sets_in_the_users_labels():
    model = MSM([[0.9, 0.1, 0.0], [0.1, 0.89, 0.01], [0.0, 0.01, 0.99]], labels=[5, 7, 20])
    assert [labels.tolist() for labels in model.metastable_sets(2)] == [[5, 7], [20]]


def test_a_submodel_keeps_rates_and_relative_populations():
    model = HMM(
        random_chain(4), Gaussian([1, 2, 3, 4], 0.1), 3, dt="1 ms", initial_distribution=[0.2, 0.4, 0.2, 0.2]
    )
    part = model.submodel([3, 1])
    populations = model.stationary_distribution[[3, 1]]
    assert_allclose(part.stationary_distribution, populations / populations.sum())
    assert part.transition_matrix[0, 1] == model.transition_matrix[3, 1]
    assert_allclose(part.initial_distribution, [1 / 3, 2 / 3])
    assert (part.outputs.means.tolist(), part.lag_time, part.time_unit) == ([4, 2], 3, "ms")
    with pytest.raises(InputError, match="twice"):
        model.submodel([1, 1])


def test_a_model_does_not_change_and_leaves_its_arguments_alone():
    transitions = TRANSITIONS.copy()
    model = HMM(transitions, OUTPUTS)
    transitions[0] = 0.5
    assert model.transition_matrix[0, 1] == 0.01
    for name in ("transition_matrix", "timescales", "memberships", "labels", "rate_matrix", "eigenvalues"):
        assert not getattr(model, name).flags.writeable
    with pytest.raises(AttributeError):
        model.lag = 3


@pytest.mark.parametrize("name", examples())
def test_models_and_results_pickle(name):
    model = examples()[name]
    for value in (model, model.reactive_flux(0, 1), model.fingerprint([0, 1], per="state")):
        copy = pickle.loads(pickle.dumps(value))
        assert_same(copy, value)
        assert not any(part.flags.writeable for part in vars(copy).values() if isinstance(part, np.ndarray))


def test_the_summary_has_units_and_the_fit_record():
    text = str(examples()["bins"])
    for part in (
        "lag 500 µs (5 frames)",
        "0.750",
        "49.7 ms",
        "12.2 ms",
        "force <µ> (pN)",
        "NOT converged",
        "max_iter",
    ):
        assert part in text


def test_users_text_stays_text_in_a_notebook():
    html = HMM(TRANSITIONS, Gaussian([0, 1], 1), signal_name="<script>", signal_unit="a&b")._repr_html_()
    assert "&lt;script&gt; (a&amp;b)" in html and "<script>" not in html


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "model", [*examples().values(), HMM([[1]], [[1]]), MSM(DEFECTIVE), MSM(random_chain(30))], ids=type
)
def test_every_model_shows(model):
    assert "Timescales" in repr(model) and "nan" not in repr(model) and "<table>" in model._repr_html_()


def test_gaussian_outputs_keep_their_shape_and_have_no_labels():
    assert Gaussian([1, 2], 0.5).stds.tolist() == [0.5, 0.5]
    assert Gaussian([[1], [2]], covariances=[4, 9]).stds.tolist() == [[2], [3]]
    assert Gaussian([[1, 2]], [[3, 4]]).covariances.tolist() == [[[9, 0], [0, 16]]]
    assert_allclose(Gaussian([1e-11, 2e-11], 1e-12).stds, 1e-12)
    assert not hasattr(examples()["gaussian"], "memberships")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: HMM([[0.9, 0.2], [0.1, 0.9]], OUTPUTS), "transition matrix is not stochastic: row 0"),
        (lambda: HMM(TRANSITIONS, OUTPUTS.T), "output probabilities is not stochastic.*transpose"),
        (lambda: HMM(TRANSITIONS, np.eye(3)), "row for each of the 2 hidden states"),
        (lambda: HMM(TRANSITIONS, "gaussian"), "array of numbers"),
        (lambda: HMM(TRANSITIONS, OUTPUTS, 0), "at least one frame"),
        (lambda: HMM(TRANSITIONS, OUTPUTS, labels=[1, 1, 2]), "distinct"),
        (lambda: HMM(TRANSITIONS, OUTPUTS, labels=[1, 2]), "3 labels are needed"),
        (lambda: HMM(TRANSITIONS, OUTPUTS, labels=[-1, 1, 2]), "missing frame"),
        (lambda: HMM(TRANSITIONS, OUTPUTS, initial_distribution=[1, 1]), "sums to 2"),
        (lambda: HMM(TRANSITIONS, OUTPUTS, discretisation=Bins([0, 1, 2])), "labels below 2"),
        (lambda: HMM(TRANSITIONS, Gaussian([0, 1], 1), labels=[0, 1]), "raw signal"),
        (lambda: MSM(TRANSITIONS, stationary_distribution=[0.5, 0.5]), "does not keep"),
        (lambda: MSM(TRANSITIONS, counts=np.eye(3)), "shape"),
        (lambda: Gaussian([0, 1]), "either stds or covariances"),
        (lambda: Gaussian([0, 1], [1, 0]), "positive"),
        (lambda: Gaussian([0, 1], [1, 1, 1]), "shape of means"),
        (lambda: Gaussian([[0, 1]], covariances=[[[1, 2], [2, 1]]]), "positive definite"),
        (lambda: Gaussian([[0, 1]], covariances=[[[1, 0.5], [0, 1]]]), "symmetric"),
        (lambda: Gaussian([0, 1], 1, bounds=[3, 2]), "low < high"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_too_many_hidden_states():
    with pytest.raises(LimitError, match="limit"):
        HMM(np.eye(300), np.ones((300, 1)))
