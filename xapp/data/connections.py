"""Connections: a UE's reports across the handovers that change its id."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from xapp.data.arrays import Floats, Ints, first_from, last_before, nearest_in_group
from xapp.data.reports import Cues, Reports


def joined_ids(ids: int, ue: Ints, previous_ue: Ints) -> Ints:
    """A number for each id, which is the same for those that handovers join. A `previous_ue` of -1 joins nothing."""
    if not (given := previous_ue >= 0).any():
        return np.arange(ids)
    links = sparse.coo_array((np.ones(given.sum()), (ue[given], previous_ue[given])), (ids, ids))
    return np.asarray(connected_components(links, directed=False)[1])


@dataclass(frozen=True)
class Handovers:
    """Each says that from `time_s` on, `ue` carries on `previous_ue`. Ids count as in the reports."""

    time_s: Floats  # [handover]
    ue: Ints  # [handover]
    previous_ue: Ints  # [handover]

    @classmethod
    def none(cls) -> "Handovers":
        return cls(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))

    def __len__(self) -> int:
        return len(self.time_s)

    def links(self, ue: Ints, time_s: Floats) -> tuple[Ints, Ints]:
        """Among reports sorted by UE and time: the last before each handover, and the first after it."""
        after = first_from(ue, time_s, self.ue, self.time_s)
        previous_ue, after = self.previous_ue[after >= 0], after[after >= 0]
        before = last_before(ue, time_s, previous_ue, time_s[after])
        # An id that has reported since the previous one last did has carried it on already.
        done = (after > 0) & (ue[after - 1] == ue[after])
        usable = (before >= 0) & ~(done & (time_s[after - 1] >= time_s[before]))
        after, first = np.unique(after[usable], return_index=True)
        return before[usable][first], after


@dataclass(frozen=True)
class Connections:
    """Reports whose `ue` counts connections. Each connection goes by the id that it began with."""

    reports: Reports  # Sorted by connection and time.
    source: Ints  # [report], its place among the reports that these were made of

    @classmethod
    def of(cls, reports: Reports, handovers: Handovers) -> "Connections":
        """`reports` are sorted by UE and time. An id may be used again later, for another connection."""
        before, after = handovers.links(reports.ue, reports.time_s)
        if not len(after):
            return cls(reports, np.arange(len(reports)))
        # A leg is a run of one id's reports between handovers. Only the first heir of a leg carries it on.
        opens = np.diff(reports.ue, prepend=-1) != 0
        opens[after] = opens[before[before + 1 < len(reports)] + 1] = True
        leg, by_time = np.cumsum(opens) - 1, np.argsort(reports.time_s[after], kind="stable")
        first_heir = by_time[np.unique(before[by_time], return_index=True)[1]]
        root = np.arange(leg[-1] + 1)
        root[leg[after[first_heir]]] = leg[before[first_heir]]
        while (root[root] != root).any():
            root = root[root]
        roots, connection = np.unique(root[leg], return_inverse=True)
        names = [reports.ue_ids[ue] for ue in reports.ue[opens][roots].tolist()]
        source = np.lexsort((reports.time_s, connection))
        return cls(replace(reports, ue_ids=names, ue=connection).take(source), source)

    @property
    def place(self) -> Ints:
        """Where each of the original reports now is. Shape: [report]."""
        return np.argsort(self.source)

    def at(self, original: Reports, ue: Ints, time_s: Floats) -> Ints:
        """The connection of each of the original UEs at some time: that of its nearest report, or -1."""
        nearest, apart_s = nearest_in_group(original.ue, original.time_s, ue, time_s)
        connection, found = np.full(len(ue), -1), np.isfinite(apart_s)
        connection[found] = self.reports.ue[self.place[nearest[found]]]
        return connection

    def cues(self, original: Reports, cues: Cues) -> Cues:
        """Cues of the original UEs, given to their connections."""
        connection = self.at(original, cues.ue, cues.time_s)
        return Cues.join([replace(cues, ue=connection).take(connection >= 0)])
