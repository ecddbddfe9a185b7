"""The matrices of a frame, against closed forms and the sum over all paths."""

import itertools

import numpy as np
import pytest
from scipy import linalg, special, stats

import pmmhmm
from pmmhmm import Bins, Scheme
from pmmhmm.chains.cell_series import series_for
from pmmhmm.chains.frame_matrices import FrameMatrices, Mechanism
from pmmhmm.chains.rates import RateChain
from pmmhmm.estimation.rates.cell_data import in_cells
from pmmhmm.estimation.rates.coordinates import Hypothesis
from pmmhmm.estimation.rates.likelihood import Likelihood
from pmmhmm.preparation.photon_cells import PhotonCells

BINS = Bins(np.linspace(-0.4, 1.5, 40), open_ends=(True, True))
PHOTONS = PhotonCells.for_totals(np.array([0.0, 3, 7, 30, 200]))
EDGES = np.r_[-np.inf, BINS.edges[1:-1], np.inf]


def two_state_matrices(up, down, exposure, cells_given):
    """From the density of the share of the exposure in state 1, which is known in Bessel functions."""
    a, b = up * exposure, down * exposure
    nodes, weights = np.polynomial.legendre.leggauss(200)
    f, weights = (nodes + 1) / 2, weights / 2
    z, decay = 2 * np.sqrt(a * b * f * (1 - f)), np.exp(-a * (1 - f) - b * f)
    density = decay * [
        [np.sqrt(a * b * (1 - f) / f) * special.i1(z), a * special.i0(z)],
        [b * special.i0(z), np.sqrt(a * b * f / (1 - f)) * special.i1(z)],
    ]
    exposed = np.einsum("ijf,f,fy->yij", density, weights, cells_given(f[:, None]))
    exposed[:, [0, 1], [0, 1]] += cells_given(np.array([[0.0], [1.0]])).T * np.exp([-a, -b])
    return exposed @ linalg.expm((1 - exposure) * np.array([[-up, up], [down, -down]]))


@pytest.mark.parametrize("exposure", [0.0, 0.4, 1.0])
@pytest.mark.parametrize(("up", "down"), [(0.01, 0.002), (0.5, 0.9), (3.0, 5.0)])
def test_two_states_match_the_closed_form(up, down, exposure):
    def normal(f):
        return np.diff(stats.norm.cdf(EDGES, 0.2 + 0.7 * f, np.sqrt((1 - f) * 0.05**2 + f * 0.1**2)))

    def binomial(f):
        shares = np.repeat(PHOTONS.shares, PHOTONS.totals + 1)
        return shares * stats.binom.pmf(PHOTONS.counts[:, 1], PHOTONS.counts.sum(axis=1), 0.2 + 0.7 * f)

    for cells, widths, given in ((BINS, [0.05, 0.1], normal), (PHOTONS, [0.0, 0.0], binomial)):
        at = Mechanism(
            np.array([[0, up], [down, 0]]), np.array([0.2, 0.9]), np.array(widths), exposure, 0.0, None
        )
        found = FrameMatrices(at, series_for(cells)).matrices
        np.testing.assert_allclose(found[:-1], two_state_matrices(up, down, exposure, given), atol=1e-8)
        np.testing.assert_allclose(found[-1], linalg.expm(at.generator), atol=1e-9)


def test_the_end_bins_take_the_tails_of_a_clipped_signal():
    edges, means, widths = np.linspace(0.25, 0.75, 11), np.array([0.3, 0.7]), np.array([0.2, 0.05])
    at = Mechanism(np.zeros((2, 2)), means, widths, 0.0, 0.0, None)
    found = FrameMatrices(at, series_for(Bins(edges))).matrices[:-1].sum(axis=2)
    below = stats.norm.cdf(np.r_[-np.inf, edges[1:-1], np.inf][:, None], means, widths)
    np.testing.assert_allclose(found, np.diff(below, axis=0), atol=1e-8)


def test_the_likelihood_is_the_sum_over_all_paths():
    """Paths of nine steps in each frame's exposure, which are close to continuous time."""
    rates, means = np.array([[0, 0.3, 0], [0, 0, 0.2], [0.25, 0.1, 0]]), np.array([0.1, 0.5, 1])
    chain, initial = RateChain(Scheme("A -> B <-> C -> A"), rates, 0.8, 1e-12), np.array([0.5, 0.2, 0.3])
    outputs = pmmhmm.Gaussian(means, [0.15] * 3)
    model = pmmhmm.HMM(chain, outputs, discretisation=BINS, initial_distribution=initial)
    paths = np.array(list(itertools.product(range(3), repeat=10)))
    chances = linalg.expm(chain.rates * 0.8 / 9)[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    averages = (means[paths[:, :-1]] + means[paths[:, 1:]]).mean(axis=1) / 2
    for frames in ([0.12, 0.35, 0.6], [0.8, 0.2], [0.1, np.nan, np.nan, 0.95]):
        forward = initial
        for label in BINS.assign(frames)[0]:
            seen = np.diff(stats.norm.cdf(EDGES[[label, label + 1]], averages[:, None], 0.15))[:, 0]
            weights = forward[paths[:, 0]] * chances * (seen if label >= 0 else 1)
            forward = np.bincount(paths[:, -1], weights) @ linalg.expm(chain.rates * 0.2)
        assert model.log_likelihood(np.array(frames)) == pytest.approx(np.log(forward.sum()), abs=0.005)


@pytest.mark.parametrize("outputs", ["gaussian", "photons"])
@pytest.mark.parametrize(
    "hypothesis",
    [
        Hypothesis(Scheme("A <-> B1 <-> B2 <-> A"), None, True, "equilibrium"),
        Hypothesis(Scheme("A -> B <-> C -> A"), 0.0),
        Hypothesis(Scheme("A <-> B <-> C <-> A; C -> D"), 1.0, True),
    ],
)
def test_the_gradient_is_that_of_the_likelihood(record, hypothesis, outputs):
    trace = record([[0, 0.2], [0.3, 0]], [0.3, 0.7], 300, photons=8 if outputs == "photons" else None)
    trace[40:43] = np.nan
    with in_cells([trace[:200], trace[200:]], outputs) as data:
        likelihood = Likelihood(data, hypothesis)
        position = np.random.default_rng(0).uniform(0.2, 0.7, len(likelihood.coordinates.low))
        position[likelihood.coordinates.parts.log_widths] -= 2.5
        position[likelihood.coordinates.parts.wild_root] = 0.1
        changes = [
            likelihood.at(position + step).log_likelihood - likelihood.at(position - step).log_likelihood
            for step in 1e-4 * np.eye(len(position))
        ]
        np.testing.assert_allclose(
            likelihood.at(position).gradient, np.array(changes) / 2e-4, rtol=1e-4, atol=1e-3
        )
