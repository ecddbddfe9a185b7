"""Each sum of the Dask engine against the local engine's, with cuts in awkward places."""

from contextlib import closing, contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cluster.comparison import dense
from pmmhmm import Gaussian
from pmmhmm.distributed import shards, workers
from pmmhmm.distributed.engine import DaskEngine
from pmmhmm.distributed.layout import divide
from pmmhmm.engine import LocalEngine, as_engine_data
from pmmhmm.estimation.prepared_data import prepare
from pmmhmm.inference.blocks import Blocks
from pmmhmm.inference.parameters import LabelOutputs, Parameters

LABELS = np.array([0, 3, 4, 2**40])
LENGTHS = [[1_000], [20], [7, 0, 331, 2, 150], [100, 100, 100], [2]]


@contextmanager
def engines(client, lengths, rng):
    data = [rng.choice([*LABELS, -1], length) for length in lengths]
    data[0][0], data[-1] = 0, np.where(data[-1] < 0, np.nan, data[-1])
    local = LocalEngine(as_engine_data(data, "labels"), 1)
    with closing(DaskEngine(data, "labels", client)) as remote:
        assert_array_equal(remote.scan(), local.scan())
        assert_array_equal(remote.scan(LABELS[:3]), local.scan(LABELS[:3]))
        yield remote, local


def random_blocks(total, rng):
    return Blocks(np.unique([0, total, total // 3, total // 3 + 1, *rng.integers(0, total, 12)]))


def sticky_parameters(rng, on_signal=False):
    """Outputs that say little, so that what lies beyond a cut matters."""
    transitions = 0.97 * np.eye(3) + 0.03 * rng.dirichlet(np.ones(3), 3)
    outputs = LabelOutputs(rng.dirichlet(np.full(3, 20.0), 3), LABELS[:3])
    if on_signal:
        outputs = Gaussian(rng.normal(2, 1, (3, 1)), 3.0, bounds=[-5.0, 9.0])
    return Parameters(transitions, rng.dirichlet(np.ones(3)), outputs)


def assert_same_statistics(found, wanted):
    for name, value in vars(wanted).items():
        assert_allclose(getattr(found, name), value, rtol=1e-11, atol=1e-11, err_msg=name)


@pytest.mark.parametrize("lengths", LENGTHS, ids=str)
def test_counts_and_statistics(client, lengths):
    rng = np.random.default_rng(sum(lengths))
    with engines(client, lengths, rng) as (remote, local):
        assert_array_equal(np.hstack(remote.linked_sets()), np.hstack(local.linked_sets()))
        for lag, step, on_signal in [(1, 1, False), (9, 1, True), (9, 4, False), (400, 7, False)]:
            blocks, parameters = random_blocks(sum(lengths), rng), sticky_parameters(rng, on_signal)
            weights = rng.integers(0, 3, len(blocks)).astype(float)

            def sums(engine, lag=lag, step=step, on_signal=on_signal, case=(blocks, parameters, weights)):
                blocks, parameters, weights = case
                whole = engine.e_step(3, lag, on_signal=on_signal, phase_step=step)
                parts = engine.e_step(3, lag, on_signal=on_signal, phase_step=step, blocks=blocks)
                counts = [engine.transition_counts(lag, step), *engine.block_counts(lag, blocks)]
                statistics = [whole.statistics(parameters), parts.statistics(parameters, weights)]
                return list(map(dense, counts)), statistics + parts.block_statistics(parameters)

            (counts, statistics), (wanted_counts, wanted_statistics) = sums(remote), sums(local)
            assert_array_equal(counts, wanted_counts)
            for found, wanted in zip(statistics, wanted_statistics, strict=True):
                assert_same_statistics(found, wanted)


def test_a_deeper_tree_and_scattered_arguments_give_the_same(client, monkeypatch):
    monkeypatch.setattr(shards, "_FAN_IN", 2)
    monkeypatch.setattr(workers, "_LARGEST_IN_GRAPH", 0)
    rng = np.random.default_rng(0)
    with engines(client, [1_000], rng) as pair:
        parameters = sticky_parameters(rng)
        assert_same_statistics(*(each.e_step(3, 4, on_signal=False).statistics(parameters) for each in pair))


def test_impossible_data_has_no_finite_likelihood(client):
    outputs = LabelOutputs(np.array([[0.5, 0.5, 0.0]] * 3), LABELS[:3])
    parameters = Parameters(np.full((3, 3), 1 / 3), np.full(3, 1 / 3), outputs)
    with engines(client, [1_000], np.random.default_rng(0)) as (remote, _):
        assert remote.e_step(3, 2, on_signal=False).statistics(parameters).log_likelihood == -np.inf


@pytest.mark.parametrize("shares", [[1], [1, 1], [4, 2, 1], [1] * 100])
def test_shards_hold_each_frame_once_in_proportion_to_the_threads(shares):
    lengths = np.random.default_rng(1).pareto(1.0, 300).astype(np.int64) * 100
    layout = divide(lengths, shares)
    frames = [(each, frame) for shard in layout for each, *span in shard for frame in range(*span)]
    assert frames == [(each, frame) for each, length in enumerate(lengths) for frame in range(length)]
    sizes = [shard.lengths.sum() for shard in layout]
    assert_allclose(sizes, lengths.sum() * np.array(shares) / sum(shares), rtol=0.021)


def test_a_cut_near_the_end_of_a_trajectory_moves_onto_it():
    assert [shard.partial for shard in divide(np.array([1_005, 995]), [1, 1])] == [[], []]


def test_paths_drawn_across_cuts_average_to_the_expected_counts(client):
    """The outputs say little, so pieces that were drawn apart would not match at the cuts."""
    data = [np.array([0, 1, 0, 0, 1, 1, 0, 1, 1, 1, 0, 1])]
    outputs = LabelOutputs(np.array([[0.6, 0.4], [0.4, 0.6]]), np.arange(2))
    parameters = Parameters(np.array([[0.97, 0.03], [0.03, 0.97]]), np.array([0.5, 0.5]), outputs)
    with prepare(data, client=client) as prepared:
        e_step = prepared.e_step(2, 2)
        draws = [e_step.sampled_statistics(parameters, seed) for seed in range(60)]
        expected = e_step.statistics(parameters)
    for each in draws:
        assert (each.transitions.sum(), each.first_states.sum()) == (10, 2)
        np.testing.assert_array_equal(
            each.transitions.sum(axis=0) + each.first_states, each.outputs.sum(axis=1)
        )
    mean = np.mean([each.transitions for each in draws], axis=0)
    np.testing.assert_allclose(mean, expected.transitions, rtol=0.3, atol=0.2)
