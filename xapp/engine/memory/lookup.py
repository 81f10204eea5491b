"""The memory as the tracker reads it: the terms of a log-likelihood, worked out in advance."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.site import Site
from xapp.engine.memory.headings import HEADINGS
from xapp.engine.memory.layers import Layers
from xapp.engine.memory.links import Links
from xapp.engine.memory.tiles import Tiles
from xapp.engine.runtime.kernels import kernel, step

MEAN, PRECISION, CONSTANT = range(3)  # Columns of the terms: dBm, 1 / spread, and the log-likelihood's constant part.
# A beam that was never reported on a tile is unlikely there, not impossible.
RAREST_RATE = 0.01
# The beams of a cell with several come and go together, so each one's presence is less than a full fact.
PRESENCE_WEIGHT = 0.5
# The traffic that makes a tile and heading half as plausible as the busiest street.
HALF_PLAUSIBLE_TRAFFIC = 0.25
OFF_ROAD_PLAUSIBILITY = 0.02
# A cell level is its best beam's RSRP, or the mean of the best few, as the gNB is set up. This allows for either.
CELL_LEVEL_DOUBT_DB = 2.0


class Lookup(NamedTuple):
    tiles: Tiles
    links: Links
    terms: Floats  # [entry, column]
    level_terms: Floats  # [link, column], for a cell level
    anywhere: Floats  # [beam + cell level, column], off the map
    unheard: Floats  # [beam + cell level, column], on a tile that lacks the cell
    absence: Floats  # [tile + 1], the log-likelihood of hearing nothing
    passable: Floats  # [tile + 1, HEADINGS + 1], log-plausibility of a heading, and last of any
    visits: Floats  # [tile + 1], the most of any of its links
    cell_of_beam: Ints  # [beam + cell level]
    trust: Floats  # [cell], 0 to 1
    changed: Bools  # [cell], since the encoder was trained


def make_lookup(site: Site, tiles: Tiles, links: Links, layers: Layers, trust: Floats, changed: Bools) -> Lookup:
    rows, cells, strongest = len(tiles.ij) + 1, len(site.cells), site.reporting == "strongest"
    cell_of_beam = np.concatenate((site.cell_of_beam, np.arange(cells, dtype=np.int32)))
    zeros = partial(np.zeros, dtype=np.float32)
    lookup = Lookup(
        tiles,
        links,
        terms=zeros((links.entry_count, 3)),
        level_terms=zeros((len(links.cell), 3)),
        anywhere=zeros((len(cell_of_beam), 3)),
        unheard=zeros((len(cell_of_beam), 3)),
        absence=zeros(rows),
        passable=zeros((rows, HEADINGS + 1)),
        visits=zeros(rows),
        cell_of_beam=cell_of_beam,
        trust=trust,
        changed=changed,
    )
    refresh_tiles(lookup, layers, np.arange(-1, rows - 1), strongest)
    lookup.anywhere[:] = np.concatenate((lookup.terms[: site.beam_count], _site_wide_levels(lookup, layers, strongest)))
    presence = np.concatenate(
        (np.where(links.beams == 1, 1, PRESENCE_WEIGHT)[site.cell_of_beam], [PRESENCE_WEIGHT] * cells)
    )
    lookup.unheard[:] = lookup.anywhere
    lookup.unheard[:, CONSTANT] = np.log(lookup.anywhere[:, PRECISION]) + strongest * presence * np.log(RAREST_RATE)
    return lookup


@kernel
def refresh_tiles(lookup: Lookup, layers: Layers, tiles: Ints, strongest: bool) -> None:
    """Bring the lookup up to date after the layers on some tiles, or the trust, have changed."""
    links = lookup.links
    for tile in tiles:
        link, absence, visits = links.head[tile], 0.0, 0.0
        while link >= 0:
            absence -= lookup.trust[links.cell[link]] * _refresh_link(lookup, layers, link, strongest)
            visits, link = max(visits, layers.visits[link]), links.next[link]
        lookup.absence[tile], lookup.visits[tile] = absence, visits
        for heading in range(HEADINGS + 1):
            traffic = layers.traffic[tile, heading] if heading < HEADINGS else layers.traffic[tile].max()
            lookup.passable[tile, heading] = math.log(
                OFF_ROAD_PLAUSIBILITY + traffic / (traffic + HALF_PLAUSIBLE_TRAFFIC)
            )


@step
def _refresh_link(lookup: Lookup, layers: Layers, link: int, strongest: bool) -> float:
    """Each beam turns up as a Poisson event, so the cost of a report follows the beams in it.

    Returns how much it counts against the tile if none does.
    """
    first, beams = lookup.links.first[link], lookup.links.beams[lookup.links.cell[link]]
    presence = strongest * (1.0 if beams == 1 else PRESENCE_WEIGHT)
    level_dbm, spreads_db, heard, rates = -np.inf, 0.0, 0.0, 0.0
    for entry in range(first, first + beams):
        spread_db, rate = layers.spread_db[entry], layers.rate[entry]
        lookup.terms[entry, MEAN], lookup.terms[entry, PRECISION] = layers.mean_dbm[entry], 1 / spread_db
        lookup.terms[entry, CONSTANT] = presence * math.log(np.float32(rate + RAREST_RATE)) - math.log(spread_db)
        level_dbm, heard = max(level_dbm, layers.expected_dbm[entry]), max(heard, rate)
        spreads_db, rates = spreads_db + spread_db, rates + rate
    spread_db = math.sqrt((spreads_db / beams) ** 2 + CELL_LEVEL_DOUBT_DB**2)
    lookup.level_terms[link, MEAN], lookup.level_terms[link, PRECISION] = level_dbm, 1 / spread_db
    # The cell's other beams were not asked for, so they are not absent.
    lookup.level_terms[link, CONSTANT] = strongest * PRESENCE_WEIGHT * (
        math.log(heard + RAREST_RATE) + rates - heard
    ) - math.log(spread_db)
    return presence * rates


def _site_wide_levels(lookup: Lookup, layers: Layers, strongest: bool) -> Floats:
    """Over the whole site the best beam is not one beam, so a cell level's terms come from the tiles'."""
    links, cells = lookup.links, len(lookup.trust)
    heard = np.maximum.reduceat(layers.rate, links.first)
    weight = (heard * (layers.visits >= 1) + 1e-6) * np.where(links.tile < 0, 1e-6, 1)

    def mean(values: Floats) -> Floats:
        return np.bincount(links.cell, weight * values) / np.bincount(links.cell, weight)

    level_dbm, precision = lookup.level_terms[:, MEAN], lookup.level_terms[:, PRECISION]
    usual_dbm = mean(level_dbm)
    spread_db = np.sqrt(mean((level_dbm - usual_dbm[links.cell]) ** 2 + precision**-2))
    share = np.bincount(links.cell[cells:], heard[cells:], cells) / len(lookup.tiles.ij)
    others = np.add.reduceat(layers.rate[: links.beams.sum()], links.first[:cells]) - share
    constant = strongest * PRESENCE_WEIGHT * (np.log(share + RAREST_RATE) + others) - np.log(spread_db)
    return np.column_stack((usual_dbm, 1 / spread_db, constant))
