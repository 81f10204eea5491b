"""A test folder's traffic as it is: first reports, short connections, ranges and handovers."""

import struct
from pathlib import Path

import numpy as np

from benchmarks.load.traffic import beams_of_reports, field
from xapp.client import Report
from xapp.data.connections import Connections
from xapp.data.files.site_folder import read_traffic
from xapp.data.site import Site
from xapp.service.proto.ingest_pb2 import AdviceRequest, Indication


class ConnectionTraffic:
    """`ues` connections are open at a time, and send in turn. When one ends, another begins under new ids."""

    def __init__(
        self, folder: Path, site: Site, ues: int, name: str, most: int, advice_ahead_s: float | None = None
    ) -> None:
        heard, handovers = read_traffic(folder, site)
        joined = Connections.of(heard, handovers)
        reports, leg, self.ues, self._name = joined.reports, heard.ue[joined.source].tolist(), ues, name
        start, cells = reports.drive_starts(np.inf), [cell.id for cell in site.cells]
        ranges = [
            Report(ranges=[{"cell": cells[n], "range_m": m} for n, m in zip(*each, strict=True) if n >= 0])
            for each in zip(reports.aiding.range_cell.tolist(), reports.aiding.range_m.tolist(), strict=True)
        ]
        bodies = [
            struct.pack("<Bd", 0x11, time_s) + beams + own.SerializeToString()
            for time_s, beams, own in zip(reports.time_s.tolist(), beams_of_reports(reports, site), ranges, strict=True)
        ]
        self._advice = None if advice_ahead_s is None else AdviceRequest(ahead_s=advice_ahead_s)
        rng, opened = np.random.default_rng(0), 0
        sending, self._reports = [(0, 0, 0, 0)] * ues, list[bytes]()
        for number in range(most):
            connection, first, row, end = sending[number % ues]
            if row == end:
                drive, opened = rng.integers(len(start) - 1), opened + 1
                connection, first, row, end = opened, int(start[drive]), int(start[drive]), int(start[drive + 1])
            ids = field(0x0A, f"{name}{connection}-{leg[row]}".encode())
            if row > first and leg[row] != leg[row - 1]:
                ids += field(0x5A, f"{name}{connection}-{leg[row - 1]}".encode())
            self._reports.append(field(0x1A, ids + bodies[row]))
            sending[number % ues] = connection, first, row + 1, end

    def indication(self, first: int, end: int) -> bytes:
        """Reports `first` to `end`, with `first` as the sequence number."""
        assert end <= len(self._reports), "the traffic has run out: measure for a shorter time"
        return Indication(node=self._name, sequence=first, advice=self._advice).SerializeToString() + b"".join(
            self._reports[first:end]
        )
