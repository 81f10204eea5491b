"""Noticing that one cell no longer matches the map."""

from dataclasses import dataclass, fields

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints

# A cell is judged each time that it has been heard, or should have been, in this many reports.
REPORTS_PER_VERDICT = 1200
# Of different UEs: one faulty handset is not a changed cell.
LEAST_UES = 3
# Each of these is a drift score of 1.
LEVEL_DB = 2.5  # Against the other cells of the same reports.
EXTRA_MISFIT = 0.6  # Mean error in spreads, beyond the usual.
MISSING_SHARE = 0.6
RECOVERED_SCORE = 0.5
USUAL_MISFIT = 0.8  # The mean absolute value of a normal error.
TURNS = np.arange(-4, 5)  # By how many beams a cell may have been turned.
_UE_BUCKETS = 32


@dataclass(frozen=True)
class Comparison:
    """How the cells of some reports sounded against the map, and which the map had expected."""

    ue_key: Ints  # [report]
    report: Ints  # [hearing]
    cell: Ints  # [hearing]
    error_db: Floats  # [hearing]
    misfit: Floats  # [hearing], the mean absolute error in spreads
    turned_db2: Floats  # [turn, cell]: the summed squared error against the map turned by each of TURNS
    expected_report: Ints  # [expectation]
    expected_cell: Ints  # [expectation]
    chance: Floats  # [expectation], that the cell is heard there


@dataclass(frozen=True)
class Change:
    """The simplest account of what has happened to a cell."""

    cell: int
    level_db: float
    turn: int  # The beam that now points where beam 0 did.


@dataclass
class Drift:
    """Shapes: [cell], unless given."""

    score: Floats  # At the last verdict; 1 or more means changed.
    relearning: Bools
    changes: Ints  # How often the cell has been flagged.
    tally: Floats  # [(heard, expected, compared, level, misfit), cell], since the last verdict
    turned_db2: Floats  # [turn, cell], likewise
    ues: Bools  # [cell, bucket]

    @classmethod
    def none(cls, cells: int) -> "Drift":
        flags, ues = np.zeros(cells, bool), np.zeros((cells, _UE_BUCKETS), bool)
        return cls(
            np.zeros(cells), flags, np.zeros(cells, np.int64), np.zeros((5, cells)), np.zeros((len(TURNS), cells)), ues
        )

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def observe(self, seen: Comparison) -> Change | None:
        """Take in reports. Returns a cell that has just been found changed, if any."""
        cells, witness = len(self.score), ~self.relearning[seen.cell]
        others, others_db = (
            np.bincount(seen.report, each)[seen.report] - each for each in (1.0 * witness, seen.error_db * witness)
        )
        level_db, compared = seen.error_db - others_db / others.clip(min=1), others > 0
        self.tally += (
            np.bincount(seen.cell, None, cells),
            np.bincount(seen.expected_cell, seen.chance, cells),
            *(np.bincount(seen.cell, each, cells) for each in (compared, level_db * compared, seen.misfit)),
        )
        self.turned_db2 += seen.turned_db2
        bucket, likely = seen.ue_key % _UE_BUCKETS, seen.chance > 0.5
        self.ues[seen.cell, bucket[seen.report]] = True
        self.ues[seen.expected_cell[likely], bucket[seen.expected_report[likely]]] = True
        return self._judge()

    def _judge(self) -> Change | None:
        heard, expected, compared, level_db, misfit = self.tally
        due = (np.maximum(heard, expected) >= REPORTS_PER_VERDICT) & (self.ues.sum(axis=1) >= LEAST_UES)
        if not due.any():
            return None
        # The 50 keeps a cell that was hardly heard from scoring by chance.
        level_db, extra = level_db / (compared + 50), (misfit - USUAL_MISFIT * heard) / (heard + 50)
        missing = (expected - heard) / (expected + 50)
        score = np.max((np.abs(level_db) / LEVEL_DB, extra / EXTRA_MISFIT, missing / MISSING_SHARE), axis=0)
        # A changed cell makes its neighbours look wrong too, so only the worst is blamed, and all start anew.
        worst = int(np.where(self.relearning, -np.inf, score).argmax())
        changed = bool(due[worst] and score[worst] >= 1 and not self.relearning[worst])
        judged = due & (self.relearning | (score < 1))
        self.score[judged] = score[judged]
        self.relearning[judged & (score < RECOVERED_SCORE)] = False
        # With no cell left to trust, there would be nothing to relearn from.
        if changed and (self.relearning.sum() + 1) * 2 > len(score):
            self.score[worst], judged[worst], changed = score[worst], True, False
        if changed:
            self.score[worst], self.relearning[worst], judged[:] = score[worst], True, True
            self.changes[worst] += 1
        errors_db2 = self.turned_db2[:, worst]
        turn = int(TURNS[errors_db2.argmin()]) if errors_db2.min() < 0.5 * errors_db2[TURNS == 0][0] else 0
        self.tally[:, judged], self.turned_db2[:, judged], self.ues[judged] = 0, 0, False
        return Change(worst, 0.0 if turn else float(level_db[worst]), turn) if changed else None
