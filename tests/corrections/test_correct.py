import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

import pmmhmm
from pmmhmm import InputError, Trajectories, correct, fret, systems
from pmmhmm.preparation import base
from pmmhmm.preparation.corrections import batch

TWO = ((0, 0.06), (0.09, 0))


def traces(rates=TWO, levels=(0.3, 0.7), count=40, length=500, noise=0.08, seed=0):
    """Rates are per frame."""
    rng = np.random.default_rng(seed)
    options = {"length": length, "dt": 1.0, "noise": noise, "exposure": 0.0, "seed": rng}
    return [systems.ion_channel(rates, levels, **options).trajectories[0] for _ in range(count)]


def bead(memory):
    keep = np.exp(-1 / memory)
    noise = lfilter([np.sqrt(1 - keep**2)], [1, -keep], np.random.default_rng(0).normal(size=100_000))
    return [traces(((0, 0.003), (0.005, 0)), count=1, length=100_000, noise=0)[0] + 0.13 * noise]


def slow_third_level(gap, rate):
    return traces(((0, 0.06, 0), (0.09, 0, rate), (0, rate, 0)), (0.3, 0.7, 0.7 + gap), 2, 50_000)


def with_stuck_molecules():
    return [*traces(levels=(0.05, 0.7)), *np.random.default_rng(0).normal(0.05, 0.08, (20, 500))]


CLEAN = {
    "two levels": traces,
    "a real level at zero": lambda: traces(levels=(0.0, 0.7)),
    "a slow level at zero": lambda: traces(((0, 0.003), (0.004, 0)), (0.0, 0.7), 80),
    "a rare level at zero": lambda: traces(((0, 0.1, 0), (0.01, 0, 0.05), (0, 0.05, 0)), (0, 0.4, 0.8)),
    "stuck molecules": with_stuck_molecules,
    "a slow state far from its neighbour": lambda: slow_third_level(0.3, 1e-4),
    "a slow state within the noise": lambda: slow_third_level(0.1, 2e-4),
    "a bead": lambda: bead(3),
    "a slow bead": lambda: bead(50),
    "whole numbers": lambda: [np.round(12 * x).astype(np.int16) for x in traces()],
    "few photons": lambda: systems.fret_molecules(n_molecules=20, photons=5).trajectories,
    "no noise": lambda: traces(count=5, noise=0),
    "a constant": lambda: [np.ones(500)],
    "a few frames": lambda: [np.array([0.1, 0.9, 0.4])],
    "nothing seen": lambda: [np.full(100, np.nan)],
}


@pytest.mark.parametrize("name", CLEAN)
def test_clean_data_comes_back_as_it_is(name):
    data = Trajectories(CLEAN[name]())
    assert correct(data) is data


@pytest.mark.parametrize(("low", "dark"), [(0.3, 0.0), (0.3, 0.1), (0.12, 0.0)])
def test_bleaching_is_found_in_the_efficiency_alone(low, dark):
    rng, data = np.random.default_rng(1), traces(levels=(low, 0.7))
    ends = rng.integers(50, 700, len(data))
    for x, end in zip(data, ends, strict=True):
        x[end:] = rng.normal(dark, 0.05, len(x[end:]))
    found = correct(data)
    clear = ends < 470
    assert np.median(np.abs(found.corrections.bleached_at - ends)[clear]) <= 2
    assert (
        np.mean(
            np.concatenate(
                [np.isnan(y) == (np.arange(500) >= end) for y, end in zip(found, ends, strict=True)]
            )
        )
        > 0.99
    )
    assert all(np.array_equal(x[~np.isnan(y)], y[~np.isnan(y)]) for x, y in zip(data, found, strict=True))
    assert correct(data, bleaching=False, drift=False, own_levels=False).corrections is None


def test_blinks_of_the_acceptor_become_missing():
    rng, data = np.random.default_rng(1), traces()
    blinks = np.repeat(rng.random((len(data), 50)) < 0.03, 10, axis=1)
    found = np.isnan(list(correct(list(np.where(blinks, rng.normal(0, 0.05, blinks.shape), data)))))
    assert found[blinks].mean() > 0.98 and found[~blinks].mean() < 0.015


@pytest.mark.parametrize("photons", [4, 200])
@pytest.mark.parametrize("route", ["counts", "fret", "ratio"])
def test_either_dye_may_bleach(photons, route):
    if (photons, route) == (4, "ratio"):
        photons = 50
    recording = systems.fret_molecules(
        ((0, 0.2), (0.3, 0)), photons=photons, n_molecules=50, length=800, bleaching_time=50.0
    )
    raw = recording.trajectories
    with np.errstate(all="ignore"):
        data = {"counts": raw, "fret": fret(raw), "ratio": [x[:, 1] / x.sum(axis=1) for x in raw]}[route]
    missing = np.isnan(np.concatenate(list(correct(data))).reshape(raw.n_frames, -1)[:, 0])
    dark = np.concatenate(recording.states) < 0
    assert missing[dark].mean() > 0.98 and missing[~dark].mean() < 0.06


@pytest.mark.parametrize(("length", "size"), [(60_000, 2.0), (60_000, 8.0), (6000, 2.0)])
def test_the_baseline_is_recovered(length, size):
    rates = ((0, 400), (600, 0))
    flat, drifting = (
        systems.ion_channel(rates, (0, 2), length=length, drift=each).trajectories for each in (0, size)
    )
    found = correct(drifting)
    assert np.std(found[0] - flat[0]) < 0.1 * 0.35
    assert found.corrections.drift_range[0] == pytest.approx(np.ptp(drifting[0] - flat[0]), rel=0.1)


@pytest.mark.parametrize("unit", [1e-12, -1e7])
def test_the_baseline_needs_no_unit_and_ignores_spikes_and_gaps(unit):
    (flat,) = traces(count=1, length=15_000)
    values = flat + 0.2 * np.sin(np.arange(len(flat)) / 1000)
    values[1::2500], values[3000:4000], values[7] = 1e6, np.nan, np.inf
    errors = correct([unit * values])[0] / unit - flat
    assert np.std(errors[np.abs(errors) < 10]) < 0.01


def test_drift_does_not_swallow_a_slow_state():
    flat = slow_third_level(0.4, 1e-4)
    found = correct([x + 0.25 * np.sin(np.arange(len(x)) / 4000) for x in flat])
    assert np.std(np.concatenate(list(found)) - np.concatenate(flat)) < 0.01


@pytest.mark.parametrize("spread", [0.04, 0.12])
def test_each_molecules_levels_are_recovered(spread):
    rng = np.random.default_rng(2)
    shifts = spread * (rng.normal(size=(40, 1)) + 0.3 * rng.normal(size=(40, 2)))
    data = [traces(levels=own, count=1, seed=rng)[0] for own in np.add((0.3, 0.7), shifts)]
    record = correct(data).corrections
    np.testing.assert_allclose(record.levels + record.level_shifts, np.add((0.3, 0.7), shifts), atol=0.025)
    assert list(record.sentences) == ["own_levels"]


def test_counts_stay_counts_with_the_same_sum():
    raw = systems.fret_molecules(
        n_molecules=30, photons=20, level_spread=0.06, bleaching_time=80.0
    ).trajectories
    found = correct(raw)
    before, after = (np.concatenate(list(each)) for each in (raw, found))
    lit = ~np.isnan(after[:, 0])
    assert (after[lit] % 1 == 0).all() and (after[lit] >= 0).all()
    np.testing.assert_array_equal(after[lit].sum(axis=1), before[lit].sum(axis=1))
    model = pmmhmm.fit_rates(found, 2, outputs="photons", exposure=1.0)
    np.testing.assert_allclose(-model.rate_matrix.diagonal(), [0.8, 1.2], rtol=0.12)


@pytest.fixture(scope="module")
def camera():
    flaws = {"n_molecules": 60, "bleaching_time": 40.0, "level_spread": 0.06}
    raw = systems.fret_molecules(**flaws).trajectories
    clean = correct(fret(raw))
    return (
        raw,
        clean,
        pmmhmm.fit_rates(clean, "L <-> H", exposure=1.0),
        systems.fret_molecules(**flaws, seed=1),
    )


def test_the_rates_of_a_flawed_recording_are_right(camera):
    np.testing.assert_allclose(-camera[2].rate_matrix.diagonal(), [0.8, 1.2], rtol=0.1)


def test_a_model_takes_raw_and_partly_prepared_data(camera, tmp_path):
    raw, clean, model, _ = camera
    model.save(tmp_path / "model")
    swapped = Trajectories([x[:, ::-1] for x in raw], (raw.dt, "s"), columns=raw.columns[::-1])
    expected = np.concatenate(model.viterbi(clean))
    for each in (model, pmmhmm.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert each.preparation == clean.preparation
        for data in (raw, swapped, fret(raw), list(fret(raw)), clean):
            np.testing.assert_array_equal(np.concatenate(each.viterbi(data)), expected)


def test_a_model_decodes_new_molecules_one_at_a_time(camera):
    model, new = camera[2:]
    for length in (1, 2, 25, 600):
        right = [
            (model.viterbi([x[:length]])[0] == states[:length])[states[:length] >= 0]
            for x, states in zip(new.trajectories[:12], new.states, strict=False)
        ]
        assert np.concatenate(right).mean() > 0.9
    assert [len(path) for path in model.viterbi([np.zeros((0, 2)), np.zeros((30, 2))])] == [0, 30]


def test_the_record_follows_a_slice(camera):
    record, part = camera[1].corrections, camera[1][10:13].corrections
    assert part.names == record.names[10:13]
    np.testing.assert_array_equal(part.level_shifts, record.level_shifts[10:13])
    assert all(sentence in camera[1].notes for sentence in record.sentences.values())


def test_long_traces_go_through_in_pieces_and_on_disk(monkeypatch):
    monkeypatch.setattr(base, "_BYTES_IN_MEMORY", 1000)
    monkeypatch.setattr(batch, "_STRETCH_FRAMES", 16_000)
    monkeypatch.setattr(batch, "_SAMPLE_FRAMES", 60_000)
    flat, drifting = (systems.ion_channel(length=150_000, drift=size).trajectories for size in (0, 1.0))
    found = correct(drifting)
    assert isinstance(found[0], np.memmap)
    assert np.std(found[0] - flat[0]) < 0.1 * 0.35


def test_a_correction_can_be_demanded():
    data = traces(count=6)
    found = correct(data, drift=True, own_levels=True)
    assert list(found.corrections.sentences) == ["drift", "own_levels"]
    assert np.abs(np.concatenate(list(found)) - np.concatenate(data)).max() < 0.05


@pytest.mark.filterwarnings("ignore::pmmhmm.ModelWarning")
def test_five_channels_on_a_swinging_baseline(shared_data):
    file = np.load(shared_data / "ion_channels_5_drift.npz")
    current, true = file["current"], file["open_channels"]
    (found,) = pmmhmm.fit_rates(correct(current), "A <-> B <-> C <-> D <-> E <-> F").viterbi(current)
    scores = [
        2 * np.sum((found == k) & (true == k)) / (np.sum(found == k) + np.sum(true == k)) for k in range(6)
    ]
    assert np.mean(scores) >= 0.96


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (Trajectories([np.zeros(9)], periods=(-180, 180)), {}, "angles"),
        (pmmhmm.Bins([0.0, 1.0, 2.0]).assign([np.ones(9)]), {}, "labels"),
        ([np.zeros((99, 3))], {}, "donor and an acceptor"),
        ([np.random.default_rng(0).normal(size=(999, 2))], {}, "no intensities"),
        ([np.zeros(0)], {}, "no frames"),
        ([np.zeros(9)], {"drift": 500}, "drift must be True, False"),
    ],
)
def test_bad_input_names_its_cause(data, options, cause):
    with pytest.raises(InputError, match=cause):
        correct(data, **options)
