"""What the live map asks for, in columns and in metres."""

import time
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from pydantic_core import to_json

from xapp.service.core.queries.map_queries import footprint_entries
from xapp.service.diagnosis import ABOUT_REFUSALS, NodeState, about_ric
from xapp.service.rest.wiring import TheService, router

MOST_UES = 3000

routes, open_routes = router("Live map", "read", "/ui"), APIRouter(prefix="/ui")


def _json(content: Any) -> Response:
    return Response(to_json(content), media_type="application/json")


@open_routes.get("/access")
async def access(service: TheService) -> dict[str, bool]:
    return {"needs_token": service.access.needs_token}


@routes.get("/status")
def status(service: TheService) -> dict[str, Any]:
    """The counts are this replica's."""
    metrics, settings = service.metrics, service.settings
    last_s = metrics.total(metrics.last_report)
    engine = None if settings.record_only else service.loaded.engine
    refused, nodes = metrics.by_label(metrics.refused), metrics.node_states()
    return {
        "now_s": time.time(),
        "accepted": metrics.total(metrics.accepted),
        "refused": refused,
        "hints": {reason: ABOUT_REFUSALS[reason] for reason in refused if reason in ABOUT_REFUSALS},
        "ric_warnings": list(about_ric(metrics.by_label(metrics.ric_manager_up), nodes)),
        "silent_nodes": sum(state == NodeState.SILENT for state in nodes.values()),
        "dropped_beams": metrics.by_label(metrics.dropped_beams),
        "last_report_age_s": time.time() - last_s if last_s else None,
        "active_ues": metrics.total(metrics.active_ues),
        "advice_judged": metrics.total(metrics.advice_judged),
        "advice_capacity": metrics.by_label(metrics.advice_capacity),
        "expiry_s": settings.expiry_s,
        "trouble": service.not_ready,
        "model": engine and engine.model.version,
        "device": engine and engine.encoder.provider.removesuffix("ExecutionProvider"),
    }


@routes.get("/site")
def site(service: TheService, request: Request) -> Response:
    info, site = service.map.site(), service.loaded.engine.site
    places = [site.position_m(cell) for cell in site.cells]
    cells = [dict(cell) | {"at": at is not None and at.tolist()} for cell, at in zip(site.cells, places, strict=True)]
    settings = service.settings
    tiles = settings.map_tiles and {"url": settings.map_tiles, "credit": settings.map_tiles_credit or ""}
    backdrops = {"scenery": request.app.state.scenery, "tiles": tiles}
    return _json({"name": info.name, "extent": info.extent, "origin": site.origin, "cells": cells, **backdrops})


@routes.get("/traffic")
def traffic(service: TheService, kind: Literal["traffic", "weak", "server"]) -> Response:
    """One value for each square that enough UEs have lately reported from, to this replica."""
    counts, name = service.loaded.traffic, {"traffic": "reports", "weak": "weak", "server": "best_server"}[kind]
    squares = counts.squares()
    i, j, value = ([getattr(square, column) for square in squares] for column in ("i", "j", name))
    about = {"grid_m": counts.side_m, "weak_dbm": counts.weak_dbm, "min_ues": counts.min_ues}
    return _json(about | {"i": i, "j": j, "value": value})


@routes.get("/ues")
def ues(service: TheService) -> Response:
    ids, summaries = service.ues.summaries(MOST_UES)
    columns = {
        "x": summaries["motion"][:, 0],
        "y": summaries["motion"][:, 1],
        "radius": summaries["radius95_m"],
        "age": time.time() - summaries["arrival_s"],
    }
    numbers = {name: values.astype(float).round(2).tolist() for name, values in columns.items()}
    return _json(
        {"id": ids, "known": summaries["known"].tolist(), "indoor": (summaries["indoor"] > 0.5).tolist(), **numbers}
    )


@routes.get("/layer")
def layer(
    service: TheService,
    kind: Literal["rsrp", "best", "evidence", "drift"],
    cell: str | None = None,
    beam: Annotated[int | None, Query(ge=0)] = None,
) -> Response:
    """One value a tile. Without a beam, a tile shows the best of the cell or, without that too, of the site."""
    memory = service.loaded.engine.memory.view()
    links = memory.links
    if cell is None:
        held = memory.best_servers()
        entries = links.padded_entries(held)
    else:
        held, entries = footprint_entries(memory, cell, beam)
    rsrp_dbm = memory.layers.expected_dbm[entries]
    best = entries[np.arange(len(held)), rsrp_dbm.argmax(axis=1)]
    values = {
        "rsrp": rsrp_dbm.max(axis=1),
        "best": best - links.first[held] + links.first[links.cell[held]],
        "evidence": memory.layers.weight[entries].max(axis=1),
        "drift": memory.drift.score[links.cell[held]],
    }[kind]
    i, j = memory.tiles.ij[links.tile[held]].T.tolist()
    return _json({"grid_m": memory.tiles.grid_m, "i": i, "j": j, "value": values.astype(float).round(2).tolist()})
