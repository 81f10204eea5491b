"""The soak's own checks must fire when a report is lost or doubled."""

import numpy as np
import pytest

from benchmarks.soak.sender import Acknowledged, Ledger


@pytest.mark.parametrize(
    ("window_s", "count", "lost", "doubled"),
    [
        pytest.param([1, 2, 3, 4], 4, [], False, id="whole"),
        pytest.param([3, 4], 4, [], False, id="older reports have left the window"),
        pytest.param([1, 2, 4], 3, [3], False, id="one is lost"),
        pytest.param([], 0, [1, 2, 3, 4], False, id="the track is gone"),
        pytest.param([1, 2, 2, 3, 4], 5, [], True, id="one is in the window twice"),
        pytest.param([3, 4], 5, [], True, id="one was counted twice"),
    ],
)
def test_a_track_is_compared_with_what_was_acknowledged(window_s, count, lost, doubled):
    ledger = Ledger(0, {time_s: Acknowledged(time_s, time_s) for time_s in (1, 2, 3, 4)})
    missing, is_doubled = ledger.compare(np.array(window_s, float), count)
    assert (sorted(each.sent_s for each in missing), is_doubled) == (lost, doubled)
