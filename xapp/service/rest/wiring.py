"""What every group of routes needs: the service, and the caller's rights."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer

from xapp.service.core.access import Right
from xapp.service.core.service import Service
from xapp.service.rest.bodies import check_body
from xapp.service.rest.problems import RESPONSES

_BEARER = HTTPBearer(auto_error=False, description="Needed once any token is set.")


async def _service(request: Request) -> Service:
    return request.app.state.service  # type: ignore[no-any-return]


TheService = Annotated[Service, Depends(_service)]


def checked_route(right: Right | None) -> type[APIRoute]:
    """FastAPI parses a body before it runs any dependency. This looks at the token and the body's size first."""

    class CheckedRoute(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handle = super().get_route_handler()

            async def checked(request: Request) -> Response:
                service = await _service(request)
                if right:
                    service.access.require(right, request.headers.get("authorization"))
                if self.body_field:
                    await check_body(request, service.settings)
                return await handle(request)

            return checked

    return CheckedRoute


def router(tag: str, right: Right, prefix: str = "/v1") -> APIRouter:
    """Routes that need a right."""
    return APIRouter(
        prefix=prefix,
        tags=[tag],
        dependencies=[Depends(_BEARER)],
        responses=RESPONSES,
        route_class=checked_route(right),
    )
