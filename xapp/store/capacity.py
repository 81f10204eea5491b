"""How much of its memory limit Redis has left."""

import math
from typing import NamedTuple

import redis

from xapp.store.connection import Client, reaching_redis

# New UEs may fill Redis up to here. The rest is for the memory's log and snapshot, and for buffers.
FILL_SHARE = 0.9


class Capacity(NamedTuple):
    free_bytes: float = math.inf  # For new UEs.
    used_share: float = 0.0  # Of `maxmemory`; 0 with no limit.
    evicting_policy: str | None = None  # The `maxmemory-policy`, if it deletes keys to make room.
    evicted_keys: int = 0


@reaching_redis()
def capacity_of(client: Client) -> Capacity:
    """A Cluster's keys are spread evenly, so its fullest master decides."""
    try:
        if isinstance(client, redis.RedisCluster):
            servers = [client.info(target_nodes=node) for node in client.get_primaries()]
        else:
            servers = [client.info()]
    except redis.ResponseError:  # Some hosts and proxies withhold INFO. A commit still notices a full server.
        return Capacity()
    if not (limited := [each for each in servers if each.get("maxmemory")]):
        return Capacity()
    used = [(each["used_memory"] - each.get("mem_not_counted_for_evict", 0), each["maxmemory"]) for each in limited]
    return Capacity(
        len(servers) * max(0.0, min(FILL_SHARE * limit - taken for taken, limit in used)),
        max(taken / limit for taken, limit in used),
        next((each["maxmemory_policy"] for each in limited if each["maxmemory_policy"] != "noeviction"), None),
        sum(each.get("evicted_keys", 0) for each in limited),
    )
