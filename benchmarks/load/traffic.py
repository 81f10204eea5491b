"""An endless stream of indications from many UEs that walk the test drives back and forth."""

import struct
from itertools import pairwise

import numpy as np

from benchmarks.scoring import EvaluationSet
from xapp.client import Report
from xapp.data.arrays import Floats
from xapp.data.reports import Reports
from xapp.data.site import Site
from xapp.service.proto.ingest_pb2 import Indication

INTERVAL_S = 0.2


def beams_of_reports(reports: Reports, site: Site) -> list[bytes]:
    names, rsrp_dbm = [site.beam_names[beam] for beam in reports.beam.tolist()], reports.rsrp_dbm.tolist()
    return [
        Report(
            beams=[{"cell": names[n][0], "beam": names[n][1], "rsrp_dbm": rsrp_dbm[n]} for n in range(first, end)]
        ).SerializeToString()
        for first, end in pairwise(reports.start.tolist())
    ]


def field(tag: int, content: bytes) -> bytes:
    """A protobuf field, with its length as a two-byte varint."""
    return bytes((tag, len(content) & 0x7F | 0x80, len(content) >> 7)) + content


class Traffic:
    """Report number n belongs to UE n % ues. Messages are joined from ready bytes, to leave the CPU to the service."""

    def __init__(self, test_set: EvaluationSet, ues: int, name: str) -> None:
        reports, self.ues, self._name = test_set.reports, ues, name
        start = reports.drive_starts(np.inf)
        drive = np.arange(ues) % (len(start) - 1)
        self._first, self._last = start[drive], np.diff(start)[drive] - 1
        self._phase = np.random.default_rng(0).integers(0, 2 * self._last)
        self._true_m = test_set.truth.position_m[test_set.rows()]
        self._ids = [Report(ue=self.ue_id(ue)).SerializeToString() for ue in range(ues)]
        self._beams = beams_of_reports(reports, test_set.site)

    def ue_id(self, ue: int) -> str:
        return f"{self._name}-{ue}"

    def indication(self, first: int, end: int) -> bytes:
        """Reports `first` to `end`, with `first` as the sequence number."""
        tick, ue = np.divmod(np.arange(first, end), self.ues)
        parts = [Indication(node=self._name, sequence=first).SerializeToString()]
        for each, time_s, row in zip(
            ue.tolist(), (tick * INTERVAL_S).tolist(), self._row(ue, tick).tolist(), strict=True
        ):
            parts.append(field(0x1A, self._ids[each] + struct.pack("<Bd", 0x11, time_s) + self._beams[row]))
        return b"".join(parts)

    def true_m(self, ue: int, time_s: float) -> Floats:
        return self._true_m[self._row(np.array(ue), np.array(round(time_s / INTERVAL_S)))]

    def _row(self, ue: np.ndarray, tick: np.ndarray) -> np.ndarray:
        last = self._last[ue]
        return self._first[ue] + last - np.abs((self._phase[ue] + tick) % (2 * last) - last)
