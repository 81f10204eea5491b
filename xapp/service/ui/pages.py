"""The pages and their files. They hold no data, so they need no token, and only map tiles may come from elsewhere."""

from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit

from fastapi import APIRouter
from fastapi.responses import FileResponse

from xapp.service.core.errors import NotFoundError
from xapp.service.rest.wiring import TheService

routes = APIRouter(include_in_schema=False)

_OWN, _LEAFLET, _SWAGGER = (
    Path(str(files(package) / folder))
    for package, folder in (
        ("xapp.service.ui", "static"),
        ("xstatic.pkg.leaflet", "data"),
        ("fastapi_swagger", "resources"),
    )
)
_FILES = {
    **{path.name: path for path in _OWN.iterdir()},
    **{name: _LEAFLET / name for name in ("leaflet.js", "leaflet.css")},
    **{name: _SWAGGER / name for name in ("swagger-ui-bundle.js", "swagger-ui.css")},
}
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@routes.get("/")
def live_map(service: TheService) -> FileResponse:
    page = file("map.html")
    if service.settings.map_tiles:
        server = urlsplit(service.settings.map_tiles)
        page.headers["Content-Security-Policy"] = f"{_POLICY} {server.scheme}://{server.netloc}"
    return page


@routes.get("/docs")
def api_docs() -> FileResponse:
    return file("docs.html")


@routes.get("/ui/static/{name}")
def file(name: str) -> FileResponse:
    if name not in _FILES:
        raise NotFoundError("No such file.")
    return FileResponse(_FILES[name], headers=_HEADERS)
