"""A model in service: its engine, and its share of what is in Redis."""

from dataclasses import dataclass
from pathlib import Path

from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.tracking.admission import TimeLimits
from xapp.engine.warm_up import warm_up
from xapp.ran.directory import Directory
from xapp.service.core.batcher import LARGEST_BATCH
from xapp.service.core.packing import Packer
from xapp.service.core.queries.scorer import Scorer
from xapp.service.core.resident import ResidentTracks
from xapp.service.core.shared_memory import SharedMemory
from xapp.service.core.traffic import TrafficCounts
from xapp.service.metrics import Metrics
from xapp.service.settings import Settings
from xapp.store.connection import Client
from xapp.store.memory_log import MemoryLog
from xapp.store.saved_memories import SavedMemories


@dataclass(frozen=True)
class Served:
    engine: Engine
    packer: Packer
    resident: ResidentTracks
    memory: SharedMemory
    log: MemoryLog
    directory: Directory
    traffic: TrafficCounts
    scorer: Scorer

    @classmethod
    def load(cls, folder: Path, client: Client, settings: Settings, metrics: Metrics) -> "Served":
        model = Model.load(folder)
        engine = Engine(model, settings.device, TimeLimits(settings.gap_s, settings.restart_s))
        warm_up(engine)
        log = MemoryLog(client, settings.redis_prefix, model.version)
        memory = SharedMemory(model.memory, log, SavedMemories(settings.state_dir, model.version), settings, metrics)
        packer = Packer(engine, log.layout_of)
        resident = ResidentTracks(engine.track_format, packer, 2 * LARGEST_BATCH)  # A report may name two ids.
        traffic = TrafficCounts(engine, settings.map_weak_dbm, settings.map_min_ues)
        scorer = Scorer(engine.live_score(), metrics)
        return cls(engine, packer, resident, memory, log, Directory(model.site.cells), traffic, scorer)

    def sync(self, closing: bool = False) -> None:
        self.log.describe(self.packer.tag, self.packer.layout)
        self.memory.sync(closing)
