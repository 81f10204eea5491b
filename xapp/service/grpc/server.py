"""The gRPC server: the report stream, health and reflection."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from xapp.data.errors import InputError
from xapp.data.recording import RecordedCue
from xapp.ran import e2sm_rc, rrc
from xapp.ran.measurements import Measurement
from xapp.service.core.errors import ForbiddenError, UnauthenticatedError
from xapp.service.core.intake.messages import Message
from xapp.service.core.service import Service
from xapp.service.core.submissions import NO_EXTRAS, Extras, RawReport, Receipt, Submission, with_cell_levels
from xapp.service.proto.ingest_pb2 import DESCRIPTOR, Acknowledgement, Indication, Report

SERVICE_NAME = DESCRIPTOR.services_by_name["IngestService"].full_name
MOST_STREAMS = 1024
# A stream is not read on while this many of its acknowledgements are due or unread.
MOST_UNANSWERED = 4096
STOP_GRACE_S = 0.5

_DECODERS: dict[str, Callable[[Any], Measurement | e2sm_rc.Copy]] = {
    "rrc": rrc.from_bytes,
    "rrc_json": rrc.from_json,
    "e2sm_rc": e2sm_rc.from_indication,
}
_Context = grpc.aio.ServicerContext[Indication, Acknowledgement]


class GrpcServer:
    def __init__(self, service: Service, address: str) -> None:
        self._service, settings = service, service.settings
        options = {
            "grpc.max_receive_message_length": settings.max_message_bytes,
            "grpc.so_reuseport": 0,  # Or a second service on this port would silently get half the streams.
            "grpc.keepalive_time_ms": 60_000,
        }
        self._server = grpc.aio.server(options=list(options.items()), maximum_concurrent_rpcs=MOST_STREAMS)
        stream = grpc.stream_stream_rpc_method_handler(
            self._stream, Indication.FromString, Acknowledgement.SerializeToString
        )
        self._server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE_NAME, {"Stream": stream})])
        self._health = health.aio.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        reflection.enable_server_reflection((SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME), self._server)
        try:
            if settings.tls_cert and settings.tls_key:
                authority = settings.tls_client_ca.read_bytes() if settings.tls_client_ca else None
                pair = (settings.tls_key.read_bytes(), settings.tls_cert.read_bytes())
                self.port = self._server.add_secure_port(
                    address, grpc.ssl_server_credentials([pair], authority, bool(authority))
                )
            else:
                self.port = self._server.add_insecure_port(address)
        except RuntimeError as error:
            raise InputError(
                f"cannot listen for gRPC on {address}; is it in use? Choose another with --grpc-port"
            ) from error

    async def start(self) -> None:
        await self.show_health()
        await self._server.start()

    async def show_health(self) -> None:
        statuses = health_pb2.HealthCheckResponse
        for name in ("", SERVICE_NAME):
            await self._health.set(name, statuses.NOT_SERVING if self._service.not_ready else statuses.SERVING)

    async def stop(self) -> None:
        await self._server.stop(STOP_GRACE_S)

    async def _stream(
        self, indications: AsyncIterator[Indication], context: _Context
    ) -> AsyncIterator[Acknowledgement]:
        try:
            self._service.access.require("ingest", str(dict(context.invocation_metadata() or ()).get("authorization")))
        except (UnauthenticatedError, ForbiddenError) as error:
            denied = isinstance(error, ForbiddenError)
            await context.abort(
                grpc.StatusCode.PERMISSION_DENIED if denied else grpc.StatusCode.UNAUTHENTICATED, str(error)
            )
        loop, room = asyncio.get_running_loop(), asyncio.Semaphore(MOST_UNANSWERED)
        answers: asyncio.Queue[Acknowledgement | None] = asyncio.Queue()
        unanswered = 0

        def answer(node: str, sequence: int, done: Future[Receipt]) -> None:
            receipt = done.result()
            acknowledgement = Acknowledgement(node=node, sequence=sequence, retry=receipt.retry, **vars(receipt))
            loop.call_soon_threadsafe(answers.put_nowait, acknowledgement)

        async def read() -> None:
            nonlocal unanswered
            async for indication in indications:
                await room.acquire()
                unanswered += 1
                node, sequence = indication.node, indication.sequence
                message = Message(self._service.settings, context, indication.reports, _add, 0, node, sequence)
                self._service.batcher.submit(message).add_done_callback(partial(answer, node, sequence))

        reader = asyncio.create_task(read())
        reader.add_done_callback(lambda _: answers.put_nowait(None))
        try:
            while unanswered or not reader.done():
                if (acknowledgement := await answers.get()) is not None:
                    yield acknowledgement
                    unanswered -= 1
                    room.release()
            if isinstance(reader.exception(), DecodeError):
                await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "A message is not a beammap.v1.Indication.")
            reader.result()
        finally:
            reader.cancel()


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
    return submission.add(report.ue, time_s, with_cell_levels(report.beams, report.cells), extras)
