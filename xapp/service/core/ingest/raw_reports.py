"""Raw RRC and E2SM-RC reports, turned into typed ones."""

from typing import NamedTuple

from xapp.data.files.recording import RecordedCue
from xapp.ran.cell_directory import CellDirectory
from xapp.ran.messages import rrc
from xapp.ran.messages.e2sm_rc import Copy
from xapp.ran.messages.measurements import DecodeError, NoMeasurementError
from xapp.service.core.ingest.submissions import RawReport, Submission


class _Range(NamedTuple):
    cell: str
    range_m: float


def decode_raw_reports(submission: Submission, directory: CellDirectory, one_ue_per_node: bool) -> None:
    reports, submission.raw = submission.raw, []
    for report in reports:
        try:
            _decode(submission, report, directory, one_ue_per_node)
        except DecodeError as error:
            submission.refuse("no_measurement" if isinstance(error, NoMeasurementError) else "undecodable")


def _decode(submission: Submission, report: RawReport, directory: CellDirectory, one_ue_per_node: bool) -> None:
    measurement, node, ue, cue = report.decode(), submission.node, report.ue, report.extras.cue
    time_s, extras = report.time_s, report.extras
    if isinstance(measurement, Copy):
        ue, time_s = measurement.ue or ue, measurement.time_s if time_s is None else time_s
        measurement = measurement.measurement
    if not node or not (ue or one_ue_per_node):
        return submission.refuse("no_ue_id" if node else "no_node")
    if measurement.location and not cue:
        try:
            location = rrc.location_of(measurement.location)
            cue = RecordedCue(lat=location.lat, lon=location.lon, sigma_m=location.sigma_m)
        except DecodeError:
            submission.receipt.dropped_cues += 1
    dropped = submission.receipt.dropped_beams
    before = dropped.total()
    levels = directory.levels(measurement, node, report.arfcn, dropped)
    if not levels and not cue and dropped.total() > before:
        return submission.refuse("ambiguous_cell")
    if any(not each.cell for each in extras.ranges):
        serving = directory.serving_cell(measurement, node, report.arfcn) or ""
        extras = extras._replace(ranges=[_Range(each.cell or serving, each.range_m) for each in extras.ranges])
    return submission.add(f"{node}:{ue}" if ue else node, time_s, levels, extras._replace(cue=cue))
