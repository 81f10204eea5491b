import numpy as np
import pytest
import torch

from xapp.engine.beams.forecaster import GUESSES, MEASUREMENT_DB2, OF_BEAM, OF_LINK
from xapp.training.networks.forecaster_task import OWN_SCALES, ForecasterTask
from xapp.training.networks.later_reports import Examples

LINKS, BEAMS = 5000, 4


@pytest.mark.parametrize(
    ("error_in_spreads", "beam_correlation", "expected"),
    [(0.85, 0.0, 0.85), (0.85, 0.75, 0.425), (0.1, 0.0, OWN_SCALES[0]), (2.0, 0.0, 1.0)],
)
def test_with_one_beam_in_a_report_the_spread_shrinks_to_fit_the_errors(error_in_spreads, beam_correlation, expected):
    rng, link = np.random.default_rng(0), np.arange(LINKS)
    shapes = (BEAMS, GUESSES), (BEAMS, OF_BEAM), (OF_LINK,)
    inputs = [*(rng.standard_normal((LINKS, *shape), np.float32) for shape in shapes), np.ones((LINKS, BEAMS), "f")]
    later_dbm, unused = np.full((LINKS, BEAMS), np.nan), np.zeros(LINKS)
    task = ForecasterTask(Examples(*inputs, later_dbm, unused + np.nan, unused, link, unused, unused))
    rsrp_dbm, own_db, common_db = (each.detach().numpy() for each in task.network(*map(torch.as_tensor, inputs)))
    drawn_dbm = rng.normal(rsrp_dbm, error_in_spreads * np.sqrt(own_db**2 + common_db**2 + MEASUREMENT_DB2))
    later_dbm[link, link % BEAMS] = drawn_dbm[link, link % BEAMS]
    task.calibrate(beam_correlation)
    assert float(task.network.own_scale) == pytest.approx(expected, rel=0.04)
