"""The kernel against its plain twins, on every instruction set of this machine."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
from pmmhmm import Gaussian, InputError, Trajectories, _core
from pmmhmm.inference.blocks import time_blocks
from pmmhmm.inference.frames import Frames, LabelFrames
from pmmhmm.inference.parameters import LabelOutputs, Parameters
from pmmhmm.inference.passes import Passes


def stochastic(weights):
    return weights / weights.sum(axis=-1, keepdims=True)


def random_parameters(m, rng, kind="plain", n=7):
    transitions, outputs = rng.random((m, m)) + 3 * m * np.eye(m), rng.random((m, n)) ** 3
    initial = rng.random(m)
    if kind in ("zeros", "tiny"):
        small = 0.0 if kind == "zeros" else 1e-300
        transitions[(rng.random((m, m)) < 0.5) & ~np.eye(m, dtype=bool)] = small
        outputs[:, 1:][rng.random((m, n - 1)) < 0.4] = small
        initial[1::2] = small
    if kind == "slow":
        transitions, outputs = 1e-7 * transitions + np.eye(m), 1 + 0.1 * outputs
    return Parameters(
        stochastic(transitions), stochastic(initial), LabelOutputs(stochastic(outputs), np.arange(n))
    )


def simulated(parameters, lengths, lag, rng, missing=0.1):
    trajectories = []
    for length in lengths:
        states = np.zeros(length, dtype=int)
        for t in range(length):
            row = parameters.initial if t < lag else parameters.transitions[states[t - lag]]
            states[t] = np.searchsorted(row.cumsum(), rng.random())
        outputs = parameters.outputs
        if isinstance(outputs, Gaussian):
            noise = rng.normal(size=(length, outputs.means.shape[1], 1))
            frames = (
                outputs.means[states] + (np.linalg.cholesky(outputs.covariances)[states] @ noise)[:, :, 0]
            )
            frames[rng.random(length) < missing, -1] = np.nan
        else:
            frames = (outputs.probabilities[states].cumsum(axis=1) < rng.random((length, 1))).sum(axis=1)
            frames[rng.random(length) < missing] = -1
        trajectories.append(frames)
    return trajectories


def passes_for(parameters, trajectories, lag, threads=None, **options):
    data = Trajectories(trajectories)
    on_labels = isinstance(parameters.outputs, LabelOutputs)
    frames = LabelFrames(data, parameters.outputs.labels, threads) if on_labels else Frames(data, threads)
    return Passes(frames, parameters.n_states, lag, **options)


def assert_same_statistics(actual, wanted):
    for name in ("log_likelihood", "transitions", "first_states", "outputs"):
        assert_allclose(getattr(actual, name), getattr(wanted, name), rtol=1e-10, atol=1e-10, err_msg=name)


@pytest.fixture
def check(monkeypatch):
    def check(parameters, trajectories, lag, method=reference.by_recursion, cuts=(None, 1, 45)):
        wanted = reference.expected(parameters, trajectories, lag, method)
        emissions = [reference.log_emissions(parameters.outputs, frames) for frames in trajectories]
        for instruction_set in _core.instruction_sets():
            monkeypatch.setenv("PMMHMM_SIMD", instruction_set)
            for piece_steps in cuts:
                passes = passes_for(parameters, trajectories, lag, piece_steps=piece_steps)
                assert_same_statistics(passes.statistics(parameters), wanted)
                assert passes.log_likelihood(parameters) == pytest.approx(
                    wanted.log_likelihood, rel=1e-12, abs=1e-10
                )
                posteriors = [np.full_like(each, np.nan) for each in wanted.posteriors]
                passes.write_posteriors(parameters, posteriors)
                assert_allclose(
                    np.concatenate(posteriors), np.concatenate(wanted.posteriors), rtol=0, atol=1e-10
                )
                paths = [np.full(len(frames), -1) for frames in trajectories]
                passes.write_viterbi(parameters, paths)
                score = sum(
                    reference.path_score(parameters, logs[phase::lag], path[phase::lag])
                    for logs, path in zip(emissions, paths, strict=True)
                    for phase in range(min(lag, len(path)))
                )
                assert float(score) == pytest.approx(wanted.best_score, rel=1e-12)

    return check


@pytest.mark.parametrize("kind", ["plain", "zeros", "tiny"])
@pytest.mark.parametrize(
    ("m", "lengths", "lag"), [(1, [4], 1), (2, [7, 1, 0, 3], 1), (3, [11, 2], 3), (5, [4, 3], 1), (9, [5], 2)]
)
def test_tiny_cases_equal_the_sum_over_all_paths(check, m, lengths, lag, kind):
    rng = np.random.default_rng(m)
    parameters = random_parameters(m, rng, kind)
    check(parameters, simulated(parameters, lengths, lag, rng), lag, reference.by_enumeration)


@pytest.mark.parametrize("m", range(1, 34))
def test_every_number_of_states(check, m):
    rng = np.random.default_rng(m)
    for kind in ("plain", ("zeros", "tiny", "slow")[m % 3]):
        parameters = random_parameters(m, rng, kind)
        check(parameters, simulated(parameters, [215, 33, 64, 1], 2, rng), 2, cuts=(None, 45))


@pytest.mark.parametrize("kind", ["plain", "zeros", "tiny", "slow"])
@pytest.mark.parametrize("m", [2, 3, 6])
def test_long_sequences_cut_or_recomputed(check, m, kind):
    rng = np.random.default_rng(m)
    parameters = random_parameters(m, rng, kind)
    check(parameters, simulated(parameters, [9_000, 700], 1, rng), 1, cuts=(None, 300, 10**6))


@pytest.mark.parametrize(("m", "kind"), [(3, "plain"), (3, "zeros"), (4, "slow"), (4, "tiny")])
def test_two_frames_a_step(check, m, kind):
    rng = np.random.default_rng(m)
    parameters = random_parameters(m, rng, kind)
    check(parameters, simulated(parameters, [8_001, 1_400], 3, rng), 3, cuts=(None, 700))


@pytest.mark.parametrize("m", [2, 4, 11])
def test_data_that_the_model_finds_astronomically_unlikely(check, m):
    rng = np.random.default_rng(m)
    parameters = random_parameters(m, rng, "tiny")
    check(parameters, [rng.integers(-1, 7, 600), rng.integers(0, 7, 20)], 1)


def test_a_state_that_underflows_in_both_directions_and_still_wins(check):
    parameters = Parameters(
        np.eye(2), np.array([0.5, 0.5]), LabelOutputs(np.array([[0.9, 0.1], [0.1, 0.9]]), np.arange(2))
    )
    check(parameters, [np.repeat([0, 1, 0], [400, 1000, 400])], 1, cuts=(None, 45, 10**6))


@pytest.mark.parametrize("piece_steps", [None, 1, 40])
@pytest.mark.parametrize("instruction_set", _core.instruction_sets())
def test_impossible_data_gives_minus_infinity(monkeypatch, instruction_set, piece_steps):
    monkeypatch.setenv("PMMHMM_SIMD", instruction_set)
    one_way = Parameters(
        np.array([[0.9, 0.1], [0.0, 1.0]]), np.array([1.0, 0.0]), LabelOutputs(np.eye(2, 3), np.arange(3))
    )
    for frames in ([1], [0, 2], np.repeat([0, 1, 0], 120), np.repeat([0, 1, -1, 0], 100)):
        trajectories = [np.array([0, 1]), np.array(frames)]
        passes = passes_for(one_way, trajectories, 1, piece_steps=piece_steps)
        assert passes.log_likelihood(one_way) == passes.statistics(one_way).log_likelihood == -np.inf
        with pytest.raises(InputError, match="probability zero"):
            passes.write_posteriors(one_way, [np.empty((len(each), 2)) for each in trajectories])
        with pytest.raises(InputError, match="probability zero"):
            passes.write_viterbi(one_way, [np.empty(len(each)) for each in trajectories])


@pytest.mark.parametrize(
    ("m", "d", "separation"), [(1, 1, 1), (2, 1, 2), (3, 1, 60), (4, 1, 2), (3, 2, 1), (5, 3, 2), (10, 1, 1)]
)
def test_gaussian_outputs(check, m, d, separation):
    rng = np.random.default_rng(m + d)
    chain, factors = (
        random_parameters(m, rng, "zeros" if separation > 10 else "plain"),
        rng.normal(size=(m, d, d)),
    )
    outputs = Gaussian(
        separation * rng.normal(size=(m, d)),
        covariances=factors @ factors.swapaxes(1, 2) + 0.3 * np.eye(d),
        bounds=np.tile([-1e3, 1e3], (d, 1)),
    )
    parameters = Parameters(chain.transitions, chain.initial, outputs)
    trajectories = simulated(parameters, [7_000 if m < 4 else 600, 50, 2], 3, rng)
    trajectories[0][[100, 200]] = [[1e9], [-90.0]]
    check(parameters, trajectories, 3, cuts=(None, 45, 10**6))


@pytest.mark.parametrize(("m", "lag"), [(3, 1), (3, 13), (12, 2)])
def test_the_bits_do_not_depend_on_the_threads(m, lag):
    rng = np.random.default_rng(0)
    parameters, trajectories = (
        random_parameters(m, rng),
        [rng.integers(0, 7, n) for n in (300_000, 5, 20_000)],
    )
    first, *others = (
        passes_for(parameters, trajectories, lag, threads).statistics(parameters) for threads in (1, 2, 7)
    )
    for other in others:
        for name, value in vars(first).items():
            assert_array_equal(getattr(other, name), value)


@pytest.mark.parametrize("instruction_set", _core.instruction_sets())
@pytest.mark.parametrize(("m", "lag"), [(2, 1), (2, 37), (3, 1), (3, 3), (3, 8), (3, 35), (6, 1), (10, 9)])
def test_labels_read_on_vectors_equal_the_others(monkeypatch, instruction_set, m, lag):
    monkeypatch.setenv("PMMHMM_SIMD", instruction_set)
    rng = np.random.default_rng(lag)
    parameters, frames = random_parameters(m, rng), rng.integers(-1, 9, 100_003)
    plain, *others = (
        passes_for(parameters, [frames[:end].astype(kind) for end in (None, 9_000, 45, 3)], lag).statistics(
            parameters
        )
        for kind in (">i4", np.int8, np.uint8, np.int16, np.int32, np.uint32, np.int64)
    )
    for other in others:
        assert_array_equal(other.outputs, plain.outputs)
        assert other.log_likelihood == plain.log_likelihood


@pytest.mark.parametrize("m", [2, 3, 6, 9])
def test_posteriors_of_many_runs_taken_in_order(m):
    rng = np.random.default_rng(m)
    parameters = random_parameters(m, rng)
    trajectories = simulated(parameters, rng.integers(1, 12, 600), 2, rng)
    wanted = reference.expected(parameters, trajectories, 2, reference.by_recursion).posteriors
    posteriors = [np.full_like(each, np.nan) for each in wanted]
    passes_for(parameters, trajectories, 2, local=True).write_posteriors(parameters, posteriors)
    assert_allclose(np.concatenate(posteriors), np.concatenate(wanted), rtol=0, atol=1e-10)


def test_labels_that_first_appear_late_are_counted_once():
    rng = np.random.default_rng(0)
    frames = rng.integers(-1, np.linspace(2, 300, 200_000).astype(int))
    frames[rng.integers(len(frames), size=20)] = 1 << 40
    labels, counts = np.unique(frames[frames >= 0], return_counts=True)
    scanned = LabelFrames(Trajectories([frames]))
    assert_array_equal(scanned.labels, labels)
    assert_array_equal(scanned.label_counts, counts)


def test_blocks_hold_their_own_frames_and_add_up():
    rng = np.random.default_rng(1)
    parameters = random_parameters(3, rng, "slow")
    trajectories = simulated(parameters, [3_000, 600, 2_400], 5, rng)
    wanted, blocks = (
        reference.expected(parameters, trajectories, 5),
        time_blocks(np.array([3_000, 600, 2_400]), 6),
    )
    passes = passes_for(parameters, trajectories, 5, blocks=blocks)
    parts = passes.block_statistics(parameters)
    assert_same_statistics(sum(parts[1:], parts[0]), wanted)
    seen = np.concatenate(wanted.posteriors) * (np.concatenate(trajectories) >= 0)[:, None]
    assert_allclose(
        [part.outputs.sum(axis=1) for part in parts], np.add.reduceat(seen, blocks.edges[:-1]), rtol=1e-10
    )
    weights = np.array([0.0, 2.0, 1.0, 0.0, 3.0, 0.5])
    weighted = np.tensordot(weights, [part.transitions for part in parts], 1)
    assert_allclose(passes.statistics(parameters, weights).transitions, weighted, rtol=1e-12)


def test_a_subset_of_phases_is_those_sequences():
    rng = np.random.default_rng(2)
    parameters = random_parameters(3, rng)
    frames = simulated(parameters, [2_003], 10, rng)[0]
    wanted = reference.expected(parameters, [frames[phase::10] for phase in (0, 4, 8)], 1)
    assert_same_statistics(
        passes_for(parameters, [frames], 10, phase_step=4, piece_steps=50).statistics(parameters), wanted
    )


@pytest.mark.parametrize("kind", ["plain", "slow", "zeros"])
def test_stretches_with_open_ends_add_up_to_the_whole(kind):
    rng = np.random.default_rng(3)
    parameters = random_parameters(3, rng, kind)
    frames = simulated(parameters, [2_000], 2, rng)[0]
    passes = passes_for(parameters, np.split(frames, [800]), 2, piece_steps=90)
    before, after = passes.transfers(parameters, 0), passes.transfers(parameters, 1)
    entries = reference.log_sum(reference.logs(parameters.initial)[:, None] + before, axis=1).astype(float)
    none = np.full((2, 3), np.nan)
    ends = {0: (none, reference.log_sum(after, axis=2).astype(float)), 1: (entries, none)}
    assert_same_statistics(
        passes.statistics(parameters, ends=ends), reference.expected(parameters, [frames], 2)
    )


@pytest.mark.parametrize(
    ("kind", "piece_steps"), [("plain", None), ("plain", 7), ("slow", 7), ("zeros", 40), ("tiny", None)]
)
def test_sampled_paths_average_to_the_expected_counts(kind, piece_steps):
    rng = np.random.default_rng(4)
    parameters = random_parameters(3, rng, kind)
    trajectories = simulated(parameters, [170, 9], 2, rng)
    wanted, passes = (
        reference.expected(parameters, trajectories, 2),
        passes_for(parameters, trajectories, 2, piece_steps=piece_steps),
    )
    draws = [passes.sampled_statistics(parameters, seed) for seed in range(1_500)]
    for name in ("transitions", "first_states", "outputs"):
        values = np.array([getattr(draw, name) for draw in draws])
        assert_array_equal(values, values.round())
        assert (
            np.abs(values.mean(axis=0) - getattr(wanted, name))
            <= 4.5 * values.std(axis=0) / len(draws) ** 0.5 + 0.01
        ).all()


def test_viterbi_with_many_states_and_cuts():
    m, length = 40, 90_000
    path = np.repeat(np.random.default_rng(5).integers(0, m, length // 100), 100)
    parameters = Parameters(
        stochastic(np.eye(m) + 1e-3),
        np.full(m, 1 / m),
        LabelOutputs(stochastic(np.eye(m) + 1e-2), np.arange(m)),
    )
    noisy = np.where(np.arange(length) % 100 == 50, (path + 1) % m, path)
    decoded = [np.empty(length, np.int8)]
    passes_for(parameters, [noisy], 1).write_viterbi(parameters, decoded)
    assert_array_equal(decoded[0], path)


def test_an_instruction_set_that_the_machine_lacks_is_refused(monkeypatch):
    monkeypatch.setenv("PMMHMM_SIMD", "mmx")
    with pytest.raises(InputError, match="portable"):
        passes_for(random_parameters(2, np.random.default_rng(0)), [np.arange(3)], 1)
