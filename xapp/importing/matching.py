"""Which row of the cell table each heard cell is."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from xapp.data.errors import InputError
from xapp.data.site import CellNotes
from xapp.importing.columns.carriers import same_carrier
from xapp.importing.measurements import HeardCell, ListedCell
from xapp.ran.cell_directory import cell_name

# A PCI is used again some kilometres away. The row that was heard must be this many times nearer than the next.
CLEARLY_NEARER = 2.0
OUT_OF_EARSHOT_M = 100_000.0
UNLISTED = "the measurements"

Distance = Callable[[HeardCell, CellNotes], float]  # From where a cell was heard to a mast, in metres; NaN if unknown.


class CellIndex:
    def __init__(self, cells: Sequence[ListedCell]) -> None:
        self._by_id = defaultdict[str, list[ListedCell]](list)
        self._by_other_id = defaultdict[str, list[ListedCell]](list)
        self._by_pci = defaultdict[int | None, list[ListedCell]](list)
        for cell in {cell.notes: cell for cell in cells}.values():
            self._by_id[cell.notes.id].append(cell)
            self._by_pci[cell.notes.pci].append(cell)
            for name in set(cell.other_ids):
                self._by_other_id[name].append(cell)

    def candidates(self, heard: HeardCell) -> list[ListedCell]:
        named = self._by_id.get(heard.id) or self._by_other_id.get(heard.id, [])
        found = named if heard.pci is None else self._by_pci.get(heard.pci, [])
        found = [cell for cell in found if same_carrier(heard.arfcn, cell.notes.arfcn)]
        return [cell for cell in found if cell in named] or found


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
    heard: Sequence[HeardCell], listed: Sequence[ListedCell], distance_m: Distance
) -> dict[HeardCell, ListedCell]:
    """The table's row for each cell, or one made up for it whose `where` is UNLISTED."""
    index, claims = CellIndex(listed), defaultdict[ListedCell, list[HeardCell]](list)
    taken = {cell.notes.id for cell in listed} | {cell.id for cell in heard if cell.pci is None}
    matches = {cell: ListedCell(_unlisted(cell, taken), UNLISTED) for cell in heard}
    for cell in heard:
        if row := _nearest(cell, matches[cell].notes.id, index.candidates(cell), distance_m):
            claims[row].append(cell)
    for row, cells in claims.items():
        matches |= dict.fromkeys(_rightful(row, cells, distance_m), row)
    return matches


def find_cells(names: Sequence[HeardCell], matches: Mapping[HeardCell, ListedCell]) -> list[str | None]:
    """The id of the one cell in the reports that each name fits, if there is one."""
    index = CellIndex(list(matches.values()))
    found = [[matches[name]] if name in matches else index.candidates(name) for name in names]
    return [cells[0].notes.id if len(cells) == 1 else None for cells in found]


def _unlisted(cell: HeardCell, taken: set[str]) -> CellNotes:
    if cell.pci is None:
        return CellNotes(id=cell.id if cell.arfcn is None else f"{cell.id}@{cell.arfcn}", arfcn=cell.arfcn)
    name = "/".join(filter(None, (cell_name(cell.pci, cell.arfcn), cell.band, cell.id)))
    # 7 may be one cell's id and another's PCI.
    return CellNotes(id=f"pci-{name}" if name in taken else name, pci=cell.pci, arfcn=cell.arfcn)


def _nearest(heard: HeardCell, name: str, rows: list[ListedCell], distance_m: Distance) -> ListedCell | None:
    away_m = {row: distance_m(heard, row.notes) for row in rows}
    rows = sorted((row for row in rows if not away_m[row] > OUT_OF_EARSHOT_M), key=away_m.__getitem__)
    if len(rows) > 1 and not CLEARLY_NEARER * away_m[rows[0]] < away_m[rows[1]]:
        raise InputError(f"{rows[1].where}: could be the heard cell {name}, and so could {rows[0].where}; remove one")
    return rows[0] if rows else None


def _rightful(row: ListedCell, cells: list[HeardCell], distance_m: Distance) -> list[HeardCell]:
    """Of the heard cells that fit one row, those that are it."""
    carriers = [cell.arfcn for cell in cells if cell.arfcn is not None]
    if other := next((each for each in carriers if not same_carrier(each, carriers[0])), None):
        raise InputError(f"{row.where}: its PCI was heard on ARFCN {carriers[0]} and {other}; give the row one")
    rivals = [cell for cell in cells if cell.pci is not None and (cell.id or cell.band)]
    if len(rivals) < 2:
        return cells
    named = [cell for cell in rivals if cell.id in (row.notes.id, *row.other_ids)]
    placed = [cell for cell in rivals if cell.id and math.isfinite(distance_m(cell, row.notes))]
    winner = named or sorted(placed, key=lambda cell: distance_m(cell, row.notes))
    return [cell for cell in cells if cell not in rivals] + winner[:1]
