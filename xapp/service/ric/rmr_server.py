"""Listens for RMR: indications, health checks and route tables."""

import asyncio
import logging
import socket
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from xapp.ran import rmr
from xapp.ran.e2sm_rc import from_e2ap
from xapp.ran.measurements import DecodeError
from xapp.service.core.service import Service
from xapp.service.core.submissions import RawReport, Submission

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 256
READ_BYTES = 2**16
_KINDS = {rmr.INDICATION: "indication", rmr.HEALTH_CHECK: "health_check", rmr.TABLE_DATA: "route_table"}


class RmrServer:
    def __init__(self, service: Service) -> None:
        self._service, self._servers, self._writers = service, list[asyncio.Server](), set[asyncio.StreamWriter]()

    async def listen(self, listener: socket.socket) -> None:
        self._servers.append(await asyncio.start_server(self._serve, sock=listener))

    def close(self) -> None:
        for server in self._servers:
            server.close()
        for writer in self._writers:
            writer.close()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        splitter, tables = rmr.Splitter(), rmr.RouteTables()
        source = "{}:{}".format(*writer.get_extra_info("sockname"))
        admitted = len(self._writers) < MOST_CONNECTIONS
        self._writers.add(writer)
        try:
            with suppress(OSError):
                while admitted and (content := await reader.read(READ_BYTES)):
                    for frame in splitter.feed(content):
                        for kind, payload in self._answers(frame, tables):
                            writer.write(frame.answer(kind, payload, source))
                    await writer.drain()
        except DecodeError:
            self._service.metrics.rmr_messages.labels("damaged").inc()
            log.warning("A connection to %s sent something that is not RMR, and was closed", source)
        finally:
            self._writers.discard(writer)
            writer.close()

    def _answers(self, frame: rmr.Frame, tables: rmr.RouteTables) -> Iterator[tuple[int, bytes]]:
        service = self._service
        service.metrics.rmr_messages.labels(_KINDS.get(frame.kind, "other")).inc()
        if frame.kind == rmr.INDICATION:
            submission = Submission(service.settings, frame.node)
            submission.raw.append(RawReport(partial(from_e2ap, frame.payload), "", None))
            service.batcher.submit(submission)  # RMR has no acknowledgement. Refusals show in the metrics.
        elif frame.kind == rmr.HEALTH_CHECK:
            yield rmr.HEALTH_ANSWER, f"ERROR {service.not_ready}\n".encode() if service.not_ready else b"OK\n"
        elif frame.kind == rmr.TABLE_DATA:
            yield from ((rmr.TABLE_STATE, answer) for answer in tables.feed(frame.payload))
