"""A cloud of particles: how it is moved, thinned and summed up."""

import math

import numpy as np

from xapp.data.arrays import Floats
from xapp.engine.runtime.kernels import step, subkernel
from xapp.engine.runtime.keyed_random import draw, normal, uniform
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracks import OFFSET, SLOTS, THINNING, VX, VY, WEIGHT, Tracks, X, Y

# UEs hold their course most of the time and now and then turn, brake or stop. Sizes are shares
# of the site's agility. Higher rates follow a corner sooner and a straight road less closely.
MANOEUVRES_PER_S = 0.5
STOPS_PER_S = 0.1
CRUISE_NOISE = 0.06
TURN_RAD = 0.5
WANDER = 0.15
# Of the cloud's own spread, by which copies are parted. More blurs its shape towards a Gaussian.
REFRESH = 0.22
EAST, NORTH = np.cos(np.arange(128) * 49 * np.pi / 64), np.sin(np.arange(128) * 49 * np.pi / 64)


@subkernel
def keep(cloud: Floats, tracks: Tracks, row: int, number: int, seed: int) -> None:
    """Thin the weighted cloud of report `number`, and store it in one byte a value."""
    kept = np.empty((len(cloud) // THINNING, cloud.shape[1]), np.float32)
    resample(cloud, kept, seed)
    codes, scale = tracks.particles[row, number % 2], tracks.particle_scale[row, number % 2]
    tracks.kept[row, number % SLOTS] = len(kept)
    for column in range(WEIGHT):
        low, high = kept[:, column].min(), kept[:, column].max()
        scale[column, 0], scale[column, 1] = low, (high - low) / 255
        per_step = np.float32(255) / max(high - low, np.float32(1e-6))
        for p in range(len(kept)):
            codes[p, column] = int((kept[p, column] - low) * per_step + np.float32(0.5))


@subkernel
def restore(tracks: Tracks, row: int, number: int) -> Floats:
    """The particles that were kept of report `number`, equally weighted. There may be none."""
    cloud = np.empty((THINNING * tracks.kept[row, number % SLOTS], WEIGHT + 1), np.float32)
    codes, scale = tracks.particles[row, number % 2], tracks.particle_scale[row, number % 2]
    for p in range(len(cloud)):
        for column in range(WEIGHT):
            cloud[p, column] = scale[column, 0] + scale[column, 1] * np.float32(codes[p // THINNING, column])
        cloud[p, WEIGHT] = 1 / len(cloud)
    return cloud


@subkernel
def move(cloud: Floats, parameters: TrackerParameters, elapsed_s: float, seed: int) -> None:
    """Carry each particle `elapsed_s` forward."""
    agility, root_s, top_mps = parameters.agility_mps, math.sqrt(elapsed_s), 1.5 * parameters.speeds_mps[-1]
    manoeuvre = 1 - math.exp(-MANOEUVRES_PER_S * elapsed_s)
    stop = 1 - math.exp(-STOPS_PER_S * elapsed_s)
    stretch = math.sqrt(max(1.0, MANOEUVRES_PER_S * elapsed_s))
    for p in range(len(cloud)):
        bits = draw(seed, p)
        vx, vy = np.float64(cloud[p, VX]), np.float64(cloud[p, VY])
        speed = math.sqrt(vx * vx + vy * vy)
        way = p % len(EAST)  # Where a standing particle sets off to.
        ex, ey = (vx / speed, vy / speed) if speed > 1e-4 else (EAST[way], NORTH[way])
        chance, along, across = uniform(bits, 0), normal(bits, 1), normal(bits, 2)
        pace = min(1.0, 0.3 + speed / (2 * agility))
        if chance < manoeuvre:
            along *= agility * stretch * pace
            across *= stretch * (TURN_RAD * speed + 0.2 * agility)
            along -= across * across / (2 * speed + agility)  # A turn keeps the speed.
        elif chance > 1 - stop and speed < agility:
            along, across = -speed, 0.0
        else:
            along *= CRUISE_NOISE * agility * root_s * pace
            across *= CRUISE_NOISE * root_s * (speed + 0.2 * agility)
        new_vx, new_vy = vx + along * ex - across * ey, vy + along * ey + across * ex
        if new_vx * new_vx + new_vy * new_vy > top_mps * top_mps:
            new_vx, new_vy = vx, vy
        wander = WANDER * agility * root_s * pace
        cloud[p, X] += (vx + new_vx) / 2 * elapsed_s + wander * normal(bits, 3)
        cloud[p, Y] += (vy + new_vy) / 2 * elapsed_s + wander * normal(bits, 4)
        cloud[p, VX], cloud[p, VY] = new_vx, new_vy


@subkernel
def refresh(cloud: Floats, wide_m: float, seed: int) -> None:
    """Part the copies that resampling makes, keeping the cloud's mean and covariance (Liu and West).

    A cloud that is wider than `wide_m` may be split over several streets, and is left as it is.
    """
    motion, covariance = np.empty(4), np.empty((4, 4))
    summarize(cloud, np.inf, motion, covariance)
    if covariance[X, X] + covariance[Y, Y] > wide_m * wide_m:
        return
    root, kept = np.zeros((4, 4)), math.sqrt(1 - REFRESH**2)
    for a in range(4):
        for b in range(a + 1):
            value = np.float64(covariance[a, b])
            for c in range(b):
                value -= root[a, c] * root[b, c]
            root[a, b] = value / root[b, b] if b < a else math.sqrt(max(value, 1e-3 * covariance[a, a] + 1e-9))
    for p in range(len(cloud)):
        bits = draw(seed, p)
        first, second, third, fourth = normal(bits, 0), normal(bits, 1), normal(bits, 2), normal(bits, 3)
        for a in range(4):
            noise = root[a, 0] * first + root[a, 1] * second + root[a, 2] * third + root[a, 3] * fourth
            cloud[p, a] = motion[a] + kept * (cloud[p, a] - motion[a]) + REFRESH * noise


@subkernel
def set_weights(cloud: Floats, gain: Floats) -> float:
    """Turn log-likelihoods into weights that sum to 1. Returns the log of their mean."""
    best, total = gain.max(), 0.0
    for p in range(len(cloud)):
        cloud[p, WEIGHT] = math.exp(np.float32(gain[p] - best))
        total += cloud[p, WEIGHT]
    for p in range(len(cloud)):
        cloud[p, WEIGHT] /= total
    return float(best + math.log(total / len(cloud)))


@subkernel
def resample(source: Floats, target: Floats, seed: int) -> None:
    """Fill `target` with equally weighted copies of `source`, by systematic resampling."""
    shift, pick, reached = uniform(draw(seed, -1), 0), 0, float(source[0, WEIGHT])
    each = 1 / len(target)
    for p in range(len(target)):
        while reached < (p + shift) * each and pick < len(source) - 1:
            pick += 1
            reached += source[pick, WEIGHT]
        for column in range(WEIGHT):
            target[p, column] = source[pick, column]
        target[p, WEIGHT] = each


@subkernel
def summarize(cloud: Floats, wide_m: float, motion: Floats, covariance: Floats) -> float:
    """Write the estimate and the scatter around it. Returns the mean offset."""
    x = y = vx = vy = offset = 0.0
    for p in range(len(cloud)):
        weight = np.float64(cloud[p, WEIGHT])
        x, y, offset = x + weight * cloud[p, X], y + weight * cloud[p, Y], offset + weight * cloud[p, OFFSET]
        vx, vy = vx + weight * cloud[p, VX], vy + weight * cloud[p, VY]
    centre, scatter_sum = np.array([x, y, vx, vy]), np.empty((4, 4))
    _scatter(cloud, centre, scatter_sum)
    median = centre.copy()
    if scatter_sum[X, X] + scatter_sum[Y, Y] > wide_m * wide_m:
        # The mean of a split cloud lies between its streets. Weiszfeld's steps find the median.
        for _ in range(8):
            x = y = total = 0.0
            for p in range(len(cloud)):
                pull = cloud[p, WEIGHT] / (
                    math.sqrt((cloud[p, X] - median[X]) ** 2 + (cloud[p, Y] - median[Y]) ** 2) + wide_m / 4
                )
                x, y, total = x + pull * cloud[p, X], y + pull * cloud[p, Y], total + pull
            median[X], median[Y] = x / total, y / total
    for a in range(4):
        motion[a] = median[a]
        for b in range(4):
            covariance[a, b] = scatter_sum[max(a, b), min(a, b)] + (median[a] - centre[a]) * (median[b] - centre[b])
    return offset


@step
def _scatter(cloud: Floats, centre: Floats, lower: Floats) -> None:
    """The lower triangle of the covariance. Ten plain sums stay in the processor's registers."""
    aa = ba = bb = ca = cb = cc = da = db = dc = dd = 0.0
    for p in range(len(cloud)):
        a, b, c, d = (
            cloud[p, X] - centre[X],
            cloud[p, Y] - centre[Y],
            cloud[p, VX] - centre[VX],
            cloud[p, VY] - centre[VY],
        )
        wa, wb, wc, wd = cloud[p, WEIGHT] * a, cloud[p, WEIGHT] * b, cloud[p, WEIGHT] * c, cloud[p, WEIGHT] * d
        aa, ba, bb, ca, cb = aa + wa * a, ba + wb * a, bb + wb * b, ca + wc * a, cb + wc * b
        cc, da, db, dc, dd = cc + wc * c, da + wd * a, db + wd * b, dc + wd * c, dd + wd * d
    lower[0, 0], lower[1, 0], lower[1, 1], lower[2, 0], lower[2, 1] = aa, ba, bb, ca, cb
    lower[2, 2], lower[3, 0], lower[3, 1], lower[3, 2], lower[3, 3] = cc, da, db, dc, dd
