import numpy as np
import pytest

from xapp.data.reports import Reports
from xapp.engine.tracking.admission import Outcome, TimeLimits, admit
from xapp.engine.tracks import TrackFormat


def outcomes_of(times_s):
    """A letter for each report: Next, Duplicate or Late."""
    count = len(times_s)
    columns = (np.arange(count + 1), np.zeros(count, np.int32), np.full(count, -80, np.float32))
    reports = Reports(["a"], np.zeros(count, int), np.array(times_s, float), *columns)
    outcomes = admit(TrackFormat(4).new(["a"]), reports, np.arange(count), TimeLimits())
    return "".join(Outcome(each).name[0] for each in outcomes)


@pytest.mark.parametrize(
    ("times_s", "expected"),
    [
        pytest.param([1000, 1001, 1300, 1002, 1003], "NNNNN", id="beyond the gap"),
        pytest.param([1000, 1001, 1020, 1002, 1003], "NNNNN", id="within the gap"),
        pytest.param([1300, 1000, 1001], "NNN", id="the first report"),
        pytest.param([1000, 1300, 1001, 1400, 1002], "NNNNN", id="twice"),
        pytest.param([1000, 1001, 1300, 1000, 1001, 1300], "NNNLLD", id="a resend across a gap"),
        pytest.param([1000, 1020, 1010, 1030], "NNLN", id="overtaken"),
        pytest.param([1000, 1300, 1301, 1001], "NNNL", id="the leap is confirmed"),
    ],
)
def test_one_report_from_the_future_does_not_lock_its_ue_out(times_s, expected):
    assert outcomes_of(times_s) == expected
