"""Keeps the xApp registered and every connected node subscribed, on a thread of its own."""

import json
import logging
import random
import threading
import time
from collections.abc import Callable

from xapp.ran.e2sm_rc import RRC_MESSAGE, UE_ID, action_definition
from xapp.ran.ric_platform import TIMEOUT_S, Identity, Platform, PlatformError
from xapp.service.metrics import Metrics
from xapp.service.ric.descriptor import NAME, descriptor_of
from xapp.service.settings import Settings
from xapp.store.connection import Client, StoreUnavailableError
from xapp.store.roll_call import RollCall, Subscription

log = logging.getLogger(__name__)

LONGEST_PAUSE_POLLS = 12
LEAVING_S = 8.0  # Well inside the time that Kubernetes gives a pod to stop.


class _BackOff:
    def __init__(self, poll_s: float) -> None:
        self._poll_s, self._polls, self._due_s = poll_s, 1, 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due_s

    def wait_longer(self) -> None:
        self._due_s = time.monotonic() + self._poll_s * self._polls * random.uniform(0.7, 1)
        self._polls = min(2 * self._polls, LONGEST_PAUSE_POLLS)


class Keeper:
    def __init__(self, settings: Settings, client: Client, metrics: Metrics) -> None:
        """`settings` has the ports that are really in use."""
        descriptor, host = descriptor_of(settings), f"service-ricxapp-{settings.ric_instance}-http.ricxapp"
        me = Identity(
            NAME,
            settings.ric_instance,
            descriptor["version"],
            settings.ric_host or host,
            settings.http_port,
            settings.rmr_port,
            json.dumps(descriptor),
        )
        self._platform = Platform(settings.ric_appmgr, settings.ric_submgr, settings.ric_e2mgr, me)
        self._roll = RollCall(client, settings.redis_prefix, 3 * settings.ric_poll_s + 2 * TIMEOUT_S)
        self._action = action_definition(*((RRC_MESSAGE,) if settings.one_ue_per_node else (RRC_MESSAGE, UE_ID)))
        self._request = f"{settings.ric_function_id}:{self._action.hex()}"
        self._settings, self._metrics, self._stopping = settings, metrics, threading.Event()
        self._retry, self._node_retries = _BackOff(settings.ric_poll_s), dict[str, _BackOff]()
        self._thread = threading.Thread(target=self._run, name="ric", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(LEAVING_S)

    def _run(self) -> None:
        while not self._stopping.is_set():
            if not self._guarded(self._poll):
                self._retry.wait_longer()
            self._stopping.wait(self._settings.ric_poll_s)
        self._guarded(self._leave)

    def _guarded(self, work: Callable[[], None]) -> bool:
        try:
            work()
        except (PlatformError, StoreUnavailableError) as error:
            log.warning("RIC: %s", error)
            self._metrics.ric_up.set(0)
            return False
        return True

    def _poll(self) -> None:
        if not self._roll.attend():
            self._metrics.ric_up.set(1)
            self._metrics.ric_nodes.clear()
        elif self._retry.due:
            self._reconcile()
            self._retry = _BackOff(self._settings.ric_poll_s)
            self._metrics.ric_up.set(1)

    def _reconcile(self) -> None:
        platform = self._platform
        if not platform.is_registered():
            platform.register()
            log.info("RIC: registered as %s", platform.me.instance)
        nodes, subscribed, noted = platform.connected_nodes(), platform.subscribed_nodes(), self._roll.subscriptions()
        self._metrics.ric_nodes.labels("connected").set(len(nodes))
        self._metrics.ric_nodes.labels("subscribed").set(len(nodes & subscribed))
        for node, each in list(noted.items()):
            if each.request != self._request:  # Made by a replica with other settings, before an upgrade.
                platform.unsubscribe(noted.pop(node).id)
                self._roll.note_subscription(node, None)
        # Without its id a subscription could not be ended, and asking again gives that.
        wanted = nodes - (subscribed & noted.keys())
        self._node_retries = {
            node: self._node_retries.get(node) or _BackOff(self._settings.ric_poll_s) for node in wanted
        }
        for node, retry in self._node_retries.items():
            if retry.due and not self._stopping.is_set() and self._roll.attend():
                retry.wait_longer()
                self._subscribe(node)

    def _subscribe(self, node: str) -> None:
        try:
            subscription = self._platform.subscribe(node, self._settings.ric_function_id, self._action)
        except PlatformError as error:  # One node's trouble must not hold up the others.
            log.warning("RIC: node %r: %s", node, error)
            self._metrics.subscriptions.labels("failed").inc()
            return
        self._roll.note_subscription(node, Subscription(self._request, subscription))
        log.info("RIC: asked for node %r's measurement reports, as subscription %r", node, subscription)

    def _leave(self) -> None:
        if self._roll.leave():
            self._guarded(self._unsubscribe)
            self._platform.deregister()
            log.info("RIC: deregistered")

    def _unsubscribe(self) -> None:
        for node, subscription in self._roll.subscriptions().items():
            self._platform.unsubscribe(subscription.id)
            self._roll.note_subscription(node, None)
