"""UEs in Redis: one value each, written with a version check, and an index by time of arrival."""

import os
import struct
import time
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import redis

from xapp.store.connection import Client, namespace, reaching_redis

# A UE's keys share a hash tag with its shard's index, so this also bounds the nodes that a Cluster can use.
SHARDS = 64
TOKEN_BYTES = 8
LEFT_LIFETIME_S = 30  # Of an id after a handover: enough for a resend to be told as one.
_PATCH_HEAD = struct.Struct("<HB").pack  # The offset, as Lua counts, and whether to drop the oldest report.

# KEYS are pairs of a value and its index. ARGV: the lifetime, the time, then for each pair the token that was
# read, the id, the new value, and a patch, if any. Finding the new token means that this is a repeat.
# A full Redis refuses only a script's first write. So new UEs go first, and a known one begins with PEXPIRE.
_COMMIT = f"""
local conflicts, no_room, indexes = {{}}, {{}}, {{}}
local function after(value, at) return at + 2 * struct.unpack('<H', value, at) end
local function patched(old, start, patch)
  local newest, drops = struct.unpack('<HB', patch)
  local older = after(old, newest)
  local window = after(old, older)
  if drops == 1 then window = after(old, window) end
  return start .. string.sub(old, newest, older - 1) .. string.sub(old, window) .. string.sub(patch, 4)
end
local function commit(n)
  local key, index = KEYS[2 * n - 1], KEYS[2 * n]
  local before, ue, value, patch = unpack(ARGV, 4 * n - 1, 4 * n + 2)
  local old = patch == '' and redis.call('GETRANGE', key, '0', '{TOKEN_BYTES - 1}') or redis.call('GET', key) or ''
  local found = string.sub(old, 1, {TOKEN_BYTES})
  if found ~= before then
    if found ~= string.sub(value, 1, {TOKEN_BYTES}) then conflicts[#conflicts + 1] = n - 1 end
    return
  end
  if before ~= '' and next(indexes) == nil then redis.call('PEXPIRE', key, ARGV[1]) end
  local failure = redis.pcall('SET', key, patch == '' and value or patched(old, value, patch), 'PX', ARGV[1]).err
  if failure and not string.find(failure, 'OOM') then error(failure) end
  if failure then no_room[#no_room + 1] = n - 1 return end
  redis.call('ZADD', index, ARGV[2], ue)
  indexes[index] = true
end
for n = 1, #KEYS / 2 do if ARGV[4 * n - 1] == '' then commit(n) end end
for n = 1, #KEYS / 2 do if ARGV[4 * n - 1] ~= '' then commit(n) end end
for index in pairs(indexes) do redis.call('PEXPIRE', index, ARGV[1]) end
return {{conflicts, no_room}}
"""


@dataclass(frozen=True, slots=True)
class Stored:
    token: bytes
    content: memoryview


class Patch(NamedTuple):
    """One more report for a track, in the pieces of `xapp.engine.track_bytes`. Its new state ends the new start."""

    offset: int  # Of the first piece.
    report: bytes
    drops_oldest: bool


class Change(NamedTuple):
    ue: str
    before: bytes  # The token that was read; empty for a new UE.
    content: bytes
    patch: Patch | None = None  # With one, the content is only the value's start, and the rest stays.


class Unwritten(NamedTuple):
    """The UEs that a commit left out."""

    conflicts: set[str]  # They are no longer as they were read.
    no_room: set[str]  # They are new, and Redis is full.


def new_token() -> bytes:
    return os.urandom(TOKEN_BYTES)


def shard_of(ue: str) -> int:
    return zlib.crc32(ue.encode()) % SHARDS


class UeStore:
    def __init__(self, client: Client, prefix: str, lifetime_s: float) -> None:
        self._client, self._space, self._lifetime_s = client, namespace(prefix), lifetime_s
        self._is_cluster = isinstance(client, redis.RedisCluster)
        self._shard_keys = [(f"{self._space}:{{{n}}}:ue:".encode(), self._index(n).encode()) for n in range(SHARDS)]

    @reaching_redis()
    def read(self, ues: Sequence[str]) -> list[Stored | None]:
        keys = [self._key("ue", ue) for ue in ues]
        values = self._client.mget_nonatomic(keys) if self._is_cluster else self._client.mget(keys)
        return [value and Stored(value[:TOKEN_BYTES], memoryview(value)[TOKEN_BYTES:]) for value in values]

    @reaching_redis()
    def commit(self, changes: Sequence[Change], token: bytes) -> Unwritten:
        """Write each UE that is still as it was read, under a new token."""
        # One script takes all the UEs or, on a Cluster, each shard's.
        groups, pipeline = defaultdict[int, list[Change]](list), self._client.pipeline(transaction=False)
        for change in changes:
            groups[shard_of(change.ue) if self._is_cluster else 0].append(change)
        for group in groups.values():
            keys, values = list[bytes](), list[object]((round(1000 * self._lifetime_s), round(time.time(), 3)))
            for ue, before, content, patch in group:
                name = ue.encode()
                stem, index = self._shard_keys[zlib.crc32(name) % SHARDS]
                part = _PATCH_HEAD(1 + TOKEN_BYTES + patch.offset, patch.drops_oldest) + patch.report if patch else b""
                keys += (stem + name, index)
                values += (before, name, token + content, part)
            # The script goes along each time: a server that has restarted or taken over does not know it.
            pipeline.execute_command("EVAL", _COMMIT, len(keys), *keys, *values)
        unwritten = Unwritten(set(), set())
        for group, (conflicts, no_room) in zip(groups.values(), pipeline.execute(), strict=True):
            unwritten.conflicts.update(group[number].ue for number in conflicts)
            unwritten.no_room.update(group[number].ue for number in no_room)
        return unwritten

    @reaching_redis()
    def delete(self, ue: str) -> bool:
        pipeline = self._client.pipeline(transaction=False)
        pipeline.delete(self._key("ue", ue))
        pipeline.delete(self._key("advice", ue))
        pipeline.zrem(self._index(shard_of(ue)), ue)
        return bool(pipeline.execute()[0])

    @reaching_redis()
    def unlist(self, ues: Sequence[str]) -> None:
        """These ids were left at a handover. They no longer count as active, and expire soon."""
        pipeline = self._client.pipeline(transaction=False)
        for ue in ues:
            pipeline.zrem(self._index(shard_of(ue)), ue)
            pipeline.pexpire(self._key("ue", ue), round(1000 * min(self._lifetime_s, LEFT_LIFETIME_S)))
        pipeline.execute()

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

    def _key(self, kind: str, ue: str) -> str:
        return f"{self._space}:{{{shard_of(ue)}}}:{kind}:{ue}"

    def _index(self, shard: int) -> str:
        return f"{self._space}:{{{shard}}}:active"
