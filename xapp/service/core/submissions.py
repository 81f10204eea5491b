"""Reports as they arrive, in columns and in no model's numbering, and the answer to them."""

import hashlib
import math
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from xapp.data.arrays import Ints, starts_of
from xapp.data.reports import MAX_TIME_S, Reports, plausible_rsrp
from xapp.data.site import UNKNOWN_BEAM, UNKNOWN_CELL, Site
from xapp.service.settings import Settings

# Refusals that may not happen again: the sender should repeat the message.
OVERLOAD, UNAVAILABLE = "overload", "unavailable"
_INVALID_RSRP = -3
_BEAM_FAULTS = {UNKNOWN_CELL: "unknown_cell", UNKNOWN_BEAM: "unknown_beam", _INVALID_RSRP: "invalid_rsrp"}


class Beam(Protocol):
    @property
    def cell(self) -> str: ...
    @property
    def beam(self) -> int: ...
    @property
    def rsrp_dbm(self) -> float: ...


@dataclass
class Receipt:
    accepted: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    dropped_beams: Counter[str] = field(default_factory=Counter)

    @property
    def retry(self) -> bool:
        return bool(self.refused[OVERLOAD] or self.refused[UNAVAILABLE])


class Submission:
    """One request or indication. `add` refuses what is wrong whatever the model."""

    def __init__(self, settings: Settings, message_id: str | None = None) -> None:
        self._settings, self._message_id = settings, message_id
        self.arrival_s, self.receipt = time.time(), Receipt()
        self.ue: list[str] = []
        self.time_s: list[float | None] = []
        self.sizes: list[int] = []
        self.cell: list[str] = []
        self.beam: list[int] = []
        self.rsrp_dbm: list[float] = []

    def __len__(self) -> int:
        return len(self.ue)

    def add(self, ue: str, time_s: float | None, beams: Sequence[Beam]) -> bool:
        if not 0 < len(ue) <= self._settings.max_id_length or not ue.isprintable():
            return self.refuse("invalid_ue")
        if time_s is not None and not math.fabs(time_s) < MAX_TIME_S:
            return self.refuse("invalid_time")
        if not 0 < len(beams) <= self._settings.max_beams:
            return self.refuse("too_many_beams" if beams else "no_beams")
        self.ue.append(ue)
        self.time_s.append(time_s)
        self.sizes.append(len(beams))
        for beam in beams:
            self.cell.append(beam.cell)
            self.beam.append(beam.beam)
            self.rsrp_dbm.append(beam.rsrp_dbm)
        return True

    def refuse(self, reason: str, count: int = 1) -> bool:
        if count:
            self.receipt.refused[reason] += count
        return False

    def resend_key(self) -> str | None:
        """The same for a message and its resend, where only that can tell them from two reports."""
        if self._message_id is None or None not in self.time_s:
            return None
        # The content is part of it because a node that restarts uses its sequence numbers again.
        return hashlib.blake2b(
            repr((self._message_id, self.ue, self.beam, self.rsrp_dbm)).encode(), digest_size=12
        ).hexdigest()

    def stamp(self, arrival_s: float) -> None:
        self.time_s = [arrival_s if time_s is None else time_s for time_s in self.time_s]


@dataclass(frozen=True)
class Batch:
    """The reports of several submissions in one site's numbering, with their unusable beams left out."""

    reports: Reports
    owner: Ints  # [report], an index into the submissions
    fault: list[str | None]  # [report], why it has no beam left

    @classmethod
    def of(cls, submissions: Sequence[Submission], site: Site) -> "Batch":
        def joined(name: str) -> Iterable[object]:
            return [value for submission in submissions for value in getattr(submission, name)]

        rows: dict[str, int] = {}
        ue = np.array([rows.setdefault(ue, len(rows)) for submission in submissions for ue in submission.ue], np.int64)
        rsrp_dbm, start = np.array(joined("rsrp_dbm"), float), starts_of(np.array(joined("sizes")))
        cell = site.find_cells([cell for submission in submissions for cell in submission.cell])
        beam = np.where(
            plausible_rsrp(rsrp_dbm), site.find_beams(cell, np.array(joined("beam"), np.int64)), _INVALID_RSRP
        )
        rsrp_dbm[beam < 0] = 0
        everything = Reports(
            list(rows), ue, np.array(joined("time_s"), float), start, beam.astype(np.int32), rsrp_dbm.astype(np.float32)
        )
        owner = np.repeat(np.arange(len(submissions)), [len(submission) for submission in submissions])
        fault: list[str | None] = [None] * len(ue)
        if beam.min() >= 0:
            return cls(everything, owner, fault)
        for entry in np.flatnonzero(beam < 0).tolist():
            submissions[owner[everything.report_of_entry[entry]]].receipt.dropped_beams[_BEAM_FAULTS[beam[entry]]] += 1
        usable = everything.keep_entries(beam >= 0)
        for report in np.flatnonzero(usable.sizes == 0).tolist():
            fault[report] = _BEAM_FAULTS[beam[start[report]]]
        return cls(usable, owner, fault)
