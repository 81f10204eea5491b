"""Whether Redis answers, known without waiting for it."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from xapp.store.connection import Client, StoreUnavailableError, follow_failover, namespace, reaching_redis
from xapp.store.ues import SHARDS

log = logging.getLogger(__name__)

# After a planned failover the old master takes writes for seconds, which are lost. This bounds how long they go on.
ASK_EVERY_S = 0.25
# Less than a request's timeout, so that those queued behind the first to time out do not wait in their turn.
HUNG_S = 1.5


class RedisHealth:
    """A thread of its own asks, so that no other work can delay the news."""

    def __init__(self, client: Client, prefix: str) -> None:
        self._client, self._closing = client, threading.Event()
        self._probes = [
            f"{namespace(prefix)}:{{{shard}}}:probe" for shard in range(SHARDS)
        ]  # To reach all of a Cluster.
        self._failure: str | None = None
        self._asked_s = math.inf  # While an answer is due.
        self._thread = threading.Thread(target=self._watch, name="redis-health", daemon=True)
        self._thread.start()

    @property
    def trouble(self) -> str | None:
        return self._failure or ("it does not answer" if time.monotonic() - self._asked_s > HUNG_S else None)

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Refuse at once what would only wait for a timeout. A failure inside stands until Redis next answers."""
        if trouble := self.trouble:
            raise StoreUnavailableError(trouble)
        try:
            yield
        except StoreUnavailableError as error:
            self._note(error)
            raise

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _note(self, error: StoreUnavailableError) -> None:
        if not self._failure:
            log.error("Redis cannot be used: %s", error)
        self._failure = str(error)

    def _watch(self) -> None:
        while not self._closing.wait(ASK_EVERY_S):
            try:
                with reaching_redis():
                    if master := follow_failover(self._client):
                        log.warning("Sentinel has a new master, %s:%d", *master)
                    self._asked_s = time.monotonic()
                    # A write, since a server that has become read-only still answers a PING.
                    self._client.delete(*self._probes)
            except StoreUnavailableError as error:
                self._note(error)
            except Exception:
                log.exception("Asking Redis failed")
            else:
                if self._failure:
                    log.info("Redis is back")
                self._failure = None
            self._asked_s = math.inf
