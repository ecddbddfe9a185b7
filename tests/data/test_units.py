import datetime

import numpy as np
import pytest

from pmmhmm import InputError
from pmmhmm.data.units import format_time, lag_in_frames, parse_dt, to_time_unit


@pytest.mark.parametrize(
    ("dt", "expected"),
    [
        (None, (1, "frames")),
        ("10 ns", (10, "ns")),
        ("1e-3s", (0.001, "s")),
        (" 2 µs ", (2, "us")),
        ("2 μs", (2, "us")),
        ("2 microseconds", (2, "us")),
        ((5, "ps"), (5, "ps")),
        (0.5, (0.5, "time units")),
        (datetime.timedelta(milliseconds=20), (0.02, "s")),
        (np.timedelta64(5, "ms"), (0.005, "s")),
    ],
)
def test_dt_in_its_usual_spellings(dt, expected):
    assert parse_dt(dt) == expected
    assert parse_dt(expected) == expected


@pytest.mark.parametrize(
    "dt", ["10 nm", "ns", "0 ns", "-1 s", "1e999 s", float("nan"), True, [1], "3 frames"]
)
def test_what_is_no_dt_is_refused(dt):
    with pytest.raises(InputError):
        parse_dt(dt)


@pytest.mark.parametrize("lag", [70, 70.0, np.int16(70), "70", "70 frames", "0.7 us", "700ns", (0.7, "µs")])
def test_lag_as_frames_or_time(lag):
    assert lag_in_frames(lag, 10.0, "ns") == 70


@pytest.mark.parametrize(
    ("lag", "unit", "message"),
    [
        (0, "ns", "at least"),
        (1.5, "ns", "whole"),
        ("25 ns", "ns", "2 or 3"),
        ("1 ns", "ns", "1 or 2"),
        ("1 us", "frames", "dt="),
    ],
)
def test_bad_lags_name_the_remedy(lag, unit, message):
    with pytest.raises(InputError, match=message):
        lag_in_frames(lag, 10.0, unit)


def test_times_convert_and_keep_their_shape():
    assert to_time_unit([[1, "2 us"], ["3", "500 ps"]], "ns").tolist() == [[1, 2000], [3, 0.5]]
    assert to_time_unit("1 min", "s") == 60


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (0.0289, "s", "28.9 ms"),
        (999.9, "ns", "1 µs"),
        (12345.6, "frames", "12346 frames"),
        (np.inf, "ns", "inf ns"),
    ],
)
def test_times_for_display(value, unit, text):
    assert format_time(value, unit) == text
