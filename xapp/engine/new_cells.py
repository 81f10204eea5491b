"""Adding cells to a trained model. The encoder goes by their geometry, and the memory learns them as they are heard."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from xapp.data.arrays import Floats
from xapp.data.errors import InputError, describe
from xapp.data.files.model_folder import FORMAT_VERSION
from xapp.data.site import Cell, CellNotes, Site
from xapp.engine.encoder import geometry
from xapp.engine.encoder.encoder import EncoderTables
from xapp.engine.encoder.geometry import Masts
from xapp.engine.memory.drift import Drift
from xapp.engine.memory.layers import OF_ENTRIES
from xapp.engine.memory.links import make_links
from xapp.engine.memory.memory import Memory
from xapp.engine.model import ENCODER_TABLES, Model


def with_cells(model: Model, notes: Sequence[CellNotes]) -> Model:
    """The model with those of the cells that it lacks. All that it has learned stays."""
    if model.stored.format_version < FORMAT_VERSION:
        raise InputError("a model of format 1 cannot take new cells; train it again")
    tables = EncoderTables.from_bytes(model.stored.files[ENCODER_TABLES])
    if tables.raw_tokens:
        raise InputError("a model of the paper preset cannot take new cells; train it again")
    site = _extended_site(model.site, [cell for cell in notes if cell.id not in model.site.cell_index])
    stored = replace(
        model.stored,
        description=model.stored.description | {"site": site.model_dump(mode="json", exclude_none=True)},
        files={**model.stored.files, ENCODER_TABLES: _extended_tables(tables, model.site, site).to_bytes()},
    )
    return replace(model, memory=_extended_memory(model.memory, site), stored=stored).adapted()


def _extended_site(site: Site, notes: Sequence[CellNotes]) -> Site:
    if not notes:
        raise InputError("the model has all of these cells already")
    try:
        cells = [
            Cell.model_validate(cell.model_dump() | {"beams": cell.beams or len(cell.beam_azimuths_deg or ()) or None})
            for cell in notes
        ]
        extended = Site.model_validate(site.model_dump() | {"cells": (*site.cells, *cells)})
    except ValidationError as error:
        raise InputError(f"a new cell needs its number of beams, and must fit the site: {describe(error)}") from error
    if unplaced := [cell.id for cell in cells if site.position_m(cell) is None]:
        raise InputError(f"cell {unplaced[0]} needs a position: x_m and y_m or, if the site has an origin, lat and lon")
    return extended


def _extended_tables(tables: EncoderTables, old: Site, site: Site) -> EncoderTables:
    """Training may have mended the old cells' records, so those are taken from its tables."""
    masts, known, cells = Masts.of(site), tables.geometry, len(old.cells)
    kept = np.concatenate((np.arange(old.beam_count), site.beam_count + np.arange(cells)))
    masts.position_m[:cells], masts.direction[kept] = known.masts.position_m, known.masts.direction
    footprints = _guessed_footprints(masts, known.footprints[0], known.units.length_m)
    footprints[kept] = known.footprints[0]
    return replace(
        tables,
        geometry=known._replace(masts=masts, footprints=footprints[None]),
        vectors=np.pad(tables.vectors, ((0, len(site.cells) - cells), (0, 0))),
    )


def _guessed_footprints(masts: Masts, known: Floats, length_m: float) -> Floats:
    """In front of each beam, as wide as a cell's reach, and resting on no report."""
    footprints = np.zeros((len(masts.cell_of_beam), known.shape[1]))
    footprints[:, : geometry.MIDDLE_Y + 1] = masts.position_m[masts.cell_of_beam] + length_m * masts.direction
    footprints[:, geometry.USUAL_DBM] = np.median(known[:, geometry.USUAL_DBM])
    footprints[:, [geometry.SCATTER_XX, geometry.SCATTER_YY]] = length_m**2
    return footprints


def _extended_memory(memory: Memory, site: Site) -> Memory:
    """No tile holds a new cell yet. Over the whole site it sounds like an average one."""
    old, layers = memory.site, memory.layers
    cells, beams = len(old.cells), old.beam_count
    more_cells, more_beams = len(site.cells) - cells, site.beam_count - beams
    first = {name: float(np.median(getattr(layers, name)[:beams])) for name in OF_ENTRIES} | {"rate": 0.0}
    layers = layers._replace(
        **{name: np.insert(getattr(layers, name), beams, np.full(more_beams, first[name])) for name in OF_ENTRIES},
        visits=np.insert(layers.visits, cells, np.zeros(more_cells)),
    )
    drift = Drift.none(len(site.cells))
    for name in ("score", "relearning", "changes"):
        getattr(drift, name)[:cells] = getattr(memory.drift, name)
    links = make_links(site.first_beam, memory.links.tile[cells:], memory.links.cell[cells:], len(memory.tiles.ij))
    return Memory(site, memory.tiles, links, layers, drift)
