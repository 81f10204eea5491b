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
_WHOLE, _PATCH, _PATCH_DROPPING, _UNLIST = range(4)
# What to do, the index's place in KEYS, the bytes of the id, of the content and of a patch's report, the patch's offset
# as Lua counts, and the token that was read.
_RECORD = struct.Struct(f"<BIIIIH{TOKEN_BYTES}s")

# KEYS are the UEs' values, and then their indexes. ARGV: the lifetime, that of an id that was left, the time, the new
# token, and a record for each UE followed by its content and report. They are one argument, as packing many costs the
# client more than all else here. Finding the new token means that this is a repeat.
# A full Redis refuses only a script's first write. So new UEs come first, and a known one begins with PEXPIRE.
_COMMIT = f"""
local lifetime, left_lifetime, now, token, records = unpack(ARGV)
local conflicts, no_room, indexes, no_token = {{}}, {{}}, {{}}, string.rep('\\0', {TOKEN_BYTES})
local call, sub, read = redis.call, string.sub, struct.unpack
local function after(value, at) return at + 2 * read('<H', value, at) end
local function commit(n, kind, index, ue, before, content, report, newest)
  local key = KEYS[n]
  local old = kind == {_WHOLE} and call('GETRANGE', key, '0', '{TOKEN_BYTES - 1}') or call('GET', key) or ''
  local found = old == '' and no_token or sub(old, 1, {TOKEN_BYTES})
  if found ~= before then
    if found ~= token then conflicts[#conflicts + 1] = n - 1 end
    return
  end
  if old ~= '' and next(indexes) == nil then call('PEXPIRE', key, lifetime) end
  local value
  if kind == {_WHOLE} then
    value = token .. content
  else
    local older = after(old, newest)
    local window = after(old, older)
    if kind == {_PATCH_DROPPING} then window = after(old, window) end
    value = token .. content .. sub(old, newest, older - 1) .. sub(old, window) .. report
  end
  local failure = redis.pcall('SET', key, value, 'PX', lifetime).err
  if failure and not string.find(failure, 'OOM') then error(failure) end
  if failure then no_room[#no_room + 1] = n - 1 return end
  call('ZADD', index, now, ue)
  indexes[index] = true
end
local n, at = 0, 1
while at <= #records do
  local kind, place, id_bytes, content_bytes, report_bytes, newest, before, first =
    read('<BI4I4I4I4Hc{TOKEN_BYTES}', records, at)
  local second = first + content_bytes
  n, at = n + 1, second + report_bytes
  local index, ue = KEYS[place], sub(KEYS[n], -id_bytes)
  if kind ~= {_UNLIST} then
    commit(n, kind, index, ue, before, sub(records, first, second - 1), sub(records, second, at - 1), newest)
  elseif #no_room == 0 then -- Else its track may not have reached the new id.
    call('ZREM', index, ue)
    call('PEXPIRE', KEYS[n], left_lifetime)
  end
end
for index in pairs(indexes) do call('PEXPIRE', index, lifetime) end
return {{conflicts, no_room}}
"""


@dataclass(frozen=True, slots=True)
class Stored:
    token: bytes
    content: memoryview


class Change(NamedTuple):
    """A UE's whole content or, with a `report`, a patch in the pieces of `xapp.engine.track_bytes`.

    A patch's content is only the value's start, and ends in the new state. The older pieces stay.
    """

    ue: str
    before: bytes  # The token that was read; empty for a new UE.
    content: bytes
    report: bytes = b""
    pieces_at: int = 0  # Where the stored content's first piece begins.
    drops_oldest: bool = False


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
        self._shard_keys = [(self._stem("ue", n).encode(), self._index(n).encode()) for n in range(SHARDS)]

    @reaching_redis()
    def read(self, ues: Sequence[str]) -> list[Stored | None]:
        keys = [self._key("ue", ue) for ue in ues]
        values = self._client.mget_nonatomic(keys) if self._is_cluster else self._client.mget(keys)
        return [value and Stored(value[:TOKEN_BYTES], memoryview(value)[TOKEN_BYTES:]) for value in values]

    @reaching_redis()
    def commit(self, changes: Sequence[Change], token: bytes, left: Sequence[str] = ()) -> Unwritten:
        """Write each UE that is still as it was read, under a new token.

        The ids `left` were given up at a handover. They no longer count as active, and expire soon.
        """
        ordered = sorted(changes, key=lambda change: change.before != b"") + [Change(ue, b"", b"") for ue in left]
        # One script takes all the UEs or, on a Cluster, each shard's.
        groups, pipeline = defaultdict[int, list[Change]](list), self._client.pipeline(transaction=False)
        for change in ordered:
            groups[shard_of(change.ue) if self._is_cluster else 0].append(change)
        lifetimes_ms = [round(1000 * each) for each in (self._lifetime_s, min(self._lifetime_s, LEFT_LIFETIME_S))]
        now_s = round(time.time(), 3)
        for group in groups.values():
            keys, records = self._keys_and_records(group)
            # The script goes along each time: a server that has restarted or taken over does not know it.
            pipeline.execute_command("EVAL", _COMMIT, len(keys), *keys, *lifetimes_ms, now_s, token, records)
        unwritten = Unwritten(set(), set())
        for group, (conflicts, no_room) in zip(groups.values(), pipeline.execute(), strict=True):
            unwritten.conflicts.update(group[number].ue for number in conflicts)
            unwritten.no_room.update(group[number].ue for number in no_room)
        return unwritten

    def _keys_and_records(self, changes: Sequence[Change]) -> tuple[list[bytes], bytes]:
        """A change with no content unlists its id."""
        keys, records, place_of_index = list[bytes](), list[bytes](), dict[bytes, int]()
        for ue, before, content, report, pieces_at, drops_oldest in changes:
            name, (stem, index) = ue.encode(), self._shard_keys[shard_of(ue)]
            kind = _PATCH + drops_oldest if report else _WHOLE if content else _UNLIST
            place = place_of_index.setdefault(index, len(changes) + len(place_of_index) + 1)
            sizes = len(name), len(content), len(report), 1 + TOKEN_BYTES + pieces_at
            keys.append(stem + name)
            records += (_RECORD.pack(kind, place, *sizes, before), content, report)
        return [*keys, *place_of_index], b"".join(records)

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

    def _key(self, kind: str, ue: str) -> str:
        return self._stem(kind, shard_of(ue)) + ue

    def _stem(self, kind: str, shard: int) -> str:
        return f"{self._space}:{{{shard}}}:{kind}:"

    def _index(self, shard: int) -> str:
        return f"{self._space}:{{{shard}}}:active"
