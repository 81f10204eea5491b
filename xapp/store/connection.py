"""One client for a single Redis, for Sentinel and for Cluster."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit, urlunsplit

import redis
from redis.backoff import ConstantBackoff
from redis.cluster import ClusterNode
from redis.connection import parse_url
from redis.exceptions import RedisClusterException, RedisError
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError, SentinelConnectionPool

from xapp.data.errors import InputError

FORMAT_VERSION = 1
TIMEOUT_S = 2.0
SENTINEL_TIMEOUT_S = 0.5  # The next one is asked then.

Client = Any  # redis.Redis or redis.RedisCluster, whose own annotations mix up plain and awaitable results.


class StoreUnavailableError(Exception):
    """Redis did not do what was asked. It may have done part of it, and asking again is safe."""


class StoreFullError(StoreUnavailableError):
    """Redis is at its `maxmemory`. It lets a script that has begun to write go on, so one that must work even then
    begins with a write that takes no memory."""


@contextmanager
def reaching_redis() -> Iterator[None]:
    try:
        yield
    except (RedisError, RedisClusterException, OSError) as error:
        # A pipeline's error quotes its command, and with it a UE's id.
        cause = str(error).rpartition("caused error: ")[2] or type(error).__name__
        # By its words, since Redis 6.2 gives an error inside a script no kind of its own.
        raise (StoreFullError if "'maxmemory'" in cause else StoreUnavailableError)(cause) from error


class _Sentinels(redis.Sentinel):
    def discover_master(self, service_name: str) -> tuple[str, int]:
        """redis-py reads SENTINEL MASTERS, which names the old master until all replicas have followed the new."""
        cause = "no Sentinel knows that name"
        for sentinel in list(self.sentinels):
            try:
                address = sentinel.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", service_name)
            except RedisError as error:
                cause = str(error)
                continue
            if address:
                self.sentinels = [sentinel, *(other for other in self.sentinels if other is not sentinel)]
                return address[0].decode(), int(address[1])
        raise MasterNotFoundError(f"No master found for {service_name!r}: {cause}")


def follow_failover(client: Client) -> tuple[str, int] | None:
    """Leave a master that Sentinel has replaced, and return the new one. redis-py asks only when it connects."""
    pool = getattr(client, "connection_pool", None)
    if isinstance(pool, SentinelConnectionPool):
        before = pool.master_address
        with suppress(MasterNotFoundError):  # The master may be well although no Sentinel is.
            if (master := pool.get_master_address()) != before:
                return master  # type: ignore[no-any-return]
    return None


def namespace(prefix: str) -> str:
    return f"{prefix}:v{FORMAT_VERSION}"


def connect(url: str, password: str | None = None) -> Client:
    """Open `redis://`, `rediss://` or `unix://`, or the first two with `+sentinel` or `+cluster`.

    Those take several hosts: `redis+sentinel://a:26379,b:26379/master`, `redis+cluster://a:6379,b:6379`.
    """
    # RESP2, because Redis 6.2's Sentinel and the proxies in front of a RIC's database know it best.
    options: dict[str, Any] = {
        "protocol": 2,
        "socket_timeout": TIMEOUT_S,
        "socket_connect_timeout": TIMEOUT_S,
        "password": password,
    }
    # A connection that has gone stale is opened again. A server that hangs is not waited for twice.
    options["retry"] = Retry(ConstantBackoff(0.02), 1, (redis.ConnectionError,))
    try:
        parts = urlsplit(url)
        scheme, _, kind = parts.scheme.partition("+")
        if not kind:
            return redis.Redis.from_url(url, **options)
        user, at, hosts = parts.netloc.rpartition("@")
        options |= parse_url(urlunsplit((scheme, f"{user}{at}host", "", parts.query, "")))
        options = {name: value for name, value in options.items() if name not in ("host", "connection_class")}
        options["ssl"] = scheme == "rediss"
        places = [urlsplit(f"//{host}") for host in hosts.split(",")]
        if kind == "cluster":
            with reaching_redis():
                return redis.RedisCluster(
                    startup_nodes=[ClusterNode(at.hostname, at.port or 6379) for at in places], **options
                )
        if kind != "sentinel" or not parts.path.strip("/"):
            raise ValueError("expected redis+cluster://host:port or redis+sentinel://host:port/master")
        theirs = options | {"password": options.pop("sentinel_password", None), "username": None}
        theirs.pop("sentinel_password", None)
        theirs |= dict.fromkeys(("socket_timeout", "socket_connect_timeout"), SENTINEL_TIMEOUT_S)
        sentinel = _Sentinels(
            [(str(at.hostname), at.port or 26379) for at in places], sentinel_kwargs=theirs, **options
        )
        return sentinel.master_for(parts.path.strip("/"))
    except ValueError as error:
        raise InputError(f"--redis: {error}") from error
