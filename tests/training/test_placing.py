import numpy as np
import pytest

from tests import town
from xapp.data.files.site_folder import read_site_folder
from xapp.engine.tracking.estimates import Estimates
from xapp.training.drives import Drives
from xapp.training.localization.first_positions import find_ground, on_cues
from xapp.training.localization.placing import _final_placement, placement_of
from xapp.training.mapping.fold_maps import FoldMaps


@pytest.mark.parametrize(("track_error_m", "least", "most"), [(0, 0, 0.5), (40, 0.9, 1.1)])
def test_tracks_replace_the_cues_only_if_their_map_is_sharper(tmp_path, track_error_m, least, most):
    rng = np.random.default_rng(0)
    along_one_street = [np.linspace((rng.uniform(0, 20), 0), (rng.uniform(60, 80), 0), 25) for _ in range(24)]
    driven = town.drive(8, paths=along_one_street)
    data = read_site_folder(driven.write(tmp_path, 30))
    drives = Drives.of(data.reports, data.cues)
    start = find_ground(data.site, drives)
    by_cues = placement_of(start, *on_cues(start, start.cued))
    tracks = Estimates.blank(len(drives.reports))
    shift_m = rng.normal(0, track_error_m, (len(drives), 2))[drives.reports.ue]
    tracks.motion[:] = np.column_stack((driven.true_m + shift_m, by_cues.velocity_mps))
    final = _final_placement(FoldMaps.of(data.site, drives, by_cues), start, by_cues, tracks)
    share_of_error = driven.errors_m(final.position_m).mean() / driven.errors_m(by_cues.position_m).mean()
    assert least < share_of_error < most
