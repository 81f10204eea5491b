"""The REST interfaces of the O-RAN SC RIC's managers."""

import http.client
import json
import urllib.error
import urllib.request
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from xapp.ran.e2sm_rc import EVENT_TRIGGER

TIMEOUT_S = 3.0
MOST_BYTES = 2**24


class PlatformError(Exception):
    """A manager could not be reached, refused, or made no sense."""


@dataclass(frozen=True)
class Identity:
    """How the platform knows this xApp, and where it reaches it."""

    name: str
    instance: str
    version: str
    http_host: str
    http_port: int
    rmr_port: int
    descriptor: str

    @property
    def rmr_endpoint(self) -> str:
        """As submgr derives it."""
        return f"{self.http_host.replace('http', 'rmr')}:{self.rmr_port}"


class _Instance(BaseModel):
    name: str


class _Xapp(BaseModel):
    instances: list[_Instance] | None = None


class _Node(BaseModel):
    name: str = Field(alias="inventoryName")
    status: str = Field("", alias="connectionStatus")


class _Subscription(BaseModel):
    node: str = Field("", alias="Meid")
    endpoints: list[str] | None = Field(None, alias="ClientEndpoint")


class _Created(BaseModel):
    id: str = Field(alias="SubscriptionId")


@dataclass(frozen=True)
class Platform:
    appmgr: str
    submgr: str
    e2mgr: str
    me: Identity

    def is_registered(self) -> bool:
        xapps = _call("GET", f"{self.appmgr}/ric/v1/xapps", answer=list[_Xapp] | None) or []
        return any(instance.name == self.me.instance for xapp in xapps for instance in xapp.instances or ())

    def register(self) -> None:
        me = self.me
        body = {
            "appName": me.name,
            "appVersion": me.version,
            "appInstanceName": me.instance,
            "httpEndpoint": f"{me.http_host}:{me.http_port}",
            "rmrEndpoint": me.rmr_endpoint,
            "configPath": "/ric/v1/config",
            "config": me.descriptor,  # Or appmgr would fetch it from a Service that has no ready pod yet.
        }
        _call("POST", f"{self.appmgr}/ric/v1/register", body)

    def deregister(self) -> None:
        _call(
            "POST", f"{self.appmgr}/ric/v1/deregister", {"appName": self.me.name, "appInstanceName": self.me.instance}
        )

    def connected_nodes(self) -> set[str]:
        nodes = _call("GET", f"{self.e2mgr}/v1/nodeb/states", answer=list[_Node] | None) or []
        return {node.name for node in nodes if node.status == "CONNECTED"}

    def subscribed_nodes(self) -> set[str]:
        """submgr drops a node's subscriptions when it disconnects, and tells nobody."""
        listed = _call("GET", f"{self.submgr}/ric/v1/subscriptions", answer=list[_Subscription] | None) or []
        return {each.node for each in listed if self.me.rmr_endpoint in (each.endpoints or ())}

    def subscribe(self, node: str, function_id: int, action_definition: bytes) -> str:
        """Gives the subscription's id. submgr knows a repeated request by its content, and gives the same id."""
        action = {
            "ActionID": 1,
            "ActionType": "report",
            "ActionDefinition": list(action_definition),
            "SubsequentAction": {"SubsequentActionType": "continue", "TimeToWait": "zero"},
        }
        body = {
            "ClientEndpoint": {"Host": self.me.http_host, "HTTPPort": self.me.http_port, "RMRPort": self.me.rmr_port},
            "Meid": node,
            "RANFunctionID": function_id,
            "SubscriptionDetails": [
                {"XappEventInstanceId": 1, "EventTriggers": list(EVENT_TRIGGER), "ActionToBeSetupList": [action]}
            ],
        }
        return str(_call("POST", f"{self.submgr}/ric/v1/subscriptions", body, _Created).id)

    def unsubscribe(self, subscription: str) -> None:
        _call("DELETE", f"{self.submgr}/ric/v1/subscriptions/{quote(subscription, safe='')}")


def _call(method: str, url: str, body: object = None, answer: Any = None) -> Any:
    content = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, content, {"Content-Type": "application/json"}, method=method)
    try:
        # The managers are inside the cluster, whatever proxy the pod was given.
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=TIMEOUT_S) as response:
            return answer and TypeAdapter(answer).validate_json(response.read(MOST_BYTES))
    except ValidationError as error:
        raise PlatformError(f"{method} {url}: the answer is not what this manager gives") from error
    except (OSError, http.client.HTTPException) as error:
        cause = error if isinstance(error, urllib.error.HTTPError) else getattr(error, "reason", error)
        raise PlatformError(f"{method} {url}: {cause}") from error
