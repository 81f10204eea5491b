"""Services and Redis servers for the load benchmark, all on loopback."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import redis

from tests.servers import Redises
from xapp.cli.process import ServiceProcess


def in_checkout(checkout: Path, *command: object) -> tuple[str, ...]:
    return "env", "-C", str(checkout), f"PYTHONPATH={checkout}", *map(str, command)


@contextmanager
def service(
    model: Path, reference: str | None = None, redis_url: str | None = None, checkout: Path | None = None
) -> Iterator[ServiceProcess]:
    """`checkout` is another version of the project, to be run in place of this one."""
    command = (sys.executable, "-m", *(("benchmarks.load.reference", reference) if reference else ("xapp", "serve")))
    if checkout:
        command = in_checkout(checkout, *command)
    with tempfile.TemporaryDirectory() as scratch:
        arguments = ["--model", model.resolve(), "--state-dir", scratch]
        arguments += ["--redis", redis_url] if redis_url else []
        with ServiceProcess(Path(scratch, "log"), arguments, command=command) as running:
            yield running


@contextmanager
def own_redis(cluster: bool = False) -> Iterator[tuple[str, list[redis.Redis]]]:
    """Its URL, and a client for each of its servers."""
    with tempfile.TemporaryDirectory() as scratch:
        servers = Redises(Path(scratch))
        try:
            url, nodes = servers.cluster() if cluster else ((one := servers.single()).url, [one])
            yield url, [node.client for node in nodes]
        finally:
            servers.stop()


def redis_totals(clients: list[redis.Redis]) -> tuple[int, float]:
    """Bytes in and out, and seconds of CPU, so far."""
    infos = [client.info() for client in clients]
    return (
        sum(info["total_net_input_bytes"] + info["total_net_output_bytes"] for info in infos),
        sum(info["used_cpu_sys"] + info["used_cpu_user"] for info in infos),
    )


def track_bytes(clients: list[redis.Redis], most: int = 2000) -> list[int]:
    """What Redis says that each of some tracks takes, with its key."""
    return [
        client.memory_usage(key) or 0
        for client in clients
        for _, key in zip(range(most), client.scan_iter("*:ue:*", 1000), strict=False)
    ]
