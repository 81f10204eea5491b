"""Errors as application/problem+json (RFC 9457)."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from xapp.service.core import errors
from xapp.store.connection import StoreUnavailableError

MEDIA_TYPE = "application/problem+json"
_STATUS: dict[type[Exception], int] = {
    errors.UnauthenticatedError: 401,
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    errors.InvalidError: 422,
    errors.OverloadedError: 429,
    errors.NotReadyError: 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}


class Problem(BaseModel):
    type: str = "about:blank"
    title: str = Field(examples=["Not Found"])
    status: int = Field(examples=[404])
    detail: str = Field(examples=["No such UE: it has sent no report, has expired or was deleted."])


# For the OpenAPI document. Naming the range also keeps FastAPI from listing its own 422 body.
RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {"description": description, "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}}
    for status, description in (("4XX", "The request was refused."), ("503", "The service is not ready."))
}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail.encode(errors="replace").decode())
    return JSONResponse(body.model_dump(), status, headers or _HEADERS.get(status), MEDIA_TYPE)


def answer_with_problems(app: FastAPI) -> None:
    async def handle(request: Request, error: Exception) -> JSONResponse:
        if isinstance(error, HTTPException):
            # An id may hold slashes, so the route that deletes a UE matches every mistyped path below /v1/ues/.
            if error.status_code == 405 and request.method == "GET" and request.scope["path"].startswith("/v1/ues/"):
                return problem(404, "No such route. A UE's position is at /v1/ues/{ue}/location.")
            return problem(error.status_code, error.detail, error.headers)
        if isinstance(error, RequestValidationError):
            return problem(
                422, "; ".join(f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors()[:5])
            )
        if isinstance(error, StoreUnavailableError):
            return problem(503, "Redis cannot be reached.")
        if type(error) in _STATUS:
            return problem(_STATUS[type(error)], str(error))
        return problem(500, "The service failed. Its log has the cause.")

    for kind in (HTTPException, RequestValidationError, StoreUnavailableError, errors.ServiceError, Exception):
        app.add_exception_handler(kind, handle)
