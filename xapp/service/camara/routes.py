"""The routes. Their errors have CAMARA's form, and not that of the other routes."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse
from pydantic import ValidationError

from xapp.data.errors import describe
from xapp.service.camara import locations
from xapp.service.camara.schemas import Question, RefusalError, Retrieval, Verification
from xapp.service.core import errors
from xapp.service.core.queries.ue_queries import UeQueries
from xapp.service.core.service import Service
from xapp.service.rest.wiring import TheService
from xapp.store.connection import StoreUnavailableError

MOST_BODY_BYTES = 16_384
CORRELATOR = "x-correlator"
_VALID_CORRELATOR = re.compile(r"[\w:;./<>{}-]{0,256}", re.ASCII)

_Question = TypeVar("_Question", bound=Question)

routes = APIRouter(include_in_schema=False)


@routes.post("/location-retrieval/v0.5/retrieve")
async def retrieve(request: Request, service: TheService) -> JSONResponse:
    return await _respond(request, service, Retrieval, locations.retrieve)


@routes.post("/location-verification/v3/verify")
async def verify(request: Request, service: TheService) -> JSONResponse:
    return await _respond(request, service, Verification, locations.verify)


async def _respond(
    request: Request, service: Service, kind: type[_Question], answer: Callable[[UeQueries, _Question], dict[str, Any]]
) -> JSONResponse:
    correlator = request.headers.get(CORRELATOR)
    headers = {CORRELATOR: correlator} if correlator is not None and _VALID_CORRELATOR.fullmatch(correlator) else {}
    try:
        service.access.require("read", request.headers.get("authorization"))
        if correlator is not None and not headers:
            raise RefusalError(400, "INVALID_ARGUMENT", f"{CORRELATOR} is too long, or has characters that it may not.")
        question = kind.model_validate_json(await _body(request))
        return JSONResponse(await run_in_threadpool(lambda: answer(service.ues, question)), headers=headers)
    except RefusalError as error:
        status, code, message = error.status, error.code, str(error)
    except ValidationError as error:
        status, code, message = 400, "INVALID_ARGUMENT", describe(error)
    except errors.UnauthenticatedError as error:
        status, code, message, headers["WWW-Authenticate"] = 401, "UNAUTHENTICATED", str(error), "Bearer"
    except errors.ForbiddenError as error:
        status, code, message = 403, "PERMISSION_DENIED", str(error)
    except (errors.NotReadyError, StoreUnavailableError):
        status, code, message, headers["Retry-After"] = 503, "UNAVAILABLE", "The service is not ready.", "1"
    return JSONResponse({"status": status, "code": code, "message": message}, status, headers)


async def _body(request: Request) -> bytes:
    body = b""
    async for part in request.stream():
        if len(body := body + part) > MOST_BODY_BYTES:
            raise RefusalError(400, "INVALID_ARGUMENT", f"A request may hold at most {MOST_BODY_BYTES} bytes.")
    return body
