"""The xApp descriptor of a running service."""

from importlib.metadata import version
from typing import Any

from xapp.service.settings import Settings

NAME = "beammap"
CONTROLS = {
    "learn",
    "method",
    "hysteresis_db",
    "gap_s",
    "restart_s",
    "expiry_s",
    "device",
    "one_ue_per_node",
    "ric_function_id",
}


def descriptor_of(settings: Settings) -> dict[str, Any]:
    messages = {
        "rxMessages": ["RIC_INDICATION", "RIC_HEALTH_CHECK_REQ"],
        "txMessages": ["RIC_HEALTH_CHECK_RESP"],
        "policies": [],
    }
    ports = [
        {"name": "http", "container": NAME, "port": settings.http_port},
        {"name": "grpc", "container": NAME, "port": settings.grpc_port},
        {"name": "rmrdata", "container": NAME, "port": settings.rmr_port, **messages},
        {"name": "rmrroute", "container": NAME, "port": settings.rmr_route_port},
    ]
    return {
        "name": NAME,
        "version": version("beammap-xapp"),
        "messaging": {"ports": ports},
        "controls": settings.model_dump(mode="json", include=CONTROLS),
    }
