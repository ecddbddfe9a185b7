"""Published and peers' values on real data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pmmhmm
from pmmhmm import ModelWarning, Trajectories, fit


@pytest.fixture
def hairpin(shared_data):
    return Trajectories(np.load(shared_data / "p5ab_1khz.npz")["force_pN"], dt="1 ms")


def kinsoft(folder, level, dt):
    arrays = np.load(folder / f"kinsoft_level{level}.npz")
    return Trajectories(np.split(arrays["fret"], np.cumsum(arrays["lengths"])[:-1]), dt=dt)


@pytest.mark.parametrize(
    ("lag", "hmm", "msm"),
    [(30, [26.2, 19.7], [28.8, 11.8]), (70, [43.6, 21.9], [36.5, 15.9]), (100, [44.9, 22.1], [38.3, 17.1])],
)
def test_bpti(shared_data, lag, hmm, msm):
    data = pmmhmm.load(shared_data / "bpti.dtraj", dt="0.01 us")
    model = fit(data, 3, lag)
    assert_allclose(model.timescales, hmm, rtol=0.02)
    assert_allclose(pmmhmm.fit_msm(data, lag).timescales[:2], msm, rtol=0.005)
    if lag == 70:
        assert_allclose(model.stationary_distribution, [0.717, 0.236, 0.047], atol=0.002)


def test_deeptimes_double_well(shared_data):
    model = fit(np.load(shared_data / "double_well.npz")["dtraj"], 2, 10)
    assert model.labels[[0, -1]].tolist() == [18, 84]
    assert model.timescales[0] == pytest.approx(339.98, rel=0.002)
    assert_allclose(np.sort(model.lifetimes), [675.7, 694.6], rtol=0.005)
    assert_allclose(sorted([model.mfpt(0, 1), model.mfpt(1, 0)]), [680.7, 699.6], rtol=0.005)
    assert np.ptp(model.stationary_distribution) < 0.05


@pytest.mark.parametrize(
    ("timescales", "populations"), [([28.9], [0.251, 0.749]), ([29.2, 3.33], [0.215, 0.039, 0.746])]
)
def test_hairpin_in_bins(hairpin, timescales, populations):
    model = fit(hairpin, len(populations), 1, bins=30)
    assert_allclose(model.timescales, timescales, rtol=0.03)
    assert_allclose(model.stationary_distribution, populations, atol=0.003)


@pytest.mark.parametrize(
    ("timescales", "populations", "means", "widths"),
    [
        ([22.2], [0.254, 0.746], [12.619, 13.844], [0.263, 0.220]),
        ([24.6, 2.15], [0.215, 0.046, 0.740], [12.549, 13.016, 13.849], [0.210, 0.201, 0.213]),
    ],
)
def test_hairpin_with_gaussians(hairpin, timescales, populations, means, widths):
    model = fit(hairpin, len(means), 1, outputs="gaussian")
    assert_allclose(model.timescales, timescales, rtol=0.03)
    assert_allclose(model.stationary_distribution, populations, rtol=0.03)
    assert_allclose(model.outputs.means, means, atol=0.01)
    assert_allclose(model.outputs.stds, widths, rtol=0.03)


def test_kinsoft_level_1(shared_data):
    rates = fit(kinsoft(shared_data, 1, "0.2 s"), 2, 1, outputs="gaussian").rate_matrix
    assert_allclose(np.sort(-rates.diagonal()), [0.143, 0.213], rtol=0.03)


def test_kinsoft_level_2_agrees_with_the_peers_and_shows_its_driven_cycle(shared_data):
    """These rates are the peers', and far from the truth: only `fit_rates` allows for the exposure."""
    data = kinsoft(shared_data, 2, "0.1 s")
    model = fit(data, 3, 1, outputs="gaussian", reversible=False)
    assert_allclose(model.outputs.means, [0.100, 0.530, 0.901], atol=0.003)
    assert_allclose(
        model.rate_matrix, [[-0.656, 0.425, 0.231], [0.228, -0.709, 0.481], [0.299, 0.228, -0.526]], rtol=0.03
    )
    with pytest.warns(ModelWarning, match="detailed balance"):
        fit(data, 3, 1, outputs="gaussian")


def test_pentapeptide_from_torsions(shared_data):
    arrays = np.load(shared_data / "pentapeptide.npz")
    torsions = Trajectories(
        list(np.concatenate([arrays["phi"], arrays["psi"]], axis=2)), dt="0.1 ns", periods=(-np.pi, np.pi)
    )
    model = fit(pmmhmm.cluster(torsions, lag=5, n_components=4, n_clusters=75, seed=0), 5, 5)
    assert_allclose(model.timescales[:2], [11.9, 6.2], rtol=0.15)
    assert model.log_likelihood(torsions) == pytest.approx(model.fit_info.log_likelihood)
