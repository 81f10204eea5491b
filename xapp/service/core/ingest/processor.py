"""One batch: bring its UEs up to date from Redis, track them, and commit with a version check."""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.reports import Reports
from xapp.engine.memory.evidence import Evidence
from xapp.engine.tracking.admission import Outcome
from xapp.engine.tracking.evidence_selection import select_evidence
from xapp.service.core.ingest.batch import Batch
from xapp.service.core.ingest.reservations import Reservation
from xapp.service.core.ingest.submissions import UNAVAILABLE, Submission
from xapp.service.core.lifecycle.loaded_model import LoadedModel
from xapp.service.core.queries.brief_advice import brief_advice
from xapp.service.metrics import Metrics
from xapp.service.settings import Settings
from xapp.store.arrivals import Arrivals
from xapp.store.ues import UeStore, new_token

# Each round of conflicts has a winner, so only a UE that many replicas are fed at once can use these up.
ATTEMPTS = 8
_TOO_MANY, _FULL, _CONFLICT = range(len(Outcome), len(Outcome) + 3)
_REFUSALS = {
    Outcome.DUPLICATE: "duplicate",
    Outcome.LATE: "late",
    _TOO_MANY: "too_many_ues",
    _FULL: "redis_full",
    _CONFLICT: UNAVAILABLE,
}
# Redis's memory for a UE with a full window, with its other keys.
STORED_BYTES = 6000


class BatchProcessor:
    def __init__(self, store: UeStore, arrivals: Arrivals, settings: Settings, metrics: Metrics) -> None:
        self._store, self._arrivals, self._settings, self._metrics = store, arrivals, settings, metrics
        self.active_ues = 0  # As last counted in Redis, plus those that this replica has added since.
        self.free_bytes = math.inf  # Redis's room for new UEs, likewise.
        self._counting = threading.Lock()

    def apply(self, loaded: LoadedModel, submissions: Sequence[Submission], reservation: Reservation) -> None:
        """Fill in the receipts of stamped submissions."""
        batch = Batch.of(submissions, loaded.engine.site)
        arrival_s = np.array([submission.arrival_s for submission in submissions])[batch.owner]
        outcomes = np.where(batch.reports.sizes > 0, _CONFLICT, Outcome.EMPTY)
        loaded.cache.claim(batch.reports.ue_ids)
        # Up to here one batch runs at a time. The cache's claims and the decoding of raw reports count on that.
        must_wait = batch.of_connections(reservation.reserve(batch.reports.ue_ids))

        def settle(own: Bools) -> None:
            for _ in range(ATTEMPTS):
                if not len(pending := np.flatnonzero(own & (outcomes == _CONFLICT))):
                    break
                reports = batch.reports if len(pending) == len(own) else batch.reports.take(pending)
                outcomes[pending] = self._attempt(loaded, reports, batch.previous[pending], arrival_s[pending])

        settle(~must_wait)
        # After a failure these are refused too: they would wait for Redis again, and make the resend late.
        if must_wait.any() and reservation.wait_for_earlier():
            settle(must_wait)
        _advise(loaded, batch, submissions, outcomes <= Outcome.LATE)
        loaded.scorer.watch(loaded.cache.tracks, loaded.cache.rows_of(batch.ues(outcomes == Outcome.NEXT)))
        for owner, outcome, fault in zip(batch.owner.tolist(), outcomes.tolist(), batch.fault, strict=True):
            if outcome <= Outcome.MERGED:
                submissions[owner].receipt.accepted += 1
            else:
                submissions[owner].refuse(fault or _REFUSALS[outcome])

    def stamp(self, submissions: Sequence[Submission]) -> None:
        """A report with no time gets that of its message's first arrival, so that a resend is a duplicate."""
        keys = [submission.resend_key() for submission in submissions]
        seen = {key: each.arrival_s for key, each in zip(keys[::-1], submissions[::-1], strict=True) if key}
        first_s = self._arrivals.first(seen) if seen else {}
        for key, submission in zip(keys, submissions, strict=True):
            submission.stamp(first_s[key] if key else submission.arrival_s)

    def _attempt(self, loaded: LoadedModel, reports: Reports, previous: Ints, arrival_s: Floats) -> Ints:
        handovers = np.flatnonzero(previous >= 0)
        numbers, places = np.unique(np.concatenate((reports.ue, previous[handovers])), return_inverse=True)
        place, old_ids = places[: len(reports)], places[len(reports) :]
        ues = [reports.ue_ids[number] for number in numbers.tolist()]
        taken = loaded.cache.take(ues, self._store, old_ids)
        rows, tokens, previous_rows = taken.rows, taken.tokens, np.full(len(reports), -1)
        previous_rows[handovers] = rows[old_ids]
        known = np.array([bool(token) for token in tokens])
        # A UE that has only changed its id needs no more room.
        newcomers = np.setdiff1d(place[~known[place]], place[handovers[known[old_ids]]])
        room, lack = self._make_room(len(newcomers))
        admitted = np.flatnonzero(~np.isin(place, newcomers[room:]))

        tracks, tracker = loaded.cache.tracks, loaded.engine.tracker
        outcomes, evidence, left = np.full(len(reports), lack), [], set[int]()
        for step in tracker.steps(tracks, replace(reports, ue=rows[place]).take(admitted), previous_rows[admitted]):
            outcomes[admitted[step.batch]] = step.outcomes
            left = left.difference(step.rows.tolist() if left else ()).union(step.left.tolist())
            if loaded.memory.learning:
                evidence.append(select_evidence(tracker, tracks, step))

        used, arrived_s = outcomes <= Outcome.MERGED, np.zeros(len(ues))
        np.maximum.at(arrived_s, place[used], arrival_s[used])
        changed, token = np.flatnonzero(arrived_s), new_token()
        one_step = taken.moved_one_step(tracks, np.bincount(place[used], minlength=len(ues)))
        one_step[place[handovers]] = False
        ids, before = [ues[each] for each in changed.tolist()], [tokens[each] for each in changed.tolist()]
        changes = loaded.codec.changes(tracks, rows[changed], ids, before, arrived_s[changed], one_step[changed])
        given_up = [ue for ue, row in zip(ues, rows.tolist(), strict=True) if row in left]
        conflicts, no_room = self._store.commit(changes, token, given_up)
        lost = conflicts | no_room
        if no_room:
            outcomes[np.array([ue in no_room for ue in ues])[place]] = _FULL
        for change in changes:
            if change.ue not in lost:
                loaded.cache.keep(change.ue, token)
        # No commit checked an assumed version that nothing changed, and "duplicate" must be true of Redis too.
        kept = np.array([ue not in lost for ue in ues]) & ~(taken.assumed & (arrived_s == 0))
        self._metrics.conflicts.inc(len(conflicts))
        loaded.traffic.add(tracks, rows[place[kept[place] & (outcomes == Outcome.NEXT)]])
        if evidence:
            settled = Evidence.join(evidence)
            loaded.memory.add(settled.of_ues(tracks.key[rows[kept]]) if lost else settled)
        return np.where(kept[place] | (outcomes == _FULL), outcomes, _CONFLICT)

    def _make_room(self, newcomers: int) -> tuple[int, int]:
        """How many of the new UEs there is room for, and the outcome for the others."""
        with self._counting:
            allowed = max(0, min(newcomers, self._settings.max_ues - self.active_ues))
            room = int(min(allowed, self.free_bytes / STORED_BYTES))
            self.active_ues += room
            self.free_bytes = max(0.0, self.free_bytes - room * STORED_BYTES)
        return room, _FULL if room < allowed else _TOO_MANY


def _advise(loaded: LoadedModel, batch: Batch, submissions: Sequence[Submission], tracked: Bools) -> None:
    """Put advice for the UEs of the `tracked` reports into the receipts of the submissions that ask for it."""
    for ahead_s in {each.advice_ahead_s for each in submissions if each.advice_ahead_s is not None}:
        asking = tracked & np.array([each.advice_ahead_s == ahead_s for each in submissions])[batch.owner]
        ues, cache = batch.ues(asking), loaded.cache
        advice = dict(
            zip(ues, brief_advice(loaded.engine, cache.tracks, cache.rows_of(ues), ues, ahead_s), strict=True)
        )
        for owner, number in zip(batch.owner[asking].tolist(), batch.reports.ue[asking].tolist(), strict=True):
            ue = batch.reports.ue_ids[number]
            submissions[owner].receipt.advice[ue] = advice[ue]
