"""True positions and RSRP of test drives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xapp.data.arrays import Floats, Ints, nearest_in_group
from xapp.data.connections import Connections
from xapp.data.errors import InputError
from xapp.data.files.predictions import beam_columns
from xapp.data.files.report_files import read_positions, read_times
from xapp.data.reports import Reports
from xapp.data.site import Site
from xapp.data.tables.columns import normalized
from xapp.data.tables.reader import read_table

# A report is judged against the truth nearest in time, if there is one this close.
NEAR_S = 0.15


@dataclass(frozen=True)
class Truth:
    """Sorted by UE and time."""

    ue_ids: Sequence[str]
    ue: Ints  # [row]
    time_s: Floats  # [row]
    position_m: Floats  # [row, 2]
    rsrp_dbm: Floats | None  # [row, beam]; NaN for cells that the truth leaves out
    line_of_sight: Floats  # [row, cell]: 1, 0, or NaN if unknown
    kind: NDArray[np.str_] | None = None  # [row], such as car or indoor

    def rows(self, ues: Sequence[str], time_s: Floats) -> Ints:
        """The row for each UE and time, or -1."""
        number = {name: index for index, name in enumerate(self.ue_ids)}
        return self.rows_by_number(np.array([number.get(ue, -1) for ue in ues]), time_s)

    def rows_by_number(self, ue: Ints, time_s: Floats) -> Ints:
        rows, apart_s = nearest_in_group(self.ue, self.time_s, ue, time_s)
        return np.where(apart_s <= NEAR_S, rows, -1)

    def of_connections(self, original: Reports, connections: Connections) -> "Truth":
        """With `ue` counting as in the connections' reports, so that it runs on across handovers."""
        number = {name: index for index, name in enumerate(original.ue_ids)}
        ue = connections.at(original, np.array([number.get(name, -1) for name in self.ue_ids])[self.ue], self.time_s)
        return replace(self, ue_ids=connections.reports.ue_ids, ue=ue).take(np.lexsort((self.time_s, ue)))

    def take(self, rows: Ints) -> "Truth":
        arrays: dict[str, Any] = {
            name: values[rows] for name, values in vars(self).items() if isinstance(values, np.ndarray)
        }
        return replace(self, **arrays)


def read_truth(path: Path, site: Site) -> Truth:
    """Columns: time_s, ue, x_m and y_m (or lat and lon), and optionally kind, rsrp_<cell>_<beam> and los_<cell>."""
    table = read_table(path, ("time_s", "ue"))
    if site.origin is None and not table.has("x_m", "y_m") and table.has("lat", "lon"):
        raise InputError(f"{path}: is in degrees, but the model's site has no origin")

    def optional(name: str) -> Floats:
        return table.numbers(normalized(name))

    names, ue, time_s = beam_columns(site), table.labels("ue"), read_times(table)
    given = np.array([table.has(normalized(name)) for name in names])
    whole = np.logical_and.reduceat(given, site.first_beam[:-1])[site.cell_of_beam]
    rsrp_dbm = None
    if whole.any():
        rsrp_dbm = np.where(
            whole, np.nan_to_num(np.column_stack([optional(name) for name in names]), nan=site.floor_dbm), np.nan
        )
    line_of_sight = np.column_stack([optional(f"los_{cell.id}") for cell in site.cells])
    kinds = table.labels("kind", optional=True) if table.has("kind") else None
    kind = np.array(kinds.names)[kinds.index] if kinds else None
    truth = Truth(ue.names, ue.index, time_s, read_positions(table, site.origin)[0], rsrp_dbm, line_of_sight, kind)
    order = np.lexsort((time_s, ue.index))
    order = order[np.isfinite(truth.position_m[order]).all(axis=1)]
    if not len(order):
        raise InputError(f"{path}: no row has a position")
    return truth.take(order)
