"""Health, metrics and configuration, as the O-RAN SC RIC expects them. They need no token and name no UE."""

import json
import logging
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from pydantic import BaseModel, Field

from xapp.service.core.errors import NotFoundError, NotReadyError
from xapp.service.rest.problems import RESPONSES
from xapp.service.rest.wiring import TheService, checked_route
from xapp.service.ric.descriptor import NAME, descriptor_of

log = logging.getLogger(__name__)

routes, probes = (APIRouter(tags=["Platform"], responses=RESPONSES, route_class=checked_route(None)) for _ in range(2))


class SubscriptionInstance(BaseModel):
    error_cause: str = Field("", alias="ErrorCause", examples=[""])


class SubscriptionOutcome(BaseModel):
    subscription: str = Field(alias="SubscriptionId", examples=["22znlx1XCYqhD0tDHIIqSauBCf3"])
    instances: list[SubscriptionInstance] = Field(alias="SubscriptionInstances", max_length=16)


@probes.get("/ric/v1/health/alive")
async def alive() -> dict[str, str]:
    """The process answers. This stays true while Redis is away, since a restart would not help."""
    return {"status": "alive"}


@probes.get("/ric/v1/health/ready")
async def ready(service: TheService) -> dict[str, str]:
    """The model is loaded and Redis answers."""
    if service.not_ready:
        raise NotReadyError(service.not_ready)
    return {"status": "ready"}


@routes.get("/ric/v1/metrics", response_class=PlainTextResponse)
@routes.get("/metrics", response_class=PlainTextResponse)
async def metrics(service: TheService) -> Response:
    """Prometheus metrics."""
    # On the event loop, since the threads for requests may all be waiting for Redis.
    return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)


@routes.get("/ric/v1/config")
async def config(service: TheService) -> list[dict[str, Any]]:
    """The xApp's descriptor, as a JSON string in a list of one."""
    return [
        {"metadata": {"xappName": NAME, "configType": "json"}, "config": json.dumps(descriptor_of(service.settings))}
    ]


@routes.post("/ric/v1/subscriptions/response")
async def subscription_outcome(outcome: SubscriptionOutcome, service: TheService) -> dict[str, str]:
    """Where submgr says how a subscription went. It is logged and counted, and changes nothing."""
    if not service.settings.ric:
        raise NotFoundError("This service is not connected to a RIC.")
    for instance in outcome.instances:
        service.metrics.subscriptions.labels("failed" if instance.error_cause else "made").inc()
        if instance.error_cause:
            log.warning("RIC: subscription %.60r failed: %.300r", outcome.subscription, instance.error_cause)
    return {"status": "noted"}
