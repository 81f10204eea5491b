"""The REST application."""

from importlib.metadata import version

from fastapi import FastAPI

from xapp.service.camara import routes as camara
from xapp.service.core.service import Service
from xapp.service.rest import maps, platform, reports, ues
from xapp.service.rest.limits import Limits
from xapp.service.rest.problems import answer_with_problems
from xapp.service.ui import feeds, pages
from xapp.service.ui.scenery import read_scenery


def make_app(service: Service) -> FastAPI:
    app = FastAPI(
        title="beammap",
        summary="UE positions and beam advice from the beam reports that phones already send.",
        version=version("beammap-xapp"),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.state.service = service
    app.state.scenery = service.settings.scenery and read_scenery(service.settings.scenery)
    for routes in (
        ues.routes,
        reports.routes,
        ues.admin_routes,
        maps.routes,
        maps.admin_routes,
        platform.probes,
        platform.routes,
    ):
        app.include_router(routes)
    for routes in (pages.routes, feeds.routes, feeds.open_routes):
        app.include_router(routes, include_in_schema=False)
    if service.settings.camara:
        app.include_router(camara.routes)
    answer_with_problems(app)
    app.add_middleware(Limits, max_body_bytes=service.settings.max_message_bytes, metrics=service.metrics)
    return app


def make_health_app(service: Service) -> FastAPI:
    """Only the two probes, for a port without TLS."""
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    app.state.service = service
    app.include_router(platform.probes)
    answer_with_problems(app)
    return app
