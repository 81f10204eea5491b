"""How well a new model does on drives that its map was made without. It needs no truth."""

import numpy as np

from xapp.engine.checking import Check, Checker
from xapp.training.atlas import Atlas
from xapp.training.pulls import Ground
from xapp.training.tuning import trial_rows


def self_check(atlas: Atlas, ground: Ground) -> Check:
    drives, rows, checker = atlas.drives, trial_rows(atlas), Checker()
    live = atlas.track(rows, atlas.habits, watch=checker.watch)
    motion = np.full((len(drives.reports), 4), np.nan)
    motion[rows] = live.motion
    return checker.result(drives.cues.position_m - drives.at_cues(motion), np.sqrt(ground.cue_variance_m2))
