import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special

from kinetics.chains import birth_death, block_chain, driven_cycle, random_chain, sparse_blocks
from pmmhmm.errors import ConvergenceWarning, InputError, LimitError, ModelWarning, collect_warnings
from pmmhmm.kinetics import krylov, linear
from pmmhmm.kinetics.spectrum import decompose, reversible_spectrum, timescales
from pmmhmm.kinetics.stationary import stationary_distribution, symmetric_form

pytestmark = pytest.mark.filterwarnings("error")

KINDS = pytest.mark.parametrize(("reversible", "by_modulus"), [(True, False), (True, True), (False, True)])


def leading_spectrum(matrix, k, by_modulus=False):
    with collect_warnings():  # some of these chains fall apart
        populations = stationary_distribution(matrix)
    if not by_modulus:
        return reversible_spectrum(symmetric_form(matrix, populations), populations, k)
    spectrum = decompose(matrix, populations, k)
    return spectrum.eigenvalues, spectrum.right


@pytest.mark.parametrize("n", [7, 60, 500])
def test_populations_of_a_steep_landscape_are_accurate_in_every_entry(n):
    x = np.linspace(-1.8, 1.8, n)
    energy = 25 * (x**2 - 1) ** 2 + x
    for matrix in (birth_death(energy), birth_death(energy).toarray()):
        assert_allclose(stationary_distribution(matrix), special.softmax(-energy), rtol=1e-10)


def test_populations_of_a_very_slow_driven_cycle():
    leaving = np.array([1e-18, 3e-14, 2e-9, 0.5])
    matrix = np.diag(1 - leaving) + np.roll(np.diag(leaving), 1, axis=1)
    assert_allclose(stationary_distribution(matrix), (1 / leaving) / (1 / leaving).sum(), rtol=1e-13)


@pytest.mark.parametrize("n", [100, 800, 12_000])
def test_populations_without_detailed_balance(n):
    matrix, _ = sparse_blocks(n, 4, reversible=False)
    populations = stationary_distribution(matrix)
    assert_allclose(populations @ matrix, populations, rtol=1e-10)


def test_populations_that_differ_by_more_than_floats_can_hold():
    matrix = birth_death(np.array([1200.0, 1201, 600, 0, 1])).toarray()
    assert_allclose(stationary_distribution(matrix)[3:], special.softmax([0, -1]), rtol=1e-12)


def test_states_left_for_good_have_no_population():
    assert_allclose(stationary_distribution([[0.5, 0.5, 0], [0, 0.9, 0.1], [0, 0.3, 0.7]]), [0, 0.75, 0.25])


def test_sets_that_never_exchange_give_a_warning():
    with pytest.warns(ModelWarning, match="2 sets that never exchange"):
        assert_allclose(stationary_distribution(np.eye(2)), [0.5, 0.5])


@KINDS
@pytest.mark.parametrize("n", [40, 640])
def test_leading_spectrum_matches_a_dense_solver(n, reversible, by_modulus):
    matrix, _ = sparse_blocks(n, 4, coupling=0.1, reversible=reversible)
    everything = np.linalg.eigvals(matrix.toarray())
    size = np.abs if by_modulus else np.real
    values, right = leading_spectrum(matrix, 7, by_modulus=by_modulus)
    assert_allclose(size(values), np.sort(size(everything))[::-1][:7], atol=1e-10)
    assert_allclose(matrix @ right, right * values, atol=1e-8)
    assert_array_equal(right[:, 0], 1.0)
    assert_array_equal(leading_spectrum(matrix, 7, by_modulus=by_modulus)[1], right)
    if reversible:
        assert_allclose((right.T * stationary_distribution(matrix)) @ right, np.eye(7), atol=1e-10)


@pytest.mark.parametrize("size", [10, 100])
def test_every_copy_of_a_repeated_eigenvalue_is_found(size):
    between = np.full((8, 8), 0.01) + 0.92 * np.eye(8)
    matrix = sparse.csr_array(np.kron(between, np.full((size, size), 1 / size)))
    assert_allclose(leading_spectrum(matrix, 10)[0], [1] + [0.92] * 7 + [0, 0], atol=1e-10)


@KINDS
@pytest.mark.parametrize("blur", [0.0, 1e-13, 1e-10, 1e-7])
def test_copies_are_found_whatever_the_rounding(blur, reversible, by_modulus):
    """Copies of one chain side by side have each of its eigenvalues that often; `blur` parts them."""
    for seed, copies in enumerate([2, 3, 7]):
        rng = np.random.default_rng(seed)
        one = sparse_blocks(3 * (220 // copies), 3, 0.05, seed, reversible)[0]
        stays = blur * rng.random(copies)
        matrix = sparse.csr_array(
            sparse.block_diag([stay * sparse.identity(one.shape[0]) + (1 - stay) * one for stay in stays])
        )
        order = rng.permutation(matrix.shape[0])
        matrix, k, size = matrix[order][:, order], 3 * copies, np.abs if by_modulus else np.real
        expected = size(stays + np.outer(np.linalg.eigvals(one.toarray()), 1 - stays))
        values, right = leading_spectrum(matrix, k, by_modulus)
        assert_allclose(size(values), np.sort(expected.ravel())[::-1][:k], rtol=0, atol=1e-9)
        assert_allclose(matrix @ right, right * values, atol=1e-7)
        assert np.linalg.matrix_rank(right, 1e-6) == k


@pytest.mark.parametrize("by_modulus", [False, True])
def test_a_long_flat_chain_has_the_cosine_spectrum(by_modulus):
    n = 20_000
    values, _ = leading_spectrum(birth_death(np.zeros(n)), 5, by_modulus=by_modulus)
    assert_allclose(1 - values[1:], 4 / 3 * np.sin(np.pi * np.arange(1, 5) / (2 * n)) ** 2, rtol=1e-6)


def test_an_unresolved_spectrum_gives_a_warning(monkeypatch):
    monkeypatch.setattr(linear, "_FACTORISATION_WORK", 0)
    monkeypatch.setattr(krylov, "_PATIENT_PRODUCTS", 200)
    with pytest.warns(ConvergenceWarning, match="too close together"):
        values, right = leading_spectrum(birth_death(np.zeros(5000)), 3)
    assert np.isfinite(right).all() and (values > 0.99).all()


def test_eigenvectors_hold_on_very_rare_states():
    x = np.linspace(-2.6, 2.6, 81)
    order = np.random.default_rng(0).permutation(81)
    matrix = birth_death(4.5 * (x**2 - 1) ** 2).toarray()[np.ix_(order, order)]
    values, right = leading_spectrum(matrix, 2)
    assert_allclose(matrix @ right, right * values, atol=1e-7)
    assert np.abs(right).max() < 1.1


def test_rates_are_accurate_where_the_eigenvalue_rounds_to_one():
    matrix, block = block_chain([3, 4], 1e-17)
    populations = stationary_distribution(matrix)
    flux = populations[block == 0] @ matrix[block == 0][:, block == 1].sum(axis=1)
    expected = flux / populations[block == 0].sum() + flux / populations[block == 1].sum()
    assert decompose(matrix, populations).rates[1] == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("matrix", "k"),
    [
        (random_chain(6), None),
        (random_chain(6, reversible=False), None),
        (driven_cycle(5), None),
        (random_chain(9, reversible=False), 4),
        (sparse_blocks(800, 4, reversible=False)[0], 4),
    ],
)
def test_left_and_right_eigenvectors_are_dual(matrix, k):
    populations = stationary_distribution(matrix)
    spectrum = decompose(matrix, populations, k)
    assert_allclose(spectrum.left @ spectrum.right, np.eye(len(spectrum.rates)), atol=1e-10)
    assert_allclose(spectrum.left @ matrix, spectrum.eigenvalues[:, None] * spectrum.left, atol=1e-10)
    assert_allclose(spectrum.left[0], populations, atol=1e-10)


def test_timescales_at_the_edges():
    assert_allclose(timescales([1.0, np.exp(-0.5), -np.exp(-1), 0.0], 3.0), [np.inf, 6, 3, 0])


def test_too_many_eigenvalues_are_refused():
    with pytest.raises(InputError, match="1 to 3 eigenvalues"):
        leading_spectrum(random_chain(3), 4)
    with pytest.raises(LimitError, match="too many"):
        leading_spectrum(birth_death(np.zeros(50_000)), 50_000)
