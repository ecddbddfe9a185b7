"""Data as users bring it, and data that cannot support the model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pmmhmm
from pmmhmm import HMM, DataWarning, InputError, LimitError, ModelWarning, Trajectories, fit, fit_msm, systems

pytestmark = pytest.mark.filterwarnings("error::pmmhmm.errors.PmmhmmWarning")

ROWS = np.array(systems.hmm_workload(2, 6, [1_200] * 4, 2, 30.0, 0).trajectories)
BASE = fit(list(ROWS), 2, 2)
INTEGER_TYPES = [f"{order}{kind}{size}" for order in "<>" for kind in "iu" for size in (1, 2, 4, 8)]


def assert_same_fit(model, other=BASE, columns=slice(None), rtol=1e-7):
    assert_allclose(model.transition_matrix, other.transition_matrix, rtol=rtol)
    assert_allclose(model.output_probabilities[:, columns], other.output_probabilities, rtol=rtol, atol=1e-12)


def read_only(array):
    view = array.view()
    view.flags.writeable = False
    return view


def unaligned(array):
    return np.frombuffer(b"\0" + array.astype(np.int64).tobytes(), np.int64, offset=1)


@pytest.mark.parametrize(
    "form",
    [
        tuple,
        np.asfortranarray,
        read_only,
        lambda rows: rows.tolist(),
        lambda rows: np.array([*rows, None], dtype=object)[:-1],
        lambda rows: [row[:, None] for row in rows],
        lambda rows: [np.repeat(row, 3)[::3] for row in rows],
        lambda rows: [row[::-1].copy()[::-1] for row in rows],
        lambda rows: [unaligned(row) for row in rows],
        lambda rows: [row.astype(kind) for row, kind in zip(rows, ["f4", ">f8", "u1", "f2"], strict=True)],
        *(lambda rows, kind=kind: rows.astype(kind) for kind in INTEGER_TYPES),
    ],
)
def test_every_form_gives_the_same_fit(form):
    assert_same_fit(fit(form(ROWS), 2, 2), rtol=0)


@given(
    names=st.lists(
        st.integers(0, 12) | st.integers(0, 10**5) | st.integers(0, 10**12),
        min_size=6,
        max_size=6,
        unique=True,
    ),
    order=st.permutations(range(4)),
)
def test_renaming_labels_and_reordering_trajectories_change_nothing(names, order):
    data = np.array(names)[ROWS[order]]
    model = fit(data, 2, 2)
    assert model.labels.tolist() == sorted(names)
    assert_same_fit(model, columns=np.searchsorted(model.labels, names))
    assert_array_equal(model.viterbi(data)[0], BASE.viterbi(ROWS)[order[0]])


@pytest.mark.parametrize("first", [1, 2**30, 2**31 - 3, 2**32 - 3, 2**63 - 7])
def test_consecutive_labels_from_anywhere(first):
    assert_same_fit(fit(ROWS.astype(np.int64) + first, 2, 2), rtol=0)


def test_a_missing_frame_takes_time_and_shows_nothing():
    counts = fit_msm([[0, 0, -1, 1, 1], [1, 0, 1]], 1).counts
    assert counts.tolist() == [[1, 1], [1, 1]]
    gaps = np.arange(1_200) % 7 == 3
    assert_same_fit(fit(np.where(gaps, np.nan, ROWS), 2, 2), fit(np.where(gaps, -1, ROWS), 2, 2), rtol=0)


@pytest.mark.parametrize(
    ("value", "cause"),
    [(1.5, "whole numbers.*bins=.*gaussian"), (np.inf, "finite"), (-2, "only negative"), (1e30, "below 2")],
)
def test_a_bad_label_is_named_with_its_place(value, cause):
    data = list(ROWS.astype(float))
    data[2][[17, 900]] = value
    with pytest.raises(InputError, match=f"trajectory 2, frame 17 .*{cause}"):
        fit(data, 2, 2)


def test_short_trajectories_are_counted():
    with pytest.warns(DataWarning, match="3 of 4 trajectories are too short"):
        model = fit([ROWS[0, :0], ROWS[0, :1], ROWS[0, :5], ROWS[1]], 2, 5)
    assert [len(path) for path in model.viterbi([ROWS[0, :0], ROWS[0, :1], ROWS[1]])] == [0, 1, 1_200]


def test_decoding_takes_new_labels_as_missing_and_gives_an_array_a_trajectory():
    data = [np.where(row == 2, 99, row) for row in np.resize(ROWS, (13, 300))]
    with pytest.warns(DataWarning, match=r"new to the model \(99\)"):
        decoded = BASE.posteriors(data)
    assert len(decoded) == 13
    assert_array_equal(decoded, BASE.posteriors([np.where(row == 99, -1, row) for row in data]))


def test_of_disjoint_sets_the_largest_is_fitted():
    data = [ROWS[0, :600] + 10, *ROWS, ROWS[1, :600] + 10]
    with pytest.warns(DataWarning, match=r"2 disjoint sets.*\{0, 1, 2, 3, 4, 5\} \(80.0%.*\{10, .*\(20.0%"):
        model = fit(data, 2, 2)
    assert_same_fit(model, rtol=0)
    assert "disjoint" in model.fit_info.warnings[0]


@pytest.mark.parametrize("lag", [1, 10])
@pytest.mark.parametrize("reversible", [True, False])
def test_a_last_jump_into_a_state_that_is_never_left(lag, reversible):
    data = np.concatenate([*ROWS, np.random.default_rng(0).integers(8, 10, 500)])
    with pytest.warns(ModelWarning, match=r"state 0 is entered but never left.*submodel\(\[1, 2\]\)"):
        model = fit(data, 3, lag, reversible=reversible)
    assert_allclose(model.submodel([1, 2]).stationary_distribution, BASE.stationary_distribution, atol=0.06)


def test_labels_seen_once_or_only_entered_stay_as_outputs():
    data = np.concatenate([[20], ROWS[0], [21], ROWS[1], [22]])
    assert fit(data, 2, 1).labels[-3:].tolist() == [20, 21, 22]
    with pytest.warns(DataWarning, match=r"leaves out the labels \{20, 22\}"):
        assert fit_msm(data, 1).labels[-1] == 21


def test_init_lifts_the_limit_on_states():
    truth = HMM(
        [[0.9, 0.1, 0], [0.01, 0.98, 0.01], [0, 0.05, 0.95]], [[0.97, 0.03], [0.5, 0.5], [0.03, 0.97]]
    )
    data = truth.simulate(100_000, seed=0).observations
    with pytest.raises(InputError, match=r"more states \(3\) than distinct labels \(2\).*init="):
        fit(data, 3, 1)
    assert_allclose(fit(data, 3, 1, init=truth).timescales, truth.timescales, rtol=0.2)


def test_eight_states_asked_of_three_wells(workload):
    with pytest.warns(pmmhmm.PmmhmmWarning) as caught:
        model = fit(workload("three_wells_y").trajectories[:5], 8, 200, max_iter=150)
    assert any("may not support 8 states" in str(each.message) for each in caught)
    assert model.reversible and np.isfinite(model.timescales).all()


@pytest.mark.parametrize("n_states", [2, 3])
def test_a_driven_cycle(n_states):
    truth = HMM(0.95 * np.eye(3) + 0.05 * np.roll(np.eye(3), 1, axis=1), 0.94 * np.eye(3) + 0.02)
    data = truth.simulate(30_000, seed=0).observations
    with pytest.warns(ModelWarning, match="breaks detailed balance"):
        model = fit(data, n_states, 1)
    assert model.reversible and np.isrealobj(model.timescales) and (model.timescales > 0).all()
    with pytest.warns(ModelWarning, match="breaks detailed balance"):
        fit_msm(data, 1)
    free = fit(data, 3, 1, reversible=False).transition_matrix
    assert_allclose(np.sort(free, axis=1), [[0, 0.05, 0.95]] * 3, atol=0.01)


@pytest.mark.parametrize(
    ("data", "arguments", "cause"),
    [
        ([], {}, "no data"),
        ([np.array([], int)], {}, "no data"),
        ([-1, -1, -1, -1], {}, "every frame is missing"),
        ([0, -1, 1, -1, 0], {"lag": 1}, "has a missing frame"),
        ([3] * 50, {}, "constant"),
        (ROWS, {"lag": 1_200}, "lag of 1,200 frames is too long.*shorter"),
        (ROWS, {"lag": 0}, "lag"),
        (ROWS, {"lag": "3 ns"}, "dt"),
        (ROWS, {"n_states": 0}, "number of states"),
        (ROWS, {"n_states": 2.5}, "whole number"),
        (ROWS, {"start": "stationary"}, "start must be"),
        (ROWS, {"outputs": "poisson"}, "outputs must be"),
        (ROWS, {"tol": -1}, "tol"),
        (ROWS, {"threads": 0}, "threads"),
        (ROWS, {"output_prior": 0}, "output_prior"),
        (ROWS, {"seed": "x", "restarts": 1}, "seed"),
        (ROWS, {"init": np.eye(2)}, "must be an HMM"),
        (ROWS, {"init": BASE, "n_states": 3}, "init has 2 states"),
        (ROWS + 10, {"init": BASE}, "none of the labels"),
        ([0, 1, 0, 1], {"init": HMM([[0.5, 0.5]] * 2, [[1, 0]] * 2), "lag": 1}, "probability zero"),
        (ROWS, {"stationary_distribution": [0.5, 0.6]}, "sums to"),
        (ROWS, {"stationary_distribution": [0.5, 0.5], "reversible": False}, "Only a reversible"),
        (Trajectories([ROWS.T, ROWS.T]), {}, "4 columns"),
    ],
)
def test_bad_input_names_its_cause(data, arguments, cause):
    with pytest.raises(InputError, match=cause):
        fit(data, **{"n_states": 2, "lag": 2, **arguments})


def test_too_many_labels_are_refused():
    with pytest.raises(LimitError, match=r"distinct labels.*bins="):
        fit(np.arange(1_100_000) * 1_000, 2, 1)


def test_decoding_writes_into_given_arrays_and_maps(tmp_path):
    mapped = np.lib.format.open_memmap(tmp_path / "posteriors.npy", "w+", np.float32, (4, 1_200, 2))
    BASE.posteriors(ROWS, out=mapped)
    assert_allclose(np.load(tmp_path / "posteriors.npy"), BASE.posteriors(ROWS), atol=1e-7)
    states = np.empty(2_400, ">i2")[::2]
    assert BASE.viterbi(ROWS[0], out=states)[0] is states
    assert_array_equal(states, BASE.viterbi(ROWS)[0])


@pytest.mark.parametrize(
    ("out", "cause"),
    [
        ([np.empty(1_200)] * 3, "each of the 4"),
        ([np.empty(5)] * 4, "shape"),
        ([np.empty(1_200)] * 4, "overlap"),
        (ROWS, "overlap"),
        (read_only(ROWS.copy()), "read-only"),
    ],
)
def test_unfit_destinations_are_refused(out, cause):
    with pytest.raises(InputError, match=cause):
        BASE.viterbi(ROWS, out=out)


def two_levels(length, seed=0):
    return (
        HMM([[0.98, 0.02], [0.01, 0.99]], pmmhmm.Gaussian([0.2, 0.7], 0.08))
        .simulate(length, seed)
        .observations
    )


@pytest.mark.parametrize("copies", [2, 7])
@pytest.mark.parametrize("options", [{"bins": 30}, {"outputs": "gaussian"}])
def test_a_repeated_trace_of_two_states_is_not_driven(copies, options):
    trace = two_levels(20_000)
    for data in ([trace] * copies, [trace] * copies + [trace[:5000]]):
        assert not fit(data, 2, 1, **options).fit_info.warnings


@pytest.mark.parametrize("wild", [30.0, -1e9])
def test_a_few_wild_frames_take_no_bins_from_the_rest(wild):
    trace = two_levels(20_000)
    clean = fit(trace, 2, 1, bins=30)
    trace[500:510] = wild
    with pytest.warns(DataWarning, match="10 of 20,000 frames lie far outside the bins"):
        np.testing.assert_allclose(fit(trace, 2, 1, bins=30).lifetimes, clean.lifetimes, rtol=0.03)


def test_minus_one_on_many_frames_is_named_unless_it_is_padding():
    rng = np.random.default_rng(0)
    labels = np.repeat(rng.integers(-1, 2, 400), rng.geometric(0.02, 400))
    with pytest.warns(DataWarning, match="If -1 is a state"):
        fit_msm(labels, 1)
    assert fit_msm(np.pad(labels.clip(0), (0, 30_000), constant_values=-1), 1).n_states == 2


def test_named_columns_are_matched_by_name():
    trace = two_levels(2000)
    columns = np.column_stack([trace, np.random.default_rng(1).normal(size=2000)])
    data = pmmhmm.Trajectories(columns, columns=["E", "S"])
    swapped = pmmhmm.Trajectories(columns[:, ::-1], columns=["S", "E"])
    model = fit(data, 2, 1, outputs="gaussian")
    assert model.log_likelihood(swapped) == model.log_likelihood(data)
    binned = fit(pmmhmm.Trajectories(trace, columns=["E"]), 2, 1, bins=10)
    assert binned.log_likelihood(swapped) == binned.log_likelihood(trace)
    with pytest.raises(InputError, match="columns"):
        model.viterbi(pmmhmm.Trajectories(columns, columns=["x", "y"]))


@pytest.mark.parametrize("lag", [1, 3, 4])
def test_the_zeros_of_init_stay_at_any_lag(lag):
    row = HMM([[0.9, 0.1, 0], [0.1, 0.8, 0.1], [0, 0.1, 0.9]], 0.85 * np.eye(3) + 0.05, lag=2)
    model = fit(row.simulate(5000, seed=0).observations, 3, lag, init=row)
    ends = [model.output_probabilities[:, label].argmax() for label in (0, 2)]
    assert model.transition_matrix[ends, ends[::-1]].tolist() == [0, 0]
