from types import SimpleNamespace

import numpy as np
import pytest

from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.training.localization.cue_smoothing import Belief
from xapp.training.mapping.calibration import calibrate
from xapp.training.self_localization.run import Run

REPORTS = 8000


@pytest.mark.parametrize("informative", [True, False])
def test_the_radius_follows_the_claimed_spread_only_as_far_as_the_errors_do(informative):
    rng, found = np.random.default_rng(0), Estimates.blank(REPORTS)
    claimed_m = 10 * rng.lognormal(0, 0.6, REPORTS)
    found.motion[:] = rng.normal(0, 2 * claimed_m[:, None] if informative else 20, (REPORTS, 4))
    found.covariance[:], found.fit[:] = claimed_m[:, None, None] ** 2 * np.eye(4), 0
    drives = SimpleNamespace(reports=SimpleNamespace(ue=np.arange(REPORTS) // 10))
    left_out = SimpleNamespace(drives=drives, track=lambda _: found, anchors=lambda: found)
    usual = TrackerParameters(*[1.0] * 13)._replace(extent_m=1e6)
    parameters = calibrate(left_out, usual, Belief(np.zeros((REPORTS, 4)), np.full(REPORTS, 0.1)), None, None)
    radius_m = parameters.radius95_m(found.covariance)
    assert (np.hypot(*found.position_m.T) < radius_m).mean() == pytest.approx(0.96, abs=0.01)
    assert (radius_m.std() > 0.5 * radius_m.mean()) == informative
    assert (parameters.base_error_m == 0) == informative


@pytest.mark.parametrize(
    ("effort", "tuned", "expected"), [(1, 256, 256), (3, 256, 256), (1, 48, 48), (0.4, 256, 96), (0.001, 256, 48)]
)
def test_only_a_low_effort_places_reports_with_fewer_particles(effort, tuned, expected):
    run = Run(None, None, None, SimpleNamespace(effort=effort), None)
    assert run.for_placing(TrackerParameters(*[1.0] * 13)._replace(particles=tuned)).particles == expected
