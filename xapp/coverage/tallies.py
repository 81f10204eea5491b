"""Counts and sums of located reports. Those of different connections add up, so their size follows the site's area."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.spatial import KDTree

from xapp.coverage.levels import CellChanges, Levels
from xapp.coverage.locating import Positions
from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.site import Site

Columns = Mapping[str, NDArray[Any]]

SQUARE = ("i", "j")
# A report is beyond its cell's neighbours if this many other masts are nearer, wherever in its 95% circle it lies.
NEARER_MASTS = 4


@dataclass(frozen=True)
class Tally:
    """One row for each combination of its keys, sorted by them."""

    keys: tuple[str, ...]
    table: pa.Table

    @classmethod
    def of(cls, keys: Sequence[str], columns: Columns, ue: Ints | None = None) -> "Tally":
        """Sums the other columns. With `ue`, `count` and `ues` say how many rows and connections there are, and
        `<name>_ues` how many connections have a row where a true-or-false column is true.
        """
        summed = [name for name in columns if name not in keys]
        arrays = {name: pa.array(values) for name, values in columns.items()}
        wanted: dict[str, tuple[Any, str]] = {name: (name, "sum") for name in summed}
        if ue is not None:
            ues = {f"{name}_ues": pa.array(ue, mask=~columns[name]) for name in summed if columns[name].dtype == bool}
            arrays |= ues | {"ues": pa.array(ue)}
            wanted |= {name: (name, "count_distinct") for name in (*ues, "ues")} | {"count": ([], "count_all")}
        table = pa.table(arrays).group_by(list(keys), use_threads=False).aggregate(list(wanted.values()))
        table = table.rename_columns([*keys, *wanted]).sort_by([(key, "ascending") for key in keys])
        signed = [field.with_type(pa.int64()) if field.type == pa.uint64() else field for field in table.schema]
        return cls(tuple(keys), table.cast(pa.schema(signed)))

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return np.asarray(self.table[name].to_numpy())

    def __add__(self, other: "Tally") -> "Tally":
        return Tally.of(
            self.keys, {name: np.concatenate((self[name], other[name])) for name in self.table.column_names}
        )

    def take(self, rows: Ints | Bools) -> "Tally":
        return Tally(self.keys, self.table.take(np.arange(len(self))[rows]))

    def summed(self, keys: Sequence[str], *names: str) -> "Tally":
        """Over the other keys. Counts of connections do not add up that way."""
        return Tally.of(keys, {name: self[name] for name in (*keys, *names)})

    def leaders(self, keys: Sequence[str], name: str) -> "Tally":
        """For each combination of fewer keys, the row with the most of `name`."""
        ordered = self.take(np.lexsort((-self[name], *(self[key] for key in reversed(keys)))))
        opens = np.ones(len(self), bool)
        opens[1:] = np.any([np.diff(ordered[key]) != 0 for key in keys], axis=0)
        return Tally(tuple(keys), ordered.take(opens).table)

    def at(self, rows: "Tally | Columns", name: str, absent: float = 0) -> NDArray[Any]:
        """A column's value for each row of something else that has this tally's keys."""
        asked = pa.table({key: rows[key] for key in self.keys} | {"row": np.arange(len(rows[self.keys[0]]))})
        own = self.table.select(self.keys).append_column("found", pa.array(np.arange(len(self))))
        found = asked.join(own, list(self.keys), use_threads=False).sort_by("row")["found"].fill_null(-1).to_numpy()
        return np.asarray(np.append(self[name], absent)[found])


@dataclass(frozen=True)
class Tallies:
    """Square (i, j) reaches east and north from (i, j) times its side. `rsrp_dbm` and `radius95_m` are sums."""

    squares: Tally
    environments: Tally  # By square and `indoor`.
    visits: Tally  # Likewise, but each connection counts once, with its mean level.
    served: Tally  # By square, `indoor`, and the strongest `cell` and `beam`.
    heard: Tally  # By square and every `cell` that was heard there.
    cells: Tally  # By the strongest `cell`.
    handovers: Tally  # By square and the two cells, `low` and `high` by index.
    handover_squares: Tally
    handover_pairs: Tally

    def __add__(self, other: "Tallies") -> "Tallies":
        return Tallies(*(own + others for own, others in zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class Located:
    """All that is counted of a chunk's reports."""

    ue: Ints  # [report], the connection
    levels: Levels
    changes: CellChanges
    at: Positions


def tally(located: Located, site: Site, masts_m: Floats, square_m: float, weak_dbm: float) -> Tallies:
    """Reports with no position are left out. Shape: masts_m [cell, 2], NaN if unknown."""
    ue, levels, changes, at = located.ue, located.levels, located.changes, located.at
    placed, best, overlapping = np.isfinite(at.radius95_m), levels.best, levels.overlapping(site)
    i, j = np.floor(np.nan_to_num(at.position_m) / square_m).astype(np.int64).T
    reports: Columns = {
        "i": i,
        "j": j,
        "ue": ue,
        "indoor": at.indoor,
        "radius95_m": at.radius95_m,
        "cell": levels.cell[best],
        "beam": levels.beam[best],
        "rsrp_dbm": levels.rsrp_dbm[best].astype(float),
        "weak": levels.rsrp_dbm[best] < weak_dbm,
        "overlap": overlapping[best],
        "beyond": _beyond_neighbours(at, masts_m, levels.cell[best]),
    }

    def count(keys: Sequence[str], *names: str, rows: Ints | None = None, own: Columns | None = None) -> Tally:
        """`own` columns have a row for each of the reports in `rows`."""
        rows, own = np.arange(len(ue)) if rows is None else rows, own or {}
        columns = {name: (own[name] if name in own else reports[name][rows])[placed[rows]] for name in (*keys, *names)}
        return Tally.of(keys, columns, ue[rows[placed[rows]]])

    visits = count((*SQUARE, "indoor", "ue"), "rsrp_dbm")
    visit_dbm = visits["rsrp_dbm"] / visits["count"]
    moments = {"rsrp_dbm": visit_dbm, "rsrp_squared": visit_dbm**2}
    heard = {"cell": levels.cell, "rsrp_dbm": levels.rsrp_dbm.astype(float), "overlap": overlapping}
    heard["best"] = np.arange(len(levels.cell)) == best[levels.report]
    pairs = {
        "low": np.minimum(changes.source, changes.target),
        "high": np.maximum(changes.source, changes.target),
        "ping_pong": changes.ping_pong,
    }
    return Tallies(
        count(SQUARE, "indoor", "radius95_m", "rsrp_dbm", "weak", "overlap"),
        count((*SQUARE, "indoor"), "radius95_m", "rsrp_dbm", "weak"),
        Tally.of((*SQUARE, "indoor"), {key: visits[key] for key in (*SQUARE, "indoor")} | moments, visits["ue"]),
        count((*SQUARE, "indoor", "cell", "beam"), "weak"),
        count((*SQUARE, "cell"), "rsrp_dbm", "overlap", "best", rows=levels.report, own=heard),
        count(("cell",), "indoor", "rsrp_dbm", "weak", "beyond"),
        count((*SQUARE, "low", "high"), "ping_pong", rows=changes.report, own=pairs),
        count(SQUARE, "ping_pong", rows=changes.report, own=pairs),
        count(("low", "high"), "ping_pong", rows=changes.report, own=pairs),
    )


def _beyond_neighbours(at: Positions, masts_m: Floats, cell: Ints) -> Bools:
    places_m = np.unique(masts_m[np.isfinite(masts_m[:, 0])].round(), axis=0)
    if len(places_m) <= NEARER_MASTS:
        return np.zeros(len(cell), bool)
    others_m = KDTree(places_m).query(np.nan_to_num(at.position_m), [NEARER_MASTS])[0][:, 0]
    return np.asarray(np.hypot(*(at.position_m - masts_m[cell]).T) - at.radius95_m > others_m + 1)
