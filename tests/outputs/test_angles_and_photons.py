"""Von Mises and photon outputs against SciPy's distributions, and what they refuse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pmmhmm
from pmmhmm import HMM, DataWarning, InputError, Photons, Trajectories, VonMises, fit

CHAIN = [[0.97, 0.03], [0.02, 0.98]]
DEGREES = HMM(CHAIN, VonMises([-60.0, 180.0], [8.0, 5.0], periods=(-180, 180)))
ANGLES = DEGREES.simulate(10_000, seed=1).observations


def test_one_state_of_angles_is_scipys_estimate():
    radians = stats.vonmises(3.0, 3.0).rvs(2000, random_state=0)
    kappa, mean, _ = stats.vonmises.fit(radians, fscale=1)
    model = fit(Trajectories(np.degrees(radians), periods=(-180, 180)), 1, 1, outputs="von_mises")
    assert_allclose(
        [model.outputs.means[0], model.outputs.concentrations[0]], [np.degrees(mean), kappa], rtol=1e-6
    )
    density = stats.vonmises(kappa, mean).logpdf(radians) + np.log(np.pi / 180)
    assert model.fit_info.log_likelihood == pytest.approx(density.sum())


def test_the_kinetics_do_not_depend_on_the_unit_or_the_seam():
    turned = Trajectories((ANGLES + 100) % 360 / 360, periods=(0, 1))
    models = [
        fit(data, 2, 1, outputs="von_mises") for data in (Trajectories(ANGLES, periods=(-180, 180)), turned)
    ]
    assert_allclose(models[0].timescales, models[1].timescales, rtol=1e-3)


def test_the_interval_of_a_mean_on_the_seam_is_not_torn():
    data = Trajectories(ANGLES, periods=(-180, 180))
    low, high = pmmhmm.uncertainty(fit(data, 2, 1, outputs="von_mises"), data, seed=0).interval(
        "outputs.means"
    )
    assert (high - low < 3).all()


def test_a_missing_period_is_named():
    with pytest.warns(DataWarning, match="from -180 to 180"):
        assert_allclose(fit(ANGLES, 2, 1, outputs="von_mises").timescales, DEGREES.timescales, rtol=0.2)
    with pytest.raises(InputError, match="gives no period"):
        fit(10 * ANGLES, 2, 1, outputs="von_mises")
    with pytest.raises(InputError, match="period of 360"):
        DEGREES.viterbi(Trajectories(np.radians(ANGLES), periods=(-np.pi, np.pi)))


def test_one_state_of_photons_is_binomial():
    counts = np.random.default_rng(0).poisson([2.0, 1.0], (2000, 2))
    model = fit(counts, 1, 1, outputs="photons")
    share = counts[:, 1].sum() / counts.sum()
    assert model.outputs.efficiencies[0] == pytest.approx(share)
    expected = stats.binom.logpmf(counts[:, 1], counts.sum(axis=1), share).sum()
    assert model.fit_info.log_likelihood == pytest.approx(expected)


def test_photons_that_are_no_counts_are_refused():
    counts = HMM(CHAIN, Photons([0.3, 0.7], 10)).simulate(1000, seed=0).observations
    for data, cause in [
        (counts - 3, "negative count"),
        (counts / 10, "shares of one"),
        (counts[:, 0], "two columns"),
        (Trajectories(counts, columns=["acceptor", "donor"]), "donor first"),
    ]:
        with pytest.raises(InputError, match=cause):
            fit(data, 2, 1, outputs="photons")
