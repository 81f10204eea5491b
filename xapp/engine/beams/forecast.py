"""The expected RSRP of the beams within a UE's reach, from the memory and the UE's recent reports."""

import math
from dataclasses import dataclass

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.reports import Reports
from xapp.data.site import Site
from xapp.engine.beams.departures import RECENT_REPORTS, regress_departures
from xapp.engine.memory.layers import Layers
from xapp.engine.memory.links import Links, find_link
from xapp.engine.memory.memory import Memory
from xapp.engine.memory.patterns import Hearings
from xapp.engine.memory.tiles import blend_at, tile_at
from xapp.engine.runtime.kernels import kernel
from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracks import Tracks, newest_slots, window_of, window_reports

# Under `strongest`, how fast the newest report's ranking goes stale.
RANKING_S = 0.25
# Fading moves the beams of a cell together. Before a forecast is refined, this share of its spread is a beam's own.
OWN_SHARE = 0.6


@dataclass(frozen=True)
class Forecast:
    """One row for each cell within each UE's reach, sorted by both. Shapes: [link, most beams], unless given."""

    ue: Ints  # [link], the place of its UE among those asked about
    cell: Ints  # [link]
    real: Bools  # False after a cell's last beam.
    rsrp_dbm: Floats
    spread_db: Floats
    own_spread_db: Floats  # The part that a beam does not share with its cell, and so can change their order.
    reported_dbm: Floats  # What a report would say if it held the beam; above `rsrp_dbm` under `strongest`.
    rate: Floats  # The share of reports there that hold the beam.
    recent: Floats  # The beam's departure from the map in earlier reports, in spreads.
    recency: Floats  # How fresh those are: 0 for none.

    def take(self, links: Ints) -> "Forecast":
        return Forecast(*(values[links] for values in vars(self).values()))

    def beams(self, site: Site) -> Ints:
        """The site's index of each real beam, in the order of `values[real]`."""
        return np.asarray((site.first_beam[self.cell, None] + np.arange(self.real.shape[1]))[self.real])

    def by_beam(self, site: Site, values: Floats, ues: int) -> Floats:
        """For every beam of the site, NaN out of reach. Shapes: [link, most beams, ...] -> [ue, beam, ...]."""
        table = np.full((ues, site.beam_count, *values.shape[2:]), np.nan, np.float32)
        table[np.repeat(self.ue, self.real.sum(axis=1)), self.beams(site)] = values[self.real]
        return table

    @property
    def start(self) -> Ints:
        """Where each UE's links begin. Every UE has one at least. Shape: [ue + 1]."""
        return np.flatnonzero(np.diff(self.ue, prepend=-1, append=-1))

    @property
    def common_spread_db(self) -> Floats:
        """The part that all beams of a cell share. Shape: [link, 1]."""
        shared_db2 = np.maximum(self.spread_db**2 - self.own_spread_db**2, 0)
        return np.asarray(np.sqrt(shared_db2.mean(axis=1, keepdims=True)))

    def named_in(self, reports: Reports, site: Site) -> Floats:
        """What one report for each UE says of its links, else NaN. Shape: [link, most beams]."""
        reports = reports.without_cell_levels(site.beam_count)
        ue, cell = reports.report_of_entry, site.cell_of_beam[reports.beam]
        rows, named_dbm = (
            self.rows_of(ue, cell).clip(max=len(self.ue) - 1),
            np.full(self.real.shape, np.nan, np.float32),
        )
        own = (self.ue[rows] == ue) & (self.cell[rows] == cell)
        named_dbm[rows[own], (reports.beam - site.first_beam[cell])[own]] = reports.rsrp_dbm[own]
        return named_dbm

    def rows_of(self, ue: Ints, cell: Ints) -> Ints:
        """Of cells that are within reach."""
        return np.searchsorted((self.ue << 16) + self.cell, (ue << 16) + cell)


def within_reach(memory: Memory, tracks: Tracks, rows: Ints, position_m: Floats, heard_only: bool) -> tuple[Ints, Ints]:
    """The cells that each UE has heard lately and, unless `heard_only`, those of its tile. Shapes: 2 x [link]."""
    tile, heard = tile_at(memory.tiles, position_m), window_of(tracks, rows, last=RECENT_REPORTS)
    place, link = memory.links.held_by(tile)
    held = ((tile[place] >= 0) | memory.everywhere[memory.links.cell[link]]) & (not heard_only)
    hearer = np.repeat(np.arange(len(rows)), np.minimum(tracks.count[rows], RECENT_REPORTS))[heard.report_of_entry]
    pairs = np.union1d(
        (place[held] << 16) + memory.links.cell[link[held]], (hearer << 16) + memory.lookup.cell_of_beam[heard.beam]
    )
    return pairs >> 16, pairs & 0xFFFF


def forecast(
    memory: Memory,
    parameters: TrackerParameters,
    tracks: Tracks,
    rows: Ints,
    at: Estimates,
    ahead_s: float,
    hidden: Bools | None = None,
    heard_only: bool = False,
) -> Forecast:
    """The beams of some tracks at the positions `at`, `ahead_s` after their newest reports.

    `hidden` [ue, entry] leaves beams of the newest reports out, so that they can be predicted.
    """
    site, (ue, cell) = memory.site, within_reach(memory, tracks, rows, at.position_m, heard_only)
    reported_dbm, expected_dbm, spread_db, rate = _on_the_map(
        memory.links, memory.layers, ue, cell, *_around(memory, at)
    )
    shift, left, recent, recency = regress_departures(memory, parameters, tracks, rows, ue, cell, at, ahead_s, hidden)
    shift_db = shift * spread_db + at.offset_db[ue, None]
    real = np.arange(shift.shape[1]) < memory.links.beams[cell, None]
    found = Forecast(
        ue,
        cell,
        real,
        expected_dbm + shift_db,
        spread_db * np.sqrt(left),
        OWN_SHARE * spread_db * np.sqrt(left),
        reported_dbm + shift_db,
        rate,
        recent,
        recency,
    )
    if site.reporting == "strongest" and hidden is None and ahead_s < 4 * RANKING_S:
        newest = window_reports(tracks, rows, newest_slots(tracks, rows)).without_cell_levels(site.beam_count)
        hearings = Hearings.of(newest, site, memory.patterns)
        heard = found.rows_of(hearings.report, hearings.cell)
        found.rsrp_dbm[heard] += 0.8 * math.exp(-ahead_s / RANKING_S) * (hearings.completed_dbm - found.rsrp_dbm[heard])
    return found


def map_rsrp_dbm(memory: Memory, ue: Ints, cell: Ints, position_m: Floats) -> Floats:
    """The expected RSRP of some links at their UEs' positions. Shapes: position_m [ue, 2] -> [link, most beams]."""
    corners, shares = blend_at(memory.tiles, position_m)
    return _on_the_map(memory.links, memory.layers, ue, cell, corners.reshape(-1, 1, 4), shares.reshape(-1, 1, 4))[1]  # type: ignore[no-any-return]


def _around(memory: Memory, at: Estimates) -> tuple[Ints, Floats]:
    """Tile rows and weights at five points that have each estimate's mean and covariance. Shapes: 2 x [ue, 5, 4]."""
    xx, xy, yy = at.covariance[:, 0, 0], at.covariance[:, 0, 1], at.covariance[:, 1, 1]
    angle, middle, half = np.arctan2(2 * xy, xx - yy) / 2, (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    long = np.sqrt(2.5 * (middle + half))[:, None] * np.column_stack((np.cos(angle), np.sin(angle)))
    short = np.sqrt(2.5 * (middle - half).clip(min=0))[:, None] * np.column_stack((-np.sin(angle), np.cos(angle)))
    points_m = at.position_m[:, None] + np.stack((0 * long, long, -long, short, -short), axis=1)
    rows, weights = blend_at(memory.tiles, points_m.reshape(-1, 2))
    return rows.reshape(-1, 5, 4), weights.reshape(-1, 5, 4)


@kernel
def _on_the_map(links: Links, layers: Layers, ue: Ints, cell: Ints, corners: Ints, shares: Floats) -> Floats:
    """The mean when reported, the expected RSRP, its spread and the rate, over each UE's points.

    The spread includes how the points differ. A cell's site-wide values count only where no tile holds it.
    Shape: [4, link, most beams].
    """
    found, point = np.zeros((4, len(ue), links.beams.max()), np.float32), np.empty((4, links.beams.max()))
    doubt_db2 = np.empty(links.beams.max())
    for row in range(len(ue)):
        beams, total = links.beams[cell[row]], 0.0
        doubt_db2[:] = 0
        for number in range(corners.shape[1]):
            point[:], held = 0, 0.0
            for corner in range(4):
                link = find_link(links, corners[ue[row], number, corner], cell[row])
                share = (shares[ue[row], number, corner] + 1e-3) * (1.0 if link != cell[row] else 1e-6)
                held += share
                for beam in range(beams):
                    entry = links.first[link] + beam
                    point[0, beam] += share * layers.mean_dbm[entry]
                    point[1, beam] += share * layers.expected_dbm[entry]
                    point[2, beam] += share * layers.spread_db[entry]
                    point[3, beam] += share * layers.rate[entry]
            total += held
            for beam in range(beams):  # Welford's update
                apart_db = point[1, beam] / held - found[1, row, beam]
                doubt_db2[beam] += apart_db * apart_db * held * (total - held) / total
                for layer in range(4):
                    found[layer, row, beam] += (point[layer, beam] - held * found[layer, row, beam]) / total
        for beam in range(found.shape[2]):
            if beam < beams:
                found[2, row, beam] = math.sqrt(found[2, row, beam] ** 2 + doubt_db2[beam] / total)
            else:
                found[:, row, beam] = found[:, row, beams - 1]
    return found
