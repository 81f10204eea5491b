"""When messages whose reports have no time first arrived, so that a resend gets the same time on any replica."""

from collections.abc import Mapping

from xapp.store.connection import Client, namespace, reaching_redis
from xapp.store.ues import shard_of

LIFETIME_S = 600
# Together about 17 MB. At 2,000 messages a second they last 65 s, which outlasts the Python client's resends.
MOST_IN_SHARD = 2048

# ARGV: the message, its arrival here, and how many to keep. The first write takes no memory: see StoreFullError.
_FIRST = f"""
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', ARGV[2] - {LIFETIME_S})
redis.call('ZADD', KEYS[1], 'NX', ARGV[2], ARGV[1])
local first = redis.call('ZSCORE', KEYS[1], ARGV[1])
redis.call('ZREMRANGEBYRANK', KEYS[1], 0, -ARGV[3] - 1)
redis.call('EXPIRE', KEYS[1], {LIFETIME_S})
return first
"""


class Arrivals:
    def __init__(self, client: Client, prefix: str) -> None:
        self._client, self._space = client, namespace(prefix)

    @reaching_redis()
    def first(self, arrivals_s: Mapping[str, float]) -> dict[str, float]:
        """When any replica first saw each message, given when this one did."""
        pipeline = self._client.pipeline(transaction=False)
        for message, arrival_s in arrivals_s.items():
            pipeline.get(f"{self._space}:arrival:{message}")  # Where the first release kept it.
            shard = f"{self._space}:{{{shard_of(message)}}}:arrivals"
            pipeline.execute_command("EVAL", _FIRST, 1, shard, message, arrival_s, MOST_IN_SHARD)
        answers = pipeline.execute()
        return {
            message: float(released or first)
            for message, released, first in zip(arrivals_s, answers[::2], answers[1::2], strict=True)
        }
