import numpy as np
import pytest

import pmmhmm
from pmmhmm import InputError, Trajectories, fret, systems


def test_the_factors_undo_what_the_instrument_adds():
    true, total, gamma, leakage, direct = np.linspace(0, 1, 11), 500.0, 1.4, 0.08, 0.05
    donor = total * (1 - true) / gamma
    acceptor = total * true + leakage * donor + direct * total
    found = fret([np.column_stack([donor, acceptor])], gamma=gamma, leakage=leakage, direct=direct)
    np.testing.assert_allclose(found[0], true, atol=1e-12)


def test_counts_may_be_negative_and_no_light_is_missing():
    (found,) = fret([np.array([[110, -10], [0, 0], [3, -5], [np.nan, 4], [np.inf, 1], [25, 75]])])
    np.testing.assert_array_equal(found, [-0.1, np.nan, np.nan, np.nan, np.nan, 0.75])


def test_unsigned_counts_do_not_wrap():
    assert fret([np.array([[200, 100], [50, 250]], np.uint8)], leakage=0.6)[0][0] == pytest.approx(-20 / 180)


def test_columns_are_found_by_name():
    frames = np.array([[30.0, 1.0, 70.0], [80.0, 2.0, 20.0]])
    data = Trajectories([frames], "10 ms", columns=["acceptor", "quality", "donor"], names=["one"])
    found = fret(data)
    assert (found[0].tolist(), found.dt, found.names) == ([0.3, 0.8], 10, ("one",))


@pytest.mark.parametrize("photons", [6, 300])
def test_the_stretch_after_the_donor_bleaches_is_missing(photons):
    rng = np.random.default_rng(0)
    ends = [0, 40, 200, 400, 600]
    traces = [
        rng.poisson(photons * np.outer(np.arange(600) < end, [0.6, 0.4]) + 0.01 * photons, (600, 2))
        for end in ends
    ]
    found = fret(traces)
    np.testing.assert_allclose(found.corrections.bleached_at, [*ends[:-1], -1], atol=3)
    assert all(
        np.isnan(x[end + 3 :]).all() and np.isnan(x[:end]).sum() <= 5
        for x, end in zip(found, ends, strict=True)
    )


def test_a_dim_state_is_not_dark():
    rng = np.random.default_rng(0)
    brightness = np.repeat(np.tile([4000, 900], 5), 40)
    traces = [rng.normal(brightness[:, None] / 2, 100, (400, 2))[:length] for length in range(200, 400, 20)]
    assert not fret(traces).corrections.dark_frames.any()


def test_a_model_refuses_an_efficiency_with_other_factors():
    data = systems.fret_molecules(n_molecules=5).trajectories
    model = pmmhmm.fit(fret(data, gamma=1.2), 2, 1, outputs="gaussian")
    with pytest.raises(InputError, match="Pass the two colours"):
        model.viterbi(fret(data))


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ([np.ones(9)], {}, "donor and an acceptor column"),
        ([np.ones((9, 3))], {}, "donor and an acceptor column"),
        ([np.ones((0, 2))], {}, "no frames"),
        ([np.ones((9, 2))], {"gamma": 0}, "gamma must exceed"),
        ([np.ones((9, 2))], {"leakage": 7}, "0.07"),
        ([np.ones((9, 2))], {"direct": np.nan}, "direct must be a number"),
    ],
)
def test_bad_input_names_its_cause(data, options, cause):
    with pytest.raises(InputError, match=cause):
        fret(data, **options)
