"""Listens for RMR: indications, health checks and route tables."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from xapp.ran import rmr
from xapp.ran.messages.e2sm_rc import Copy, from_e2ap
from xapp.ran.messages.measurements import DecodeError
from xapp.ran.periods import Periods
from xapp.service.core.ingest.messages import Message
from xapp.service.core.ingest.submissions import RawReport, Submission
from xapp.service.core.service import Service

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 256
MOST_NODES = 10_000
READ_BYTES = 2**16
_KINDS = {rmr.INDICATION: "indication", rmr.HEALTH_CHECK: "health_check", rmr.TABLE_DATA: "route_table"}


class RmrServer:
    def __init__(self, service: Service) -> None:
        self._service, self._servers, self._writers = service, list[asyncio.Server](), set[asyncio.StreamWriter]()
        self._periods, self._heard, self._hearing = Periods(), set[str](), threading.Lock()

    async def listen(self, listener: socket.socket, takes_indications: bool) -> None:
        self._servers.append(await asyncio.start_server(partial(self._serve, takes_indications), sock=listener))

    def take_heard(self) -> set[str]:
        """The nodes that have sent an indication since the last call. Any thread may ask."""
        with self._hearing:
            heard, self._heard = self._heard, set()
        return heard

    def close(self) -> None:
        for server in self._servers:
            server.close()
        for writer in self._writers:
            writer.close()

    async def _serve(self, takes_indications: bool, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        splitter, tables = rmr.Splitter(), rmr.RouteTables()
        source = "{}:{}".format(*writer.get_extra_info("sockname"))
        admitted = len(self._writers) < MOST_CONNECTIONS
        self._writers.add(writer)
        try:
            with suppress(OSError):
                while admitted and (content := await reader.read(READ_BYTES)):
                    for frame in splitter.feed(content):
                        for kind, payload in self._answers(frame, tables, takes_indications):
                            writer.write(frame.answer(kind, payload, source))
                    await writer.drain()
        except DecodeError:
            self._service.metrics.rmr_messages.labels("damaged").inc()
            log.warning("A connection to %s sent something that is not RMR, and was closed", source)
        finally:
            self._writers.discard(writer)
            writer.close()

    def _answers(
        self, frame: rmr.Frame, tables: rmr.RouteTables, takes_indications: bool
    ) -> Iterator[tuple[int, bytes]]:
        service = self._service
        if frame.kind == rmr.INDICATION and not takes_indications:
            # A RIC with static routes sends each indication to several ports.
            service.metrics.rmr_messages.labels("indication_on_route_port").inc()
            return
        service.metrics.rmr_messages.labels(_KINDS.get(frame.kind, "other")).inc()
        if frame.kind == rmr.INDICATION:
            self._submit(frame)
        elif frame.kind == rmr.HEALTH_CHECK:
            yield rmr.HEALTH_ANSWER, f"ERROR {service.not_ready}\n".encode() if service.not_ready else b"OK\n"
        elif frame.kind == rmr.TABLE_DATA:
            yield from ((rmr.TABLE_STATE, answer) for answer in tables.feed(frame.payload))

    def _submit(self, indication: rmr.Frame) -> None:
        with self._hearing:
            if len(self._heard) < MOST_NODES:
                self._heard.add(indication.node)
        # RMR has no acknowledgement. Refusals show in the metrics.
        self._service.batcher.submit(
            Message(self._service.settings, self, [indication], self._add, node=indication.node)
        )

    def _add(self, submission: Submission, indication: rmr.Frame) -> None:
        submission.raw.append(RawReport(partial(self._decode, indication, submission.arrival_s), "", None))

    def _decode(self, indication: rmr.Frame, arrival_s: float) -> Copy:
        """Runs on an ingest thread. The reports of one period get one time, which makes them one report."""
        copy = from_e2ap(indication.payload)
        start_s = self._periods.start_s((indication.node, copy.ue), copy.measurement.meas_id, arrival_s)
        return replace(copy, time_s=start_s)
