"""Which reports are placed surely enough for the memory to learn from them."""

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints
from xapp.engine.encoder.anchors import centres
from xapp.engine.memory.evidence import Evidence
from xapp.engine.memory.tiles import blend_at
from xapp.engine.tracking.admission import Outcome
from xapp.engine.tracking.particle_filter.search import SPAN_REPORTS
from xapp.engine.tracking.tracker import Step, Tracker
from xapp.engine.tracks import SLOTS, Tracks, window_reports

# A report is learned this many reports late. By then it is whole, and those after it have refined its position.
LAG = 2
# A position is confident when the tracker's own spread is under this many tiles, or under the map's error.
CONFIDENT_TILES = 1.2
# Where answers are joined with the anchor, their spread holds the anchor's too, and may be this many times as wide.
JOINED_WIDENING = 2.0
NEW_GROUND_TILES = 4.0  # The same bound for an anchor alone, on ground that has no evidence yet.
# The memory is a map of the outdoors. A UE behind a wall would drag it down.
MOST_INDOOR = 0.1


def select_evidence(tracker: Tracker, tracks: Tracks, step: Step) -> Evidence:
    """What a step has settled, from the tracks that are sure of their position."""
    rows = step.rows[(step.outcomes == Outcome.NEXT) & (tracks.count[step.rows] > SPAN_REPORTS + LAG)]
    now, then = (tracks.count[rows] - 1) % SLOTS, (tracks.count[rows] - 1 - LAG) % SLOTS
    motion, confident = _by_tracker(tracker, tracks, rows, now, then)
    anchor_m, is_new = _on_new_ground(tracker, tracks, rows)
    motion[is_new, :2], then[is_new], confident = anchor_m[is_new], (now[is_new] - 1) % SLOTS, confident | is_new
    # Latent vectors are large, and change slowly. They come from indoors too, so that buildings get tiles.
    encoded = confident & (tracks.count[rows] % SPAN_REPORTS == 0)
    latent = tracks.motion[rows[encoded], now[encoded], :2], tracks.latent[rows[encoded]].view(np.float16)
    confident &= tracks.indoor[rows, now] < MOST_INDOOR
    # A report with a cell level would teach that the cell's beams were not heard. Such entries come last.
    confident &= tracks.beam[rows, then, tracks.size[rows, then] - 1] < tracker.memory.site.beam_count
    offset_db = np.where(is_new, 0, tracks.offset_db[rows, now])[confident]
    reports = window_reports(tracks, rows[confident], then[confident])
    rsrp_dbm = reports.rsrp_dbm - np.repeat(offset_db, reports.sizes)
    return Evidence(
        tracks.key[reports.ue], reports.time_s, motion[confident], reports.sizes, reports.beam, rsrp_dbm, *latent
    )


def _by_tracker(tracker: Tracker, tracks: Tracks, rows: Ints, now: Ints, then: Ints) -> tuple[Floats, Bools]:
    """The motion at the slots `then`, with hindsight, and whether it is sure enough."""
    covariance, parameters = tracks.covariance[rows, now], tracker.parameters
    sure_m = max(CONFIDENT_TILES * tracker.memory.tiles.grid_m, parameters.map_error_m)
    sure_m *= JOINED_WIDENING if parameters.anchor_trust else 1.0
    sure = covariance[:, 0, 0] + covariance[:, 1, 1] < sure_m**2
    motion = tracks.motion[rows, now]
    motion[:, :2] -= motion[:, 2:] * (tracks.time_s[rows, now] - tracks.time_s[rows, then])[:, None]
    return (motion + tracks.motion[rows, then]) / 2, sure & (parameters.is_known(tracks.radius95_m[rows, now]))


def _on_new_ground(tracker: Tracker, tracks: Tracks, rows: Ints) -> tuple[Floats, Bools]:
    """The anchor of the report before the newest, and whether that is to teach in the tracker's place.

    Where the memory knows nothing, reports cannot fit it, and only an encoder that is trusted can place them.
    """
    memory, found = tracker.memory.view(), centres(tracks.anchor[rows, tracks.count[rows] % 2])
    sure = (found[:, 2] < (NEW_GROUND_TILES * memory.tiles.grid_m) ** 2) & (tracker.parameters.anchor_trust > 1)
    corners = blend_at(memory.tiles, found[:, :2])[0]
    return found[:, :2], sure & ~memory.has_evidence(corners).any(axis=1)
