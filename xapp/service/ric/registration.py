"""Keeps the xApp registered and its nodes subscribed, on a thread of its own."""

import json
import logging
import threading
from collections import Counter
from collections.abc import Callable

from xapp.ran.ric_platform import TIMEOUT_S, Identity, Platform, PlatformError
from xapp.service.diagnosis import NodeState
from xapp.service.metrics import Metrics
from xapp.service.ric.back_off import BackOff
from xapp.service.ric.descriptor import NAME, descriptor_of
from xapp.service.ric.subscriber import Subscriber
from xapp.service.settings import Settings
from xapp.store.connection import Client, StoreUnavailableError
from xapp.store.leader_election import LeaderElection
from xapp.store.ric_state import RicState, RicStatus

log = logging.getLogger(__name__)

LEAVING_S = 8.0  # Well inside the time that Kubernetes gives a pod to stop.


class Registration:
    def __init__(
        self, settings: Settings, client: Client, metrics: Metrics, take_heard: Callable[[], set[str]]
    ) -> None:
        """`settings` has the ports that are really in use. `take_heard` gives the nodes that have sent lately."""
        descriptor = descriptor_of(settings)
        me = Identity(
            NAME,
            settings.ric_instance,
            descriptor["version"],
            settings.ric_host,
            settings.http_port,
            settings.rmr_port,
            json.dumps(descriptor),
        )
        self._platform = Platform(settings.ric_appmgr, settings.ric_submgr, settings.ric_e2mgr, me)
        self._election = LeaderElection(client, settings.redis_prefix, 3 * settings.ric_poll_s + 4 * TIMEOUT_S)
        self._state = RicState(client, settings.redis_prefix)
        self._subscriber = Subscriber(self._platform, self._state, settings, metrics)
        self._poll_s, self._metrics, self._take_heard = settings.ric_poll_s, metrics, take_heard
        self._registering, self._subscribing = BackOff(self._poll_s), BackOff(self._poll_s)
        self._managers_up, self._shown = dict[str, bool](), RicStatus({}, {})
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="ric", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(LEAVING_S)

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._guarded(self._poll)
            self._stopping.wait(self._poll_s)
        self._guarded(self._leave)

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except (PlatformError, StoreUnavailableError) as error:
            log.warning("RIC: %s", error)
            self._metrics.ric_up.set(0)

    def _poll(self) -> None:
        self._state.note_heard(self._take_heard() & self._shown.nodes.keys())
        if self._election.renew():
            self._lead()
        else:
            self._metrics.ric_up.set(1)
            self._metrics.ric_nodes.clear()
        if (status := self._state.status()) != self._shown:
            self._metrics.show_ric(status)
            self._shown = status

    def _lead(self) -> None:
        self._attempt(self._register, self._registering, "appmgr")
        self._attempt(lambda: self._subscriber.reconcile(self._still_leads), self._subscribing, "e2mgr", "submgr")
        self._state.publish(RicStatus(self._managers_up, self._subscriber.nodes))
        self._metrics.ric_up.set(all(self._managers_up.values()))
        states = Counter(self._subscriber.nodes.values())
        for name, count in (
            ("connected", states.total()),
            ("subscribed", states[NodeState.SUBSCRIBED] + states[NodeState.SILENT]),
            ("silent", states[NodeState.SILENT]),
            ("unsupported", states[NodeState.UNSUPPORTED]),
        ):
            self._metrics.ric_nodes.labels(name).set(count)

    def _still_leads(self) -> bool:
        return not self._stopping.is_set() and self._election.renew()

    def _attempt(self, work: Callable[[], None], retry: BackOff, *managers: str) -> None:
        """`work` asks these managers, in this order."""
        if not retry.due:
            return
        try:
            work()
        except PlatformError as error:
            log.warning("RIC: %s", error)
            self._managers_up |= dict.fromkeys(managers[: managers.index(error.manager)], True) | {error.manager: False}
            retry.wait_longer()
        else:
            self._managers_up |= dict.fromkeys(managers, True)
            retry.reset()

    def _register(self) -> None:
        if not self._platform.is_registered():
            self._platform.register()
            log.info("RIC: registered as %s", self._platform.me.instance)

    def _leave(self) -> None:
        if self._election.resign():
            self._guarded(self._subscriber.unsubscribe)
            self._platform.deregister()
            log.info("RIC: deregistered")
