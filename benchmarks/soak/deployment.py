"""Two replicas, a Redis master with its replica, and a Sentinel, all on loopback, and the faults that strike them.

Each fault returns once it has been seen to take effect. One that cannot strike now returns None.
"""

import math
import random
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.servers import Redises, eventually, free_port
from xapp.cli.process import ServiceProcess
from xapp.engine.model import Model

MODELS = 3
PATIENCE_S = 120.0
# What the docs allow a failover to lose: writes on their way to the replica, and those until the service has followed.
REPLICATION_S, FOLLOWING_S = 1.0, 2.0
# Sentinel fails over by itself only when a fault lets it, so that a restart or a pause may lose nothing.
NEVER_DOWN_MS, SOON_DOWN_MS = 600_000, 1000


@dataclass(frozen=True)
class Allowance:
    """A fault may lose the reports that were on their way or acknowledged between these monotonic times."""

    first_s: float = math.inf
    last_s: float = -math.inf


class Deployment:
    def __init__(self, folder: Path, model: Path, rng: random.Random) -> None:
        self._folder, self._rng, self._model = folder, rng, 0
        self._redises, self._starter, self._processes = Redises(folder), ThreadPoolExecutor(1), list[ServiceProcess]()
        for number in range(MODELS):
            Model.load(model).noting(soak=number).save(folder / f"model-{number}")
        shutil.copytree(folder / "model-0", folder / "model")
        self._ports = [free_port(), free_port()]
        self.targets = [f"127.0.0.1:{port}" for port in self._ports]

    def start(self) -> None:
        # Redis writes its log before it answers, so a restart of the process alone keeps every write.
        durable = ("appendonly yes", "appendfsync no", "repl-diskless-sync-delay 0")
        self.master = self._redises.single(*durable)
        self._standby = self._redises.single(*durable, f"replicaof 127.0.0.1 {self.master.port}")
        for server in (self.master, self._standby):
            server.client.set_retry(
                Retry(NoBackoff(), 1)
            )  # Sentinel closes the connections of a server that it changes.
        eventually(self._is_replicating)
        self._sentinel = self._redises.single(
            f"sentinel monitor main 127.0.0.1 {self.master.port} 1",
            f"sentinel down-after-milliseconds main {NEVER_DOWN_MS}",
            "sentinel failover-timeout main 5000",
            sentinel=True,
        )
        self.url = f"redis+sentinel://127.0.0.1:{self._sentinel.port}/main"
        self.survivor = self._serve(0)  # It is never ended, so that growth of its memory would show.
        self._mortal = self._starter.submit(self._serve, 1)
        self._mortal.result()

    def stop(self) -> None:
        self._starter.shutdown()
        for process in self._processes:
            process.stop()
        self._redises.stop()

    def tracebacks(self) -> int:
        return sum(process.log_path.read_text().count("Traceback") for process in self._processes)

    def kill_replica(self) -> Allowance | None:
        return self._end_replica(signal.SIGKILL, -signal.SIGKILL)

    def terminate_replica(self) -> Allowance | None:
        return self._end_replica(signal.SIGTERM, 0)

    def swap_model(self) -> Allowance:
        self._model, served = (self._model + 1) % MODELS, self._folder / "model"
        swaps = self.survivor.log_path.read_text().count("Now serving")
        fresh = shutil.copytree(self._folder / f"model-{self._model}", self._folder / "fresh")
        shutil.rmtree(served)
        fresh.rename(served)
        eventually(lambda: self.survivor.log_path.read_text().count("Now serving") > swaps, PATIENCE_S)
        return Allowance()

    def pause_redis(self) -> Allowance:
        self.master.process.send_signal(signal.SIGSTOP)
        time.sleep(self._rng.uniform(0.5, 4))
        self.master.process.send_signal(signal.SIGCONT)
        return Allowance()

    def restart_redis(self) -> Allowance:
        self.master.stop()
        self.master.start()
        return Allowance()

    def empty_redis(self) -> Allowance:
        self.master.client.flushall()
        return Allowance(-math.inf, time.monotonic())

    def planned_failover(self) -> Allowance | None:
        if not self._can_fail_over():
            return None
        try:
            self._sentinel.client.execute_command("SENTINEL", "FAILOVER", "main")
        except redis.ResponseError:  # Sentinel is still busy with the last one.
            return None
        promoted_s = self._await_promotion()
        time.sleep(FOLLOWING_S + 1)  # The old master takes writes meanwhile, as it would until Sentinel demotes it.
        self._rejoin()
        return Allowance(promoted_s - REPLICATION_S, promoted_s + FOLLOWING_S)

    def crash_failover(self) -> Allowance | None:
        if not self._can_fail_over():
            return None
        self.master.stop()
        crashed_s = time.monotonic()
        self._sentinel.client.sentinel_set("main", "down-after-milliseconds", SOON_DOWN_MS)
        self._await_promotion()
        self._sentinel.client.sentinel_set("main", "down-after-milliseconds", NEVER_DOWN_MS)
        self._standby.start()
        self._rejoin()
        return Allowance(crashed_s - REPLICATION_S, crashed_s)

    def _serve(self, number: int) -> ServiceProcess:
        arguments: list[str | Path] = ["--model", self._folder / "model", "--state-dir", self._folder / "state"]
        arguments += ["--redis", self.url, "--redis-wait-s", "120", "--expiry-s", "120"]
        log_path = self._folder / f"service-{len(self._processes)}.log"
        self._processes.append(ServiceProcess(log_path, [*arguments, "--grpc-port", str(self._ports[number])]))
        return self._processes[-1]

    def _end_replica(self, ending: signal.Signals, exit_code: int) -> Allowance | None:
        """Its successor starts while further faults strike."""
        if not self._mortal.done():
            return None
        process = self._mortal.result().process
        process.send_signal(ending)
        assert process.wait(PATIENCE_S) == exit_code, process.returncode
        self._mortal = self._starter.submit(self._serve, 1)
        return Allowance()

    def _is_replicating(self) -> bool:
        return bool(self._standby.client.info("replication").get("master_link_status") == "up")

    def _can_fail_over(self) -> bool:
        known = self._sentinel.client.sentinel_slaves("main")
        return self._is_replicating() and any(
            (each["port"], each["flags"], each["master-link-status"]) == (self._standby.port, "slave", "ok")
            for each in known
        )

    def _await_promotion(self) -> float:
        """When the standby became the master."""
        eventually(lambda: self._standby.client.info("replication")["role"] == "master", PATIENCE_S)
        promoted_s, self.master, self._standby = time.monotonic(), self._standby, self.master
        eventually(lambda: self._sentinel.client.sentinel_master("main")["port"] == self.master.port, PATIENCE_S)
        return promoted_s

    def _rejoin(self) -> None:
        """Sentinel would do the same, some ten seconds later."""
        self._standby.client.replicaof("127.0.0.1", self.master.port)
        self._standby.client.config_rewrite()
