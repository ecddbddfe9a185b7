"""Correlations, relaxations and fingerprints, against matrix powers and deeptime."""

import numpy as np
import pytest
from numpy.linalg import matrix_power
from numpy.testing import assert_allclose
from scipy import linalg

from kinetics.chains import DEFECTIVE, birth_death, driven_cycle, normalised, random_chain, sparse_blocks
from pmmhmm import HMM, MSM, Bins, Gaussian, InputError, LimitError
from pmmhmm.kinetics import observables

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::pmmhmm.errors.PmmhmmWarning")

STEPS = np.array([0, 1, 2, 7, 300])
CHAINS = {
    "reversible": random_chain(4),
    "not reversible": random_chain(5, reversible=False),
    "cycle": driven_cycle(),
    "flipping": np.array([[0.1, 0.9], [0.8, 0.2]]),
    "memoryless": np.full((3, 3), 1 / 3),
    "defective": DEFECTIVE,
    "steep": birth_death(np.linspace(10, 0, 30) ** 2).toarray(),
}


def hmm_on(matrix):
    return HMM(matrix, normalised(np.random.default_rng(1).random((len(matrix), 6)) ** 3), 3, dt="0.1 ns")


def observable(kind, seed):
    rng = np.random.default_rng(seed)
    return {"real": rng.random(6), "vector": rng.random((6, 3)), "complex": np.exp(6j * rng.random((6, 2)))}[
        kind
    ]


@pytest.mark.parametrize("kind", ["real", "vector", "complex"])
@pytest.mark.parametrize("name", CHAINS)
def test_curves_equal_matrix_powers(name, kind):
    model, a, b = hmm_on(CHAINS[name]), observable(kind, 0), observable(kind, 1)
    outputs, start = model.output_probabilities, np.eye(model.n_states)[0]
    seen = [matrix_power(model.transition_matrix, k) @ outputs for k in STEPS]
    joint = [outputs.T * model.stationary_distribution @ later for later in seen]
    times = 0.3 * STEPS
    assert_allclose(model.correlation(a, times, b), [np.vdot(a, c @ b) for c in joint], rtol=1e-9)
    assert_allclose(model.correlation(a, times), [np.vdot(a, c @ a) for c in joint], rtol=1e-9)
    assert_allclose(model.relaxation(start, a, times), [start @ later @ a for later in seen], rtol=1e-9)
    assert np.iscomplexobj(model.correlation(a, [0.1, 0.5], b)) == (kind == "complex")


@pytest.mark.parametrize("matrix", [random_chain(4), driven_cycle(4)])
def test_times_between_lags_follow_the_generator(matrix):
    rates, a = matrix - np.eye(4), np.array([1.0, -2.0, 0.5, 3.0])
    model, times = MSM(linalg.expm(2 * rates), 2), [0.3, 2.5, 11.1]
    assert_allclose(
        model.relaxation(1, a, times), [(linalg.expm(t * rates) @ a)[1] for t in times], rtol=1e-9
    )


@pytest.mark.parametrize("kind", ["real", "vector", "complex"])
@pytest.mark.parametrize("name", ["reversible", "not reversible", "cycle", "flipping"])
def test_fingerprints_add_up_to_their_curves(name, kind):
    model, a, b, times = hmm_on(CHAINS[name]), observable(kind, 0), observable(kind, 1), 0.3 * STEPS
    for fingerprint, curve in [
        (model.fingerprint(a, b), model.correlation(a, times, b)),
        (model.relaxation_fingerprint(1, a), model.relaxation(1, a, times)),
    ]:
        modes = np.exp(np.outer(times, 1j * fingerprint.frequencies - fingerprint.rates))
        assert_allclose(modes @ fingerprint.amplitudes, curve, atol=1e-10)
        assert_allclose(fingerprint.timescales, [np.inf, *model.timescales])
        assert_allclose(fingerprint.remainder, 0, atol=1e-12)


def test_fingerprints_equal_deeptime():
    markov = pytest.importorskip("deeptime.markov")
    model, a, b = hmm_on(random_chain(4)), observable("real", 0), observable("real", 1)
    chain, outputs = markov.msm.MarkovStateModel(model.transition_matrix.copy()), model.output_probabilities
    start = np.array([0.7, 0.1, 0.2, 0.0])
    for ours, (timescales, amplitudes) in [
        (model.fingerprint(a, b), chain.fingerprint_correlation(outputs @ a, outputs @ b)),
        (model.relaxation_fingerprint(start, a), chain.fingerprint_relaxation(start, outputs @ a)),
    ]:
        assert_allclose(ours.timescales[1:], 0.3 * timescales[1:], rtol=1e-8)
        assert_allclose(ours.amplitudes, amplitudes, rtol=1e-8)


def test_eigenvalues_and_projected_eigenvectors_are_enough():
    model, a = hmm_on(random_chain(4)), observable("vector", 0)
    amplitudes = observables.correlation_amplitudes(model.projected_left_eigenvectors, a, a)
    assert_allclose(
        observables.spectral_sum(model.eigenvalues, amplitudes, STEPS / 3), model.correlation(a, STEPS / 10)
    )


@pytest.mark.parametrize("reversible", [True, False])
def test_a_large_sparse_msm_is_exact_at_short_and_long_times(reversible):
    matrix, block = sparse_blocks(1500, 3, coupling=0.01, reversible=reversible)
    model, a = MSM(matrix), block + np.random.default_rng(0).random(1500)
    later = [a]
    for _ in range(2000):
        later.append(matrix @ later[-1])
    steps = [2000, 0, 1, 2, 33]
    expected = np.array(later)[steps]
    assert_allclose(model.correlation(a, steps), expected @ (model.stationary_distribution * a), rtol=1e-9)
    assert_allclose(model.relaxation(7, a, steps), expected[:, 7], rtol=1e-9)
    assert_allclose(model.relaxation(7, a, 1e6), model.stationary_distribution @ a, rtol=1e-8)
    slow = model.fingerprint(a, n_processes=2)
    modes = np.exp(2000 * (1j * slow.frequencies - slow.rates))
    assert_allclose(modes @ slow.amplitudes, model.correlation(a, 2000), rtol=1e-8)
    assert_allclose(slow.amplitudes.sum() + slow.remainder, model.correlation(a, 0))
    assert len(model.timescales) == 20


def test_a_time_beyond_reach_of_a_large_model_is_refused():
    with pytest.raises(LimitError, match="shorter times"):
        MSM(birth_death(np.zeros(5000))).correlation(np.arange(5000), 1e18)


def test_times_keep_their_shape_and_take_units():
    model, a = hmm_on(random_chain(3)), observable("real", 0)
    assert model.correlation(a, "600 ps") == pytest.approx(model.correlation(a, [0.6])[0])
    assert model.correlation(a, np.ones((2, 3))).shape == (2, 3)
    assert model.correlation(a, []).shape == (0,)
    assert model.relaxation(0, observable("vector", 0), [1, 2]).shape == (2, 3)


def test_an_array_is_per_label_unless_the_call_says_otherwise():
    outputs, a = np.array([[0.8, 0.2], [0.3, 0.7]]), np.array([0.0, 1.0])
    model = HMM(random_chain(2), outputs)
    assert model.relaxation(0, a, 0) == pytest.approx(0.2)
    assert model.relaxation(0, a, 0, per="state") == pytest.approx(0)
    with pytest.raises(InputError, match='per="state"'):
        hmm_on(random_chain(2)).correlation(a, 1)


def test_the_signal_as_an_observable():
    matrix, times = random_chain(2), [0, 1, 9]
    gaussian = HMM(matrix, Gaussian([1.0, 4.0], 0.5))
    binned = HMM(matrix, np.eye(2), labels=[0, 2], discretisation=Bins([0, 2, 3, 5]))
    for model in (gaussian, binned):
        assert_allclose(model.correlation("signal", times), MSM(matrix).correlation([1, 4], times))
    assert_allclose(gaussian.correlation([1, 4], times), gaussian.correlation("signal", times))
    with pytest.raises(InputError, match="Gaussian outputs and no labels"):
        gaussian.correlation([1, 4], times, per="label")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.correlation(np.ones(5), 1), "wrong length.*6 labels"),
        (lambda model: model.fingerprint(np.ones(6), np.ones(7)), "wrong length"),
        (lambda model: model.correlation(np.ones(6), 1, np.ones((6, 2))), "components"),
        (lambda model: model.correlation(np.full(6, np.nan), 1), "NaN"),
        (lambda model: model.correlation(np.ones(6), [1, -2]), "negative"),
        (lambda model: model.correlation(np.ones(6), np.nan), "NaN"),
        (lambda model: model.correlation(np.ones(6), "3 pN"), "not a unit of time"),
        (lambda model: model.correlation("signal", 1), "bins"),
        (lambda model: model.correlation("force", 1), "array of values"),
        (lambda model: model.correlation(np.ones(6), 1, per="frame"), "per must be"),
        (lambda model: model.relaxation(0, np.ones(6), -1), "negative"),
        (lambda model: model.relaxation(3, np.ones(6), 1), "out of range"),
        (lambda model: model.relaxation([1, 0], np.ones(6), 1), "wrong length"),
        (lambda model: model.relaxation([1, 1, 0], np.ones(6), 1), "sums to 2"),
        (lambda model: hmm_on(DEFECTIVE).fingerprint(np.ones(6)), "needs detailed balance"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call(hmm_on(random_chain(3)))
