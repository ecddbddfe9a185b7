"""What the kernel reads off a raw signal, against NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_array_equal

from pmmhmm import InputError, _core

EDGES = {
    "even": np.linspace(-1.3, 2.1, 31),
    "crowded": np.r_[-2, np.linspace(0, 1e-6, 9), 0.1, 1],
    "many": np.linspace(-1, 1, 20_001),
    "vast": np.array([-1e308, 0, 1e307]),
}


def signal_at(edges, rng):
    """Noise, every edge with its neighbouring floats, and what is not finite."""
    hard = np.r_[edges, np.nextafter(edges, -np.inf), np.nextafter(edges, np.inf), np.nan, np.inf, -np.inf]
    return rng.permutation(np.r_[rng.normal(0, 2, 140_000), hard])


def plain_labels(values, edges, periodic, open_ends):
    low, high = edges[[0, -1]]
    with np.errstate(all="ignore"):
        if periodic:
            values = np.where((values < low) | (values >= high), low + (values - low) % (high - low), values)
        outside = ~np.isfinite(values)
        for is_open, is_past in zip(open_ends, (values < low, values > high), strict=True):
            outside |= is_past & (not is_open) & (not periodic)
    return np.where(outside, -1, np.digitize(values, edges[1:-1]))


@pytest.mark.parametrize("edges", EDGES.values(), ids=EDGES)
@pytest.mark.parametrize(
    ("periodic", "open_ends"), [(True, (False, False)), (False, (False, True)), (False, (True, False))]
)
def test_bins_equal_a_search(edges, periodic, open_ends):
    values, n = signal_at(edges, np.random.default_rng(0)), len(edges) - 1
    wanted = plain_labels(values, edges, periodic, open_ends)
    dataset = _core.Dataset(np.split(values, [5, 5, 100_000]), 2)
    codebook = _core.Codebook.binned(edges, periodic, open_ends, np.arange(n))
    labels = np.empty(len(values), np.int8 if n < 128 else np.int16)
    counts, infinite, outside, far = dataset.scan_bins(codebook, labels)
    assert_array_equal(labels, wanted)
    assert_array_equal(counts, np.bincount(wanted[wanted >= 0], minlength=n))
    assert_array_equal(dataset.scan_bins(codebook)[0], counts)
    margin = (edges[-1] - edges[0]) / 4
    is_far = (wanted >= 0) & ((values < edges[0] - margin) | (values > edges[-1] + margin))
    assert (infinite, outside, far) == (2, np.sum(wanted < 0) - 3, 0 if periodic else is_far.sum())


@pytest.mark.parametrize("lag", [1, 9])
def test_a_pass_on_the_raw_signal_equals_one_on_its_labels(lag):
    rng, edges, kept = np.random.default_rng(1), EDGES["even"], np.r_[2:9, 11:30]
    values = signal_at(edges, rng).astype(">f4")[::-1]
    ways = [
        (values, _core.Codebook.binned(edges, False, (True, False), kept)),
        (plain_labels(values.astype(float), edges, False, (True, False)), _core.Codebook(kept)),
    ]
    chain, outputs = rng.dirichlet(np.ones(3), 4), rng.dirichlet(np.ones(len(kept)), 3)
    options = {
        "phase_step": 1,
        "block_edges": [],
        "table_rows": 0,
        "piece_steps": None,
        "instruction_set": None,
    }
    results = []
    for frames, codebook in ways:
        dataset, model = (
            _core.Dataset([frames], 0),
            _core.Model.discrete(chain[:3], chain[3], outputs, codebook),
        )
        sums = _core.Passes(dataset, 3, lag, **options).expect(model, {}, [1.0])
        pairs = dataset.count_pairs(codebook, lag, 1, [0, len(frames)])[0]
        results.append(np.hstack([*sums, *pairs, dataset.linked_sets(codebook)]))
    assert_array_equal(*results)


def test_labels_that_do_not_fit_their_array_are_refused():
    codebook = _core.Codebook.binned(EDGES["many"], False, (False, False), np.arange(3))
    for out in (np.empty(4, np.int8), np.empty(3, np.int16)):
        with pytest.raises(InputError, match="too small"):
            _core.Dataset([np.zeros(4)], 0).scan_bins(codebook, out)


@pytest.mark.parametrize("most_cells", [2, 100, 8192])
@pytest.mark.parametrize("decimals", [1, 16])
def test_the_histogram_drops_as_few_bits_as_it_can(most_cells, decimals):
    values = signal_at(EDGES["even"], np.random.default_rng(2)).round(decimals)
    count, low, high, cells, counts, bits = _core.Dataset(np.split(values, [9]), 2).summarise(most_cells)
    finite = values[np.isfinite(values)]
    keys = np.where(np.signbit(finite), ~np.abs(finite).view(np.int64), finite.view(np.int64))
    assert (count, low, high) == (len(finite), finite.min(), finite.max())
    assert_array_equal([cells, counts], np.unique(keys >> bits, return_counts=True))
    assert len(cells) <= most_cells
    assert bits == 0 or len(np.unique(keys >> (bits - 1))) > most_cells


def test_extremes_and_spikes():
    rng = np.random.default_rng(3)
    frames = rng.standard_cauchy((150_000, 2))
    frames[rng.integers(0, len(frames), 500), 0] = np.nan
    frames[8190:8195, 0], frames[20:30, 1], frames[74_998:75_002, 1] = 1e4, -np.inf, 1e5
    arrays = [frames[:3], frames[3:]]
    windows = sliding_window_view(arrays[1], 5, axis=0)
    low, high = (
        np.where(np.isinf(held), np.nan, held) for held in (windows.max(axis=2), windows.min(axis=2))
    )
    wanted = np.nanmin(frames, 0), np.nanmin(low, 0), np.nanmax(high, 0), np.nanmax(frames, 0)
    dataset = _core.Dataset(arrays, 2)
    assert_array_equal(dataset.extremes(2, 5), wanted)
    spikes = (np.abs(frames[:, 0]) > 50) | np.isinf(frames[:, 1]) | (frames[:, 1] > 9)
    assert dataset.count_outside([[-50, 50], [-np.inf, 9]]) == spikes.sum()
