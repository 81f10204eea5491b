"""Questions about the site and its memory."""

import io
import tarfile
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from xapp.data.arrays import Ints
from xapp.data.site import Site
from xapp.engine.memory.memory import Memory
from xapp.engine.memory.tiles import tile_at
from xapp.service.core import answers
from xapp.service.core.errors import InvalidError, NotFoundError
from xapp.service.core.lifecycle.loaded_model import LoadedModel
from xapp.service.core.state.shared_memory import TRAINED

_RING = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2  # Anticlockwise, as GeoJSON wants.


def point(site: Site, x_m: float, y_m: float) -> answers.Point:
    lat, lon = site.origin.to_degrees(np.array([x_m, y_m])).round(7).tolist() if site.origin else (None, None)
    return answers.Point(x_m=x_m, y_m=y_m, lat=lat, lon=lon)


def beams_of_cell(site: Site, cell: str, beam: int | None = None) -> slice:
    """All of them, or the one given."""
    if cell not in site.cell_index:
        raise NotFoundError("The site has no such cell. GET /v1/site lists them.")
    beams = site.beams_of(site.cell_index[cell])
    if beam is not None and beam >= beams.stop - beams.start:
        raise NotFoundError(f"That cell's beams are 0 to {beams.stop - beams.start - 1}.")
    return beams if beam is None else slice(beams.start + beam, beams.start + beam + 1)


def footprint_entries(memory: Memory, cell: str, beam: int | None) -> tuple[Ints, Ints]:
    """A cell's links that have evidence, and their entries for one beam or all. Shapes: [link], [link, beam]."""
    beams, index = beams_of_cell(memory.site, cell, beam), memory.site.cell_index[cell]
    held = memory.footprint(index)
    return held, memory.links.first[held, None] + np.arange(beams.start, beams.stop) - memory.site.first_beam[index]


@dataclass(frozen=True)
class MapQueries:
    loaded: LoadedModel

    def site(self) -> answers.SiteInfo:
        engine, tiles = self.loaded.engine, self.loaded.engine.memory.tiles
        low_m = (tiles.centres_m.min(axis=0) - tiles.grid_m / 2).tolist()
        high_m = (tiles.centres_m.max(axis=0) + tiles.grid_m / 2).tolist()
        return answers.SiteInfo(
            **dict(engine.site),
            extent=answers.Extent(min_x_m=low_m[0], min_y_m=low_m[1], max_x_m=high_m[0], max_y_m=high_m[1]),
            model_version=engine.model.version,
            provider=engine.encoder.provider,
        )

    def tile_at_degrees(self, lat: float, lon: float) -> answers.Tile:
        origin = self.loaded.engine.site.origin
        if origin is None:
            raise InvalidError("The site has no origin, so ask with x_m and y_m.")
        return self.tile(*origin.to_metres(np.array([lat, lon])).tolist())

    def tile(self, x_m: float, y_m: float) -> answers.Tile:
        site, memory = self.loaded.engine.site, self.loaded.engine.memory.view()
        rows, layers = tile_at(memory.tiles, np.array([[x_m, y_m]])), memory.layers
        if not memory.has_evidence(rows)[0]:
            return answers.Tile(**dict(point(site, x_m, y_m)), known=False, evidence=0, beams=[])
        centre_m, evidence = memory.tiles.centres_m[rows[0]].tolist(), float(memory.lookup.visits[rows[0]])
        held = memory.links.held_by(rows)[1]
        held = held[np.argsort(memory.links.cell[held])]
        entries, numbers = memory.links.entries(held), memory.links.entries(memory.links.cell[held])
        values = np.stack(
            [layer[entries] for layer in (layers.expected_dbm, layers.spread_db, layers.rate, layers.weight)], axis=1
        )
        beams = [
            answers.TileBeam(cell=cell, beam=beam, rsrp_dbm=rsrp_dbm, spread_db=spread_db, rate=rate, evidence=weight)
            for (cell, beam), (rsrp_dbm, spread_db, rate, weight) in zip(
                (site.beam_names[n] for n in numbers), values.astype(float).round(2).tolist(), strict=True
            )
        ]
        beams.sort(key=lambda beam: -beam.rsrp_dbm)
        return answers.Tile(**dict(point(site, *centre_m)), known=True, evidence=round(evidence, 2), beams=beams)

    def layer(self, cell: str, beam: int | None) -> dict[str, Any]:
        """GeoJSON squares with one beam's RSRP or, with no beam given, that of the cell's best on each."""
        site, memory = self.loaded.engine.site, self.loaded.engine.memory.view()
        held, entries = footprint_entries(memory, cell, beam)
        rows, tiles = memory.links.tile[held], memory.tiles
        rsrp_dbm, weight = memory.layers.expected_dbm[entries], memory.layers.weight[entries]
        shown = rsrp_dbm.argmax(axis=1)
        rings = (tiles.ij[rows, None] + _RING) * tiles.grid_m
        rings = site.origin.to_degrees(rings)[..., ::-1].round(7) if site.origin else rings
        rsrp_dbm, weight = (values[np.arange(len(rows)), shown].astype(float).round(1) for values in (rsrp_dbm, weight))
        features = [
            {
                "type": "Feature",
                "geometry": {"type": "Polygon", "coordinates": [ring]},
                "properties": {"beam": number, "rsrp_dbm": level_dbm, "evidence": evidence},
            }
            for ring, number, level_dbm, evidence in zip(
                rings.tolist(), (shown + (beam or 0)).tolist(), rsrp_dbm.tolist(), weight.tolist(), strict=True
            )
        ]
        return {
            "type": "FeatureCollection",
            "cell": cell,
            "units": "degrees" if site.origin else "metres",
            "features": features,
        }

    def status(self) -> answers.MemoryStatus:
        engine, shared, drift = self.loaded.engine, self.loaded.memory, self.loaded.engine.memory.drift
        cells = zip(
            engine.site.cells,
            drift.score.round(2).tolist(),
            drift.relearning.tolist(),
            drift.changes.tolist(),
            strict=True,
        )
        return answers.MemoryStatus(
            model_version=engine.model.version,
            learning=shared.learning,
            frozen=shared.frozen,
            tiles=len(engine.memory.tiles.ij),
            cells=[
                answers.CellDrift(cell=cell.id, score=score, relearning=flag, changes=changes)
                for cell, score, flag, changes in cells
            ],
            saved=[TRAINED, *shared.saved.hourly()],
        )

    def export(self) -> bytes:
        """The model with the memory as it is now: a model folder's files, in a tar archive."""
        model, archive = self.loaded.engine.model, io.BytesIO()
        with tempfile.TemporaryDirectory() as scratch, tarfile.open(fileobj=archive, mode="w") as tar:
            replace(model, memory=self.loaded.memory.copy()).adapted().save(Path(scratch, "model"))
            for path in sorted(Path(scratch, "model").iterdir()):
                tar.add(path, path.name)
        return archive.getvalue()
