"""Where each training report lies before there is any map."""

from dataclasses import dataclass, replace

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.errors import InputError
from xapp.data.site import Site
from xapp.engine.encoder.geometry import Masts
from xapp.engine.memory.tiles import nearest_ij, with_margin
from xapp.training.drives import FOLDS, Drives
from xapp.training.localization.alignment import bend_onto_ground
from xapp.training.localization.bearings import find_bearings
from xapp.training.localization.constraints import Ground
from xapp.training.localization.cue_smoothing import Belief, CueModel, fit_cue_model, smooth_cues
from xapp.training.localization.keyframes import Keyframes, make_keyframes
from xapp.training.localization.loop_closures import find_closures
from xapp.training.localization.pose_graph import PoseGraph
from xapp.training.localization.ranges import Ranges

LEAST_CUES = 10
# Candidates for the pose graph: (stiffness, weight of the bearings).
WEIGHTINGS = ((2.0, 0.0), (7.0, 0.0), (20.0, 0.0), (7.0, 0.3), (2.0, 1.0))
WEIGHTING_WITHOUT_CUES = (2.0, 1.0)
# Cues alone are enough when smoothing leaves this share of reports within this many tiles.
WELL_CUED, WELL_CUED_TILES = 0.9, 5.0
# Tiles are no wider than a street, unless there would then be more than about so many.
WIDEST_TILE_M, MOST_TILES = 20.0, 100_000
NO_GROUND = (
    f"nothing ties the reports to the ground. Add cues (at least {LEAST_CUES} rough positions in cues.csv: time_s, ue, "
    "x_m, y_m), or give site.json the position, azimuth_deg and beam_azimuths_deg of cells in two places that UEs "
    "hear at once, or of one cell with ranges to it"
)


@dataclass(frozen=True)
class Start:
    """What is known before any report is placed."""

    ground: Ground
    cue_model: CueModel
    cued: Belief
    keyframes: Keyframes
    guess_m: Floats  # [keyframe, 2], from cues, ranges or crossing bearings; else the middle of the site
    grid_m: float

    @property
    def near_cues(self) -> Bools:
        """The reports that smoothed cues place well enough to draw a map from."""
        return self.cued.variance_m2 <= (WELL_CUED_TILES * self.grid_m) ** 2

    @property
    def well_cued(self) -> bool:
        return bool(self.near_cues.mean() >= WELL_CUED)


def find_ground(site: Site, drives: Drives) -> Start:
    cue_model, keyframes, masts = fit_cue_model(drives), make_keyframes(drives, site), Masts.of(site)
    cued, bearings = smooth_cues(drives, cue_model), find_bearings(site, keyframes)
    ground = Ground(drives, cue_model.variance_m2, bearings, Ranges.of(drives.reports, masts))
    if len(drives.cues) >= LEAST_CUES:
        known_m = cued.position_m[drives.report_of_cue]
        guess_m = cued.position_m[keyframes.report].clip(known_m.min(axis=0), known_m.max(axis=0))
        guess_m[~drives.cued[keyframes.drive]] = np.median(known_m, axis=0)
    else:
        fixed, known_m = ground.ranges.fixes(bearings, masts)
        known: Ints = np.searchsorted(keyframes.report, bearings.report[fixed])
        if len(known) < len(keyframes.report) / 2:
            known, known_m = bearings.crossings(keyframes)
        if not len(known):
            raise InputError(NO_GROUND)
        guess_m = np.tile(np.median(known_m, axis=0), (len(keyframes.report), 1))
        guess_m[known] = known_m
    return Start(ground, cue_model, cued, keyframes, guess_m, site.grid_m or _suitable_grid_m(known_m, drives))


def solve_pose_graph(site: Site, start: Start, rng: np.random.Generator) -> Floats:
    """Shape: [report, (x, y, vx, vy)]."""
    ground, keyframes, cues = start.ground, start.keyframes, start.ground.drives.cues
    graph, weighting = PoseGraph(keyframes, find_closures(keyframes, site, rng)), WEIGHTING_WITHOUT_CUES

    def solve(ground: Ground, weighting: tuple[float, float]) -> Floats:
        return graph.solve(replace(ground, bearing_weight=weighting[1]), start.guess_m, weighting[0])

    if len(cues) >= LEAST_CUES:
        held_out = cues.ue % FOLDS == cues.ue[0] % FOLDS
        weightings = [each for each in WEIGHTINGS if len(ground.bearings) or each[1] == 0]
        weighting = weightings[1]
        if not held_out.all():
            weighting = min(
                weightings, key=lambda each: ground.cue_errors(solve(ground.without(held_out), each))[held_out].sum()
            )
    return bend_onto_ground(solve(ground, weighting), ground, start.grid_m)


def on_cues(start: Start, cued: Belief) -> tuple[Floats, float]:
    """Motion from smoothed cues, and `Placement.scatter_m`. The few reports far from any cue keep their first guess."""
    close, guess = start.near_cues, np.pad(start.keyframes.to_reports @ start.guess_m, ((0, 0), (0, 2)))
    return np.where(close[:, None], cued.motion, guess), float(np.sqrt(2 * cued.variance_m2[close].mean()))


def _suitable_grid_m(position_m: Floats, drives: Drives) -> float:
    """A round size that gives the site from 40 to 200 tiles a side, the more the more reports it has."""
    side_m = float(np.ptp(np.quantile(position_m, (0.02, 0.98), axis=0), axis=0).max())
    wanted_m = max(side_m / np.clip(7 * len(drives.reports) ** 0.25, 40, 200), 0.1)
    sizes_m = np.outer(10.0 ** np.arange(-1, 3), (1, 2, 5)).ravel()
    grid_m = float(sizes_m[np.abs(np.log(sizes_m / wanted_m)).argmin()])
    if grid_m <= WIDEST_TILE_M:
        return grid_m
    tiles = len(with_margin(nearest_ij(position_m, WIDEST_TILE_M), 2))
    return WIDEST_TILE_M if tiles <= MOST_TILES else grid_m
