"""Starts everything in order, and stops it in order on SIGTERM or Ctrl-C."""

import asyncio
import gc
import logging
import signal
import socket
import ssl
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import uvicorn
import uvloop

from xapp.data.errors import InputError
from xapp.engine.allocator import keep_freed_memory
from xapp.service.core.service import UPKEEP_S, Service
from xapp.service.grpc.server import GrpcServer
from xapp.service.rest.app import make_app
from xapp.service.settings import Settings
from xapp.store.connection import StoreUnavailableError, connect, reaching_redis
from xapp.store.embedded import embedded_server

log = logging.getLogger(__name__)

# A thread that comes back from a kernel or a socket waits this long for the interpreter. The
# default of 5 ms, many times a batch, would be most of the latency.
SWITCH_INTERVAL_S = 0.0005


class _HttpServer(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # `_serve` handles them, because gRPC must stop too.


def run(settings: Settings, model_folder: Path) -> None:
    keep_freed_memory()
    _check_tls(settings)
    _check_state_dir(settings.state_dir)
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings))
        url = settings.redis or stack.enter_context(embedded_server(settings.state_dir / "valkey"))
        try:
            client = connect(url, settings.redis_password.get_secret_value() if settings.redis_password else None)
            stack.callback(client.close)
            with reaching_redis():
                client.ping()
        except (StoreUnavailableError, TypeError) as error:
            raise InputError(f"--redis: cannot use the server: {error}") from error
        service = Service(settings, model_folder, client)
        stack.callback(service.close)
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        gc.freeze()  # Start-up's objects stay, and scanning them would pause every request.
        uvloop.run(_serve(service, listener))


async def _serve(service: Service, listener: socket.socket) -> None:
    settings, stopping = service.settings, asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    grpc_server = GrpcServer(service, f"{host}:{settings.grpc_port}")
    config = uvicorn.Config(
        make_app(service),
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,  # Paths hold UE ids.
        timeout_graceful_shutdown=3,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        ssl_ca_certs=settings.tls_client_ca and str(settings.tls_client_ca),
        ssl_cert_reqs=ssl.CERT_REQUIRED if settings.tls_client_ca else ssl.CERT_NONE,
    )
    http_server = _HttpServer(config)
    await grpc_server.start()
    serving = asyncio.create_task(http_server.serve([listener]))
    scheme = "https" if settings.tls_cert else "http"
    log.info(
        "Ready: REST on %s://%s:%d, gRPC on %s:%d", scheme, host, listener.getsockname()[1], host, grpc_server.port
    )
    while not (stopping.is_set() or serving.done()):
        with suppress(TimeoutError):
            await asyncio.wait_for(stopping.wait(), UPKEEP_S)
        await grpc_server.show_health()
    log.info("Stopping")
    await asyncio.to_thread(service.stop_taking_reports)
    await grpc_server.show_health()
    http_server.should_exit = True
    await asyncio.gather(grpc_server.stop(), serving)


def _listen(settings: Settings) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        return socket.create_server((settings.host, settings.http_port), family=family, backlog=1024)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(
            f"cannot listen for REST on {settings.host}:{settings.http_port}: {cause}. See --host and --http-port"
        ) from error


def _check_tls(settings: Settings) -> None:
    if settings.tls_cert:
        try:
            ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=settings.tls_client_ca).load_cert_chain(
                settings.tls_cert, settings.tls_key, ""
            )
        except ssl.SSLError as error:
            raise InputError(
                f"the TLS files are not a PEM certificate, its unencrypted key and an authority: {error}"
            ) from error


def _check_state_dir(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--state-dir {folder}: cannot be written: {error.strerror}") from error
