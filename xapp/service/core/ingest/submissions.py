"""Reports as they arrive, in columns and in no model's numbering, and the answer to them."""

import hashlib
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from xapp.data.arrays import Ints
from xapp.data.files.recording import RecordedCue
from xapp.data.reports import MAX_RANGE_M, MAX_TIME_S, MOST_RANGES, plausible_rsrp
from xapp.data.site import UNKNOWN_BEAM, UNKNOWN_CELL, WHOLE_CELL
from xapp.ran.cell_directory import Level
from xapp.ran.messages.e2sm_rc import Copy
from xapp.ran.messages.measurements import Measurement
from xapp.service.settings import Settings

# Refusals that may not happen again: the sender should repeat the message.
OVERLOAD, UNAVAILABLE = "overload", "unavailable"
INVALID_RSRP = -3
BEAM_FAULTS = {UNKNOWN_CELL: "unknown_cell", UNKNOWN_BEAM: "unknown_beam", INVALID_RSRP: "invalid_rsrp"}


class Beam(Protocol):
    @property
    def cell(self) -> str: ...
    @property
    def beam(self) -> int: ...
    @property
    def rsrp_dbm(self) -> float: ...


class CellLevel(Protocol):
    @property
    def cell(self) -> str: ...
    @property
    def rsrp_dbm(self) -> float: ...


def with_cell_levels(beams: Sequence[Beam], cells: Sequence[CellLevel]) -> Sequence[Beam]:
    """A cell's level is left out if its beams are there too, since it says the same again."""
    if not cells:
        return beams
    named = {beam.cell for beam in beams}
    return [*beams, *(Level(each.cell, WHOLE_CELL, each.rsrp_dbm) for each in cells if each.cell not in named)]


class Range(Protocol):
    @property
    def cell(self) -> str: ...
    @property
    def range_m(self) -> float: ...


class Extras(NamedTuple):
    """What a report may hold besides its measurements."""

    cue: RecordedCue | None = None
    cue_moves_track: bool | None = None  # None leaves it to the settings.
    ranges: Sequence[Range] = ()
    previous_ue: str = ""


NO_EXTRAS = Extras()


class PlainReports(NamedTuple):
    """Reports that are known to be within all limits, as the columns of a `Submission`."""

    ue: list[str]
    time_s: list[float]
    sizes: list[int]
    cell: list[str]
    beam: list[int]
    rsrp_dbm: list[float]
    range_report: Ints
    range_cell: list[str]
    range_m: list[float]
    handovers: list[tuple[int, str]]


class RawReport(NamedTuple):
    """A message that is decoded on an ingest thread, where that holds up no other request."""

    decode: Callable[[], Measurement | Copy]
    ue: str
    time_s: float | None
    arfcn: int | None = None
    extras: Extras = NO_EXTRAS


@dataclass
class Receipt:
    accepted: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    dropped_beams: Counter[str] = field(default_factory=Counter)
    dropped_cues: int = 0
    dropped_ranges: int = 0
    dropped_handovers: int = 0
    advice: dict[str, dict[str, Any]] = field(default_factory=dict)  # By UE.
    advice_error: str = ""

    @property
    def retry(self) -> bool:
        return bool(self.refused[OVERLOAD] or self.refused[UNAVAILABLE])


class Submission:
    """A message, or a piece of a large one. `add` refuses what is wrong whatever the model."""

    def __init__(
        self,
        settings: Settings,
        node: str = "",
        sequence: int | None = None,
        receipt: Receipt | None = None,
        arrival_s: float | None = None,
    ) -> None:
        self.settings, self.node, self._sequence = settings, node, sequence
        self.arrival_s, self.receipt = arrival_s or time.time(), receipt or Receipt()
        self.ue: list[str] = []
        self.time_s: list[float | None] = []
        self.sizes: list[int] = []
        self.cell: list[str] = []
        self.beam: list[int] = []
        self.rsrp_dbm: list[float] = []
        self.raw: list[RawReport] = []
        self.cues: list[tuple[str, float | None, RecordedCue]] = []
        # Each of these begins with the place of its report in `ue`.
        self.live_cues: list[tuple[int, RecordedCue]] = []
        self.ranges: list[tuple[int, str, float]] = []
        self.handovers: list[tuple[int, str]] = []
        self.advice_ahead_s: float | None = None  # If its sender asks for advice.
        self._cues_alone = 0

    def __len__(self) -> int:
        """The reports that are still to be settled."""
        return len(self.ue) + len(self.raw) + self._cues_alone

    def add(self, ue: str, time_s: float | None, beams: Sequence[Beam], extras: Extras = NO_EXTRAS) -> None:
        if not self.settings.is_id(ue):
            return self.refuse("invalid_ue")
        if time_s is not None and not math.fabs(time_s) < MAX_TIME_S:
            return self.refuse("invalid_time")
        if len(beams) > self.settings.max_beams:
            return self.refuse("too_many_beams")
        if (cue := extras.cue) and not cue.is_position:
            self.receipt.dropped_cues += 1
        elif cue and self.settings.record:
            self.cues.append((ue, time_s, cue))
            if not beams:
                self._cues_alone += 1
                return None
        if not beams:
            return self.refuse("no_beams")
        if extras is not NO_EXTRAS:
            self._add_extras(ue, extras)
        self.ue.append(ue)
        self.time_s.append(time_s)
        self.sizes.append(len(beams))
        for beam in beams:
            self.cell.append(beam.cell)
            self.beam.append(beam.beam)
            self.rsrp_dbm.append(beam.rsrp_dbm)
        return None

    def add_plain(self, reports: PlainReports) -> None:
        first = len(self.ue)
        self.ranges += zip((first + reports.range_report).tolist(), reports.range_cell, reports.range_m, strict=True)
        self.handovers += ((first + report, previous_ue) for report, previous_ue in reports.handovers)
        for name in PlainReports._fields[:6]:
            getattr(self, name).extend(getattr(reports, name))

    def _add_extras(self, ue: str, extras: Extras) -> None:
        report, settings = len(self.ue), self.settings
        moves = settings.live_cues if extras.cue_moves_track is None else extras.cue_moves_track
        if moves and extras.cue and extras.cue.is_position:
            self.live_cues.append((report, extras.cue))
        usable = [
            each
            for each in extras.ranges[:MOST_RANGES]
            if 0 <= each.range_m <= MAX_RANGE_M and settings.is_id(each.cell)
        ]
        self.ranges += ((report, each.cell, each.range_m) for each in usable)
        self.receipt.dropped_ranges += len(extras.ranges) - len(usable)
        if extras.previous_ue not in ("", ue):
            if settings.is_id(extras.previous_ue):
                self.handovers.append((report, extras.previous_ue))
            else:
                self.receipt.dropped_handovers += 1

    def refuse(self, reason: str, count: int = 1) -> None:
        if count:
            self.receipt.refused[reason] += count

    def accept_unmapped(self) -> None:
        """With no model, any report will do that has a possible RSRP."""
        usable = plausible_rsrp(np.array(self.rsrp_dbm, float))
        accepted = len(np.unique(np.repeat(np.arange(len(self.sizes)), self.sizes)[usable])) if self.sizes else 0
        self.receipt.accepted += accepted
        self.receipt.dropped_beams.update([BEAM_FAULTS[INVALID_RSRP]] * int((~usable).sum()))
        self.refuse(BEAM_FAULTS[INVALID_RSRP], len(self.ue) - accepted)

    def accept_cues(self) -> None:
        """Count the reports that held nothing but a cue."""
        self.receipt.accepted += self._cues_alone

    def resend_key(self) -> str | None:
        """The same for a message and its resend, where only that can tell them from two reports."""
        if self._sequence is None or None not in self.time_s:
            return None
        # The content is part of it because a node that restarts uses its sequence numbers again.
        return hashlib.blake2b(
            repr((self.node, self._sequence, self.ue, self.beam, self.rsrp_dbm)).encode(), digest_size=12
        ).hexdigest()

    def stamp(self, arrival_s: float) -> None:
        self.time_s = [arrival_s if time_s is None else time_s for time_s in self.time_s]
        self.cues = [(ue, arrival_s if time_s is None else time_s, cue) for ue, time_s, cue in self.cues]
