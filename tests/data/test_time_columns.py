import numpy as np
import pytest

from pmmhmm import DataWarning, FormatError, InputError, LimitError, load


def table(times, style="{:.10g}", unit="ps"):
    """Each row's value is its number, so that it shows which rows were kept."""
    return f"time ({unit}),x\n" + "".join(f"{style.format(time)},{row}\n" for row, time in enumerate(times))


def rows(data):
    return [np.nan_to_num(array, nan=-1).tolist() for array in data]


@pytest.mark.parametrize(
    ("start", "dt", "count", "style"),
    [
        (0, 1 / 30, 500, "{:.3f}"),
        (0, 1 / 30, 500, "{:.2f}"),
        (0, 1 / 3, 12, "{:.2f}"),
        (0, 0.025, 400, "{:.2f}"),
        (0, 0.025, 10, "{:.2f}"),
        (0, 1 / 78125, 3000, "{:.6f}"),
        (1.7e9, 0.001, 2000, "{:.3f}"),
        (99_000, 0.5, 4000, "{:g}"),
        (99_990, 0.5, 26, "{:g}"),
        (99_000, 0.2, 20_000, "{:g}"),
        (990_000, 2, 20_000, "{:g}"),
        (900_000, 25, 8000, "{:g}"),
        (0, 0.1, 20_000, "{:.3e}"),
    ],
)
def test_rounded_times_lose_no_row(read, start, dt, count, style):
    data = read(table(start + dt * np.arange(count), style))
    assert rows(data) == [list(range(count))]
    assert data.dt == pytest.approx(dt, rel=1e-9)


def test_times_kept_in_single_precision(read):
    data = read(table((500_000 + 0.1 * np.arange(3000)).astype(np.float32).tolist(), "{:.7f}"))
    assert (data.n_frames, data.dt) == (3000, 0.1)


def late_stamps(start, dt, frames, scale):
    """As GROMACS writes them: in single precision, and rounded again by a change of unit."""
    return ((start + dt * frames).astype(np.float32) * np.float32(scale)).tolist()


@pytest.mark.parametrize("scale", [1, 1e-3, 1e-6])
@pytest.mark.parametrize(("start", "dt"), [(999_900, 0.2), (2e6, 0.5), (300_000, 0.1), (9e6, 2), (4e7, 10)])
def test_times_in_single_precision_late_in_a_run(read, start, dt, scale):
    data = read(
        table(late_stamps(start, dt, np.arange(1000), scale), "{:.12f}" if scale < 1e-3 else "{:.7f}")
    )
    assert (rows(data), data.dt) == ([list(range(1000))], pytest.approx(dt * scale, rel=1e-9))


@pytest.mark.parametrize(("start", "dt"), [(1e6, 0.02), (5e6, 0.1), (999_000, 0.05)])
def test_single_precision_that_is_coarser_than_the_step(read, start, dt):
    with pytest.warns(DataWarning, match="too few digits"):
        data = read(table(late_stamps(start, dt, np.arange(5000), 1e-3), "{:.7f}"))
    assert (data.n_frames, data.dt) == (5000, pytest.approx(dt * 1e-3, rel=1e-9))


@pytest.mark.parametrize(("start", "dt", "lost"), [(999_900, 0.2, 50), (999_900, 0.5, 1), (2e6, 1, 1)])
def test_a_gap_among_times_in_single_precision_is_seen(read, start, dt, lost):
    frames = np.delete(np.arange(2000), slice(700, 700 + lost))
    with pytest.warns(DataWarning, match=f"{lost} missing frame"):
        data = read(table(late_stamps(start, dt, frames, 1e-3), "{:.7f}"))
    assert (data.n_frames, data.dt) == (2000, pytest.approx(dt * 1e-3, rel=1e-9))


def test_jitter_loses_no_row(read):
    times = 0.1 * (np.arange(2000) + np.random.default_rng(0).uniform(-0.15, 0.15, 2000))
    data = read(table(times))
    assert (data.n_frames, data.dt) == (2000, 0.1)


@pytest.mark.parametrize("dt", [2, 5])
def test_times_too_coarse_throughout_give_dt_with_a_warning(read, dt):
    with pytest.warns(DataWarning, match="too few digits"):
        data = read(table(2e6 + dt * np.arange(1000), "{:g}"))
    assert (data.n_frames, data.dt) == (1000, dt)


@pytest.mark.parametrize("dt", [1, 0.1, 2, 0.05, 1000])
@pytest.mark.parametrize(
    ("frames", "expected", "message"),
    [
        ([0, 1, 2, 3, 4, 2, 3, 4, 5], [[0, 1, 5, 6, 7, 8]], "3 rows that a restart"),
        ([0, 1, 2, 2, 3, 4], [[0, 1, 3, 4, 5]], "1 row that a restart"),
        ([0, 0, 1, 2], [[1, 2, 3]], "1 row that a restart"),
        ([0, 1, 2, 0, 1, 2, 3], [[0, 1, 2], [3, 4, 5, 6]], "starts again"),
        ([5, 6, 7, 0, 1], [[0, 1, 2], [3, 4]], "starts again"),
        ([0, 1, 2, 5, 6], [[0, 1, 2, -1, -1, 3, 4]], "2 missing frames"),
        ([0, 1, 2, 4, 5, 6], [[0, 1, 2, -1, 3, 4, 5]], "1 missing frame"),
        ([0, 1, np.nan, 3, 4], [[0, 1, -1, 3, 4]], "no time|missing frame"),
    ],
)
def test_restarts_resets_and_gaps(read, dt, frames, expected, message):
    with pytest.warns(DataWarning, match=message):
        data = read(table(dt * np.array(frames)))
    assert (rows(data), data.dt) == (expected, dt)
    assert any(message.split("|")[0] in note for note in data.notes)


@pytest.mark.parametrize(("dt", "style"), [(0.1, "{:.1f}"), (1 / 30, "{:.3f}"), (2, "{:g}")])
@pytest.mark.parametrize("share", [0.002, 0.2])
def test_frames_lost_at_random_return_to_their_places(read, dt, style, share):
    kept = np.flatnonzero(np.random.default_rng(1).random(3000) > share)
    with pytest.warns(DataWarning, match="missing frames"):
        data = read(table(dt * kept, style))
    assert np.flatnonzero(~np.isnan(data[0])).tolist() == (kept - kept[0]).tolist()
    assert data.dt == pytest.approx(dt, rel=2e-3)


UNEVEN = {
    "random": np.random.default_rng(0).exponential(size=200).cumsum(),
    "stride doubles": [*range(50), *range(50, 150, 2)],
    "stride halves": [*range(0, 400, 2), *range(400, 420)],
    "rate drifts": [*range(100), *(100 + 1.2 * np.arange(100))],
    "falling": range(20, 0, -1),
    "constant": [0] * 9,
    "walkers in turn": np.repeat(np.arange(50), 3),
    "stray stamp": [*range(30), 3, *range(31, 60)],
}


@pytest.mark.parametrize("kind", UNEVEN)
def test_uneven_times_are_refused_unless_dt_is_given(read, kind):
    with pytest.raises(FormatError, match=r"not evenly spaced.*dt="):
        read(table(UNEVEN[kind]))
    with pytest.warns(DataWarning, match="Each row is taken"):
        assert read(table(UNEVEN[kind]), dt="1 ps").n_frames == len(UNEVEN[kind])


@pytest.mark.parametrize("jump", [1e9, 1e15, 1e300])
def test_a_huge_gap_is_refused(read, jump):
    with pytest.raises(LimitError, match="gaps in the time"):
        read(table([0, 1, 2, 3, jump]))


class TestSeveralFiles:
    @pytest.fixture
    def both(self, tmp_path):
        def both(first, second, **options):
            (tmp_path / "a").write_text(first)
            (tmp_path / "b").write_text(second)
            return load(tmp_path, **options)

        return both

    def test_units_are_converted(self, both):
        data = both(table([0, 100, 200]), table([0, 0.1, 0.2, 0.3], unit="ns"))
        assert (data.dt, data.time_unit) == (100, "ps")

    def test_different_dt_is_an_error(self, both):
        with pytest.raises(InputError, match=r"disagree on dt.*a has frames of 1 ps.*b of 2 ps"):
            both(table([0, 1, 2]), table([0, 2, 4]))

    def test_a_file_without_times_needs_dt(self, both):
        with pytest.raises(InputError, match="states no time step"):
            both(table([0, 1, 2]), "1\n2\n")
        assert len(both(table([0, 1, 2]), "1\n2\n", dt="1 ps")) == 2

    def test_a_given_dt_wins_with_a_warning(self, both):
        with pytest.warns(DataWarning, match="the given"):
            assert both(table([0, 1, 2]), table([0]), dt="3 ps").dt == 3

    def test_different_quantities_are_not_pooled_in_silence(self, both):
        with pytest.raises(InputError, match="different units"):
            both("x (nm)\n1\n", "x (pN)\n1\n")
        with pytest.raises(InputError, match="different orders"):
            both("a,b\n1,2\n", "b,a\n2,1\n", column="all")
        with pytest.warns(DataWarning, match="different names"):
            both("force\n1\n", "extension\n1\n")

    def test_an_empty_file_is_left_out_with_a_warning(self, both):
        with pytest.warns(DataWarning, match="b: left out"):
            assert len(both("1\n2\n", "")) == 1


@pytest.mark.parametrize("seed", range(5))
def test_many_events_in_a_long_file_agree_with_a_replay(read, seed):
    rng = np.random.default_rng(seed)
    frames, runs = [], [{}]
    for stretch in range(8):
        start = 0 if stretch in (0, 5) else frames[-1] + int(rng.integers(-300, 300))
        if stretch == 5:
            runs.append({})
        runs[-1] = {frame: row for frame, row in runs[-1].items() if frame < start}
        for frame in range(start, start + int(rng.integers(400, 12_000))):
            runs[-1][frame] = len(frames)
            frames.append(frame)
    with pytest.warns(DataWarning):
        data = read(table(0.2 * np.array(frames)))
    assert rows(data) == [[run.get(frame, -1) for frame in range(max(run) + 1)] for run in runs]
