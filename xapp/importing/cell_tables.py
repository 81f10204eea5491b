"""An operator's table of cells, and which of its rows were heard."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from xapp.data.arrays import Floats
from xapp.data.columns import Table
from xapp.data.errors import InputError, describe
from xapp.data.report_files import read_degrees, read_metres
from xapp.data.site import MAX_ARFCN, MAX_BEAMS_PER_CELL, MAX_PCI, CellNotes
from xapp.importing.exports import radio_kinds
from xapp.importing.harvest import Finding
from xapp.importing.recognition import Fields
from xapp.ran.directory import cell_name, with_pci

# A PCI is used again some kilometres away. The row that was heard must be this many times nearer than the next.
CLEARLY_NEARER = 2.0


@dataclass(frozen=True)
class ListedCell:
    notes: CellNotes
    where: str  # The file and row.


def read_cells(table: Table, fields: Fields, finding: Finding) -> list[ListedCell]:
    modern, _ = radio_kinds(table, fields)
    finding.dropped["neither LTE nor NR"] += int((~modern).sum())
    table, columns = table.where(modern), dict[str, list[Any]]()
    for field, most in (("pci", MAX_PCI), ("arfcn", MAX_ARFCN), ("beams", MAX_BEAMS_PER_CELL)):
        columns[field] = [
            None if each < 0 else each for each in table.whole_numbers(fields.get(field, ""), most).tolist()
        ]
    numbers = {field: table.numbers(fields.get(field, "")) for field in ("azimuth_deg", "height_m")}
    numbers["lat"], numbers["lon"] = read_degrees(table, fields.get("lat", ""), fields.get("lon", "")).T
    numbers["x_m"], numbers["y_m"] = read_metres(table, fields.get("x_m", ""), fields.get("y_m", "")).T
    columns |= {
        field: [None if math.isnan(each) else each for each in values.tolist()] for field, values in numbers.items()
    }
    for field in fields.keys() & {"cell", "node", "beam_azimuths_deg"}:
        labels = table.labels(fields[field], optional=True)
        columns[field] = [labels.names[index] or None for index in labels.index]
    cells = []
    for row, number in enumerate(table.row_numbers):
        where, given = f"{table.path}, row {number}", {field: values[row] for field, values in columns.items()}
        name = given.pop("cell", None) or (given["pci"] is not None and cell_name(given["pci"], given["arfcn"]))
        if not name:
            finding.dropped["no cell"] += 1
            continue
        if angles := given.get("beam_azimuths_deg"):
            given["beam_azimuths_deg"] = angles.replace(",", ".").split()
        try:
            cells.append(ListedCell(with_pci(CellNotes(id=name, **given)), where))
        except ValidationError as error:
            raise InputError(f"{where}: {describe(error)}") from error
    finding.taken += len(cells)
    return cells


def distinct_cells(cells: Sequence[ListedCell]) -> list[CellNotes]:
    by_id: dict[str, ListedCell] = {}
    for cell in cells:
        if (first := by_id.setdefault(cell.notes.id, cell)).notes != cell.notes:
            raise InputError(
                f"{cell.where}: cell {cell.notes.id} is also in {first.where}; "
                "name a column of distinct ids with --column cell=NAME"
            )
    return [cell.notes for cell in by_id.values()]


def match_cells(
    heard: Sequence[str], listed: Sequence[ListedCell], distance_m: Callable[[CellNotes], float]
) -> dict[str, ListedCell]:
    """The row for each heard cell that has one. `distance_m` is from where the reports were sent; NaN if unknown."""
    by_id, by_pci = defaultdict[str, list[ListedCell]](list), defaultdict[int | None, list[ListedCell]](list)
    for cell in {cell.notes: cell for cell in listed}.values():
        by_id[cell.notes.id].append(cell)
        by_pci[cell.notes.pci].append(cell)
    matches = {}
    for name in heard:
        own = with_pci(CellNotes(id=name))
        found = [] if own.pci is None else by_pci[own.pci]
        found = [
            cell for cell in found if None in (own.arfcn, cell.notes.arfcn) or own.arfcn == cell.notes.arfcn
        ] or by_id[name]
        if len(found) > 1:
            away_m: Floats = np.array([distance_m(cell.notes) for cell in found])
            found, away_m = [found[place] for place in np.argsort(away_m)], np.sort(away_m)
            if not CLEARLY_NEARER * away_m[0] < away_m[1]:
                raise InputError(
                    f"{found[1].where}: could be the heard cell {name}, and so could {found[0].where}; remove one"
                )
        if found:
            matches[name] = found[0]
    return matches
