"""Follows reports from their source to a position, from outside the service, and finds where they stop."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Literal, NamedTuple

from xapp.cli.metrics_client import Scrape, ServiceProbe, UnreachableError
from xapp.client import Client, SendError
from xapp.ran.logs.report_log import ReportLog
from xapp.ran.logs.tail import Tail
from xapp.service.diagnosis import ABOUT_REFUSALS, NodeState, about_ric

QUIET_S = 30.0  # A gNB buffers its log, so a shorter pause means nothing.
LOG_BYTES = 2**24  # How much of a log's end is read.
ALL_REFUSED = 3  # This many refusals while watching, with nothing accepted, are no chance.
REFUSED_SHARE = 0.05  # Fewer refusals than this are not worth a warning.


class Check(NamedTuple):
    stage: str
    verdict: Literal["ok", "warning", "stopped"]
    text: str


def check_log(path: Path) -> Check:
    try:
        status = path.stat()
        with closing(Tail(path, from_start=False, backlog_bytes=LOG_BYTES)) as tail:
            log, deadline_s = ReportLog(tail.skipped_first_line), time.monotonic() + QUIET_S
            while not log.reports and time.monotonic() < deadline_s and (lines := tail.lines()) is not None:
                log.feed(lines)
    except OSError as error:
        return Check("source", "stopped", f"{path}: {error.strerror}. Does the gNB or its tracer write there?")
    if not log.reports:
        end = "The end of " if status.st_size > LOG_BYTES else ""
        return Check("source", "stopped", f"{end}{path} {log.why_none}.")
    if (age_s := time.time() - status.st_mtime) > QUIET_S:
        text = f"{path} holds reports, but was last written {age_s:,.0f} s ago. Is the gNB running, with a UE attached?"
        return Check("source", "stopped", text)
    return Check("source", "ok", f"{path} holds reports, and is being written.")


def check_stream(client: Client, target: str) -> Check:
    try:
        client.send([])
    except SendError as error:
        advice = "Put an ingest token in BEAMMAP_TOKEN." if error.final else "Check --grpc-port, --host and TLS."
        return Check("stream", "stopped", f"{str(error).rstrip('.')}. {advice}")
    return Check("stream", "ok", f"{target} takes reports.")


def check_service(probe: ServiceProbe, seconds: float, logs: Sequence[Path]) -> Iterator[Check]:
    """Stages after one at which reports stop are left out, since they could only repeat that."""
    try:
        trouble, before = probe.why_not_ready(), probe.scrape()
        time.sleep(seconds)
        now = probe.scrape()
    except UnreachableError as error:
        yield Check("service", "stopped", str(error))
        return
    if trouble:
        yield Check("service", "stopped", f"{probe.url} is not ready. {trouble}")
        return
    yield Check("service", "ok", f"{probe.url} is ready.")
    recent = _outcomes(now) - _outcomes(before)
    age_s = now.time_s - now.total("last_report_timestamp_seconds")
    flowing = age_s <= QUIET_S
    yield from _check_ric(now, arriving=bool(recent) or flowing)
    if recent:
        yield Check("arrival", "ok", f"{recent.total():,} reports came in {seconds:g} s.")
    elif flowing:
        yield Check("arrival", "ok", f"The last report came {max(age_s, 0):.0f} s ago.")
    elif now.total("reports_accepted_total") or not _outcomes(now):
        since = f"for {age_s:,.0f} s" if _outcomes(now) else "since the service started"
        advice = f"Is beammap follow running on {logs[0]}, with" if logs else "Is the sender running, with"
        yield Check(
            "arrival", "stopped", f"No report has come {since}. {advice} this service's gRPC address and token?"
        )
        return
    else:
        yield Check("arrival", "ok", f"{_outcomes(now).total():,} reports have come since the service started.")
    if recent.keys() - {"duplicate"} and not recent["accepted"] and recent.total() >= ALL_REFUSED:
        flowing = False
    yield from _check_acceptance(recent or _outcomes(now), flowing)
    if flowing:
        yield _check_positions(now)


def _outcomes(scrape: Scrape) -> Counter[str]:
    """Reports by the reason for their refusal, or as accepted."""
    counts = scrape.by("reports_refused_total", "reason") | {"accepted": scrape.total("reports_accepted_total")}
    return +Counter({outcome: int(count) for outcome, count in counts.items()})


def _check_ric(scrape: Scrape, arriving: bool) -> Iterator[Check]:
    if not (managers_up := scrape.by("ric_manager_up", "manager")):
        return
    nodes = {labels["node"]: labels["state"] for labels, _ in scrape.samples("ric_node_state")}
    subscribed = sum(state == NodeState.SUBSCRIBED for state in nodes.values())
    if subscribed:
        yield Check("RIC", "ok", f"Subscribed to {subscribed:,} of {len(nodes):,} connected E2 nodes.")
    for text in about_ric(managers_up, nodes):
        yield Check("RIC", "warning" if subscribed or arriving else "stopped", text)
    if scrape.by("rmr_messages_total", "kind").keys() & {"indication", "indication_on_route_port"} == {
        "indication_on_route_port"
    }:
        text = "Indications come only to --rmr-route-port, where they are not taken. Make that port --rmr-port."
        yield Check("RIC", "warning" if arriving else "stopped", text)


def _check_acceptance(outcomes: Counter[str], flowing: bool) -> Iterator[Check]:
    total = outcomes.total()
    if flowing:
        yield Check("acceptance", "ok", f"{outcomes['accepted']:,} of {total:,} reports were accepted.")
    for reason, count in outcomes.most_common():
        # Beside accepted reports, a duplicate is a resend that did no harm.
        if reason != "accepted" and (not flowing or (reason != "duplicate" and count > REFUSED_SHARE * total)):
            text = f"{count:,} of {total:,} reports were refused as {reason}. {ABOUT_REFUSALS.get(reason, '')}"
            yield Check("acceptance", "warning" if flowing else "stopped", text.rstrip())


def _check_positions(scrape: Scrape) -> Check:
    if not scrape.samples("model_info"):
        return Check("positions", "ok", "This service only records. Train on its recording, and serve that model.")
    if ues := scrape.total("active_ues"):
        return Check("positions", "ok", f"UEs with a track: {ues:,.0f}. /v1/ues lists them.")
    return Check("positions", "warning", "No UE has a track just now. Is --expiry-s shorter than the reports' period?")
