"""Advice, and holding the last reported best beam, both judged by the report that follows. That needs no truth."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.data.site import Site
from xapp.engine.beams.forecast import Forecast
from xapp.engine.beams.history import LEFT_OUT_BELOW_DB
from xapp.engine.tracks import Tracks, newest_slots, window_reports

ABOUT_AHEAD_S = 1.0  # The horizon is the whole number of usual intervals that is nearest to this.
ON_TIME = 0.5  # A report judges advice if it is within this many intervals of the moment that was foreseen.
MOST_WAITING = 4096
USUAL_SNR_DB = 6.0


def capacity_share(loss_db: Floats, snr_db: float = USUAL_SNR_DB) -> Floats:
    """Shannon capacity of a beam that is `loss_db` below the best, over that of the best."""
    return np.asarray(np.log1p(10 ** ((snr_db - loss_db) / 10)) / np.log1p(10 ** (snr_db / 10)))


@dataclass
class Score:
    """Sums over the choices that were judged. A choice is of one cell's beam, for one UE at one time."""

    choices: int = 0
    advised: float = 0.0  # The share of capacity that the advised beam gave.
    held: float = 0.0


class _Waiting(NamedTuple):
    due_s: float
    choices: dict[int, tuple[int, int]]  # For each cell, the advised and the held beam.


class LiveScore:
    """A report can judge only if it names each cell's strongest beams, so with probed ones nothing is counted."""

    def __init__(self, site: Site, interval_s: float, forecast: Callable[[Tracks, Ints, float], Forecast]) -> None:
        self._site, self._forecast, self._within_s = site, forecast, ON_TIME * interval_s
        self.ahead_s = max(round(ABOUT_AHEAD_S / interval_s), 1) * interval_s
        self.possible = site.reporting == "strongest" and site.beam_count > len(site.cells)
        self._waiting = OrderedDict[int, _Waiting]()

    def judge(self, tracks: Tracks, rows: Ints) -> Score:
        """The advice that the newest reports of these tracks are due to judge."""
        score, keys = Score(), tracks.key[rows].tolist()
        times_s = tracks.time_s[rows, newest_slots(tracks, rows)].tolist()
        due = {}
        for row, key, time_s in zip(rows.tolist(), keys, times_s, strict=True):
            waiting = self._waiting.get(key)
            if waiting and time_s > waiting.due_s - self._within_s:
                self._waiting.pop(key, None)
                if time_s < waiting.due_s + self._within_s:
                    due[row] = waiting.choices
        if not due:
            return score
        losses_db = [
            [max(named.values()) - named.get(beam, min(named.values()) - LEFT_OUT_BELOW_DB) for beam in choices[cell]]
            for choices, cells in zip(due.values(), self._newest(tracks, np.array([*due], np.int64)), strict=True)
            for cell, named in cells.items()
            if cell in choices and len(named) > 1
        ]
        if losses_db:
            score = Score(len(losses_db), *capacity_share(np.array(losses_db)).sum(axis=0).tolist())
        return score

    def advise(self, tracks: Tracks, rows: Ints) -> None:
        """Note advice for those of these tracks that have none waiting."""
        rows = rows[[key not in self._waiting for key in tracks.key[rows].tolist()]]
        if not (self.possible and len(rows)):
            return
        known = self._forecast(tracks, rows, self.ahead_s)
        beams = self._site.first_beam[known.cell] + np.where(known.real, known.rsrp_dbm, -np.inf).argmax(axis=1)
        advised = dict(zip(zip(known.ue.tolist(), known.cell.tolist(), strict=True), beams.tolist(), strict=True))
        due_s = (tracks.time_s[rows, newest_slots(tracks, rows)] + self.ahead_s).tolist()
        for ue, (key, cells) in enumerate(zip(tracks.key[rows].tolist(), self._newest(tracks, rows), strict=True)):
            choices = {cell: (advised[ue, cell], max(named, key=named.__getitem__)) for cell, named in cells.items()}
            self._waiting[key] = _Waiting(due_s[ue], choices)
        while len(self._waiting) > MOST_WAITING:
            self._waiting.popitem(last=False)

    def _newest(self, tracks: Tracks, rows: Ints) -> list[dict[int, dict[int, float]]]:
        """Each track's newest report, as the RSRP of each beam of each cell."""
        reports = window_reports(tracks, rows, newest_slots(tracks, rows)).without_cell_levels(self._site.beam_count)
        found: list[dict[int, dict[int, float]]] = [{} for _ in rows]
        columns = (reports.report_of_entry, self._site.cell_of_beam[reports.beam], reports.beam, reports.rsrp_dbm)
        for report, cell, beam, rsrp_dbm in zip(*(each.tolist() for each in columns), strict=True):
            found[report].setdefault(cell, {})[beam] = rsrp_dbm
        return found
