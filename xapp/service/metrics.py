"""Prometheus metrics. No label ever holds a UE's id."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from xapp.service.core.answers import MemoryStatus
from xapp.store.ric_state import RicStatus

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2.5)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self._model_version = ""
        ProcessCollector(registry=self.registry)

        self.accepted = self._counter("reports_accepted", "Reports whose effect is in Redis.")
        self.refused = self._counter("reports_refused", "Reports that were refused.", "reason")
        self.dropped_beams = self._counter("beams_dropped", "Beams left out of their reports.", "reason")
        self.dropped_cues = self._counter("cues_dropped", "Cues that were no position.")
        self.dropped_ranges = self._counter("ranges_dropped", "Ranges that were no distance, or to no known cell.")
        self.dropped_handovers = self._counter("handovers_dropped", "Values of previous_ue that were no id.")
        self.last_report = self._gauge("last_report_timestamp_seconds", "When a report was last accepted.")
        self.queue = self._gauge("queued_reports", "Reports waiting for the engine.")
        self.active_ues = self._gauge("active_ues", "UEs in Redis, over all replicas.")
        self.conflicts = self._counter("commit_conflicts", "UEs redone because their track changed in Redis meanwhile.")
        self.redis_up = self._gauge("redis_up", "Whether Redis answered when last asked.")
        self.redis_memory = self._gauge("redis_memory_share", "How much of its maxmemory Redis uses; 0 with no limit.")
        self.redis_evicted = self._gauge("redis_evicted_keys", "Keys that Redis has deleted to make room.")

        self.learned = self._counter(
            "reports_learned", "Confident reports that this replica added to the memory's log."
        )
        self.learning = self._gauge("learning", "Whether this replica's reports update the memory.")
        self.tiles = self._gauge("memory_tiles", "Tiles in the memory.")
        self.drift = self._gauge("cell_drift_score", "How far a cell is from the map; 1 or more means changed.", "cell")
        self.relearning = self._gauge("cell_relearning", "Whether a cell is distrusted and being relearned.", "cell")
        self.model = self._gauge("model_info", "The model being served.", "version", "provider", "device_wanted")
        self.model_loads = self._counter("model_loads", "New models seen in the model folder.", "outcome")
        self.model_refused = self._gauge("model_refused", "Whether the model folder holds a model that was refused.")

        self.advice_judged = self._counter("advice_judged", "Choices of a beam that a later report has judged.")
        self.advice_capacity = self._counter(
            "advice_capacity", "Summed over those choices: the share of the best beam's capacity.", "method"
        )

        self.recorded = self._counter("recorded_rows", "Rows that were written to the recording, or lost.", "outcome")
        self.recording_bytes = self._gauge("recording_bytes", "The size of the recording.")

        self.ric_up = self._gauge("ric_up", "Whether the last exchange with the RIC's managers went well.")
        self.ric_nodes = self._gauge("ric_nodes", "E2 nodes, as the replica that speaks to the RIC sees them.", "state")
        self.ric_manager_up = self._gauge(
            "ric_manager_up", "Whether a manager could be used when last asked.", "manager"
        )
        self.ric_node_state = self._gauge("ric_node_state", "1 for each connected E2 node's state.", "node", "state")
        self.subscriptions = self._counter("ric_subscriptions", "What submgr reported of subscriptions.", "outcome")
        self.rmr_messages = self._counter("rmr_messages", "Messages that came over RMR.", "kind")

        self.ingest_seconds = self._histogram("ingest_seconds", "From a message's arrival to its answer.", _SECONDS)
        self.batch_reports = self._histogram("batch_reports", "Reports in one batch.", (1, 4, 16, 64, 256, 1024, 4096))
        self.http_seconds = self._histogram(
            "http_seconds", "Time to answer a REST request.", _SECONDS, "route", "status"
        )

    def show_memory(self, status: MemoryStatus, provider: str, device_wanted: str) -> None:
        if status.model_version != self._model_version:
            self._model_version = status.model_version
            for gauge in (self.model, self.drift, self.relearning):
                gauge.clear()
        self.model.labels(status.model_version, provider, device_wanted).set(1)
        self.learning.set(status.learning)
        self.tiles.set(status.tiles)
        for cell in status.cells:
            self.drift.labels(cell.cell).set(cell.score)
            self.relearning.labels(cell.cell).set(cell.relearning)

    def show_ric(self, status: RicStatus) -> None:
        for manager, is_up in status.managers_up.items():
            self.ric_manager_up.labels(manager).set(is_up)
        self.ric_node_state.clear()
        for node, state in status.nodes.items():
            self.ric_node_state.labels(node, state).set(1)

    def node_states(self) -> dict[str, str]:
        return {
            each.labels["node"]: each.labels["state"] for one in self.ric_node_state.collect() for each in one.samples
        }

    def by_label(self, metric: Counter | Gauge) -> dict[str, float]:
        samples = [sample for family in metric.collect() for sample in family.samples]
        return {",".join(each.labels.values()): each.value for each in samples if not each.name.endswith("_created")}

    def total(self, metric: Counter | Gauge) -> float:
        return sum(self.by_label(metric).values())

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(name, text, labels, "beammap", registry=self.registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(name, text, labels, "beammap", registry=self.registry)

    def _histogram(self, name: str, text: str, buckets: tuple[float, ...], *labels: str) -> Histogram:
        return Histogram(name, text, labels, "beammap", registry=self.registry, buckets=buckets)
