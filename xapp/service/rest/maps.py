"""The site, its map, and control over what the map learns."""

from typing import Annotated

from fastapi import Query, Response
from pydantic import BaseModel, Field
from pydantic_core import to_json

from xapp.data.files.report_files import MAX_COORDINATE_M
from xapp.service.core import answers
from xapp.service.core.errors import InvalidError
from xapp.service.core.state.shared_memory import TRAINED
from xapp.service.rest.wiring import TheService, router

routes, admin_routes = router("Map", "read"), router("Memory and model", "admin")

Metres = Annotated[float | None, Query(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M, examples=[310])]
_LAYER_EXAMPLE = {
    "type": "FeatureCollection",
    "cell": "105",
    "units": "metres",
    "features": [
        {
            "type": "Feature",
            "geometry": {"type": "Polygon", "coordinates": [[[0, 0], [5, 0], [5, 5], [0, 5], [0, 0]]]},
            "properties": {"beam": 7, "rsrp_dbm": -71.5, "evidence": 41.0},
        }
    ],
}


class Rollback(BaseModel):
    to: str = Field(TRAINED, description="One of the names under `saved` in GET /v1/memory.")


@routes.get("/site", response_model_exclude_none=True)
def site(service: TheService) -> answers.SiteInfo:
    """The cells, the map's extent, and the model being served."""
    return service.map.site()


@routes.get("/map", response_model_exclude_none=True)
def tile(
    service: TheService,
    x_m: Metres = None,
    y_m: Metres = None,
    lat: Annotated[float | None, Query(ge=-90, le=90)] = None,
    lon: Annotated[float | None, Query(ge=-180, le=180)] = None,
) -> answers.Tile:
    """The beams of the tile at a point, and how much evidence it has."""
    if x_m is not None and y_m is not None and lat is None and lon is None:
        return service.map.tile(x_m, y_m)
    if lat is not None and lon is not None and x_m is None and y_m is None:
        return service.map.tile_at_degrees(lat, lon)
    raise InvalidError("Give x_m and y_m, or lat and lon.")


@routes.get(
    "/map/layer",
    response_class=Response,
    responses={200: {"content": {"application/geo+json": {"example": _LAYER_EXAMPLE}}}},
)
def layer(
    service: TheService,
    cell: Annotated[str, Query(examples=["105"])],
    beam: Annotated[int | None, Query(ge=0, description="Default: the cell's best beam on each tile.")] = None,
) -> Response:
    """A whole layer as GeoJSON: in degrees if the site has an origin, else in its metres."""
    return Response(to_json(service.map.layer(cell, beam)), media_type="application/geo+json")


@routes.get("/memory", tags=["Memory and model"])
def memory(service: TheService) -> answers.MemoryStatus:
    """Whether the memory is learning, and how well each cell matches it."""
    return service.map.status()


@admin_routes.post("/memory/freeze")
def freeze(service: TheService) -> answers.MemoryStatus:
    """Stops learning on all replicas, within about a second."""
    service.loaded.memory.freeze(True)
    return service.map.status()


@admin_routes.post("/memory/resume")
def resume(service: TheService) -> answers.MemoryStatus:
    """Lets the memory learn again."""
    service.loaded.memory.freeze(False)
    return service.map.status()


@admin_routes.post("/memory/rollback")
def roll_back(service: TheService, body: Rollback | None = None) -> answers.MemoryStatus:
    """Returns all replicas to the trained memory, or to one that this replica has saved."""
    service.loaded.memory.roll_back(body.to if body else TRAINED)
    return service.map.status()


@admin_routes.get("/memory/export", response_class=Response, responses={200: {"content": {"application/x-tar": {}}}})
def export(service: TheService) -> Response:
    """The model with today's memory, as a tar archive of a model folder's files."""
    headers = {"Content-Disposition": 'attachment; filename="model.tar"'}
    return Response(service.map.export(), media_type="application/x-tar", headers=headers)


@admin_routes.post("/model/reload", response_model_exclude_none=True)
def reload_model(service: TheService) -> answers.SiteInfo:
    """Loads the model folder now, and says why if the model is refused. The folder is also watched."""
    service.reload()
    return service.map.site()
