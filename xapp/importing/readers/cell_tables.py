"""An operator's table of cells."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow.compute as pc
from pydantic import ValidationError

from xapp.data.arrays import Floats
from xapp.data.errors import InputError, describe
from xapp.data.files.report_files import read_degrees, read_metres
from xapp.data.site import MAX_BEAMS_PER_CELL, MAX_PCI, CellNotes
from xapp.data.tables.columns import Table, mask
from xapp.importing.columns.carriers import read_arfcn
from xapp.importing.columns.cell_columns import is_small, of_field
from xapp.importing.columns.contents import UNAVAILABLE
from xapp.importing.columns.layout import Layout
from xapp.importing.columns.radios import read_radios
from xapp.importing.measurements import Finding, ListedCell
from xapp.importing.readers.fixes import read_lengths_m
from xapp.importing.readers.levels import read_ids
from xapp.ran.cell_directory import cell_name, with_pci

_NO_DIRECTION = r"(?i)^(omni.*|indoor|ibs|das|nd)$"

_Row = dict[str, Any]  # The keys of CellNotes, with `cell` for its id, and `other_ids` and `where`.


def read_cells(chunks: Iterable[Table], layout: Layout, finding: Finding) -> list[ListedCell]:
    rows = [row for table in chunks for row in _rows(table, layout, finding)]
    names = [row["cell"] for row in rows if row["cell"]]
    are_sectors, cells = len(set(names)) < len(names), []
    for row in rows:
        name, other_ids, where = row.pop("cell"), row.pop("other_ids"), row.pop("where")
        name = f"{row['node']}-{name}" if name and row["node"] and are_sectors else name
        if not name and row["pci"] is None:
            finding.dropped["no cell"] += 1
            continue
        if "site" in layout.cells[0].name("node"):  # A mast's name tells sectors apart, but is no E2 node.
            row["node"] = None
        if angles := row["beam_azimuths_deg"]:
            row["beam_azimuths_deg"] = angles.replace(", ", " ").replace(",", "." if " " in angles else " ").split()
        try:
            notes = with_pci(CellNotes(id=name or cell_name(row["pci"], row["arfcn"]), **row))
        except ValidationError as error:
            raise InputError(f"{where}: {describe(error)}") from error
        cells.append(ListedCell(notes, where, other_ids))
    finding.taken += len(cells)
    return cells


def _rows(table: Table, layout: Layout, finding: Finding) -> Iterator[_Row]:
    fields, cell = layout.fields, layout.cells[0]
    other = read_radios(table, [column.name for column in cell.radios]).other
    finding.dropped["neither LTE nor NR"] += int(other.sum())
    table = table.where(~other)
    whole = {
        "pci": table.whole_numbers(cell.name("pci"), MAX_PCI, UNAVAILABLE),
        "arfcn": read_arfcn(table, cell.carriers),
        "beams": table.whole_numbers(fields.get("beams", ""), MAX_BEAMS_PER_CELL),
    }
    numbers = {
        "azimuth_deg": _azimuths_deg(table, fields.get("azimuth_deg", "")),
        "height_m": read_lengths_m(table, fields.get("height_m", "")),
    }
    numbers["lat"], numbers["lon"] = read_degrees(table, fields.get("lat", ""), fields.get("lon", "")).T
    numbers["x_m"], numbers["y_m"] = read_metres(table, fields.get("x_m", ""), fields.get("y_m", "")).T
    columns: dict[str, list[Any]] = {
        **{field: [None if each < 0 else each for each in values.tolist()] for field, values in whole.items()},
        **{
            field: [None if math.isnan(each) else each for each in values.tolist()] for field, values in numbers.items()
        },
        **{field: _texts(table, cell.name(field)) for field in ("cell", "node")},
        "beam_azimuths_deg": _texts(table, fields.get("beam_azimuths_deg", "")),
        "where": [f"{table.path}, row {number}" for number in table.row_numbers],
    }
    columns["other_ids"] = _other_ids(table, layout, columns["node"])
    return (dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True))


def _other_ids(table: Table, layout: Layout, nodes: list[str | None]) -> list[tuple[str, ...]]:
    """What a phone may call each cell: any id in the table, alone if it is a whole one, or after its node."""
    ids: list[tuple[str, ...]] = [()] * len(table)
    for column in of_field(layout.candidates, "cell"):
        is_whole = not is_small(column, layout.contents, MAX_PCI)
        for row, name in enumerate(pc.utf8_trim_whitespace(table.columns[column.name].cast("string")).to_pylist()):
            ids[row] += (*([name] if name and is_whole else []), *([f"{nodes[row]}-{name}"] if nodes[row] else []))
    return ids


def _texts(table: Table, name: str) -> list[str | None]:
    labels = read_ids(table, name)
    return [labels.names[index] or None for index in labels.index]


def _azimuths_deg(table: Table, name: str) -> Floats:
    """NaN for an antenna that points nowhere."""
    azimuth_deg = np.full(len(table), np.nan)
    if name:
        text, index = table.distinct(name)
        directed = ~mask(pc.match_substring_regex(text, _NO_DIRECTION))[index]
        azimuth_deg[directed] = table.where(directed).numbers(name)
    return azimuth_deg
