"""Bounds on requests, and their timing."""

import time

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from xapp.service.metrics import Metrics
from xapp.service.rest.problems import problem

MOST_REQUESTS = 128  # At one time. Probes and scrapes are let past this.


class Limits:
    def __init__(self, app: ASGIApp, max_body_bytes: int, metrics: Metrics) -> None:
        self._app, self._max_body_bytes, self._metrics, self._running = app, max_body_bytes, metrics, 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began_s, received, status = time.perf_counter(), 0, 500

        async def bounded_receive() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > self._max_body_bytes:
                raise HTTPException(413, f"A request may hold at most {self._max_body_bytes} bytes.")
            return message

        async def noting_send(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        crowded = self._running >= MOST_REQUESTS and scope["path"].startswith(("/v1/", "/ui/", "/location-"))
        self._running += 1
        try:
            await (problem(429, "Too many requests are in progress.") if crowded else self._app)(
                scope, bounded_receive, noting_send
            )
        finally:
            self._running -= 1
            # The route's pattern, because its path can hold a UE's id.
            route = getattr(scope.get("route"), "path_format", "other")
            self._metrics.http_seconds.labels(route, status).observe(time.perf_counter() - began_s)
