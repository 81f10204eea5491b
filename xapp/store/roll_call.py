"""Replicas are one xApp to the RIC. This says which of them speaks to it, and whether one that stops is the last."""

import os
import time
from typing import NamedTuple

from xapp.store.connection import Client, namespace, reaching_redis


class Subscription(NamedTuple):
    request: str  # What was asked for, in one word.
    id: str


class RollCall:
    def __init__(self, client: Client, prefix: str, patience_s: float) -> None:
        self._client, self._patience_s = client, patience_s
        self._replicas, self._subscriptions = (
            f"{namespace(prefix)}:ric:{name}" for name in ("replicas", "subscriptions")
        )
        self._name = f"{time.time():020.6f}-{os.urandom(4).hex()}".encode()

    @reaching_redis()
    def attend(self) -> bool:
        """Returns whether this replica is the oldest that is present."""
        self._client.zadd(self._replicas, {self._name: time.time()})
        return min(self._present(), default=self._name) == self._name

    @reaching_redis()
    def leave(self) -> bool:
        """Returns whether no other is present."""
        self._client.zrem(self._replicas, self._name)
        return not self._present()

    @reaching_redis()
    def subscriptions(self) -> dict[str, Subscription]:
        """By node."""
        stored = self._client.hgetall(self._subscriptions)
        return {node.decode(): Subscription(*each.decode().split(" ", 1)) for node, each in stored.items()}

    @reaching_redis()
    def note_subscription(self, node: str, subscription: Subscription | None) -> None:
        if subscription is None:
            self._client.hdel(self._subscriptions, node)
        else:
            self._client.hset(self._subscriptions, node, " ".join(subscription))

    def _present(self) -> list[bytes]:
        self._client.zremrangebyscore(self._replicas, "-inf", time.time() - self._patience_s)
        return list(self._client.zrange(self._replicas, 0, -1))
