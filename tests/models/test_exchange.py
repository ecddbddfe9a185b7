import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from models.examples import OUTPUTS, TRANSITIONS, examples
from pmmhmm import (
    HMM,
    MSM,
    Gaussian,
    InputError,
    LimitError,
    ModelWarning,
    from_deeptime,
    systems,
    to_deeptime,
)

markov = pytest.importorskip("deeptime.markov")


@pytest.fixture(scope="module")
def gapped():
    """A trajectory with the labels 3, 5, ..., 13."""
    return 3 + 2 * systems.hmm_workload(2, 6, [5000], dwell=40).trajectories[0]


def test_an_hmm_goes_there_and_back():
    model = HMM(TRANSITIONS, OUTPUTS, 5, dt="2 ns", labels=[2, 4, 7], initial_distribution=[0.5, 0.5])
    theirs = to_deeptime(model)
    assert_allclose(2 * theirs.transition_model.timescales(), model.timescales)
    assert_allclose(2 * theirs.lifetimes, model.lifetimes)
    assert_allclose(theirs.metastable_memberships[model.labels], model.memberships)
    back = from_deeptime(theirs, dt="2 ns")
    for name in ("transition_matrix", "output_probabilities", "labels", "initial_distribution", "lag_time"):
        assert_array_equal(getattr(back, name), getattr(model, name))


@pytest.mark.parametrize("outputs", [OUTPUTS, Gaussian([0.0, 1.5], [1.0, 0.7])], ids=["discrete", "gaussian"])
def test_both_sides_read_the_same_data_alike(outputs):
    model = HMM(TRANSITIONS, outputs, labels=[7, 2, 4] if outputs is OUTPUTS else None)
    data, theirs = model.simulate(2000, seed=0).observations, to_deeptime(model)
    assert theirs.compute_observation_likelihood(data) == pytest.approx(model.log_likelihood(data), rel=1e-10)
    assert from_deeptime(theirs).log_likelihood(data) == pytest.approx(model.log_likelihood(data), rel=1e-12)


def test_a_model_that_deeptime_fitted(gapped):
    start = markov.hmm.init.discrete.metastable_from_data(gapped, 2, lagtime=3)
    theirs = markov.hmm.MaximumLikelihoodHMM(start, lagtime=3).fit_fetch(gapped)
    model = from_deeptime(theirs)
    assert_array_equal(model.labels, np.unique(gapped))
    assert_allclose(model.timescales, theirs.transition_model.timescales())
    assert from_deeptime(theirs.submodel(obs=np.array([5, 9]))).labels.tolist() == [5, 9]


def test_an_msm_keeps_its_labels_and_counts(gapped):
    counts = markov.TransitionCountEstimator(3, "sliding").fit_fetch(gapped).submodel_largest()
    theirs = markov.msm.MaximumLikelihoodMSM().fit_fetch(counts)
    model = from_deeptime(theirs)
    assert_array_equal(model.labels, np.unique(gapped))
    assert_allclose(model.timescales, theirs.timescales())
    again = to_deeptime(model)
    assert_allclose(again.timescales(), theirs.timescales())
    assert_array_equal(
        again.count_model.transform_discrete_trajectories_to_submodel(gapped), (gapped - 3) // 2
    )
    assert_array_equal(again.count_model.count_matrix, counts.count_matrix)


def test_a_sparse_msm_and_a_fit_record_go_across():
    assert from_deeptime(to_deeptime(examples()["msm"])).labels.tolist() == [3, 8]
    theirs = to_deeptime(examples()["bins"])
    assert (theirs.likelihood, theirs.lagtime, theirs.transition_counts[0, 1]) == (-120.5, 5, 3)


def test_what_cannot_go_across_says_so():
    with pytest.raises(LimitError, match="largest label"):
        to_deeptime(examples()["plain"])
    with pytest.raises(InputError, match="one dimension"):
        to_deeptime(examples()["gaussian"])
    with pytest.warns(ModelWarning, match="labels"):
        to_deeptime(MSM(TRANSITIONS, labels=[3, 8]))
    with pytest.raises(InputError, match="fetch_model"):
        from_deeptime(markov.msm.MaximumLikelihoodMSM())
    with pytest.raises(InputError, match="an HMM or an MSM"):
        to_deeptime(TRANSITIONS)
