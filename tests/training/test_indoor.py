import numpy as np
import pytest

from xapp.training.localization.indoor import _share_indoors


@pytest.mark.parametrize(
    ("known_outdoors", "seeming_indoors", "expected", "warned"),
    [(40, 0.5, 0.5, False), (4, 0.5, 0, True), (4, 0.1, 0, False), (40, 0.02, 0, False)],
)
def test_training_warns_when_too_few_cues_show_whether_ues_are_indoors(
    caplog, known_outdoors, seeming_indoors, expected, warned
):
    share = _share_indoors(np.zeros(known_outdoors, bool), np.arange(500) < 500 * seeming_indoors)
    assert share == pytest.approx(expected, abs=0.01)
    assert ("50% of the connections without cues may be indoors" in caplog.text) == warned
