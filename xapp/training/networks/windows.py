"""Windows of training reports: as they were sent, or varied so that the encoder learns the site and not the drives."""

from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.data.reports import Aiding
from xapp.data.site import Site
from xapp.engine.encoder.anchors import Anchors, AnchorSource
from xapp.engine.runtime.kernels import kernel, step
from xapp.engine.runtime.keyed_random import draw, normal, uniform
from xapp.engine.tracks import LEVELS_PER_DB, SLOTS, TrackFormat, Tracks
from xapp.training.drives import Drives

# Shares of the windows that stand for a track that has just begun, for a network that sends no ranges,
# and for a cell that is silent or sounds wrong.
SHORT_SHARE, RANGELESS_SHARE, FAULTY_SHARE = 0.2, 0.1, 0.1
# A street sounds the same in both directions, and at any speed.
STRIDES, STRIDE_SHARES = (1, -1, 2, -2, 5, -5), (0.42, 0.42, 0.06, 0.06, 0.02, 0.02)
HANDSET_DB, CELL_DB, BEAM_DB = 2.0, 1.5, 1.0  # Noise on all beams of a window, on those of one cell, and on one.
FAULT_DB, FAULT_BEAMS = 6.0, 2.0
CELL_LEVEL_SHARE = 0.04  # Of the windows.
DROPPED_SHARE = 0.08  # Of a window's cells.


class Variations(NamedTuple):
    """How to vary each window. Shapes: [window]."""

    stride: Ints  # From one report to the next; negative plays the drive backwards.
    length: Ints
    offset_db: Floats
    noise: Floats  # Scales the noise on levels, and the share of cells that are dropped.
    faulty: Floats  # The chance that a cell is turned, and far off its usual level.
    cell_levels: Floats  # The chance that a cell is reported without its beams.
    ranges: Ints  # 0 leaves them out.
    seed: Ints

    @classmethod
    def none(cls, count: int) -> "Variations":
        ones, zeros = np.ones(count, np.int64), np.zeros(count)
        return cls(ones, SLOTS * ones, zeros, zeros, zeros, zeros, ones, ones)

    @classmethod
    def random(cls, loss_db: Floats, noise: float, rng: np.random.Generator) -> "Variations":
        count = len(loss_db)
        return cls(
            rng.choice(STRIDES, count, p=STRIDE_SHARES),
            np.where(rng.random(count) < SHORT_SHARE, rng.geometric(0.2, count).clip(max=SLOTS), SLOTS),
            rng.normal(0, HANDSET_DB, count) - loss_db,
            rng.uniform(0, 2 * noise, count),
            0.25 * (rng.random(count) < FAULTY_SHARE),
            0.7 * (rng.random(count) < CELL_LEVEL_SHARE),
            (rng.random(count) >= RANGELESS_SHARE).astype(np.int64),
            rng.integers(2**62, size=count),
        )


class _Source(NamedTuple):
    first: Ints  # [report], the first of its drive
    end: Ints  # [report]
    time_s: Floats
    start: Ints
    beam: Ints
    rsrp_dbm: Floats
    aiding: Aiding
    cell_of_beam: Ints
    first_beam: Ints
    floor_dbm: float


class Windows:
    """Cuts windows out of the drives."""

    def __init__(self, drives: Drives, site: Site) -> None:
        reports = drives.reports
        self._format = TrackFormat(int(reports.sizes.max()), particles=0)
        self._source = _Source(
            drives.start[reports.ue],
            drives.start[reports.ue + 1],
            reports.time_s,
            reports.start,
            reports.beam,
            reports.rsrp_dbm,
            reports.aiding,
            site.cell_of_beam,
            site.first_beam,
            min(site.floor_dbm, float(reports.rsrp_dbm.min())),
        )

    def ending_at(self, last: Ints, variations: Variations) -> Tracks:
        """One track for each of these reports, which is its newest."""
        tracks = self._format.blank(len(last))
        _cut(self._source, last, variations, tracks)
        return tracks

    def anchors(self, source: AnchorSource, last: Ints) -> Anchors:
        """Of these reports, as they were sent."""
        pieces = [
            source.anchors(self.ending_at(rows, Variations.none(len(rows))), np.arange(len(rows)))
            for rows in np.array_split(last, len(last) // 2048 + 1)
        ]
        return Anchors._make(map(np.concatenate, zip(*pieces, strict=True)))


@kernel
def _cut(source: _Source, last: Ints, variations: Variations, tracks: Tracks) -> None:
    for row, newest in enumerate(last):
        stride = variations.stride[row]
        room = newest - source.first[newest] if stride > 0 else source.end[newest] - 1 - newest
        tracks.count[row] = count = min(variations.length[row], room // abs(stride) + 1)
        for slot in range(count):
            report = newest - (count - 1 - slot) * stride
            tracks.time_s[row, slot] = -abs(source.time_s[report] - source.time_s[newest])
            for place in range(tracks.range_cell.shape[2]):
                cell = source.aiding.range_cell[report, place]
                tracks.range_cell[row, slot, place] = cell if variations.ranges[row] else -1
                tracks.range_m[row, slot, place] = source.aiding.range_m[report, place]
            tracks.size[row, slot] = _vary(
                source, report, variations, row, tracks.beam[row, slot], tracks.level[row, slot]
            )


@step
def _vary(source: _Source, report: int, variations: Variations, row: int, beams: Ints, levels: Ints) -> int:
    """Write a report's beams, varied. One always stays. Returns how many there are."""
    size, noise, seed = 0, variations.noise[row], variations.seed[row]
    first, end = source.start[report], source.start[report + 1]
    strongest = first
    for entry in range(first, end):
        strongest = entry if source.rsrp_dbm[entry] > source.rsrp_dbm[strongest] else strongest
    for entry in range(first, end):
        beam, cell = source.beam[entry] + 0, source.cell_of_beam[source.beam[entry]]
        of_cell, low, high = draw(seed, cell), source.first_beam[cell], source.first_beam[cell + 1] - 1
        rsrp_dbm = source.rsrp_dbm[entry] + variations.offset_db[row]
        rsrp_dbm += noise * (CELL_DB * normal(of_cell, 0) + BEAM_DB * normal(draw(seed + 1, entry), 0))
        if uniform(of_cell, 1) < variations.faulty[row]:
            rsrp_dbm += FAULT_DB * normal(of_cell, 2)
            beam = min(max(beam + round(FAULT_BEAMS * normal(draw(of_cell, 1), 0)), low), high)
        if entry != strongest and (rsrp_dbm < source.floor_dbm - 2 or uniform(of_cell, 3) < noise * DROPPED_SHARE):
            continue
        if high > low and uniform(of_cell, 4) < variations.cell_levels[row]:
            beam = len(source.cell_of_beam) + cell
        level = round(rsrp_dbm * LEVELS_PER_DB)
        if size > 0 and beams[size - 1] == beam:
            levels[size - 1] = max(levels[size - 1], level)
        else:
            beams[size], levels[size], size = beam, level, size + 1
    return size
