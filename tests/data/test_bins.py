import functools
import pickle
import tracemalloc

import numpy as np
import pytest

from pmmhmm import Bins, DataWarning, FormatError, InputError, Trajectories
from pmmhmm.preparation.bins import bins_from_summary, make_bins
from pmmhmm.preparation.kinds import from_arrays
from pmmhmm.preparation.signal_summary import SignalSummary, summarise


@pytest.fixture
def signal():
    rng = np.random.default_rng(0)
    return rng.normal(670 + 8 * (rng.random(300_000) < 0.3), 1.5)


@pytest.mark.parametrize("count", [30, 200])
def test_equal_bins_are_numpys(signal, count):
    signal[::7] = np.nan
    bins = make_bins(signal, count)
    counts, edges = np.histogram(signal[~np.isnan(signal)], count)
    labels = bins.assign(Trajectories([signal[:11], [], signal[11:]], dt="1 ms"))
    flat = np.concatenate(labels)
    np.testing.assert_array_equal(bins.edges, edges)
    np.testing.assert_array_equal(np.bincount(flat[flat >= 0]), counts)
    np.testing.assert_array_equal(flat == -1, np.isnan(signal))
    assert (labels.time_unit, labels.lengths[1], labels.discretisation) == ("ms", 0, bins)
    assert flat.itemsize <= 2
    assert bins.assign(labels) is labels


@pytest.mark.parametrize("every", [100_000, 50])
@pytest.mark.parametrize("scale", [1, -1e-12])
def test_auto_bins_ignore_spikes(signal, every, scale):
    clean = make_bins(signal * scale, "auto")
    signal[::every] = 1e9
    bins = make_bins(signal * scale, "auto")
    np.testing.assert_allclose(bins.edges, clean.edges, rtol=1e-3)
    with pytest.warns(DataWarning, match=f"{300_000 // every:,} of 300,000 frames lie far outside"):
        bins.assign(signal * scale)


def test_auto_bins_keep_a_rare_state_and_survive_a_plateau(signal):
    signal[:1500] += 40
    assert make_bins(signal, "auto").edges[-1] > 715
    assert make_bins([0.0] * 9999 + [1.0], "auto").edges[[0, -1]].tolist() == [0, 1]


@pytest.mark.parametrize("request_", [30, "auto", [-np.inf, 674, np.inf]])
def test_shards_give_the_same_bins_in_any_order(signal, request_):
    signal[5], signal[:1000:2] = 1e30, -signal[:1000:2]
    summaries = [
        summarise([shard], histogram=request_ != [-np.inf, 674, np.inf])
        for shard in np.split(signal, [0, 10, 5000, 200_000])
    ]
    for order in (summaries, summaries[::-1]):
        merged = functools.reduce(SignalSummary.merged, order)
        assert bins_from_summary(merged, request_, Trajectories(signal)) == make_bins(signal, request_)
        assert len(pickle.dumps(merged)) < 200_000


def test_values_outside_given_edges_are_missing_and_reported():
    values = [-0.1, 0, 1, 2, 2.1]
    with pytest.warns(DataWarning, match="2 of 5 frames lie outside"):
        assert make_bins(values, [0, 1, 2]).assign(values)[0].tolist() == [-1, 0, 1, 1, -1]
    assert make_bins(values, [-np.inf, 1, np.inf]).assign(values)[0].tolist() == [0, 0, 1, 1, 1]


def test_new_values_beyond_the_old_range_take_the_end_bins():
    bins = make_bins([0.0, 10.0], 5)
    assert bins.assign([-0.5, 10.5])[0].tolist() == [0, 4]
    with pytest.warns(DataWarning, match="infinite"):
        assert bins.assign([np.inf, 1])[0].tolist() == [-1, 0]


@pytest.mark.parametrize("request_", [4, [0, 90, 180, 270, 360]])
def test_periodic_coordinates_wrap(request_):
    angles = np.array([-170.0, -10, 10, 100, 180])
    bins = make_bins(Trajectories(angles, periods=(-180, 180)), request_)
    labels = bins.assign([angles, angles + 360, angles - 720])
    assert bins.periodic and len(set(labels[0])) == 4 and labels[0][0] == labels[0][4]
    assert labels[0].tolist() == labels[1].tolist() == labels[2].tolist()


def test_a_map_is_not_copied(tmp_path):
    mapped = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.float32, (10**7,))
    mapped[::2] = 1
    tracemalloc.start()
    make_bins(mapped, "auto").assign(mapped)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * mapped.nbytes


def test_bins_survive_storage(signal):
    bins = make_bins(Trajectories(signal, columns=["force"], signal_unit="pN"), 10)
    for copy in (from_arrays(bins._to_arrays()), pickle.loads(pickle.dumps(bins))):
        assert (copy, copy.name, copy.unit, copy.edges.flags.writeable) == (bins, "force", "pN", False)
    with pytest.raises(FormatError):
        from_arrays(bins._to_arrays() | {"edges": np.zeros(4)})
    with pytest.raises(InputError, match="in pN, but"):
        bins.assign(Trajectories(signal, signal_unit="nm"))
    with pytest.raises(InputError, match="other bins"):
        Bins([0, 1, 2]).assign(bins.assign(signal))


@pytest.mark.parametrize(
    ("data", "bins", "message"),
    [
        ([1.0, 1.0], 5, "constant"),
        ([np.nan], "auto", "no finite"),
        (np.ones((9, 2)), 5, "one value a frame"),
        *(
            ([0.0, 1.0], bins, "bins|edges")
            for bins in (1, 2.5, True, "many", 10**9, [0, 1], [2, 1, 0], [0, np.nan, 1])
        ),
    ],
)
def test_bad_requests(data, bins, message):
    with pytest.raises(InputError, match=message):
        make_bins(data, bins)
