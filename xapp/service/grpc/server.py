"""The gRPC server: the report stream, health and reflection."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import Future
from functools import partial
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from xapp.data.errors import InputError
from xapp.service.core.errors import ForbiddenError, UnauthenticatedError
from xapp.service.core.ingest.submissions import Receipt
from xapp.service.core.service import Service
from xapp.service.grpc.indications import message_of
from xapp.service.grpc.plain_reports import Scan
from xapp.service.proto.ingest_pb2 import DESCRIPTOR, Acknowledgement
from xapp.service.tls import TlsFiles

SERVICE_NAME = DESCRIPTOR.services_by_name["IngestService"].full_name
MOST_STREAMS = 1024
# A stream is not read on while this many of its acknowledgements are due or unread.
MOST_UNANSWERED = 4096
STOP_GRACE_S = 0.5
LEAST_PING_INTERVAL_MS = 500  # gRPC's own default throws a sender off that pings more often than every 5 minutes.
AGE_GRACE_S = 10.0  # For a sender to end its stream by itself, once it is told that its connection is too old.

_Context = grpc.aio.ServicerContext[bytes, Acknowledgement]


class GrpcServer:
    def __init__(self, service: Service, address: str, tls: TlsFiles | None) -> None:
        self._service, settings = service, service.settings
        Scan(b"", 0, settings)  # Compiles its kernel, which the first indication must not wait for.
        options = {
            "grpc.max_receive_message_length": settings.max_message_bytes,
            "grpc.so_reuseport": 0,  # Or a second service on this port would silently get half the streams.
            "grpc.keepalive_time_ms": 60_000,
            "grpc.keepalive_permit_without_calls": 1,
            "grpc.http2.min_ping_interval_without_data_ms": LEAST_PING_INTERVAL_MS,
        }
        if age_s := settings.max_connection_age_s:
            options["grpc.max_connection_age_ms"] = round(1000 * age_s)
            options["grpc.max_connection_age_grace_ms"] = round(1000 * min(age_s, AGE_GRACE_S))
        self._server = grpc.aio.server(options=list(options.items()), maximum_concurrent_rpcs=MOST_STREAMS)
        stream: grpc.RpcMethodHandler[bytes, Acknowledgement] = grpc.stream_stream_rpc_method_handler(
            self._stream, None, Acknowledgement.SerializeToString
        )
        self._server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE_NAME, {"Stream": stream})])
        self._health = health.aio.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        reflection.enable_server_reflection((SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME), self._server)
        try:
            if tls:
                self.port = self._server.add_secure_port(address, _credentials(tls))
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

    async def _stream(self, indications: AsyncIterator[bytes], context: _Context) -> AsyncIterator[Acknowledgement]:
        authorization = str(dict(context.invocation_metadata() or ()).get("authorization"))
        try:
            self._service.access.require("ingest", authorization)
        except (UnauthenticatedError, ForbiddenError) as error:
            await _abort_for(error, context)
        loop, room = asyncio.get_running_loop(), asyncio.Semaphore(MOST_UNANSWERED)
        answers: asyncio.Queue[Acknowledgement | None] = asyncio.Queue()
        unanswered = 0

        def answer(node: str, sequence: int | None, done: Future[Receipt]) -> None:
            receipt = done.result()
            fields: dict[str, Any] = vars(receipt) | {"advice": list(receipt.advice.values())}
            acknowledgement = Acknowledgement(node=node, sequence=sequence, retry=receipt.retry, **fields)
            loop.call_soon_threadsafe(answers.put_nowait, acknowledgement)

        async def read() -> None:
            nonlocal unanswered
            async for content in indications:
                await room.acquire()
                self._service.access.require("ingest", authorization)  # It may have been withdrawn.
                message = message_of(content, context, self._service.settings)
                unanswered += 1
                self._service.batcher.submit(message).add_done_callback(partial(answer, message.node, message.sequence))

        reader = asyncio.create_task(read())
        reader.add_done_callback(lambda _: answers.put_nowait(None))
        try:
            while unanswered or not reader.done():
                if (acknowledgement := await answers.get()) is not None:
                    yield acknowledgement
                    unanswered -= 1
                    room.release()
            await _abort_for(reader.exception(), context)
            reader.result()
        finally:
            reader.cancel()


async def _abort_for(error: BaseException | None, context: _Context) -> None:
    """End the stream if the error is the sender's."""
    if isinstance(error, DecodeError):
        await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "A message is not a beammap.v1.Indication.")
    if isinstance(error, UnauthenticatedError):
        await context.abort(grpc.StatusCode.UNAUTHENTICATED, str(error))
    if isinstance(error, ForbiddenError):
        await context.abort(grpc.StatusCode.PERMISSION_DENIED, str(error))


def _credentials(tls: TlsFiles) -> grpc.ServerCredentials:
    """gRPC asks for the configuration at each new connection."""

    def configuration() -> grpc.ServerCertificateConfiguration:
        chain, key, authority = tls.pems
        return grpc.ssl_server_certificate_configuration([(key, chain)], authority)

    return grpc.dynamic_ssl_server_credentials(configuration(), configuration, bool(tls.pems.authority))
