"""UEs in Redis: one value each, written with a version check, and an index by time of arrival."""

import os
import time
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import redis

from xapp.store.connection import Client, namespace, reaching_redis

# A UE's keys share a hash tag with its shard's index, so this also bounds the nodes that a Cluster can use.
SHARDS = 64
TOKEN_BYTES = 8
ARRIVAL_MEMORY_S = 600

# KEYS are pairs of a value and its index. ARGV: the lifetime, the time, then for each pair the
# token that was read, the new value and the id. Finding the new token means that this is a repeat.
_COMMIT = f"""
local conflicts = {{}}
for n = 1, #KEYS / 2 do
  local found, value = redis.call('GETRANGE', KEYS[2 * n - 1], 0, {TOKEN_BYTES - 1}), ARGV[3 * n + 1]
  if found == ARGV[3 * n] then
    redis.call('SET', KEYS[2 * n - 1], value, 'PX', ARGV[1])
    redis.call('ZADD', KEYS[2 * n], ARGV[2], ARGV[3 * n + 2])
    redis.call('PEXPIRE', KEYS[2 * n], ARGV[1])
  elseif found ~= string.sub(value, 1, {TOKEN_BYTES}) then
    conflicts[#conflicts + 1] = n - 1
  end
end
return conflicts
"""


@dataclass(frozen=True, slots=True)
class Stored:
    token: bytes
    content: memoryview


@dataclass(frozen=True, slots=True)
class Change:
    ue: str
    before: Stored | None
    content: bytes


def shard_of(ue: str) -> int:
    return zlib.crc32(ue.encode()) % SHARDS


class UeStore:
    def __init__(self, client: Client, prefix: str, lifetime_s: float) -> None:
        self._client, self._space, self._lifetime_s = client, namespace(prefix), lifetime_s
        self._is_cluster = isinstance(client, redis.RedisCluster)

    @reaching_redis()
    def read(self, ues: Sequence[str]) -> list[Stored | None]:
        keys = [self._key("ue", ue) for ue in ues]
        values = self._client.mget_nonatomic(keys) if self._is_cluster else self._client.mget(keys)
        return [value and Stored(value[:TOKEN_BYTES], memoryview(value)[TOKEN_BYTES:]) for value in values]

    @reaching_redis()
    def commit(self, changes: Sequence[Change]) -> set[str]:
        """Write each UE that is still as it was read. Returns the others."""
        groups = defaultdict[int, list[Change]](list)
        for change in changes:
            groups[shard_of(change.ue) if self._is_cluster else 0].append(change)
        token, pipeline = os.urandom(TOKEN_BYTES), self._client.pipeline(transaction=False)
        for group in groups.values():
            keys = [key for change in group for key in (self._key("ue", change.ue), self._index(shard_of(change.ue)))]
            values = [
                part
                for each in group
                for part in (each.before.token if each.before else b"", token + each.content, each.ue)
            ]
            # The script goes along each time: a server that has restarted or taken over does not know it.
            pipeline.execute_command(
                "EVAL", _COMMIT, len(keys), *keys, round(1000 * self._lifetime_s), time.time(), *values
            )
        return {
            group[place].ue
            for group, places in zip(groups.values(), pipeline.execute(), strict=True)
            for place in places
        }

    @reaching_redis()
    def delete(self, ue: str) -> bool:
        pipeline = self._client.pipeline(transaction=False)
        pipeline.delete(self._key("ue", ue))
        pipeline.delete(self._key("advice", ue))
        pipeline.zrem(self._index(shard_of(ue)), ue)
        return bool(pipeline.execute()[0])

    @reaching_redis()
    def count(self) -> list[int]:
        """Active UEs in each shard. Drops expired ones from the index on the way."""
        pipeline = self._client.pipeline(transaction=False)
        for shard in range(SHARDS):
            pipeline.zremrangebyscore(self._index(shard), "-inf", time.time() - self._lifetime_s)
            pipeline.zcard(self._index(shard))
        return list(pipeline.execute()[1::2])

    @reaching_redis()
    def page(self, after: str | None, limit: int, head_bytes: int) -> list[tuple[str, bytes | None]]:
        """The UEs that follow `after` in a fixed order, each with its content's start; None if it just expired."""
        counts, first = self.count(), 0 if after is None else shard_of(after)
        pipeline, gathered = self._client.pipeline(transaction=False), -counts[first]
        for shard in range(first, SHARDS):
            if counts[shard] and gathered < limit:
                pipeline.zrange(self._index(shard), 0, -1)
                gathered += counts[shard]
        ues = [ue for members in pipeline.execute() for ue in sorted(member.decode() for member in members)]
        ues = [ue for ue in ues if after is None or (shard_of(ue), ue) > (first, after)][:limit]
        for ue in ues:
            pipeline.getrange(self._key("ue", ue), TOKEN_BYTES, TOKEN_BYTES + head_bytes - 1)
        return [(ue, head or None) for ue, head in zip(ues, pipeline.execute(), strict=True)]

    @reaching_redis()
    def advice(self, ue: str, question: str) -> bytes | None:
        return self._client.hget(self._key("advice", ue), question)  # type: ignore[no-any-return]

    @reaching_redis()
    def set_advice(self, ue: str, question: str, answer: bytes) -> None:
        pipeline = self._client.pipeline(transaction=False)
        pipeline.hset(self._key("advice", ue), question, answer)
        pipeline.pexpire(self._key("advice", ue), round(1000 * self._lifetime_s))
        pipeline.execute()

    @reaching_redis()
    def first_arrivals(self, arrivals_s: Mapping[str, float]) -> dict[str, float]:
        """When any replica first saw each message, given when this one did."""
        pipeline = self._client.pipeline(transaction=False)
        for message, arrival_s in arrivals_s.items():
            pipeline.set(f"{self._space}:arrival:{message}", arrival_s, nx=True, ex=ARRIVAL_MEMORY_S)
            pipeline.get(f"{self._space}:arrival:{message}")
        return {
            message: float(first or arrivals_s[message])
            for message, first in zip(arrivals_s, pipeline.execute()[1::2], strict=True)
        }

    def _key(self, kind: str, ue: str) -> str:
        return f"{self._space}:{{{shard_of(ue)}}}:{kind}:{ue}"

    def _index(self, shard: int) -> str:
        return f"{self._space}:{{{shard}}}:active"
