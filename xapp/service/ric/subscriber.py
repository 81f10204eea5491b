"""Keeps a subscription on every connected node that can copy RRC messages, and finds those that send nothing."""

import logging
from collections import defaultdict
from collections.abc import Callable

from xapp.ran.messages.e2sm_rc import RRC_MESSAGE, UE_ID, action_definition, reporting_function
from xapp.ran.ric_platform import Platform, PlatformError
from xapp.service.diagnosis import NodeState, about_nodes
from xapp.service.metrics import Metrics
from xapp.service.ric.back_off import BackOff
from xapp.service.settings import Settings
from xapp.store.ric_state import RicState, Subscription

log = logging.getLogger(__name__)


class Subscriber:
    def __init__(self, platform: Platform, state: RicState, settings: Settings, metrics: Metrics) -> None:
        self._platform, self._state, self._settings, self._metrics = platform, state, settings, metrics
        self._action = action_definition(*((RRC_MESSAGE,) if settings.one_ue_per_node else (RRC_MESSAGE, UE_ID)))
        self._request = f"{settings.ric_function_id}:{self._action.hex()}"
        self._retries = defaultdict[str, BackOff](lambda: BackOff(settings.ric_poll_s))
        self._unsupported, self.nodes = set[str](), dict[str, str]()

    def reconcile(self, may_go_on: Callable[[], bool]) -> None:
        """Brings `nodes`, the state of each connected node, up to date."""
        connected, listed = self._platform.connected_nodes(), self._platform.subscribed_nodes()
        noted = self._state.subscriptions()
        for node, each in list(noted.items()):
            if each.request != self._request:  # Made by a replica with other settings, before an upgrade.
                self._end(node, noted.pop(node))
        # Without its id a subscription could not be ended, and asking again gives that.
        wanted = connected - (listed.keys() & noted.keys())
        self._unsupported &= wanted
        for node in self._retries.keys() - wanted:
            del self._retries[node]
        # A RIC that routes by name fails a subscription under any other, and says so only to that other name.
        hosts = self._platform.me.hosts
        for node in sorted(wanted):
            if (retry := self._retries[node]).due and may_go_on():
                host = listed.get(node) or hosts[retry.attempts % len(hosts)]
                retry.wait_longer()
                self._subscribe(node, host, noted.get(node))
        self._judge(connected, connected & listed.keys())

    def unsubscribe(self) -> None:
        for node, subscription in self._state.subscriptions().items():
            self._end(node, subscription)

    def _subscribe(self, node: str, host: str, earlier: Subscription | None) -> None:
        try:
            function_id = reporting_function(self._platform.ran_functions(node), self._settings.ric_function_id)
            if function_id is None:
                self._unsupported.add(node)
                return
            self._unsupported.discard(node)
            made = Subscription(self._request, self._platform.subscribe(node, function_id, self._action, host))
            self._state.note_subscription(node, made)
            log.info("RIC: asked node %r's RAN function %d for measurement reports, as %s", node, function_id, host)
            if earlier and earlier.id != made.id:  # submgr keeps the record of one that failed.
                self._platform.unsubscribe(earlier.id)
        except PlatformError as error:  # One node's trouble must not hold up the others.
            log.warning("RIC: node %r: %s", node, error)
            self._metrics.subscriptions.labels("failed").inc()

    def _end(self, node: str, subscription: Subscription) -> None:
        self._platform.unsubscribe(subscription.id)
        self._state.note_subscription(node, None)

    def _judge(self, connected: set[str], subscribed: set[str]) -> None:
        nodes: dict[str, str] = dict.fromkeys(connected, NodeState.UNSUBSCRIBED)
        nodes |= dict.fromkeys(self._unsupported, NodeState.UNSUPPORTED)
        for node, quiet_s in self._state.quiet_s(subscribed).items():
            nodes[node] = NodeState.SILENT if quiet_s > self._settings.ric_silence_s else NodeState.SUBSCRIBED
        for state in (NodeState.SILENT, NodeState.UNSUPPORTED):
            if changed := [node for node in nodes if nodes[node] == state != self.nodes.get(node)]:
                log.warning("RIC: %s", about_nodes(state, changed))
        self.nodes = nodes
