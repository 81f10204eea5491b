"""On the shipped district, where each tile holds only the cells heard there."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from xapp.data.connections import Connections
from xapp.data.errors import InputError
from xapp.data.files.site_folder import read_traffic
from xapp.data.site import CellNotes, Site
from xapp.engine import track_bytes
from xapp.engine.engine import Engine
from xapp.engine.memory.layers import OF_ENTRIES, OF_TILES
from xapp.engine.memory.links import appended, make_links
from xapp.engine.memory.memory import Memory
from xapp.engine.memory.tiles import make_tiles, tile_at
from xapp.engine.model import Model
from xapp.engine.new_cells import with_cells
from xapp.engine.offline import Question, adapt, locate
from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracks import newest_slots

MODELS = Path(__file__).parents[2] / "models"


@pytest.fixture
def district():
    return Engine(Model.load(MODELS / "district"))


@pytest.fixture(scope="module")
def reports():
    return Connections.of(*read_traffic(MODELS / "district-sample", Model.load(MODELS / "district").site)).reports


def without(memory, tiles):
    links, cells = memory.links, len(memory.site.cells)
    rows = np.flatnonzero(~tiles)
    kept = np.flatnonzero((links.tile < 0) | np.isin(links.tile, rows))
    layers = memory.layers._replace(
        **{name: getattr(memory.layers, name)[links.entries(kept)] for name in OF_ENTRIES},
        visits=memory.layers.visits[kept],
        **{name: getattr(memory.layers, name)[np.append(rows, -1)] for name in OF_TILES},
    )
    tile = np.searchsorted(rows, links.tile[kept[cells:]])
    links = make_links(memory.site.first_beam, tile, links.cell[kept[cells:]], len(rows))
    return Memory(memory.site, make_tiles(memory.tiles.grid_m, memory.tiles.ij[rows]), links, layers)


def test_a_tile_holds_few_cells_and_a_snapshot_keeps_them(district):
    memory = district.memory
    assert len(memory.links.cell) < 0.5 * len(memory.tiles.ij) * len(memory.site.cells)
    reopened, points_m = Memory.from_bytes(memory.site, memory.to_bytes()), memory.tiles.centres_m[::7] + 3
    np.testing.assert_array_equal(*(each.at(each.layers.expected_dbm, points_m) for each in (reopened, memory)))


@pytest.mark.parametrize("method", ["map", "diffusion"])
def test_only_the_cells_within_reach_are_forecast(district, reports, method):
    some = reports.take(np.arange(300))
    rsrp_dbm = locate(district, some, Question(beams=method)).rsrp_dbm
    assert np.isfinite(rsrp_dbm[some.report_of_entry, some.beam]).all()
    assert 0.1 < np.isfinite(rsrp_dbm).mean() < 0.7


def test_streets_and_buildings_that_training_never_saw_join_the_map(district, reports):
    found, memory = locate(district, reports, Question()).estimates, district.memory
    middle_m = np.median(found.position_m[found.indoor < 0.1], axis=0)
    unseen = without(memory, tiles=np.hypot(*(memory.tiles.centres_m - middle_m).T) < 250)
    inside = np.hypot(*(found.position_m - middle_m).T) < 200
    streets_m, buildings_m = (found.position_m[inside & kind] for kind in (found.indoor < 0.1, found.indoor > 0.9))
    assert (tile_at(unseen.tiles, streets_m) < 0).all()
    adapt(Engine(replace(district.model, memory=unseen)), reports)
    assert unseen.has_evidence(tile_at(unseen.tiles, streets_m)).mean() > 0.25  # From 90 s of traffic.
    assert (tile_at(unseen.tiles, buildings_m) >= 0).mean() > 0.25


def test_a_new_cell_is_read_by_its_geometry_and_joins_the_map(district, reports, tmp_path):
    site = district.site
    busiest = int(np.bincount(site.cell_of_beam[reports.beam]).argmax())
    twin = CellNotes(**site.cells[busiest].model_dump() | {"id": "new"})
    with_cells(district.model, [site.cells[0], twin]).save(tmp_path / "model")
    engine = Engine(Model.load(tmp_path / "model"))
    assert [cell.id for cell in engine.site.cells] == [*site.cell_index, "new"]
    before = locate(district, reports, Question()).estimates.position_m
    np.testing.assert_allclose(
        locate(engine, reports.renumbered(site, engine.site), Question()).estimates.position_m, before, atol=0.01
    )

    renamed = [twin if number == busiest else cell for number, cell in enumerate(site.cells)]
    heard = reports.renumbered(Site.model_validate(site.model_dump() | {"cells": [*map(dict, renamed)]}), engine.site)
    entries = np.flatnonzero(heard.beam >= site.beam_count)
    rows = heard.report_of_entry[entries]
    assert np.isfinite(locate(engine, heard.take(rows[:5]), Question(beams="diffusion")).rsrp_dbm[:, -1]).all()
    found = locate(engine, heard, Question()).estimates
    assert np.median(np.hypot(*(found.position_m - before)[rows].T)) < 40
    adapt(engine, heard)
    mapped_dbm = engine.memory.at(engine.memory.layers.mean_dbm, found.position_m[rows])
    error_db = (mapped_dbm[np.arange(len(rows)), heard.beam[entries]] - heard.rsrp_dbm[entries])[
        found.indoor[rows] < 0.1
    ]
    assert np.isfinite(error_db).mean() > 0.4
    assert np.nanmedian(np.abs(error_db)) < 4.5


@pytest.mark.parametrize(
    ("cell", "cause"),
    [({"id": "1"}, "already"), ({"id": "x", "beams": 8}, "position"), ({"id": "x", "x_m": 0, "y_m": 0}, "beams")],
)
def test_a_cell_that_cannot_be_added_is_refused_with_the_cause(district, cell, cause):
    with pytest.raises(InputError, match=cause):
        with_cells(district.model, [CellNotes(**cell)])


def test_a_stored_track_is_small_and_goes_on_as_if_it_had_not_been(district, reports):
    kept, stored = (district.track_format.new(reports.ue_ids) for _ in range(2))
    sizes = []
    for step in district.tracker.steps(kept, reports):
        list(district.tracker.steps(stored, reports.take(step.batch)))
        packed = track_bytes.pack(stored, step.rows)
        found, expected = (Estimates.of(each, step.rows, newest_slots(each, step.rows)) for each in (stored, kept))
        np.testing.assert_equal(vars(found), vars(expected))
        for values in stored:
            values[step.rows] = 7
        track_bytes.unpack(stored, step.rows, packed)
        sizes += map(len, packed)
    assert max(sizes) < 5120  # Redis then allocates no more than that.


def test_appending_leaves_earlier_arrays_as_they_were():
    first = appended(np.arange(80), np.array([80]))
    second, rival = appended(first, np.array([81])), appended(first, np.array([-1]))
    assert np.shares_memory(first, second)
    assert (first[-1], second[-1], rival[-1]) == (80, 81, -1)
