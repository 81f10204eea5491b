"""Training reports as drives: unbroken runs of one UE, dealt into folds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints, nearest_in_group, starts_of
from xapp.data.reports import Cues, Reports
from xapp.engine.tracking.admission import TimeLimits

FOLDS = 4


@dataclass(frozen=True)
class Drives:
    """Reports and cues whose `ue` is the number of their drive."""

    reports: Reports
    cues: Cues
    start: Ints  # [drive + 1], into the reports

    @classmethod
    def of(cls, reports: Reports, cues: Cues) -> "Drives":
        """Cut at long gaps, and cut drives so long that they would leave a fold empty."""
        start = reports.drive_starts(TimeLimits().gap_s)
        longest = max(2, -(-len(reports) // FOLDS))
        pieces = np.maximum(1, np.round(np.diff(start) / longest)).astype(int)
        cuts = [np.linspace(a, b, n + 1).astype(int) for a, b, n in zip(start, start[1:], pieces, strict=False)]
        start = np.unique(np.concatenate(cuts))
        drive = np.repeat(np.arange(len(start) - 1), np.diff(start))
        nearest, apart_s = nearest_in_group(reports.ue, reports.time_s, cues.ue, cues.time_s)
        return cls(
            replace(reports, ue_ids=[str(n) for n in range(len(start) - 1)], ue=drive),
            Cues(drive[nearest], cues.time_s, cues.position_m, cues.sigma_m).take(apart_s <= TimeLimits().gap_s),
            start,
        )

    def __len__(self) -> int:
        return len(self.start) - 1

    def select(self, chosen: Bools) -> "Drives":
        """Only some drives. They keep their numbers, and so their folds. Shape: chosen [drive]."""
        reports = self.reports.take(np.flatnonzero(chosen[self.reports.ue]))
        return Drives(reports, self.cues.take(chosen[self.cues.ue]), starts_of(np.diff(self.start) * chosen))

    def first(self, reports: int) -> "Drives":
        """Enough whole drives to hold that many reports, those with cues first."""
        return self._enough(np.argsort(~self.cued, kind="stable"), reports)

    def sample(self, reports: int, rng: np.random.Generator) -> "Drives":
        """The same, but any drives."""
        return self._enough(rng.permutation(len(self)), reports)

    def _enough(self, order: Ints, reports: int) -> "Drives":
        enough = np.searchsorted(np.cumsum(np.diff(self.start)[order]), reports) + 1
        return self.select(np.isin(np.arange(len(self)), order[:enough]))

    @cached_property
    def cued(self) -> Bools:
        """Shape: [drive]."""
        return np.isin(np.arange(len(self)), self.cues.ue)

    @cached_property
    def fold(self) -> Ints:
        """Each report's fold. A drive is always placed on a map made of the other folds."""
        return self.reports.ue % FOLDS

    @cached_property
    def follows(self) -> Ints:
        """The reports that have an earlier one in their drive."""
        return np.flatnonzero(np.diff(self.reports.ue) == 0) + 1

    @cached_property
    def interval_s(self) -> float:
        """The usual time between two reports."""
        steps_s = self.reports.time_s[self.follows] - self.reports.time_s[self.follows - 1]
        return float(np.median(steps_s)) if len(steps_s) else 1.0

    @cached_property
    def report_of_cue(self) -> Ints:
        return nearest_in_group(self.reports.ue, self.reports.time_s, self.cues.ue, self.cues.time_s)[0]

    def at_cues(self, motion: Floats) -> Floats:
        """Positions at the cues' times. Shapes: [report, (x, y, vx, vy)] -> [cue, 2]."""
        near = self.report_of_cue
        return np.asarray(motion[near, :2] + motion[near, 2:] * (self.cues.time_s - self.reports.time_s[near])[:, None])
