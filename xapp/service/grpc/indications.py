"""An indication's bytes, as a message for the queue."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from xapp.data.files.recording import RecordedCue
from xapp.engine.tracking.extrapolation import MAX_AHEAD_S
from xapp.ran.messages import e2sm_rc, rrc
from xapp.ran.messages.measurements import Measurement
from xapp.service.core.ingest.messages import LARGE_BYTES, Message
from xapp.service.core.ingest.submissions import NO_EXTRAS, Extras, RawReport, Submission, with_cell_levels
from xapp.service.grpc.plain_reports import Scan
from xapp.service.proto.ingest_pb2 import DESCRIPTOR, Indication, Report
from xapp.service.settings import Settings

LEAST_SCANNED = 4  # Fewer reports in a row are sooner read one by one.
_DECODERS: dict[str, Callable[[Any], Measurement | e2sm_rc.Copy]] = {
    "rrc": rrc.from_bytes,
    "rrc_json": rrc.from_json,
    "e2sm_rc": e2sm_rc.from_indication,
}


def _with_unparsed_reports() -> Any:
    """Indication with each report left as bytes. Parsed, 4 MB of empty reports would take hundreds."""
    file, pool = (
        descriptor_pb2.FileDescriptorProto.FromString(DESCRIPTOR.serialized_pb),
        descriptor_pool.DescriptorPool(),
    )
    (indication,) = (each for each in file.message_type if each.name == Indication.DESCRIPTOR.name)
    (reports,) = (each for each in indication.field if each.name == "reports")
    reports.type = reports.TYPE_BYTES
    reports.ClearField("type_name")
    pool.AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(Indication.DESCRIPTOR.full_name))


_Envelope = _with_unparsed_reports()


def message_of(content: bytes, sender: Hashable, settings: Settings) -> Message:
    kind, add = (_Envelope, _add_unparsed) if len(content) > LARGE_BYTES else (Indication, _add)
    indication = kind.FromString(content)
    message = Message(settings, sender, indication.reports, add, len(content), indication.node, indication.sequence)
    if kind is Indication and len(indication.reports) >= LEAST_SCANNED:
        message.add_all = partial(_add_all, content, indication.reports)
    if indication.HasField("advice"):
        if 0 <= (ahead_s := indication.advice.ahead_s) <= MAX_AHEAD_S:
            message.advice_ahead_s = ahead_s
        else:
            message.receipt.advice_error = f"ahead_s is {ahead_s:g}; it must be from 0 to {MAX_AHEAD_S:g}."
    return message


def _add_all(content: bytes, reports: Sequence[Report], submission: Submission) -> None:
    scan, first = Scan(content, len(reports), submission.settings), 0
    others = np.flatnonzero(~scan.plain).tolist()
    for end in (*others, len(reports)):
        if end - first >= LEAST_SCANNED:
            submission.add_plain(scan.reports(first, end))
            first = end
        for report in reports[first : end + 1]:
            _add(submission, report)
        first = end + 1


def _add_unparsed(submission: Submission, content: bytes) -> None:
    try:
        report = Report.FromString(content)
    except DecodeError:
        return submission.refuse("malformed")
    return _add(submission, report)


def _add(submission: Submission, report: Report) -> None:
    time_s = report.time_s if report.HasField("time_s") else None
    extras = NO_EXTRAS
    if report.HasField("cue"):
        given = {field.name: value for field, value in report.cue.ListFields()}
        moves_track = given.pop("moves_track", None)
        extras = Extras(RecordedCue(**given), moves_track, report.ranges, report.previous_ue)
    elif report.ranges or report.previous_ue:
        extras = Extras(None, None, report.ranges, report.previous_ue)
    if kind := report.WhichOneof("raw"):
        if report.beams or report.cells:
            return submission.refuse("malformed")
        arfcn = report.arfcn if report.HasField("arfcn") else None
        decode = partial(_DECODERS[kind], getattr(report, kind))
        return submission.raw.append(RawReport(decode, report.ue, time_s, arfcn, extras))
    if max(len(report.beams), len(report.cells)) > submission.settings.max_beams:
        return submission.refuse("too_many_beams")
    return submission.add(report.ue, time_s, with_cell_levels(report.beams, report.cells), extras)
