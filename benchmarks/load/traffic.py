"""An endless stream of indications from many UEs that walk the test drives back and forth."""

import struct

import numpy as np

from benchmarks.scoring import Exam
from xapp.client import Report
from xapp.data.arrays import Floats
from xapp.service.proto.ingest_pb2 import Indication

INTERVAL_S = 0.2


class Traffic:
    """Report number n belongs to UE n % ues. Messages are joined from ready bytes, to leave the CPU to the service."""

    def __init__(self, exam: Exam, ues: int, name: str) -> None:
        reports, self.ues, self._name = exam.reports, ues, name
        start = reports.drive_starts(np.inf)
        drive = np.arange(ues) % (len(start) - 1)
        self._first, self._last = start[drive], np.diff(start)[drive] - 1
        self._phase = np.random.default_rng(0).integers(0, 2 * self._last)
        self._true_m = exam.truth.position_m[exam.rows()]
        self._ids = [Report(ue=self.ue_id(ue)).SerializeToString() for ue in range(ues)]
        names, beam, rsrp_dbm = exam.site.beam_names, reports.beam.tolist(), reports.rsrp_dbm.tolist()
        self._beams = [
            Report(
                beams=[
                    {"cell": names[beam[n]][0], "beam": names[beam[n]][1], "rsrp_dbm": rsrp_dbm[n]}
                    for n in range(first, end)
                ]
            ).SerializeToString()
            for first, end in zip(reports.start[:-1].tolist(), reports.start[1:].tolist(), strict=True)
        ]

    def ue_id(self, ue: int) -> str:
        return f"{self._name}-{ue}"

    def indication(self, first: int, end: int) -> bytes:
        """Reports `first` to `end`, with `first` as the sequence number."""
        tick, ue = np.divmod(np.arange(first, end), self.ues)
        parts = [Indication(node=self._name, sequence=first).SerializeToString()]
        for each, time_s, row in zip(
            ue.tolist(), (tick * INTERVAL_S).tolist(), self._row(ue, tick).tolist(), strict=True
        ):
            report = self._ids[each] + struct.pack("<Bd", 0x11, time_s) + self._beams[row]
            # Field 3, with its length as a two-byte varint.
            parts.append(bytes((0x1A, len(report) & 0x7F | 0x80, len(report) >> 7)) + report)
        return b"".join(parts)

    def true_m(self, ue: int, time_s: float) -> Floats:
        return self._true_m[self._row(np.array(ue), np.array(round(time_s / INTERVAL_S)))]

    def _row(self, ue: np.ndarray, tick: np.ndarray) -> np.ndarray:
        last = self._last[ue]
        return self._first[ue] + last - np.abs((self._phase[ue] + tick) % (2 * last) - last)
