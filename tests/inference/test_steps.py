"""The kernel with a matrix for each label, against plain twins."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pmmhmm import InputError, Trajectories, _core
from pmmhmm.inference.blocks import time_blocks
from pmmhmm.inference.frames import LabelFrames
from pmmhmm.inference.parameters import StepParameters
from pmmhmm.inference.passes import Passes
from reference import log_sum, logs

LABELS = 5


def random_steps(m, rng, kind="plain"):
    matrices = rng.random((LABELS + 1, m, m)) ** 2 + (1e6 if kind == "slow" else m) * np.eye(m)
    matrices *= 10 ** rng.uniform(-30, 3, (LABELS + 1, 1, 1))
    initial = rng.random(m)
    if kind in ("zeros", "tiny"):
        small = 0.0 if kind == "zeros" else 1e-300
        matrices[(rng.random(matrices.shape) < 0.6) & ~np.eye(m, dtype=bool)] = small
        matrices[0, :, 1:] = matrices[1, 1:, :] = initial[1::2] = small
        matrices[:2, 0, 0] = 1
    shown = rng.integers(0, m, matrices.shape, dtype=np.uint8)
    return StepParameters(matrices, initial / initial.sum(), shown, np.arange(LABELS))


def random_labels(lengths, rng):
    return [rng.integers(-1, LABELS, length) for length in lengths]


def passes_for(steps, trajectories, lag=1, threads=None, **options):
    frames = LabelFrames(Trajectories(trajectories), steps.labels, threads)
    return Passes(frames, steps.n_states, lag, **options)


def by_enumeration(initial, steps):
    """(log-likelihood, the posteriors of each frame's pairs of states, the best path) of one sequence."""
    frames, m = np.arange(len(steps)), len(initial)
    paths = np.array(list(itertools.product(range(m), repeat=len(steps) + 1)))
    scores = initial[paths[:, 0]] + steps[frames, paths[:, :-1], paths[:, 1:]].sum(axis=1)
    pairs, weights = np.zeros(steps.shape), np.exp(scores - log_sum(scores)).astype(float)
    np.add.at(pairs, (frames, paths[:, :-1], paths[:, 1:]), weights[:, None])
    return log_sum(scores), pairs, paths[scores.argmax()]


def by_recursion(initial, steps):
    before, best, after = [initial], [initial], [np.zeros_like(initial)]
    for step, back in zip(steps, steps[::-1], strict=True):
        before.append(np.logaddexp.reduce(before[-1][:, None] + step, axis=0))
        best.append((best[-1][:, None] + step).max(axis=0))
        after.append(np.logaddexp.reduce(back + after[-1], axis=1))
    path = [best[-1].argmax()]
    for scores, step in zip(best[-2::-1], steps[::-1], strict=True):
        path.append((scores + step[:, path[-1]]).argmax())
    total = log_sum(before[-1])
    pairs = np.array(before[:-1])[:, :, None] + steps + np.array(after[-2::-1])[:, None, :] - total
    return total, np.exp(pairs).astype(float), np.array(path[::-1])


def expected(steps, trajectories, lag=1, method=by_recursion):
    m = steps.n_states
    result = SimpleNamespace(
        log_likelihood=0.0,
        outputs=np.zeros(steps.matrices.shape),
        first_states=np.zeros(m),
        posteriors=[np.zeros((len(frames), m)) for frames in trajectories],
        paths=[np.zeros(len(frames), int) for frames in trajectories],
    )
    for index, frames in enumerate(trajectories):
        for phase in range(min(lag, len(frames))):
            labels = frames[phase::lag]
            total, pairs, path = method(logs(steps.initial), logs(steps.matrices)[labels])
            result.log_likelihood += float(total)
            result.first_states += pairs[0].sum(axis=1)
            np.add.at(result.outputs, labels, pairs)
            is_shown = steps.shown[labels][..., None] == np.arange(m)
            result.posteriors[index][phase::lag] = np.einsum("tij,tijs->ts", pairs, is_shown)
            result.paths[index][phase::lag] = steps.shown[labels, path[:-1], path[1:]]
    result.transitions = result.outputs.sum(axis=0)
    return result


def assert_same_statistics(actual, wanted):
    for name in ("log_likelihood", "transitions", "first_states", "outputs"):
        values = (np.ravel(getattr(each, name)) for each in (actual, wanted))
        assert_allclose(*values, rtol=1e-10, atol=1e-10, err_msg=name)


@pytest.fixture
def check(monkeypatch):
    def check(steps, trajectories, lag, method=by_recursion, cuts=(None, 1, 45), ties=0.0):
        wanted = expected(steps, trajectories, lag, method)
        for instruction_set, piece_steps in itertools.product(_core.instruction_sets(), cuts):
            monkeypatch.setenv("PMMHMM_SIMD", instruction_set)
            passes = passes_for(steps, trajectories, lag, piece_steps=piece_steps)
            assert_same_statistics(passes.statistics(steps), wanted)
            assert passes.log_likelihood(steps) == pytest.approx(wanted.log_likelihood, rel=1e-12)
            posteriors = [np.full_like(each, np.nan) for each in wanted.posteriors]
            passes.write_posteriors(steps, posteriors)
            assert_allclose(np.concatenate(posteriors), np.concatenate(wanted.posteriors), rtol=0, atol=1e-10)
            paths = [np.full_like(each, -1) for each in wanted.paths]
            passes.write_viterbi(steps, paths)
            assert np.mean(np.concatenate(paths) != np.concatenate(wanted.paths)) <= ties

    return check


@pytest.mark.parametrize("kind", ["plain", "zeros", "tiny"])
@pytest.mark.parametrize(
    ("m", "lengths", "lag"), [(1, [4], 1), (2, [5, 1, 0, 3], 1), (3, [11, 2], 3), (5, [4, 3], 1), (9, [5], 2)]
)
def test_tiny_cases_equal_the_sum_over_all_paths(check, m, lengths, lag, kind):
    rng = np.random.default_rng(m)
    trajectories = [np.resize(rng.permutation(LABELS + 1) - 1, length) for length in lengths]
    check(random_steps(m, rng, kind), trajectories, lag, by_enumeration)


@pytest.mark.parametrize("m", range(1, 17))
def test_every_number_of_states(check, m):
    rng = np.random.default_rng(m)
    for kind in ("plain", ("zeros", "tiny", "slow")[m % 3]):
        # A label that recurs offers the same jump twice, so some paths tie.
        check(random_steps(m, rng, kind), random_labels([215, 33, 128, 1], rng), 2, cuts=(None, 45), ties=0.1)


@pytest.mark.parametrize("kind", ["plain", "zeros", "slow"])
@pytest.mark.parametrize("m", [2, 6])
def test_long_sequences_cut_or_recomputed(check, m, kind):
    rng = np.random.default_rng(m)
    check(random_steps(m, rng, kind), random_labels([5_000, 700], rng), 1, cuts=(300, 10**6), ties=0.1)


def test_the_bits_do_not_depend_on_the_threads():
    rng = np.random.default_rng(0)
    steps, trajectories = random_steps(4, rng), random_labels([300_000, 5, 20_000], rng)
    first, *others = (passes_for(steps, trajectories, 1, threads).statistics(steps) for threads in (1, 2, 7))
    for other in others:
        for name, value in vars(first).items():
            assert_array_equal(getattr(other, name), value)


@pytest.mark.parametrize("kind", ["plain", "slow", "zeros"])
def test_stretches_with_open_ends_add_up_to_the_whole(kind):
    rng = np.random.default_rng(3)
    steps, (frames,) = random_steps(3, rng, kind), random_labels([2_000], rng)
    passes = passes_for(steps, np.split(frames, [800]), 2, piece_steps=90)
    before, after = passes.transfers(steps, 0), passes.transfers(steps, 1)
    entries = log_sum(logs(steps.initial)[:, None] + before, axis=1).astype(float)
    none = np.full((2, 3), np.nan)
    ends = {0: (none, log_sum(after, axis=2).astype(float)), 1: (entries, none)}
    assert_same_statistics(passes.statistics(steps, ends=ends), expected(steps, [frames], 2))


def test_blocks_add_up_and_can_be_projected():
    rng = np.random.default_rng(1)
    steps, trajectories = random_steps(3, rng), random_labels([900, 100], rng)
    passes = passes_for(steps, trajectories, blocks=time_blocks(np.array([900, 100]), 50))
    parts = passes.block_statistics(steps)
    assert_same_statistics(sum(parts[1:], parts[0]), expected(steps, trajectories))
    onto = rng.normal(size=(2, steps.matrices.size))
    projected = passes._passes.expect_by_block(steps.kernel(passes._frames), {}, onto)
    assert_allclose([sums[3] for sums in projected], [onto @ part.outputs.ravel() for part in parts])


@pytest.mark.parametrize(("kind", "piece_steps"), [("plain", None), ("plain", 7), ("zeros", 40)])
def test_sampled_paths_average_to_the_expected_counts(kind, piece_steps):
    rng = np.random.default_rng(4)
    steps, trajectories = random_steps(3, rng, kind), random_labels([170, 9], rng)
    wanted, passes = expected(steps, trajectories), passes_for(steps, trajectories, piece_steps=piece_steps)
    draws = [passes.sampled_statistics(steps, seed) for seed in range(1_000)]
    for name in ("transitions", "first_states", "outputs"):
        values = np.array([getattr(draw, name).ravel() for draw in draws])
        assert_array_equal(values, values.round())
        error = np.abs(values.mean(axis=0) - getattr(wanted, name).ravel())
        assert (error <= 4.5 * values.std(axis=0) / len(draws) ** 0.5 + 0.01).all()


@pytest.mark.parametrize("piece_steps", [None, 1, 40])
def test_impossible_data_gives_minus_infinity(piece_steps):
    matrices = np.array([[[0.9, 0.0], [0.0, 0.0]], [[0.0, 0.1], [0.0, 1.0]], [[0.9, 0.1], [0.0, 1.0]]])
    one_way = StepParameters(matrices, np.array([1.0, 0.0]), np.zeros((3, 2, 2), np.uint8), np.arange(2))
    passes = passes_for(one_way, [np.repeat([0, 1, -1, 0], 100)], piece_steps=piece_steps)
    assert passes.log_likelihood(one_way) == passes.statistics(one_way).log_likelihood == -np.inf
    with pytest.raises(InputError, match="probability zero"):
        passes.write_viterbi(one_way, [np.empty(400)])


@pytest.mark.parametrize(
    ("m", "entry", "shown", "cause"),
    [(17, 1, 0, "16 states"), (2, np.nan, 0, "finite"), (2, -1, 0, "negative"), (2, 1, 2, "shown")],
)
def test_bad_tables_are_refused(m, entry, shown, cause):
    matrices, states = np.full((2, m, m), entry, float), np.full((2, m, m), shown, np.uint8)
    steps = StepParameters(matrices, np.full(m, 1 / m), states, np.arange(1))
    with pytest.raises(InputError, match=cause):
        passes_for(steps, [np.zeros(3, int)]).statistics(steps)
