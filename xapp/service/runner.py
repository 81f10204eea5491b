"""Starts everything in order, and stops it in order on SIGTERM or Ctrl-C."""

import asyncio
import gc
import logging
import signal
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import uvicorn
import uvloop
from fastapi import FastAPI

from xapp.data.errors import InputError
from xapp.engine.runtime.allocator import keep_freed_memory
from xapp.service.core.service import UPKEEP_S, Service
from xapp.service.grpc.server import GrpcServer
from xapp.service.rest.app import make_app, make_health_app
from xapp.service.ric.registration import Registration
from xapp.service.ric.rmr_server import RmrServer
from xapp.service.settings import Settings
from xapp.service.tls import TlsFiles
from xapp.store.connection import Client, StoreUnavailableError, connect, reaching_redis
from xapp.store.embedded import embedded_server

log = logging.getLogger(__name__)

# A thread that comes back from a kernel or a socket waits this long for the interpreter. The
# default of 5 ms, many times a batch, would be most of the latency.
SWITCH_INTERVAL_S = 0.0005


class _HttpServer(uvicorn.Server):
    def __init__(self, app: FastAPI, tls: TlsFiles | None) -> None:
        # No access log, because paths hold UE ids.
        config = uvicorn.Config(
            app, lifespan="off", ws="none", log_config=None, access_log=False, timeout_graceful_shutdown=3
        )
        config.load()
        config.ssl = tls.context if tls else None
        super().__init__(config)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # `_serve` handles them, because gRPC must stop too.


def run(settings: Settings, shipped_model: Path) -> None:
    keep_freed_memory()
    chain, key = settings.tls_cert, settings.tls_key
    tls = TlsFiles(chain, key, settings.tls_client_ca) if chain and key else None
    _check_state_dir(settings.state_dir)
    with ExitStack() as stack:
        ports = ["http_port", "rmr_port", "rmr_route_port"] if settings.ric else ["http_port"]
        ports += [] if settings.health_port is None else ["health_port"]
        listeners = {name: stack.enter_context(_listen(settings, name)) for name in ports}
        settings = settings.model_copy(update={name: each.getsockname()[1] for name, each in listeners.items()})
        url = settings.redis or stack.enter_context(embedded_server(settings.state_dir / "valkey"))
        client = _connect(url, settings)
        stack.callback(client.close)
        service = Service(settings, shipped_model, client)
        stack.callback(service.close)
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        gc.freeze()  # Start-up's objects stay, and scanning them would pause every request.
        uvloop.run(_serve(service, client, listeners, tls))


async def _serve(service: Service, client: Client, listeners: dict[str, socket.socket], tls: TlsFiles | None) -> None:
    settings, stopping = service.settings, asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    grpc_server = GrpcServer(service, f"{host}:{settings.grpc_port}", tls)
    http_servers = {"http_port": _HttpServer(make_app(service), tls)}
    if "health_port" in listeners:
        http_servers["health_port"] = _HttpServer(make_health_app(service), None)
        log.info("Health probes on port %d", settings.health_port)
    await grpc_server.start()
    serving = [asyncio.create_task(server.serve([listeners[port]])) for port, server in http_servers.items()]
    rmr_server, registration = RmrServer(service), None
    if settings.ric:
        await rmr_server.listen(listeners["rmr_port"], takes_indications=True)
        await rmr_server.listen(listeners["rmr_route_port"], takes_indications=False)
        log.info("RMR on ports %d and %d", settings.rmr_port, settings.rmr_route_port)
        registration = Registration(settings, client, service.metrics, rmr_server.take_heard)
    scheme = "https" if settings.tls_cert else "http"
    log.info("Ready: REST on %s://%s:%d, gRPC on %s:%d", scheme, host, settings.http_port, host, grpc_server.port)
    while not (stopping.is_set() or any(each.done() for each in serving)):
        with suppress(TimeoutError):
            await asyncio.wait_for(stopping.wait(), UPKEEP_S)
        await grpc_server.show_health()
        await asyncio.to_thread(service.access.refresh)
        if tls:
            await asyncio.to_thread(tls.refresh)
    log.info("Stopping")
    if registration:
        await asyncio.to_thread(registration.close)
    rmr_server.close()
    await asyncio.to_thread(service.stop_taking_reports)
    await grpc_server.show_health()
    for server in http_servers.values():
        server.should_exit = True
    await asyncio.gather(grpc_server.stop(), *serving)


def _connect(url: str, settings: Settings) -> Client:
    deadline_s = time.monotonic() + settings.redis_wait_s
    while True:
        try:
            client = connect(url, settings.redis_password.get_secret_value() if settings.redis_password else None)
            with reaching_redis():
                client.ping()
            return client
        except (StoreUnavailableError, TypeError) as error:
            if time.monotonic() >= deadline_s:
                raise InputError(f"--redis: cannot use the server: {error}") from error
            log.warning("Waiting for Redis: %s", error)
            time.sleep(UPKEEP_S)


def _listen(settings: Settings, port_setting: str) -> socket.socket:
    port, flag = getattr(settings, port_setting), port_setting.replace("_", "-")
    try:
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        return socket.create_server((settings.host, port), family=family, backlog=1024)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {settings.host}:{port}: {cause}. See --host and --{flag}") from error


def _check_state_dir(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--state-dir {folder}: cannot be written: {error.strerror}") from error
