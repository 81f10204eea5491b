"""The pages and their files. They hold no data, so they need no token, and they load nothing from elsewhere."""

from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

from xapp.service.core.errors import NotFoundError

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
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@routes.get("/")
def live_map() -> FileResponse:
    return file("map.html")


@routes.get("/docs")
def api_docs() -> FileResponse:
    return file("docs.html")


@routes.get("/ui/static/{name}")
def file(name: str) -> FileResponse:
    if name not in _FILES:
        raise NotFoundError("No such file.")
    return FileResponse(_FILES[name], headers=_HEADERS)
