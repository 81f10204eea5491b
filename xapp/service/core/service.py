"""The running service: ingest, the upkeep that runs once a second, and the change of model."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from xapp.data.files.site_file import read_site_file
from xapp.data.site import SiteNotes
from xapp.engine.runtime.allocator import returning_freed_memory
from xapp.engine.runtime.sessions import expected_device
from xapp.ran.cell_directory import CellDirectory
from xapp.service.core.access import Access
from xapp.service.core.errors import InvalidError, NotReadyError, OverloadedError
from xapp.service.core.ingest.batcher import MOST_IN_WORK, Batcher
from xapp.service.core.ingest.processor import BatchProcessor
from xapp.service.core.ingest.raw_reports import decode_raw_reports
from xapp.service.core.ingest.recorder import Recorder
from xapp.service.core.ingest.reservations import Reservation
from xapp.service.core.ingest.submissions import Submission
from xapp.service.core.lifecycle.loaded_model import LoadedModel
from xapp.service.core.lifecycle.model_source import ModelSource
from xapp.service.core.queries.beam_queries import BeamQueries
from xapp.service.core.queries.map_queries import MapQueries
from xapp.service.core.queries.ue_queries import UeQueries
from xapp.service.metrics import Metrics
from xapp.service.settings import Settings
from xapp.store.arrivals import Arrivals
from xapp.store.capacity import Capacity, capacity_of
from xapp.store.connection import Client, StoreUnavailableError
from xapp.store.health import RedisHealth
from xapp.store.ues import UeStore

log = logging.getLogger(__name__)

UPKEEP_S = 1.0
# A swap pauses at most this long between its steps, and then gives the old model's batches this long to end.
MOST_CATCHING_UP_S, TAKEOVER_S = 1.0, 0.5
SLOW_QUEUE = 8  # Diffusion requests that may wait or run.

_Answer = TypeVar("_Answer")


class Service:
    def __init__(self, settings: Settings, shipped_model: Path, client: Client) -> None:
        self.settings, self.metrics, self.access = settings, Metrics(), Access(settings)
        self._client, ids_in_work = client, 2 * MOST_IN_WORK  # A report may name two ids.
        load = partial(
            LoadedModel.load, client=client, settings=settings, metrics=self.metrics, least_cached=ids_in_work
        )
        self._models = ModelSource(load, shipped_model, settings, self.metrics)
        self._store = UeStore(client, settings.redis_prefix, settings.expiry_s)
        self._ingest = BatchProcessor(self._store, Arrivals(client, settings.redis_prefix), settings, self.metrics)
        site: SiteNotes | None = read_site_file(settings.site) if settings.site else None
        self._directory = CellDirectory(site.cells) if site else None
        self._loaded: LoadedModel | None = None
        if settings.record_only:
            log.info("Recording to %s, with no model", settings.record)
        else:
            with returning_freed_memory():
                self._loaded, own = self._models.first()
            log.info("Serving model %s of site %s", self.loaded.engine.model.version, self.loaded.engine.site.name)
            site = site or (self.loaded.engine.site if own else None)
        self._recorder = Recorder(settings.record, site, settings, self.metrics) if settings.record else None
        self.redis, self._capacity = RedisHealth(client, settings.redis_prefix), Capacity()
        self.metrics.redis_up.set_function(lambda: not self.redis.trouble)
        self._reloading, self._stopping = threading.Lock(), threading.Event()
        self._upkeep()
        self.batcher = Batcher(self._apply, self.redis, settings, self.metrics)
        self._slow, self._slow_places = ThreadPoolExecutor(1, "diffusion"), threading.Semaphore(SLOW_QUEUE)
        self._upkeep_thread = threading.Thread(target=self._keep_up, name="upkeep", daemon=True)
        self._upkeep_thread.start()

    @property
    def loaded(self) -> LoadedModel:
        if self._loaded is None:
            raise NotReadyError("This service only records. Train a model on the recording, and serve that.")
        return self._loaded

    @property
    def ues(self) -> UeQueries:
        with self.redis.guard():
            return UeQueries(self.loaded, self._store)

    @property
    def beams(self) -> BeamQueries:
        return BeamQueries(self.ues, self.settings)

    @property
    def map(self) -> MapQueries:
        return MapQueries(self.loaded)

    @property
    def not_ready(self) -> str | None:
        """Why no traffic should be sent here, if anything speaks against it."""
        if self._stopping.is_set():
            return "The service is stopping."
        return (trouble := self.redis.trouble) and f"Redis cannot be used: {trouble}"

    def on_decoder_thread(self, work: Callable[[], _Answer]) -> Future[_Answer]:
        """Run the decoder's work on its own thread, behind its own short queue, where it cannot hold up ingest."""
        if not self._slow_places.acquire(blocking=False):
            raise OverloadedError("Too many diffusion requests are waiting. Try again, or use method=map.")
        answer = self._slow.submit(work)
        answer.add_done_callback(lambda _: self._slow_places.release())
        return answer

    def reload(self) -> None:
        """Take up the model that is now in the model folder. If it is bad, the old one serves on."""
        with self._reloading, returning_freed_memory():
            self._switch(self.loaded, self._models.next(self._catch_up))

    def stop_taking_reports(self) -> None:
        """Finish the reports in hand, and refuse others so that their senders try elsewhere."""
        self._stopping.set()
        self.batcher.close()

    def close(self) -> None:
        self.stop_taking_reports()
        self._upkeep_thread.join()
        self._slow.shutdown(cancel_futures=True)
        if self._recorder:
            self._recorder.flush()
        if self._loaded:
            self._retire(self._loaded, closing=True)
        self.redis.close()

    def _switch(self, old: LoadedModel, fresh: LoadedModel) -> None:
        if fresh.engine.model.version != old.engine.model.version:
            self._catch_up()
            with suppress(StoreUnavailableError), self.redis.guard():  # The upkeep makes up for it.
                fresh.sync()
            self._catch_up()
            self._loaded = fresh
            self.metrics.model_loads.labels("loaded").inc()
            log.info("Now serving model %s", fresh.engine.model.version)
            time.sleep(TAKEOVER_S)
            self._retire(old, closing=False)  # A last snapshot would hold up the reports. The log has the rest.

    def _catch_up(self) -> None:
        """A swap takes about a second of CPU time. Done in one go, it would keep all reports waiting."""
        deadline_s = time.monotonic() + MOST_CATCHING_UP_S
        while self.batcher.is_behind and time.monotonic() < deadline_s:
            time.sleep(0.02)

    def _retire(self, loaded: LoadedModel, closing: bool) -> None:
        try:
            with self.redis.guard():
                loaded.sync(closing)
        except StoreUnavailableError:
            loaded.memory.save_locally()

    def _apply(self, submissions: Sequence[Submission], reservation: Reservation) -> None:
        loaded = self._loaded
        directory = self._directory or (loaded.directory if loaded else CellDirectory(()))
        for submission in submissions:
            decode_raw_reports(submission, directory, self.settings.one_ue_per_node)
        self._ingest.stamp(submissions)
        if loaded:
            self._ingest.apply(loaded, submissions, reservation)
        else:
            for submission in submissions:
                submission.accept_unmapped()
                if submission.advice_ahead_s is not None:
                    submission.receipt.advice_error = "This service only records."
        if self._recorder:
            self._recorder.add(submissions)
            for submission in submissions:
                submission.accept_cues()

    def _keep_up(self) -> None:
        while not self._stopping.wait(UPKEEP_S):
            try:
                self._upkeep()
                if self._loaded and self._models.has_changed:
                    with suppress(InvalidError):
                        self.reload()
            except Exception:
                log.exception("Upkeep failed")

    def _upkeep(self) -> None:
        metrics = self.metrics
        if self._recorder:
            self._recorder.flush()
        with suppress(StoreUnavailableError), self.redis.guard():
            if self._loaded:
                self._loaded.sync()
            self._ingest.active_ues = sum(self._store.count())
            self._note_capacity(capacity_of(self._client))
        metrics.active_ues.set(self._ingest.active_ues)
        if self._loaded:
            metrics.show_memory(
                self.map.status(), self.loaded.engine.encoder.provider, expected_device(self.settings.device)
            )

    def _note_capacity(self, capacity: Capacity) -> None:
        before, self._capacity, self._ingest.free_bytes = self._capacity, capacity, capacity.free_bytes
        self.metrics.redis_memory.set(capacity.used_share)
        self.metrics.redis_evicted.set(capacity.evicted_keys)
        if capacity.evicting_policy not in (None, before.evicting_policy):
            log.warning(
                "Redis's maxmemory-policy is %s, which deletes tracks when it is full. Set noeviction",
                capacity.evicting_policy,
            )
        if before.free_bytes and not capacity.free_bytes:
            log.warning("Redis is nearly full, so new UEs are refused. Raise its maxmemory, or lower --expiry-s")
