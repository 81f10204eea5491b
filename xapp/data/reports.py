"""Reports and cues in columns, so that no beam is ever a Python object."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints, ranges, starts_of

# The range of SS-RSRP that 3GPP TS 38.133 lets a UE report.
MIN_RSRP_DBM = -156.0
MAX_RSRP_DBM = -31.0
# Milliseconds stay exact in a float64 up to here, and Unix time fits for 3,000 years.
MAX_TIME_S = 1e11


def plausible_rsrp(rsrp_dbm: Floats) -> Bools:
    return (rsrp_dbm >= MIN_RSRP_DBM) & (rsrp_dbm <= MAX_RSRP_DBM)


@dataclass(frozen=True)
class Reports:
    """A batch of reports. Report `i` holds the entries `start[i]` to `start[i + 1]`."""

    ue_ids: Sequence[str]
    ue: Ints  # [report], an index into `ue_ids`
    time_s: Floats  # [report]
    start: Ints  # [report + 1]
    beam: Ints  # [entry], the site's index of a beam or a cell level
    rsrp_dbm: Floats  # [entry]

    @classmethod
    def from_rows(cls, ue_ids: Sequence[str], ue: Ints, time_s: Floats, beam: Ints, rsrp_dbm: Floats) -> "Reports":
        """Group one row a beam into reports, sorted by UE and time.

        Rows with a negative beam index or an impossible RSRP are left out, and so are repeats
        of a beam. Their report stays, even if it is then empty.
        """
        beam = np.where(plausible_rsrp(rsrp_dbm), beam, -1)
        order = np.lexsort((beam, time_s, ue))
        ue, time_s, beam, rsrp_dbm = ue[order], time_s[order], beam[order], rsrp_dbm[order]
        opens = np.ones(len(ue), bool)
        opens[1:] = (np.diff(ue) != 0) | (np.diff(time_s) != 0)
        keep = (beam >= 0) & (opens | (beam != np.roll(beam, 1)))
        sizes = np.bincount((np.cumsum(opens) - 1)[keep], minlength=int(opens.sum()))
        return cls(
            ue_ids,
            ue[opens].astype(np.int64),
            time_s[opens].astype(np.float64),
            starts_of(sizes),
            beam[keep].astype(np.int32),
            rsrp_dbm[keep].astype(np.float32),
        )

    def __len__(self) -> int:
        return len(self.time_s)

    @cached_property
    def sizes(self) -> Ints:
        """Beams in each report."""
        return np.diff(self.start)

    @cached_property
    def report_of_entry(self) -> Ints:
        return np.repeat(np.arange(len(self)), self.sizes)

    def entries_of(self, rows: Ints) -> Ints:
        return ranges(self.start[rows], self.sizes[rows])

    def take(self, rows: Ints) -> "Reports":
        entries = self.entries_of(rows)
        start = starts_of(self.sizes[rows])
        return Reports(self.ue_ids, self.ue[rows], self.time_s[rows], start, self.beam[entries], self.rsrp_dbm[entries])

    def keep_entries(self, keep: Bools) -> "Reports":
        """The same reports with fewer beams in them."""
        sizes = np.bincount(self.report_of_entry[keep], minlength=len(self))
        return replace(self, start=starts_of(sizes), beam=self.beam[keep], rsrp_dbm=self.rsrp_dbm[keep])

    def without_cell_levels(self, beam_count: int) -> "Reports":
        """Only the tracker can use an RSRP that names no beam."""
        return self.keep_entries(self.beam < beam_count) if self.beam.max(initial=0) >= beam_count else self

    def backwards(self) -> "Reports":
        """The same reports, last first, on a clock that runs the other way."""
        flipped = self.take(np.arange(len(self))[::-1])
        return replace(flipped, time_s=-flipped.time_s)

    def drive_starts(self, gap_s: float) -> Ints:
        """Where sorted reports change UE or pause for over `gap_s`. Shape: [drive + 1]."""
        breaks = (np.diff(self.ue) != 0) | (np.diff(self.time_s) > gap_s)
        return np.concatenate(([0], np.flatnonzero(breaks) + 1, [len(self)]))


@dataclass(frozen=True)
class Cues:
    """Rough positions, sorted by UE and time. `ue` counts as in the reports that they go with."""

    ue: Ints  # [cue]
    time_s: Floats  # [cue]
    position_m: Floats  # [cue, 2]
    sigma_m: Floats  # [cue], per axis; NaN where the source gives none

    @classmethod
    def none(cls) -> "Cues":
        return cls(np.empty(0, np.int64), np.empty(0), np.empty((0, 2)), np.empty(0))

    @classmethod
    def join(cls, parts: Sequence["Cues"]) -> "Cues":
        """Sorted. A cue that was sent twice counts once."""
        cues = cls(*(np.concatenate(columns) for columns in zip(*(vars(part).values() for part in parts), strict=True)))
        return cues.take(
            np.unique(np.column_stack((cues.ue, cues.time_s, cues.position_m)), axis=0, return_index=True)[1]
        )

    def __len__(self) -> int:
        return len(self.time_s)

    def take(self, rows: Ints | Bools) -> "Cues":
        return Cues(self.ue[rows], self.time_s[rows], self.position_m[rows], self.sigma_m[rows])
