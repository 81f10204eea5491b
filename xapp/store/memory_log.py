"""One model's learned memory in Redis: a snapshot, and a numbered log of the evidence since.

Every replica applies the same log to the same snapshot, so all hold one memory.
"""

import os
from dataclasses import dataclass

from xapp.store.connection import Client, namespace, reaching_redis

# What belongs to a model that no replica serves any more goes away after this long.
IDLE_LIFETIME_S = 7 * 86400
# Evidence holds positions, so it does not outlive a service that stops before its next snapshot.
LOG_LIFETIME_S = 3600
REPEAT_MEMORY_S = 600
# A track is tagged with this and its model's version. The first release tagged its tracks with the version alone.
TAG_MARK = "v"

# KEYS: head, snapshot, log, marker. ARGV: evidence.
_APPEND = f"""
if redis.call('EXISTS', KEYS[1]) == 0 then return 0 end
if redis.call('SET', KEYS[4], 1, 'NX', 'EX', {REPEAT_MEMORY_S}) then
  redis.call('XADD', KEYS[3], redis.call('HINCRBY', KEYS[1], 'last', 1) .. '-0', 'evidence', ARGV[1])
  redis.call('EXPIRE', KEYS[3], {LOG_LIFETIME_S})
end
return 1
"""

# ARGV: the snapshot to be replaced or '*' for any, the new one's name, its content, and the last
# entry that it includes or '*' for all. It works in a full Redis, where it frees the log: see StoreFullError.
_PUBLISH = f"""
local current = redis.call('HGET', KEYS[1], 'snapshot') or ''
if current == ARGV[2] then return 1 end
if ARGV[1] ~= '*' and current ~= ARGV[1] then return 0 end
redis.call('EXPIRE', KEYS[1], {IDLE_LIFETIME_S})
if current == '' then redis.call('DEL', KEYS[3]) end
local last = redis.call('HINCRBY', KEYS[1], 'last', 0)
local includes = ARGV[4] == '*' and last or math.min(tonumber(ARGV[4]), last)
redis.call('SET', KEYS[2], ARGV[3], 'EX', {IDLE_LIFETIME_S})
redis.call('HSET', KEYS[1], 'snapshot', ARGV[2], 'includes', includes)
redis.call('XTRIM', KEYS[3], 'MINID', (includes + 1) .. '-0')
return 1
"""

# ARGV: the snapshot that the caller has, and the last entry that it has applied.
_NEWS = f"""
local head = redis.call('HMGET', KEYS[1], 'snapshot', 'includes', 'last')
if not head[1] or redis.call('EXPIRE', KEYS[2], {IDLE_LIFETIME_S}) == 0 then
  redis.call('HDEL', KEYS[1], 'snapshot')
  return false
end
redis.call('EXPIRE', KEYS[1], {IDLE_LIFETIME_S})
local content, applied = false, tonumber(ARGV[2])
if head[1] ~= ARGV[1] or applied > tonumber(head[3]) then
  content, applied = redis.call('GET', KEYS[2]), tonumber(head[2])
end
return {{head[1], content, applied, redis.call('XRANGE', KEYS[3], (applied + 1) .. '-0', '+', 'COUNT', 200)}}
"""

# Runs the command in ARGV on its key, even in a full Redis.
_DESPITE_LIMIT = f"""
redis.call('EXPIRE', KEYS[1], {IDLE_LIFETIME_S})
redis.call(ARGV[1], KEYS[1], unpack(ARGV, 2))
"""


@dataclass(frozen=True)
class Position:
    """How far a replica has followed the log."""

    snapshot: str = ""
    entry: int = 0


@dataclass(frozen=True)
class News:
    position: Position  # After all of this has been applied.
    snapshot: bytes | None  # To start from, if the caller's is outdated.
    evidence: list[bytes]


class MemoryLog:
    def __init__(self, client: Client, prefix: str, model_version: str) -> None:
        self._client, self._space = client, namespace(prefix)
        self._stem = f"{self._space}:{{{model_version}}}"
        self._keys = [f"{self._stem}:{part}" for part in ("head", "snapshot", "log")]
        self._frozen_key = f"{self._space}:frozen"

    @reaching_redis()
    def append(self, name: str, evidence: bytes) -> bool:
        """Add evidence once, however often it is sent under this name. False if Redis has no memory to add it to."""
        return bool(self._client.eval(_APPEND, 4, *self._keys, f"{self._stem}:sent:{name}", evidence))

    @reaching_redis()
    def news(self, known: Position) -> News | None:
        """What has happened since, or None if Redis holds no memory."""
        answer = self._client.eval(_NEWS, 3, *self._keys, known.snapshot, known.entry)
        if answer is None:
            return None
        snapshot, content, applied, entries = answer
        last = int(entries[-1][0].split(b"-")[0]) if entries else applied
        return News(Position(snapshot.decode(), last), content, [fields[1] for _, fields in entries])

    @reaching_redis()
    def compact(self, memory: bytes, at: Position) -> Position | None:
        """Replace the log up to `at` by its result, and give that one's position. None if another replica was first.

        An empty Position fills an empty Redis.
        """
        name = os.urandom(8).hex()
        published = self._client.eval(_PUBLISH, 3, *self._keys, at.snapshot, name, memory, at.entry)
        return Position(name, at.entry) if published else None

    @reaching_redis()
    def replace(self, memory: bytes) -> None:
        """Make every replica start again from this memory."""
        self._client.eval(_PUBLISH, 3, *self._keys, "*", os.urandom(8).hex(), memory, "*")

    @reaching_redis()
    def freeze(self, frozen: bool) -> None:
        """For all the site's models. The first release reads only the flag beside its own model's memory."""
        self._write("SET", self._frozen_key, int(frozen), "EX", IDLE_LIFETIME_S)
        self._write("HSET", self._keys[0], "frozen", int(frozen))

    @reaching_redis()
    def frozen(self, if_unknown: bool) -> bool:
        """Whether the site's learning is frozen. A Redis that does not know is told."""
        flag = self._client.getex(self._frozen_key, ex=IDLE_LIFETIME_S)
        if flag is None:
            flag = self._client.hget(self._keys[0], "frozen") or b"%d" % if_unknown
            self._write("SET", self._frozen_key, flag, "NX", "EX", IDLE_LIFETIME_S)
        return bool(flag == b"1")

    @reaching_redis()
    def describe(self, tag: str, layout: bytes) -> None:
        """Say how the tracks with this tag are packed, for the model that takes them over."""
        self._write("SET", self._layout_key(tag), layout, "EX", IDLE_LIFETIME_S)

    @reaching_redis()
    def layout_of(self, tag: str) -> bytes | None:
        return self._client.get(self._layout_key(tag))  # type: ignore[no-any-return]

    def _write(self, command: str, key: str, *arguments: str | int | bytes) -> None:
        self._client.eval(_DESPITE_LIMIT, 1, key, command, *arguments)

    def _layout_key(self, tag: str) -> str:
        # A replica of the first release finds no layout for a newer track, and starts that UE afresh.
        return f"{self._space}:{{{tag}}}:{'tracks' if tag.startswith(TAG_MARK) else 'layout'}"
