"""Populations, rates, passage times and fluxes, against closed forms and deeptime."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse, special

from kinetics.chains import DEFECTIVE, birth_death, driven_cycle, random_chain, sparse_blocks
from pmmhmm import HMM, MSM, InputError, LimitError, ModelWarning
from pmmhmm.kinetics.matrices import dense

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::pmmhmm.errors.PmmhmmWarning")

LINEAR_RATES = np.array([[-0.2, 0.2, 0, 0], [0.1, -0.4, 0.3, 0], [0, 0.05, -0.15, 0.1], [0, 0, 0.3, -0.3]])
CHAINS = {
    "reversible": random_chain(6),
    "not reversible": random_chain(7, reversible=False),
    "cycle": driven_cycle(6),
    "sparse": sparse_blocks(48, 3, coupling=0.1)[0],
    "sparse, not reversible": sparse_blocks(48, 3, coupling=0.1, reversible=False)[0],
}


@pytest.fixture(params=CHAINS)
def pair(request):
    """Our model, with a lag of 10 ns, and deeptime's on the same matrix with a lag of 10."""
    markov = pytest.importorskip("deeptime.markov.msm")
    matrix = CHAINS[request.param]
    if sparse.issparse(matrix):
        return MSM(matrix, 5, dt="2 ns"), markov.MarkovStateModel(matrix.toarray(), lagtime=10)
    return HMM(matrix, np.eye(len(matrix)), 5, dt="2 ns"), markov.MarkovStateModel(matrix, lagtime=10)


@pytest.mark.parametrize(("p", "q"), [(0.01, 0.03), (1e-13, 4e-14)])
def test_two_states_in_closed_form(p, q):
    model = HMM([[1 - p, p], [q, 1 - q]], np.eye(2), "6 ms", dt="2 ms")
    rate, populations = -np.log1p(-p - q) / 6, np.array([q, p]) / (p + q)
    assert_allclose(model.stationary_distribution, populations, rtol=1e-12)
    assert_allclose([model.timescales, 1 / model.relaxation_rates], 1 / rate, rtol=1e-10)
    assert_allclose(model.lifetimes, -6 / np.log1p([-p, -q]), rtol=1e-12)
    assert_allclose(model.rate_matrix, rate * np.array([[-p, p], [q, -q]]) / (p + q), rtol=1e-10)
    assert_allclose([model.mfpt(0, 1), model.mfpt(1, 0)], [6 / p, 6 / q], rtol=1e-12)
    assert_allclose(model.reactive_flux(0, 1).rate, p / 6, rtol=1e-12)
    assert_allclose(model.reactive_flux(0, 1, matrix="rate").rate, model.rate_matrix[0, 1], rtol=1e-12)


def test_free_energies_in_each_unit():
    model = MSM([[0.99, 0.01], [0.03, 0.97]])
    assert_allclose(model.free_energies(), [0, np.log(3)])
    assert_allclose(model.free_energies(300), [0, 2.4943387854 * np.log(3)], rtol=1e-9)
    assert_allclose(model.free_energies(300, "kcal/mol"), model.free_energies(300) / 4.184)
    for arguments, message in [((None, "kJ/mol"), "temperature"), ((-5,), "kelvin"), ((300, "eV"), "unit")]:
        with pytest.raises(InputError, match=message):
            model.free_energies(*arguments)


def test_spectrum_and_passage_times_equal_deeptime(pair):
    ours, theirs = pair
    assert ours.reversible == theirs.reversible
    assert_allclose(ours.stationary_distribution, theirs.stationary_distribution, rtol=1e-8)
    assert_allclose(np.exp(-10 / ours.timescales), np.abs(theirs.eigenvalues()[1:]), rtol=1e-10)
    for source, target in [([0], [5]), ([1, 2], [4, 0])]:
        assert_allclose(ours.mfpt(source, target), theirs.mfpt(source, target), rtol=1e-8)


def test_flux_equals_deeptime(pair):
    ours, theirs = (model.reactive_flux([0, 1], [4]) for model in pair)
    assert_allclose(ours.committor, theirs.forward_committor, atol=1e-10)
    assert_allclose(ours.backward_committor, theirs.backward_committor, atol=1e-10)
    assert_allclose(10 * dense(ours.net_flux), theirs.net_flux, atol=1e-12)
    assert_allclose(10 * dense(ours.gross_flux), theirs.gross_flux, atol=1e-12)
    assert_allclose([10 * ours.total_flux, 10 * ours.rate], [theirs.total_flux, theirs.rate], rtol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_pathways_equal_deeptime(seed):
    markov = pytest.importorskip("deeptime.markov.msm")
    matrix = random_chain(7, seed)
    theirs = markov.MarkovStateModel(matrix).reactive_flux([0], [5, 6])
    paths, fluxes = theirs.pathways(0.99)
    ours = MSM(matrix).reactive_flux(0, [5, 6]).pathways(0.99)
    assert [pathway.states for pathway in ours] == [tuple(path) for path in paths]
    assert_allclose([pathway.share for pathway in ours], np.array(fluxes) / theirs.total_flux, rtol=1e-8)


@pytest.mark.parametrize("matrix", [random_chain(8), sparse_blocks(20, 2)[0]])
def test_pathways_add_up_to_the_net_flux(matrix):
    flux = MSM(matrix).reactive_flux([0, 2], [5, 7])
    rebuilt = np.zeros(matrix.shape)
    for states, share in flux.pathways():
        rebuilt[states[:-1], states[1:]] += share * flux.total_flux
    assert_allclose(rebuilt, dense(flux.net_flux), atol=1e-10 * flux.total_flux)
    with pytest.warns(ModelWarning, match="2 strongest pathways"):
        assert len(flux.pathways(max_pathways=2)) == 2


def test_the_rate_matrix_shows_that_the_intermediates_are_obligatory():
    model = MSM(linalg.expm(2 * LINEAR_RATES), 2)
    assert_allclose(model.rate_matrix, LINEAR_RATES, atol=1e-12)
    flux = model.reactive_flux(0, 3, matrix="rate")
    resistances = 1 / (model.stationary_distribution[:-1] * np.diag(LINEAR_RATES, 1))
    assert_allclose(flux.total_flux, 1 / resistances.sum(), rtol=1e-10)
    assert_allclose(flux.committor[1:], resistances.cumsum() / resistances.sum(), rtol=1e-10)
    assert flux.pathways(0.999) == [((0, 1, 2, 3), pytest.approx(1))]
    assert len(model.reactive_flux(0, 3).pathways()) > 1


@pytest.mark.parametrize("matrix", [driven_cycle(4), DEFECTIVE])
def test_a_generator_without_detailed_balance_is_recovered(matrix):
    rates = matrix - np.eye(len(matrix))
    assert_allclose(MSM(linalg.expm(rates)).rate_matrix, rates, atol=1e-10)


@pytest.mark.parametrize(
    "matrix",
    [
        birth_death(np.array([0, 1, 0.5])).toarray(),
        [[0.2, 0.8], [0.7, 0.3]],
        driven_cycle(3, 0.9, 0.05),
        driven_cycle(4, 0.3, 0),
    ],
)
def test_a_repaired_rate_matrix_is_valid_and_says_so(matrix):
    model = MSM(matrix)
    with pytest.warns(ModelWarning, match="no rate matrix reproduces"):
        rates = model.rate_matrix
    assert (rates - np.diag(rates.diagonal())).min() >= 0
    assert_allclose(rates.sum(axis=1), 0, atol=1e-12)
    assert_allclose(model.stationary_distribution @ rates, 0, atol=1e-12)


@pytest.mark.parametrize("n", [50, 30_000])
def test_a_high_barrier_on_a_line_in_closed_form(n):
    energy = (25 if n == 50 else 6) * (np.linspace(-1.3, 1.3, n) ** 2 - 1) ** 2
    model, populations = MSM(birth_death(energy)), special.softmax(-energy)
    resistances = 1 / (populations[:-1] * model.transition_matrix.diagonal(1))
    assert_allclose(model.mfpt(0, n - 1), populations.cumsum()[:-1] @ resistances, rtol=1e-8)
    flux = model.reactive_flux(0, n - 1)
    assert_allclose(flux.committor[1:], resistances.cumsum() / resistances.sum(), atol=1e-9)
    assert_allclose(flux.total_flux, 1 / resistances.sum(), rtol=1e-8)


def test_a_large_richly_connected_msm_stays_sparse():
    matrix, block = sparse_blocks(12_000, 3)
    model, target = MSM(matrix), np.flatnonzero(block == 2)
    flux = model.reactive_flux(np.flatnonzero(block == 0), target)
    assert sparse.issparse(flux.net_flux)
    assert_allclose(flux.net_flux[:, target].sum(), flux.total_flux, rtol=1e-8)
    assert_allclose((matrix @ flux.committor)[block == 1], flux.committor[block == 1], atol=1e-12)
    assert model.mfpt(0, target) > model.leading_timescales(2)[0]
    with pytest.raises(LimitError, match="dense"):
        _ = model.rate_matrix


def test_a_target_that_may_never_be_reached():
    model = MSM([[0.5, 0.25, 0.25], [0, 1, 0], [0, 0.5, 0.5]])
    assert model.mfpt(0, 2) == model.mfpt(1, 0) == np.inf
    assert model.mfpt(0, [1, 2]) == pytest.approx(2)
    assert model.mfpt(0, 1) == pytest.approx(3)
    with pytest.raises(InputError, match="left for good"):
        model.reactive_flux(0, 1)


@pytest.mark.parametrize("method", ["mfpt", "reactive_flux"])
@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        (0, 18, "18, which is out of range: give indices of hidden states from 0 to 2, not labels"),
        (-1, 1, "out of range"),
        ([0, 1], {1, 2}, "overlap: state 1"),
        ([], 1, "not empty"),
        (0.5, 1, "whole numbers"),
        ([True, False, False], 2, "mask"),
        ("0", 1, "numbers"),
    ],
)
def test_bad_states(method, source, target, message):
    model = HMM(random_chain(3), np.eye(3), labels=[18, 19, 40])
    with pytest.raises(InputError, match=message):
        getattr(model, method)(source, target)


def test_indices_are_never_read_as_labels():
    matrix = random_chain(3)
    assert HMM(matrix, np.eye(3), labels=[1, 2, 3]).mfpt(1, 2) == MSM(matrix).mfpt(1, 2)
    model = MSM(matrix, labels=[9, 2, 1])
    assert model.states_of([1, 9]).tolist() == [2, 0]
    with pytest.raises(InputError, match="no label 5"):
        model.states_of([1, 5])
