"""The online update of the memory: a moving average on each tile, and relearning for a cell that has changed."""

from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.reports import Reports
from xapp.engine.memory.drift import TURNS, Change, Comparison
from xapp.engine.memory.evidence import Evidence
from xapp.engine.memory.growth import grow_links, grow_tiles
from xapp.engine.memory.headings import heading_bins
from xapp.engine.memory.lookup import MEAN
from xapp.engine.memory.memory import Memory
from xapp.engine.memory.patterns import Hearings
from xapp.engine.memory.tiles import blend_at, tile_at
from xapp.engine.runtime.kernels import kernel

# The paper's gamma of 0.99: a full tile forgets a hundredth for each report.
HORIZON = 100.0
# A trained value counts for this many times its evidence. It was placed with cues and hindsight, and
# a live position has neither, so a memory that weighed them alike would drift after its own answers.
TRAINED_WORTH = 8.0
LEAST_EVIDENCE = 1.0
GUESS_WORTH = 2.0  # Of what was known of a cell before it changed.
# However long a UE stays, it gives a tile this many reports, until it has been away this long.
REPORTS_PER_PASS, AWAY_S = 4, 60.0
RECENT_UES = 4  # UEs that a tile remembers.
# A trusted cell's error is cut off at this many spreads.
CLIP = 3.0
TRAFFIC_PER_REPORT = 0.01
LEAST_SPREAD_DB = 0.3


class _Placed(NamedTuple):
    """Reports, each shared out over the four tiles around it."""

    reports: Reports
    hearings: Hearings
    corners: Ints  # [report, 4]
    shares: Floats  # [report, 4]
    links: Ints  # [hearing, 4]
    entries: Ints  # [entry, 4]

    @property
    def entry_shares(self) -> Floats:
        return self.shares[self.reports.report_of_entry]


class Learner:
    """Applies evidence to a memory. The same evidence in the same order gives the same memory."""

    def __init__(self, memory: Memory) -> None:
        self.memory = memory
        # Per tile and recent UE: its key, when it was last seen there in ms, and its reports since it came.
        self._recent_ues = np.zeros((0, RECENT_UES, 3), np.int64)

    def learn(self, evidence: Evidence) -> None:
        memory, position_m = self.memory, evidence.motion[:, :2]
        grow_tiles(memory, np.concatenate((position_m, evidence.latent_at_m)))
        self._learn_embeddings(evidence)
        if (missing := len(memory.tiles.ij) - len(self._recent_ues)) > 0:
            self._recent_ues = np.pad(self._recent_ues, ((0, missing), (0, 0), (0, 0)))
        tile, time_ms = tile_at(memory.tiles, position_m), (evidence.time_s * 1000).astype(np.int64)
        if not len(accepted := np.flatnonzero(_accepted(self._recent_ues, tile, evidence.ue_key, time_ms))):
            return
        placed, tile = self._place(evidence.reports.take(accepted), position_m[accepted]), tile[accepted]
        mean_dbm, spread_db = (
            (placed.entry_shares * layer[placed.entries]).sum(axis=1)
            for layer in (memory.layers.mean_dbm, memory.layers.spread_db)
        )
        error_db = placed.reports.rsrp_dbm - mean_dbm
        if changed := memory.drift.observe(self._compare(placed, tile, error_db, spread_db)):
            self._forget(changed)
        else:
            self._learn_levels(placed, error_db, spread_db)
            self._learn_presence(placed)
            self._learn_expected(placed)
            self._learn_traffic(placed, evidence.motion[accepted, 2:])
        memory.refresh(np.unique(placed.corners))

    def _place(self, reports: Reports, position_m: Floats) -> _Placed:
        memory, site = self.memory, self.memory.site
        hearings, (corners, shares) = Hearings.of(reports, site, memory.patterns), blend_at(memory.tiles, position_m)
        links = grow_links(memory, corners[hearings.report], hearings)
        number = reports.beam - site.first_beam[hearings.cell[hearings.of_entry]]
        entries = memory.links.first[links[hearings.of_entry]] + number[:, None]
        return _Placed(reports, hearings, corners, shares, links, entries)

    def _compare(self, placed: _Placed, tile: Ints, error_db: Floats, spread_db: Floats) -> Comparison:
        site, layers, links = self.memory.site, self.memory.layers, self.memory.links
        reports, hearings = placed.reports, placed.hearings
        error_db, misfit = (
            np.bincount(hearings.of_entry, values) / np.bincount(hearings.of_entry)
            for values in (error_db, np.minimum(np.abs(error_db) / spread_db, 5))
        )
        cell, first = hearings.cell[hearings.of_entry], links.first[links.find(tile[hearings.report], hearings.cell)]
        turned = (reports.beam - site.first_beam[cell] - TURNS[:, None]).clip(0, links.beams[cell] - 1)
        squares_db2 = (reports.rsrp_dbm - layers.expected_dbm[first[hearings.of_entry] + turned]) ** 2
        turned_db2 = np.array([np.bincount(cell, each, len(site.cells)) for each in squares_db2], float)
        # Probed beams are the network's choice, so a cell that is not probed is not missing.
        report, held = links.held_by(tile if site.reporting == "strongest" else tile[:0])
        chance = layers.rate[links.padded_entries(held).T].max(axis=0)
        return Comparison(
            reports.ue, hearings.report, hearings.cell, error_db, misfit, turned_db2, report, links.cell[held], chance
        )

    def _forget(self, change: Change) -> None:
        """Shift and turn a changed cell's whole map, unvisited tiles too, and keep it as a first guess."""
        layers, links, lookup = self.memory.layers, self.memory.links, self.memory.lookup
        own, number = np.flatnonzero(links.cell == change.cell), np.arange(links.beams[change.cell])
        turned = (number - change.turn).clip(0, number[-1])
        entries, source = links.first[own, None] + number, links.first[own, None] + turned
        for layer in (layers.mean_dbm, layers.expected_dbm):
            layer[entries] = layer[source] + change.level_db
        for layer in (layers.spread_db, layers.rate):
            layer[entries] = layer[source]
        for terms in (lookup.anywhere, lookup.unheard):
            terms[entries[0]] = terms[source[0]]  # The site-wide link comes first.
            terms[lookup.cell_of_beam == change.cell, MEAN] += change.level_db
        layers.weight[entries] = np.minimum(layers.weight[source], GUESS_WORTH)
        layers.visits[own] = np.minimum(layers.visits[own], GUESS_WORTH)

    def _learn_levels(self, placed: _Placed, error_db: Floats, spread_db: Floats) -> None:
        layers, entries, shares = self.memory.layers, placed.entries, placed.entry_shares
        relearning = self.memory.drift.relearning[placed.hearings.cell[placed.hearings.of_entry]]
        cut_db = error_db.clip(-CLIP * spread_db, CLIP * spread_db)
        _add(layers.weight, entries, shares)
        weight, error_db = layers.weight[entries], np.where(relearning, error_db, cut_db)
        _add(layers.mean_dbm, entries, shares * error_db[:, None] / (weight + LEAST_EVIDENCE / 2))
        wider_db = ~relearning * (1.25 * np.abs(cut_db) - spread_db)
        _add(layers.spread_db, entries, shares * wider_db[:, None] / (weight + HORIZON))
        layers.spread_db[entries] = np.maximum(layers.spread_db[entries], LEAST_SPREAD_DB)
        layers.weight[entries] = np.minimum(weight, HORIZON)

    def _learn_presence(self, placed: _Placed) -> None:
        """Every beam of a visited tile grows rarer, and those that were reported make up for it."""
        layers, links = self.memory.layers, self.memory.links
        tiles, place = np.unique(placed.corners, return_inverse=True)
        place_of_link, held = links.held_by(tiles)
        added = np.bincount(place.ravel(), placed.shares.ravel())[place_of_link]
        layers.visits[held] += added
        kept = 1 - added / (layers.visits[held] + LEAST_EVIDENCE)
        layers.rate[links.entries(held)] *= np.repeat(kept, links.beams[links.cell[held]])
        visits = layers.visits[placed.links[placed.hearings.of_entry]]
        _add(layers.rate, placed.entries, placed.entry_shares / (visits + LEAST_EVIDENCE))
        layers.visits[held] = np.minimum(layers.visits[held], HORIZON)

    def _learn_expected(self, placed: _Placed) -> None:
        layers, links, hearings = self.memory.layers, self.memory.links, placed.hearings
        if self.memory.site.reporting == "probed":
            layers.expected_dbm[placed.entries] = layers.mean_dbm[placed.entries]
            return
        entries, shares = links.padded_entries(placed.links), placed.shares[hearings.report]
        error_db = hearings.completed_dbm - np.einsum("hc,hcb->hb", shares, layers.expected_dbm[entries])
        error_db *= np.arange(entries.shape[2]) < links.beams[hearings.cell, None]
        _, link = np.unique(placed.links, return_inverse=True)
        evidence = np.maximum(layers.visits[placed.links], np.bincount(link.ravel(), shares.ravel())[link])
        _add(layers.expected_dbm, entries, (shares / (evidence + LEAST_EVIDENCE / 2))[..., None] * error_db[:, None])

    def _learn_traffic(self, placed: _Placed, velocity_mps: Floats) -> None:
        traffic = self.memory.layers.traffic
        gain = TRAFFIC_PER_REPORT * placed.shares / (1 + traffic[placed.corners].sum(axis=2)) ** 2
        np.add.at(traffic, (placed.corners, heading_bins(velocity_mps.astype(float))[:, None]), gain)

    def _learn_embeddings(self, evidence: Evidence) -> None:
        tile = tile_at(self.memory.tiles, evidence.latent_at_m)
        # One vector a tile at a time, so that a crowd standing on it moves it no faster than a passer-by.
        rows, first = np.unique(tile, return_index=True)
        rows, first, embedding = rows[rows >= 0], first[rows >= 0], self.memory.layers.embedding
        embedding[rows] += (evidence.latent[first] - embedding[rows]) / HORIZON


def _add(layer: Floats, entries: Ints, values: Floats) -> None:
    """Entries may repeat. Flat arrays of the layer's own type take numpy's quick way."""
    np.add.at(layer, entries.ravel(), values.astype(np.float32).ravel())


@kernel
def _accepted(recent_ues: Ints, tile: Ints, ue_key: Ints, time_ms: Ints) -> Bools:
    """Which reports their tiles accept."""
    accepted = np.zeros(len(tile), np.bool_)
    for report in range(len(tile)):
        if tile[report] < 0:
            continue
        here, place, given = recent_ues[tile[report]], RECENT_UES - 1, 0
        for slot in range(RECENT_UES):
            if here[slot, 0] == ue_key[report]:
                place = slot
                given = here[slot, 2] if abs(time_ms[report] - here[slot, 1]) < 1000 * AWAY_S else 0
        for slot in range(place, 0, -1):
            for column in range(3):
                here[slot, column] = here[slot - 1, column]
        here[0, 0], here[0, 1], here[0, 2] = ue_key[report], time_ms[report], given + 1
        accepted[report] = given < REPORTS_PER_PASS
    return accepted
