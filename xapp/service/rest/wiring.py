"""What every group of routes needs: the service, and the caller's rights."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request
from fastapi.security import HTTPBearer

from xapp.service.core.access import Right
from xapp.service.core.service import Service
from xapp.service.rest.problems import RESPONSES

_BEARER = HTTPBearer(auto_error=False, description="Needed once any token is set.")


async def _service(request: Request) -> Service:
    return request.app.state.service  # type: ignore[no-any-return]


TheService = Annotated[Service, Depends(_service)]


def router(tag: str, right: Right, prefix: str = "/v1") -> APIRouter:
    """Routes that need a right."""

    async def check(request: Request, service: TheService, _: Annotated[Any, Depends(_BEARER)]) -> None:
        service.access.require(right, request.headers.get("authorization"))

    return APIRouter(prefix=prefix, tags=[tag], dependencies=[Depends(check)], responses=RESPONSES)
