"""What kind of table a file is, and which column holds each field."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from xapp.data.errors import InputError
from xapp.data.tables.columns import Source, Table, normalized
from xapp.data.tables.header_footer import Wanted
from xapp.importing.columns.cell_columns import ID_FILL, CellColumns, find_cell, find_cells, of_field
from xapp.importing.columns.contents import Contents
from xapp.importing.columns.names import SERVING, Column, columns_of, key_of

_POSITION = ("lat", "lon", "x_m", "y_m")
_OF_A_ROW = ("time", "ue", "previous_ue", *_POSITION, "sigma_m", "fix", "speed")
_OF_A_LISTED_CELL = (*_POSITION, "beams", "azimuth_deg", "height_m", "beam_azimuths_deg")


class Kind(StrEnum):
    MEASUREMENTS = "measurements"
    TRACK = "a track"
    RANGES = "timing advance"
    HANDOVERS = "handovers"
    CELL_TABLE = "a cell table"
    LOG = "a gNB log"
    LEFT_OUT = "left out"


# Each tuple is a choice of fields, of which a table needs one.
_NEEDED: dict[Kind, list[tuple[str, ...]]] = {
    Kind.MEASUREMENTS: [("rsrp",), ("time",), ("pci", "cell")],
    Kind.RANGES: [("pci", "cell")],
    Kind.HANDOVERS: [("ue",)],
    Kind.CELL_TABLE: [("pci", "cell")],
}


@dataclass(frozen=True)
class Layout:
    kind: Kind
    fields: dict[str, str]  # From a field of the whole row to its column's normalized name.
    cells: list[CellColumns]  # The row's own comes first.
    candidates: list[Column]  # Every column that might have been used.
    contents: Contents

    @property
    def used(self) -> set[str]:
        return {*self.fields.values(), *(column.name for cell in self.cells for column in cell.columns)}


def recognize(first: Table, mapping: Mapping[str, str], read_again: Callable[[Wanted], Iterable[Table]]) -> Layout:
    """`first` is the table's first chunk."""
    source = first.source
    columns = columns_of([name for name in map(normalized, source.header) if name], mapping)
    if of_field(columns, "time", "date", "rsrp"):  # There, these count rows or name a route.
        columns = [column for column in columns if column.rank < 0 or key_of(column.name) not in ("id", "name")]
    contents = Contents(first, columns, read_again)
    cells = find_cells(source, columns, contents)
    if not of_field(columns, "time") and (not cells or of_field(columns, "azimuth_deg")):
        fields = _choose(columns, contents, _OF_A_LISTED_CELL)
        layout = Layout(Kind.CELL_TABLE, fields, [_listed_cell(source, columns, contents)], columns, contents)
    else:
        of_the_ue = [each for each in columns if each.rank < 0 or not re.match("site|cell|antenna", each.name)]
        fields = _with_date(_choose(of_the_ue, contents, _OF_A_ROW), columns, contents)
        kind = Kind.MEASUREMENTS
        if not cells:
            cells = [find_cell(source, columns, contents)]
            kind = _kind_without_levels(fields, cells[0], columns)
            cells = cells if kind == Kind.RANGES else []
        layout = Layout(kind, fields, cells, columns, contents)
    _check_complete(source, layout)
    return layout


def _choose(columns: Sequence[Column], contents: Contents, wanted: Sequence[str]) -> dict[str, str]:
    fields: dict[str, str] = {}
    for field in wanted:
        named = of_field(columns, field)
        is_optional = field in ("ue", "fix", "speed")
        if len(named) > 1 or is_optional:
            named = contents.filled(named, ID_FILL / 2) or [each for each in named if each.rank < 0 or not is_optional]
        fields |= {field: named[0].name} if named else {}
    return fields


def _with_date(fields: dict[str, str], columns: Sequence[Column], contents: Contents) -> dict[str, str]:
    dates = [column.name for column in contents.filled(of_field(columns, "date"), 0)]
    if not dates:
        return fields
    if "time" not in fields:
        return {"time": dates[0]} | fields
    # System Time goes with System Date, and not with UTC Date.
    partner = key_of(fields["time"]).replace("time", "date")
    return {
        "time": fields["time"],
        "date": next((each for each in dates if key_of(each) == partner), dates[0]),
    } | fields


def _kind_without_levels(fields: Mapping[str, str], cell: CellColumns, columns: Sequence[Column]) -> Kind:
    if of_field(columns, "ta"):
        cell.fields.setdefault("ta", of_field(columns, "ta")[0])
        return Kind.RANGES
    if "previous_ue" in fields:
        return Kind.HANDOVERS
    is_track = {"lat", "x_m"} & fields.keys() and not of_field(columns, "pci", "cell")
    return Kind.TRACK if is_track else Kind.MEASUREMENTS


def _listed_cell(source: Source, columns: Sequence[Column], contents: Contents) -> CellColumns:
    """A cell table's names are the operator's own, so its ids are taken as they are."""
    cell = find_cell(source, of_field(columns, "pci", "arfcn", "tech"), contents)
    for field in ("cell", "node"):
        named = [column for column in of_field(columns, field) if column.group == SERVING]
        if "pci" in cell.fields and not any(column.rank < 0 for column in named):
            # Such a table has always named its cells by PCI and carrier; a sector's number is a worse name.
            named = [column for column in named if field == "node" or not re.search("sector|local", column.name)]
        cell.fields.update({field: found[0]} if (found := contents.filled(named, ID_FILL / 2)) else {})
    return cell


def _check_complete(source: Source, layout: Layout) -> None:
    fields = {*layout.fields, *(layout.cells[0].fields if layout.cells else ())}
    pairs = (("lat", "lon"), ("lon", "lat"), ("x_m", "y_m"), ("y_m", "x_m"))
    for choices in (*_NEEDED.get(layout.kind, []), *((other,) for one, other in pairs if one in fields)):
        if not fields & set(choices):
            unfit = ", ".join(source.title(column.name) for column in of_field(layout.candidates, *choices)[:5])
            raise InputError(
                f"{source.path}: no column is recognized as {' or '.join(choices)}"
                + (f" (the values of {unfit} do not fit)" if unfit else "")
                + f"; name it with --column {choices[0]}=NAME. "
                f"The columns are {', '.join(each.strip() for each in source.header)}"
            )
