"""The REST interfaces of the O-RAN SC RIC's managers."""

import http.client
import json
import urllib.error
import urllib.request
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from xapp.ran.messages.e2sm_rc import EVENT_TRIGGER, RanFunction

TIMEOUT_S = 3.0
MOST_BYTES = 2**24
# The managers are inside the cluster, whatever proxy the pod was given. From Python 3.12 on, each new opener
# reads all root certificates, so there is only one.
WITHOUT_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class PlatformError(Exception):
    """A manager could not be reached, refused, or made no sense."""

    def __init__(self, manager: str, message: str) -> None:
        super().__init__(f"{manager}: {message}")
        self.manager = manager


@dataclass(frozen=True)
class Identity:
    """How the platform knows this xApp, and where it reaches it."""

    name: str
    instance: str
    version: str
    given_host: str | None
    http_port: int
    rmr_port: int
    descriptor: str

    @property
    def hosts(self) -> tuple[str, ...]:
        """The names to subscribe under. The last is the only one that a Kubernetes RIC has routes to."""
        service = f"service-ricxapp-{self.instance}-http.ricxapp"
        return (service,) if self.given_host in (None, service) else (str(self.given_host), service)

    def rmr_endpoint(self, host: str) -> str:
        """As submgr derives it."""
        return f"{host.replace('http', 'rmr')}:{self.rmr_port}"


class _Instance(BaseModel):
    name: str


class _Xapp(BaseModel):
    instances: list[_Instance] | None = None


class _Node(BaseModel):
    name: str = Field(alias="inventoryName")
    status: str = Field("", alias="connectionStatus")


class _RanFunction(BaseModel):
    """e2mgr leaves out what is zero or empty."""

    id: int = Field(0, alias="ranFunctionId")
    oid: str = Field("", alias="ranFunctionOid")
    definition: str = Field("", alias="ranFunctionDefinition")


class _Gnb(BaseModel):
    functions: list[_RanFunction] | None = Field(None, alias="ranFunctions")


class _NodeDetails(BaseModel):
    gnb: _Gnb = _Gnb.model_validate({})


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
        xapps = self._call("appmgr", "GET", "/ric/v1/xapps", answer=list[_Xapp] | None) or []
        return any(instance.name == self.me.instance for xapp in xapps for instance in xapp.instances or ())

    def register(self) -> None:
        me = self.me
        body = {
            "appName": me.name,
            "appVersion": me.version,
            "appInstanceName": me.instance,
            "httpEndpoint": f"{me.hosts[0]}:{me.http_port}",
            "rmrEndpoint": me.rmr_endpoint(me.hosts[0]),
            "configPath": "/ric/v1/config",
            "config": me.descriptor,  # Or appmgr would fetch it from a Service that has no ready pod yet.
        }
        self._call("appmgr", "POST", "/ric/v1/register", body)

    def deregister(self) -> None:
        body = {"appName": self.me.name, "appInstanceName": self.me.instance}
        self._call("appmgr", "POST", "/ric/v1/deregister", body)

    def connected_nodes(self) -> set[str]:
        nodes = self._call("e2mgr", "GET", "/v1/nodeb/states", answer=list[_Node] | None) or []
        return {node.name for node in nodes if node.status == "CONNECTED"}

    def ran_functions(self, node: str) -> list[RanFunction]:
        details = self._call("e2mgr", "GET", f"/v1/nodeb/{quote(node, safe='')}", answer=_NodeDetails)
        return [RanFunction(each.id, each.oid, each.definition) for each in details.gnb.functions or ()]

    def subscribed_nodes(self) -> dict[str, str]:
        """Each with the host that subscribed. submgr drops a node's when it disconnects, and tells nobody."""
        listed = self._call("submgr", "GET", "/ric/v1/subscriptions", answer=list[_Subscription] | None) or []
        hosts = {self.me.rmr_endpoint(host): host for host in self.me.hosts}
        return {each.node: hosts[endpoint] for each in listed for endpoint in each.endpoints or () if endpoint in hosts}

    def subscribe(self, node: str, function_id: int, action_definition: bytes, host: str) -> str:
        """Gives the subscription's id. submgr knows a repeated request by its content, and gives the same id."""
        action = {
            "ActionID": 1,
            "ActionType": "report",
            "ActionDefinition": list(action_definition),
            "SubsequentAction": {"SubsequentActionType": "continue", "TimeToWait": "zero"},
        }
        body = {
            "ClientEndpoint": {"Host": host, "HTTPPort": self.me.http_port, "RMRPort": self.me.rmr_port},
            "Meid": node,
            "RANFunctionID": function_id,
            "SubscriptionDetails": [
                {"XappEventInstanceId": 1, "EventTriggers": list(EVENT_TRIGGER), "ActionToBeSetupList": [action]}
            ],
        }
        return str(self._call("submgr", "POST", "/ric/v1/subscriptions", body, _Created).id)

    def unsubscribe(self, subscription: str) -> None:
        self._call("submgr", "DELETE", f"/ric/v1/subscriptions/{quote(subscription, safe='')}")

    def _call(self, manager: str, method: str, path: str, body: object = None, answer: Any = None) -> Any:
        url, content = getattr(self, manager) + path, None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(url, content, {"Content-Type": "application/json"}, method=method)
        try:
            with WITHOUT_PROXY.open(request, timeout=TIMEOUT_S) as response:
                return answer and TypeAdapter(answer).validate_json(response.read(MOST_BYTES))
        except ValidationError as error:
            raise PlatformError(manager, f"{method} {url}: the answer is not what this manager gives") from error
        except (OSError, http.client.HTTPException) as error:
            cause = error if isinstance(error, urllib.error.HTTPError) else getattr(error, "reason", error)
            raise PlatformError(manager, f"{method} {url}: {cause}") from error
