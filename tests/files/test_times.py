"""Times as loggers and spreadsheets write them."""

import datetime

import numpy as np
import pytest

from helpers import INPUTS, bits, written
from laes_gym import LaesError, Trace

pytestmark = pytest.mark.filterwarnings("ignore:.*rows are out of order")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("date-and-time.csv", "11 10 01 00"),
        ("past-midnight.csv", "11 10 01 00"),
        ("nanoseconds.csv", "11 11 01"),
        ("unpadded-hour.csv", "11 10 00"),
        ("day-first.csv", "11 10 00"),
    ],
)
def test_rows_come_in_the_order_of_their_times(name, expected):
    assert bits(Trace.read(INPUTS / name)) == expected


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("time", "%Y-%m-%dT%H:%M:%SZ"),
        ("time", "%d/%m/%Y %H:%M"),
        ("time", "%m/%d/%Y %I:%M:%S %p"),
        ("time", "%d.%m.%y %H:%M"),
        ("timestamp", "%d %b %Y %H:%M"),
        ("timestamp", "%B %d %Y %I:%M %p"),
        ("date;time", "%d-%b-%Y;%I:%M %p"),
        ("time;date", "%H:%M:%S;%m/%d/%Y"),
    ],
)
def test_shuffled_rows_are_put_in_order_aloud(header, spelling, tmp_path):
    rng, start = np.random.default_rng(0), datetime.datetime(2023, 12, 20)
    on = (rng.random((150, 2)) < 0.5).astype(int)
    times = [start + datetime.timedelta(hours=7 * slot) for slot in range(len(on))]
    rows = [f"{times[i]:{spelling}};{on[i, 0]};{on[i, 1]}" for i in rng.permutation(len(on))]
    with pytest.warns(UserWarning, match="sorted by their time"):
        trace = Trace.read(written(tmp_path, "\n".join([f"{header};a;b", *rows])))
    np.testing.assert_array_equal(trace.on, on)


def test_where_no_date_tells_day_from_month_it_asks(tmp_path):
    path = written(tmp_path, "time,a\n01/02/2024,1\n02/01/2024,0\n")
    with pytest.raises(LaesError, match="day_first=True or day_first=False"):
        Trace.read(path)
    assert [bits(Trace.read(path, day_first=it)) for it in (True, False)] == ["0 1", "1 0"]


def test_time_zones_count(tmp_path):
    content = "time,a\n2024-10-27T02:30+02:00,1\n2024-10-27T02:00+01:00,0\n"
    assert bits(Trace.read(written(tmp_path, content))) == "1 0"


def test_a_clock_that_jumps_about_is_refused(tmp_path):
    with pytest.raises(LaesError, match="Add the date"):
        Trace.read(written(tmp_path, "time,a\n01:00,1\n23:00,0\n20:00,1\n02:00,1\n"))
