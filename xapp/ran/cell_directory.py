"""Which of a site's cells a PCI means."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from xapp.data.site import MAX_PCI, WHOLE_CELL, CellNotes
from xapp.ran.messages.measurements import NO_VALID_RSRP, MeasuredCell, Measurement, rsrp_dbm

_OWN_NAME = re.compile(r"(?:pci-)?(\d{1,4})(?:@(\d{1,7}))?", re.ASCII)
_DBM_BY_CODE = tuple(rsrp_dbm(code) for code in range(NO_VALID_RSRP))


class Level(NamedTuple):
    cell: str
    beam: int  # Or WHOLE_CELL.
    rsrp_dbm: float


class _Cell(NamedTuple):
    """What tells cells of one PCI apart. It is far cheaper to compare than their notes."""

    id: str
    arfcn: int | None
    node: str | None
    pci: int | None


def cell_name(pci: int, arfcn: int | None) -> str:
    """The id of a cell that nobody has named."""
    return str(pci) if arfcn is None else f"{pci}@{arfcn}"


class CellDirectory:
    def __init__(self, cells: Sequence[CellNotes]) -> None:
        self.ids = {cell.id for cell in cells}
        self._stated = {cell.id for cell in cells if cell.pci is not None}
        self._by_pci = defaultdict[int | None, list[_Cell]](list)
        self._by_node = defaultdict[str | None, list[_Cell]](list)
        for notes in map(with_pci, cells):
            cell = _Cell(notes.id, notes.arfcn, notes.node, notes.pci)
            self._by_pci[cell.pci].append(cell)
            self._by_node[cell.node].append(cell)

    def levels(self, measurement: Measurement, node: str, arfcn: int | None, dropped: Counter[str]) -> list[Level]:
        """Each cell's beams or, if it has none, its own RSRP. A cell that the site lacks gets a name of its own."""
        levels: list[Level] = []
        serving: list[_Cell] = []
        serving_pcis: set[int | None] = set()
        for measured in measurement.cells:
            codes = measured.beams or (() if measured.rsrp_code is None else ((WHOLE_CELL, measured.rsrp_code),))
            found = self._candidates(measured, node, arfcn, serving)
            if len(found) == 1:
                name = found[0].id
                serving += found if measured.serving else []
            elif found or measured.pci is None:
                dropped.update(["ambiguous_cell"] * len(codes))
                continue
            elif measured.pci in serving_pcis:
                name = f"{measured.pci}@other"
            else:
                name = cell_name(measured.pci, arfcn)
                name = f"pci-{name}" if name in self.ids else name
            if measured.serving:
                serving_pcis.add(measured.pci)
            for beam, code in codes:
                # This is Level(...) at half the cost.
                levels.append(tuple.__new__(Level, (name, beam, _DBM_BY_CODE[code])))
        return levels

    def serving_cell(self, measurement: Measurement, node: str, arfcn: int | None) -> str | None:
        """The name that `levels` gives the first serving cell, if it gives one."""
        first = tuple(cell for cell in measurement.cells if cell.serving)[:1]
        return next((level.cell for level in self.levels(Measurement(first), node, arfcn, Counter())), None)

    def _candidates(
        self, measured: MeasuredCell, node: str, arfcn: int | None, serving: Sequence[_Cell]
    ) -> list[_Cell]:
        if measured.pci is None:
            found = self._by_node.get(node, []) if measured.serving else []
        else:
            # A serving cell is in a report once, so its PCI again is on another carrier.
            found = [cell for cell in self._by_pci.get(measured.pci, ()) if cell not in serving]
        if arfcn is not None:
            found = [cell for cell in found if cell.arfcn in (None, arfcn)]
        if len(found) < 2:
            return found
        if serving and not measured.serving:
            found = [cell for cell in found if cell.arfcn == serving[0].arfcn] or found
        found = [cell for cell in found if cell.node == node] or found
        return [cell for cell in found if cell.id in self._stated] or found


def with_pci(cell: CellNotes) -> CellNotes:
    """A cell that states no PCI has the one in its id, if that is of the form that `cell_name` gives."""
    if cell.pci is None and (name := _OWN_NAME.fullmatch(cell.id)) and int(name[1]) <= MAX_PCI:
        return cell.model_copy(update={"pci": int(name[1]), "arfcn": int(name[2]) if name[2] else cell.arfcn})
    return cell
