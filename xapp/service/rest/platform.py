"""Health, metrics and configuration, as the O-RAN SC RIC expects them. They need no token and name no UE."""

import json
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from xapp.service.core.errors import NotReadyError
from xapp.service.rest.problems import RESPONSES
from xapp.service.rest.wiring import TheService

routes = APIRouter(tags=["Platform"], responses=RESPONSES)

_CONTROLS = {"learn", "method", "hysteresis_db", "gap_s", "restart_s", "expiry_s", "device"}


@routes.get("/ric/v1/health/alive")
async def alive() -> dict[str, str]:
    """The process answers. This stays true while Redis is away, since a restart would not help."""
    return {"status": "alive"}


@routes.get("/ric/v1/health/ready")
async def ready(service: TheService) -> dict[str, str]:
    """The model is loaded and Redis answers."""
    if service.not_ready:
        raise NotReadyError(service.not_ready)
    return {"status": "ready"}


@routes.get("/ric/v1/metrics", response_class=PlainTextResponse)
@routes.get("/metrics", response_class=PlainTextResponse)
def metrics(service: TheService) -> Response:
    """Prometheus metrics."""
    return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)


@routes.get("/ric/v1/config")
async def config(service: TheService) -> list[dict[str, Any]]:
    """The xApp's descriptor, as a JSON string in a list of one."""
    settings = service.settings
    ports = [
        {"name": name, "container": "beammap", "port": port}
        for name, port in (("http", settings.http_port), ("grpc", settings.grpc_port))
    ]
    descriptor = {
        "name": "beammap",
        "version": version("beammap-xapp"),
        "messaging": {"ports": ports},
        "controls": settings.model_dump(mode="json", include=_CONTROLS),
    }
    return [{"metadata": {"xappName": "beammap", "configType": "json"}, "config": json.dumps(descriptor)}]
