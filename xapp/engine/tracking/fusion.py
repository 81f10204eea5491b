"""A report's answer: the particles' position joined with the anchor's and live cues, and settled if the UE is still."""

import math

import numpy as np
from numba.extending import register_jitable

from xapp.data.arrays import Floats
from xapp.engine.encoder.anchors import centre
from xapp.engine.runtime.kernels import inlined, step
from xapp.engine.tracking.parameters import RADIUS_PER_RMS, TrackerParameters
from xapp.engine.tracking.particle_filter.model import recent_fit
from xapp.engine.tracking.particle_filter.search import SPAN_REPORTS
from xapp.engine.tracks import AT_X, AT_Y, SHARE, SLOTS, VX, VY, XX, XY, YY, Tracks, X, Y

# No cue comes from indoors, so the encoder learns its spread there from outdoor reports that were made weaker.
# Those lie on streets that it knows, which real indoor UEs do not. So that spread is stretched at least this far.
INDOOR_SCALE = 1.8
# The position of a still UE is the mean of about this many answers. More is steadier, and slower to mend a poor start.
SETTLING_REPORTS = 6.0
# An outdoor UE is still if a full window has taken it less than this share of its root mean square error.
STILL_SHARE = 0.5
UNKNOWN_SLACK = 4.0  # Nats of misfit that chance explains.


@step
def stand_on_anchor(tracks: Tracks, row: int) -> None:
    """The estimate of a UE that has no particles."""
    slot, mixture = _newest(tracks, row)
    x, y, anchor_m2 = centre(mixture)
    motion, covariance = tracks.motion[row, slot], tracks.covariance[row, slot]
    motion[:], covariance[:] = 0, 0
    motion[X], motion[Y], covariance[X, X], covariance[Y, Y] = x, y, anchor_m2 / 2, anchor_m2 / 2
    tracks.kept[row, slot] = 0
    tracks.fit[row, slot] = tracks.offset_db[row, slot] = tracks.offset_variance[row, slot] = 0


@step
def join_anchor(parameters: TrackerParameters, tracks: Tracks, row: int, familiarity: float) -> None:
    """Move the particles' estimate towards the anchor by their precisions. Indoors, the memory has no say."""
    slot, mixture = _newest(tracks, row)
    motion, covariance, indoor = tracks.motion[row, slot], tracks.covariance[row, slot], tracks.indoor[row, slot]
    x, y, anchor_m2 = centre(mixture)
    trust = parameters.anchor_trust * familiarity
    particles_m2 = trust * (covariance[X, X] + covariance[Y, Y] + (0.5 * parameters.map_error_m) ** 2)
    # If they lie further apart than the anchor can explain, it is likely the wrong one, unless it is far trusted.
    doubt_m2 = ((x - motion[X]) ** 2 + (y - motion[Y]) ** 2) / (2 * max(trust, 1.0))
    share = indoor + (1 - indoor) * particles_m2 / (particles_m2 + max(anchor_m2, doubt_m2))
    scale = anchor_stretch(parameters, indoor)
    _move_towards(motion, covariance, x, y, share, share * scale * scale * anchor_m2 / 2)
    motion[VX] *= 1 - indoor
    motion[VY] *= 1 - indoor
    tracks.anchor_share[row, slot] = share


@step
def settle(tracks: Tracks, row: int) -> None:
    """Average the answers for a UE that is indoors, or has hardly moved for a whole window."""
    count = tracks.count[row]
    slot, before, oldest = (count - 1) % SLOTS, (count - 2) % SLOTS, (count + 1) % SLOTS
    motion, covariance = tracks.motion[row, slot], tracks.covariance[row, slot]
    tracks.settled[row, slot] = 0
    if count == 1:
        return
    square_m2, x, y = covariance[X, X] + covariance[Y, Y], tracks.motion[row, before, X], tracks.motion[row, before, Y]
    moved_m2 = (x - tracks.motion[row, oldest, X]) ** 2 + (y - tracks.motion[row, oldest, Y]) ** 2
    still = 1.0 if count >= SLOTS and moved_m2 < STILL_SHARE**2 * square_m2 else tracks.indoor[row, slot]
    settled = still * min(tracks.settled[row, before] + 1, SETTLING_REPORTS)
    # A step as large as the error itself is no noise.
    kept = (
        settled / (settled + 1) * max(1 - ((x - motion[X]) ** 2 + (y - motion[Y]) ** 2) / (2 * square_m2 + 1e-9), 0.0)
    )
    motion[X] += kept * (x - motion[X])
    motion[Y] += kept * (y - motion[Y])
    tracks.settled[row, slot] = settled


@step
def carry_cues(parameters: TrackerParameters, tracks: Tracks, row: int) -> None:
    """Carry the last cue on at the track's velocity, less sure the further the UE may have gone, or take a new one."""
    count = tracks.count[row]
    slot, before = (count - 1) % SLOTS, (count - 2) % SLOTS
    x, y, sigma_m = tracks.carried_cue_m[row, before, 0], tracks.carried_cue_m[row, before, 1], np.nan
    if count > 1:
        elapsed_s, motion = tracks.time_s[row, slot] - tracks.time_s[row, before], tracks.motion[row, before]
        doubt_mps = math.sqrt(tracks.covariance[row, before, VX, VX] + tracks.covariance[row, before, VY, VY])
        doubt_mps = (1 - tracks.indoor[row, before]) * (doubt_mps + 0.2 * parameters.agility_mps)
        x, y = x + motion[VX] * elapsed_s, y + motion[VY] * elapsed_s
        sigma_m = tracks.carried_cue_m[row, before, 2] + doubt_mps * elapsed_s
    cue_m = tracks.cue_m[row, slot]
    # Successive cues share their errors, so the surer of the two stands.
    if not np.isnan(cue_m[0]) and not sigma_m < cue_m[2]:
        x, y, sigma_m = cue_m[0], cue_m[1], cue_m[2]
    tracks.carried_cue_m[row, slot, 0], tracks.carried_cue_m[row, slot, 1] = x, y
    tracks.carried_cue_m[row, slot, 2] = sigma_m


@step
def join_cue(parameters: TrackerParameters, tracks: Tracks, row: int) -> None:
    """A Kalman update. A track that is further from the cue than both can explain is as wrong as that."""
    slot = (tracks.count[row] - 1) % SLOTS
    cue_m, motion, covariance = tracks.carried_cue_m[row, slot], tracks.motion[row, slot], tracks.covariance[row, slot]
    if np.isnan(cue_m[2]):
        return
    scale2, cue_m2 = parameters.radius_scale**2, cue_m[2] ** 2 + 1e-6
    own_m2 = (_stated_m2(parameters, covariance) + parameters.base_error_m**2) / 2
    own_m2 = max(own_m2, ((cue_m[0] - motion[X]) ** 2 + (cue_m[1] - motion[Y]) ** 2) / 9 - cue_m2)
    gain = own_m2 / (own_m2 + cue_m2)
    motion[X] += gain * (cue_m[0] - motion[X])
    motion[Y] += gain * (cue_m[1] - motion[Y])
    for a in range(2):
        for b in range(4):
            covariance[a, b] = covariance[b, a] = (a == b) * (1 - gain) * own_m2 / scale2


@step
def point_anchor_at_cue(tracks: Tracks, row: int) -> None:
    """A cue that is surer than the anchor takes its place, so that a search looks there."""
    slot, mixture = _newest(tracks, row)
    cue_m = tracks.cue_m[row, slot]
    if 2 * cue_m[2] ** 2 < centre(mixture)[2]:
        mixture[:, SHARE] = 0
        mixture[0, SHARE], mixture[0, AT_X], mixture[0, AT_Y] = 1, cue_m[0], cue_m[1]
        mixture[0, XX], mixture[0, XY], mixture[0, YY] = cue_m[2] ** 2 + 1, 0, cue_m[2] ** 2 + 1


@step
def state_radius(parameters: TrackerParameters, tracks: Tracks, row: int) -> None:
    """It spans the site when an outdoor UE's last reports fit nowhere on the map, and no cue says otherwise."""
    count = tracks.count[row]
    slot = (count - 1) % SLOTS
    square_m2, cue_m = _stated_m2(parameters, tracks.covariance[row, slot]), tracks.carried_cue_m[row, slot]
    if np.isnan(cue_m[2]):  # Otherwise the covariance has taken it in.
        square_m2 += parameters.base_error_m**2
    fit, beams = recent_fit(tracks, row, count, min(count, 2 * SPAN_REPORTS))
    tracks.recent_fit[row, slot] = fit / beams
    if fit < parameters.lost_fit * beams - UNKNOWN_SLACK and tracks.indoor[row, slot] < 0.5:
        square_m2 = np.inf if np.isnan(cue_m[2]) else square_m2 + 2 * cue_m[2] ** 2
        if not np.isnan(cue_m[2]):
            square_m2 += (cue_m[0] - tracks.motion[row, slot, X]) ** 2 + (cue_m[1] - tracks.motion[row, slot, Y]) ** 2
    tracks.radius95_m[row, slot] = min(RADIUS_PER_RMS * math.sqrt(square_m2), parameters.extent_m)


@register_jitable  # type: ignore[untyped-decorator]
def anchor_stretch(parameters: TrackerParameters, indoor: Floats | float) -> Floats | float:
    """What an anchor's spread is multiplied by. The radius stretches all of the covariance by `radius_scale` later."""
    return np.maximum(parameters.anchor_scale, 1 + (INDOOR_SCALE - 1) * indoor) / parameters.radius_scale


@inlined
def _stated_m2(parameters: TrackerParameters, covariance: Floats) -> float:
    return float(parameters.radius_scale**2 * (covariance[X, X] + covariance[Y, Y]) + parameters.map_error_m**2)


@inlined
def _newest(tracks: Tracks, row: int) -> tuple[int, Floats]:
    """The newest report's slot, and its anchor [component, column]."""
    return (tracks.count[row] - 1) % SLOTS, tracks.anchor[row, (tracks.count[row] - 1) % 2]


@step
def _move_towards(motion: Floats, covariance: Floats, x: float, y: float, share: float, added_m2: float) -> None:
    """The moments of a mixture of the estimate and another position."""
    apart = (x - motion[X], y - motion[Y])
    for a in range(2):
        motion[a] += share * apart[a]
        for b in range(2):
            covariance[a, b] = (1 - share) * (covariance[a, b] + share * apart[a] * apart[b]) + (a == b) * added_m2
            covariance[a, b + 2] *= 1 - share
            covariance[b + 2, a] *= 1 - share
