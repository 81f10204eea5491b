"""What to change when reports do not get through, as the log, the live map and `beammap doctor` say it."""

from collections.abc import Iterator, Mapping, Sequence
from enum import StrEnum

MOST_NAMED = 5


class NodeState(StrEnum):
    UNSUPPORTED = "unsupported"
    UNSUBSCRIBED = "unsubscribed"
    SILENT = "silent"
    SUBSCRIBED = "subscribed"


ABOUT_REFUSALS = {
    "unknown_cell": "The reports name cells that the model lacks. Is it this site's model? See --model.",
    "unknown_beam": "The reports name beams that the model lacks. Train it again on a recording that has them.",
    "no_ue_id": "The E2 node sends no UE id. If it has one UE, pass --one-ue-per-node.",
    "no_node": "Raw reports come with no node's name. Give the sender one.",
    "ambiguous_cell": "A PCI fits several cells, or is missing. Give the cells a node or arfcn in site.json.",
    "undecodable": "Raw reports are not RRC or E2SM-RC messages. Does the RIC route another xApp's indications here?",
    "no_measurement": "Raw reports hold no MeasurementReport. Does the RIC route another xApp's indications here?",
    "no_beams": "Reports hold no RSRP. Have the gNB ask for RSRP on SSBs.",
    "invalid_rsrp": "Levels are not between -156 and -31. Send RSRP in dBm, and not its code.",
    "malformed": "Reports lack a field, or have one of the wrong type. The answer and the service's log name it.",
    "duplicate": "The same reports came before. Is a file being sent twice?",
    "late": "Reports are older than their UE's newest. Is a file being replayed twice?",
    "overload": "More reports come than this replica can take. Add replicas.",
    "too_many_ues": "There are more UEs than --max-ues allows.",
    "redis_full": "Redis has no room for new UEs. Raise its maxmemory, or lower --expiry-s.",
    "unavailable": "Redis could not be used when the reports came. See the service's log.",
}
_ABOUT_NODES = {
    NodeState.UNSUPPORTED: "No RAN function offers E2SM-RC reports on {}. "
    "srsRAN and OCUDU have none: use beammap follow on their log.",
    NodeState.UNSUBSCRIBED: "There is no subscription yet on {}. If that lasts, the service's log has submgr's reason.",
    NodeState.SILENT: "The subscription was accepted, but nothing comes from {}. "
    "Is a UE attached, with periodic measurement reports? Does the RIC route indications to --rmr-port?",
}
_WITHOUT_MANAGER = {
    "appmgr": "Subscribing goes on, but a Kubernetes RIC routes only to xApps that have registered",
    "e2mgr": "No new node is found",
    "submgr": "No new subscription is made",
}


def about_nodes(state: NodeState, nodes: Sequence[str]) -> str:
    names = ", ".join(map(repr, sorted(nodes)[:MOST_NAMED]))
    more = f" and {len(nodes) - MOST_NAMED:,} more" if len(nodes) > MOST_NAMED else ""
    return _ABOUT_NODES[state].format(f"E2 node{'s' * (len(nodes) > 1)} {names}{more}")


def about_ric(managers_up: Mapping[str, float], nodes: Mapping[str, str]) -> Iterator[str]:
    """A sentence or two on each thing that is wrong. `nodes` has each connected node's state."""
    for manager, consequence in _WITHOUT_MANAGER.items():
        if not managers_up.get(manager, True):
            yield f"The RIC's {manager} cannot be used. {consequence}. Check --ric-{manager} and the service's log."
    if managers_up.get("e2mgr") and managers_up.get("submgr") and not nodes:
        yield "No E2 node is connected to the RIC. Check the address and the port that the gNB's E2 agent connects to."
    for state in _ABOUT_NODES:
        if named := [node for node, each in nodes.items() if each == state]:
            yield about_nodes(state, named)
