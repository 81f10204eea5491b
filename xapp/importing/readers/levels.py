"""One cell's columns of an export, as levels of heard cells."""

import re
from dataclasses import dataclass

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.reports import plausible_rsrp
from xapp.data.site import MAX_BEAMS_PER_CELL, MAX_PCI, WHOLE_CELL
from xapp.data.tables.columns import Labels, Table
from xapp.importing.columns.carriers import LAST_EARFCN, read_arfcn
from xapp.importing.columns.cell_columns import CellColumns
from xapp.importing.columns.contents import NO, NO_ID, UNAVAILABLE, YES
from xapp.importing.columns.radios import Radios
from xapp.importing.measurements import HeardCell, Numbering

NO_CELL = -1
NO_BEAM = 255  # A byte's mark for none. A cell has at most 64 SSBs.


def read_ids(table: Table, name: str) -> Labels:
    """Empty where a row has none, or there is no such column."""
    if not (table.has(name) and len(table)):
        return Labels([""], np.zeros(len(table), int))
    labels = table.labels(name, optional=True)
    names = labels.names
    # A script that has met an empty value writes every other as 11.0.
    if all(re.fullmatch(r"(-?\d+\.0)?", each) for each in names):
        names = [each.removesuffix(".0") for each in names]
    return Labels(["" if each in NO_ID else each for each in names], labels.index)


@dataclass(frozen=True)
class CellRows:
    """Rows of LTE or NR, read through one cell's columns."""

    table: Table
    columns: CellColumns
    radios: Radios

    def where(self, keep: Bools) -> "CellRows":
        return CellRows(self.table.where(keep), self.columns, self.radios.where(keep))

    def rsrp_dbm(self) -> Floats:
        own = self.table.numbers(self.columns.name("rsrp"))
        if self.columns.nr_rsrp is None:
            return own
        return np.where(self._takes_nr_level(), self.table.numbers(self.columns.nr_rsrp.name), own)

    def beams(self) -> Ints:
        name = self.columns.name("beam")
        unavailable = (*UNAVAILABLE, NO_BEAM) if "ss" in name else UNAVAILABLE
        beam = self.table.whole_numbers(name, MAX_BEAMS_PER_CELL - 1, unavailable)
        is_nr_column = self.columns.fields["rsrp"].radio == "nr"
        return np.where((beam == WHOLE_CELL) & self.radios.lte & ~self.radios.nr & (not is_nr_column), 0, beam)

    def cells(self, numbering: Numbering[HeardCell]) -> Ints:
        """Each row's number in `numbering`, or NO_CELL."""
        table, columns = self.table, self.columns
        pci, arfcn = table.whole_numbers(columns.name("pci"), MAX_PCI, UNAVAILABLE), self._arfcn()
        cell, node, band = (self._labels(field) for field in ("cell", "node", "band"))
        has_id = np.ones(len(table), bool)
        if {"pci", "cell"} <= columns.fields.keys() and "nr" not in self._named_radios("cell", "node"):
            # Beside an NR cell's PCI, a phone in non-standalone NR gives the id of its LTE anchor.
            has_id = ~self.radios.nr & (arfcn <= LAST_EARFCN) & ("nr" not in self._named_radios("pci", "rsrp"))
        index = 2 * ((pci + 1) * 2**32 + arfcn + 1) + has_id
        for labels in (cell, node, band):
            if len(labels.names) > 1:
                index = np.unique(index, return_inverse=True)[1] * len(labels.names) + labels.index
        _, first, index = np.unique(index, return_index=True, return_inverse=True)
        numbers = np.full(len(first), NO_CELL)
        for place, row in enumerate(first):
            own, of_node, in_band = (labels.names[labels.index[row]] for labels in (cell, node, band))
            name = (f"{of_node}-{own}" if of_node else own) if own and has_id[row] else ""
            if pci[row] >= 0 or (name and "pci" not in columns.fields):
                known = (int(each[row]) if each[row] >= 0 else None for each in (pci, arfcn))
                heard = HeardCell(next(known), next(known), name, in_band, columns.pci_is_guessed)
                numbers[place] = numbering.numbers([heard])[0]
        return numbers[index]

    def surely_lte(self) -> Bools:
        """By a radio column, or else by the names of the cell's columns."""
        radios, earfcns = self.radios, [each for each in self.columns.carriers if each.column.radio == "lte"]
        earfcn = read_arfcn(self.table, earfcns)
        named = self._named_radios("rsrp", "pci", "cell")
        by_name = ((earfcn >= 0) & (earfcn <= LAST_EARFCN)) | ("lte" in named)
        return np.asarray((radios.lte | by_name) & ~radios.nr & ~self._takes_nr_level() & ("nr" not in named))

    def is_neighbour(self) -> Bools:
        """By a column that marks the serving cell's rows, or the others."""
        name, marks = self.columns.name("serving"), self._labels("serving")
        said = YES if "neigh" in name else NO
        return np.array([bool(said.fullmatch(each.lower())) for each in marks.names])[marks.index]

    def _named_radios(self, *fields: str) -> set[str]:
        return {column.radio for field, column in self.columns.fields.items() if field in fields}

    def _labels(self, field: str) -> Labels:
        return read_ids(self.table, self.columns.name(field))

    def _arfcn(self) -> Ints:
        carriers = self.columns.carriers
        arfcn = read_arfcn(self.table, carriers)
        if len(carriers) > 1 and self.columns.nr_rsrp:
            return np.where(self._takes_nr_level(), read_arfcn(self.table, carriers[::-1]), arfcn)
        return arfcn

    def _takes_nr_level(self) -> Bools:
        """A phone in non-standalone NR writes NR's level beside the PCI of its LTE anchor, whose level it is not."""
        table, columns, radios = self.table, self.columns, self.radios
        if columns.nr_rsrp is None:
            return np.zeros(len(table), bool)
        arfcn = read_arfcn(table, [each for each in columns.carriers if not each.unit])
        is_nr = np.where(arfcn >= 0, arfcn > LAST_EARFCN, radios.nr & ~radios.lte)
        unsaid = (arfcn < 0) & radios.unsaid
        lacks_other = ~plausible_rsrp(table.numbers(columns.name("rsrp")))
        has_level = plausible_rsrp(table.numbers(columns.nr_rsrp.name))
        return np.asarray(has_level & (is_nr | (unsaid & (columns.prefers_nr | lacks_other))))
