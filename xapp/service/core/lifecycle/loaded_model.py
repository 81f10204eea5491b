"""A model in service: its engine, and its share of what is in Redis."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.tracking.admission import TimeLimits
from xapp.engine.warm_up import warm_up
from xapp.ran.cell_directory import CellDirectory
from xapp.service.core.state.advice_scorer import AdviceScorer
from xapp.service.core.state.shared_memory import SharedMemory
from xapp.service.core.state.track_cache import TrackCache
from xapp.service.core.state.track_codec import TrackCodec
from xapp.service.core.state.traffic_counts import TrafficCounts
from xapp.service.metrics import Metrics
from xapp.service.settings import Settings
from xapp.store.connection import Client
from xapp.store.memory_log import MemoryLog
from xapp.store.saved_memories import SavedMemories

Pause = Callable[[], None]  # Is called between the steps of loading, to let a running service catch up.


@dataclass(frozen=True)
class LoadedModel:
    engine: Engine
    codec: TrackCodec
    cache: TrackCache
    memory: SharedMemory
    log: MemoryLog
    directory: CellDirectory
    traffic: TrafficCounts
    scorer: AdviceScorer

    @classmethod
    def load(
        cls, folder: Path, pause: Pause, client: Client, settings: Settings, metrics: Metrics, least_cached: int
    ) -> "LoadedModel":
        model = Model.load(folder)
        pause()
        engine = Engine(model, settings.device, TimeLimits(settings.gap_s, settings.restart_s))
        pause()
        warm_up(engine)
        pause()
        log = MemoryLog(client, settings.redis_prefix, model.version)
        memory = SharedMemory(model.memory, log, SavedMemories(settings.state_dir, model.version), settings, metrics)
        codec = TrackCodec(engine, log.layout_of)
        cache = TrackCache(engine.track_format, codec, least_cached)
        traffic = TrafficCounts(engine, settings.map_weak_dbm, settings.map_min_ues)
        scorer = AdviceScorer(engine.live_score(), metrics)
        return cls(engine, codec, cache, memory, log, CellDirectory(model.site.cells), traffic, scorer)

    def sync(self, closing: bool = False) -> None:
        self.log.describe(self.codec.tag, self.codec.layout)
        self.memory.sync(closing)
