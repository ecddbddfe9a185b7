import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.spatial

from pmmhmm import DataWarning, InputError, Trajectories, cluster, load, tica
from pmmhmm.preparation.kinds import from_arrays
from pmmhmm.preparation.kmeans import k_means


@pytest.fixture
def features():
    """Mixtures of three autoregressive processes, longer than a chunk."""
    rng = np.random.default_rng(0)
    sources = [
        scipy.signal.lfilter([1], [1, -memory], rng.normal(size=120_000)) for memory in (0.99, 0.9, 0.5)
    ]
    return np.column_stack(sources) @ rng.normal(size=(3, 3))


def test_tica_solves_the_generalised_eigenproblem(features):
    features[::50, 1] = np.nan
    runs = np.split(features, [2, 20_000])
    pairs = np.vstack([np.hstack([run[:-3], run[3:]]) for run in runs])
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    covariance = np.cov(np.vstack([pairs, np.roll(pairs, 3, axis=1)]).T)
    expected = scipy.linalg.eigvalsh(covariance[:3, 3:], covariance[:3, :3])[::-1]
    result = tica(Trajectories(runs, dt="2 ns"), "6 ns", 3)
    np.testing.assert_allclose(result.eigenvalues, expected, rtol=1e-9)
    np.testing.assert_allclose(result.timescales, -2 / np.log([0.99, 0.9, 0.5]), rtol=0.15)
    projected = result.transform(features)[0]
    assert np.isnan(projected[::50]).all()
    np.testing.assert_allclose(np.nanstd(projected, axis=0), expected, rtol=0.01)


def test_units_offsets_and_redundant_columns_change_nothing(features):
    plain = tica(features, 3, 3)
    padded = np.column_stack(
        [features * [1e-9, 1, 1e6] + [0, 1e6, 0], features.sum(axis=1), np.full(len(features), 0.1)]
    )
    with pytest.warns(DataWarning, match="span only 3"):
        np.testing.assert_allclose(tica(padded, 3, 5).eigenvalues, plain.eigenvalues, rtol=1e-6)


def test_pentapeptide_timescales_are_deeptimes(shared_data):
    torsions = load(shared_data / "pentapeptide.npz", ["phi", "psi"])
    result = tica(torsions, 5, 4, periods=(-np.pi, np.pi))
    np.testing.assert_allclose(result.timescales, [3.70, 2.77, 2.00, 1.16], atol=0.006)


@pytest.mark.parametrize(
    ("data", "message"),
    [(np.ones((50, 2)), "constant"), (np.eye(3), "shorter lag"), (np.ones((2, 20_000)), "limit")],
)
def test_features_without_a_projection(data, message):
    with pytest.raises(InputError, match=message):
        tica(data, 5)


def test_clusters_are_nearest_centres_and_apply_to_new_data(features):
    old, new = features[:5000], features[5000:9000]
    old[7, 0] = np.nan
    labels = cluster(Trajectories(old, dt="1 ns", periods=[None, (-50, 50), None]), 3, 2, 20, seed=1)
    rule = labels.discretisation
    assert (labels.time_unit, labels[0][7], set(labels[0])) == ("ns", -1, set(range(-1, 20)))
    assert (
        cluster(old, 3, 2, 20, seed=1, periods=rule.tica.periods).discretisation.centres.tolist()
        == rule.centres.tolist()
    )

    nearest = scipy.spatial.KDTree(rule.centres).query(rule.tica.transform(new)[0])[1]
    for copy in (from_arrays(rule._to_arrays()), pickle.loads(pickle.dumps(rule))):
        assert copy == rule
        np.testing.assert_array_equal(copy.assign(new + np.array([0, 100, 0]))[0], nearest)
    with pytest.raises(InputError, match="made from 3 columns"):
        rule.assign(new[:, :2])


def test_more_clusters_than_distinct_frames():
    with pytest.warns(DataWarning, match="Only 3 frames are distinct"):
        assert set(cluster(np.repeat(np.eye(3), 20, axis=0), 1, seed=0)[0]) == {0, 1, 2}


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-30, 0), (1e30, 0), (1, 1e9)])
def test_k_means_finds_separate_clouds_in_any_unit(scale, offset):
    rng = np.random.default_rng(0)
    clouds = 1000 * rng.normal(size=(6, 1, 3)) + rng.normal(size=(6, 200, 3))
    centres = (k_means(clouds.reshape(-1, 3) * scale + offset, 6) - offset) / scale
    np.testing.assert_allclose(np.sort(centres, axis=0), np.sort(clouds.mean(axis=1), axis=0), atol=1e-5)


def test_spikes_are_named_and_take_no_component_or_cluster(features):
    runs = np.split(features[:20_000].copy(), 2)
    clean = tica(runs, 1, 3)
    runs[1][[40, 41, 700], 1] = 1e7
    with pytest.warns(
        DataWarning, match=r"3 wild frames.*frame 40 of trajectory 1, frame 700 of trajectory 1"
    ):
        rule = cluster(runs, 1, 3, 20, seed=0).discretisation
    np.testing.assert_allclose(rule.tica.eigenvalues, clean.eigenvalues, atol=1e-3)
    assert np.abs(rule.centres).max() < 4


def test_a_rare_distant_state_is_named_and_kept(features):
    features[5000:5300] += 1e4
    with pytest.warns(DataWarning, match=r"300 wild frames.*frame 5000 .* kept"):
        labels = cluster(features, 1, 3, 20, seed=0)[0]
    assert not set(labels[5000:5300]) & set(labels[:5000])


@pytest.mark.filterwarnings("error")
def test_long_tails_and_rare_switches_are_not_wild(features):
    switch = np.zeros(len(features))
    switch[100:300] = 1
    tails = np.random.default_rng(0).exponential(size=(len(features), 60))
    assert tica(np.column_stack([features, switch, tails]), 3).n_components >= 2


def test_named_columns_are_matched_by_name(features):
    labels = cluster(Trajectories(features[:5000], columns=["a", "b", "c"]), 3, 2, 20, seed=0)
    swapped = Trajectories(features[:5000, ::-1], columns=["c", "b", "a"])
    np.testing.assert_array_equal(labels.discretisation.assign(swapped)[0], labels[0])
    with pytest.raises(InputError, match="fitted to the columns"):
        labels.discretisation.assign(Trajectories(features[:5000], columns=["a", "b", "d"]))
