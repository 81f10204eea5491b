"""Which columns belong together as one heard cell: the serving one, and each neighbour."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from xapp.data.errors import InputError
from xapp.data.site import MAX_PCI
from xapp.data.tables.columns import Source
from xapp.importing.columns.carriers import Carrier, recognize_carrier
from xapp.importing.columns.contents import Contents
from xapp.importing.columns.names import LAST_RESORT, SERVING, VAGUE, Column, Group, NamedRadio, key_of

# A column with a better name gives way to one that is filled this much more often.
LEVEL_FILL, ID_FILL = 0.25, 0.9
# Of an export with both radios on a row, NR is taken if it fills this share of the rows that LTE fills.
NR_FILL = 0.1
LAST_SECTOR = 255


@dataclass(frozen=True)
class CellColumns:
    fields: dict[str, Column]  # Of rsrp, pci, cell, node, band, beam, ta and serving.
    carriers: list[Carrier] = field(default_factory=list)
    radios: list[Column] = field(default_factory=list)
    # Where LTE and NR rows share the cell's columns, the NR rows' level, and whether a row that could be either is NR.
    nr_rsrp: Column | None = None
    prefers_nr: bool = False

    @property
    def columns(self) -> list[Column]:
        levels = [self.nr_rsrp] if self.nr_rsrp else []
        return [*self.fields.values(), *levels, *(carrier.column for carrier in self.carriers), *self.radios]

    @property
    def pci_is_guessed(self) -> bool:
        return "pci" in self.fields and self.fields["pci"].field == "cell"

    def name(self, field: str) -> str:
        """A field's column, or a name that no table has."""
        return self.fields[field].name if field in self.fields else ""


def of_field(columns: Iterable[Column], *fields: str) -> list[Column]:
    return [column for column in columns if column.field in fields]


def is_small(column: Column, contents: Contents, most: int) -> bool:
    """Whether a column of ids holds only numbers up to `most`."""
    values = contents.of(column).values
    return bool(((values >= 0) & (values <= most)).all())


def find_cells(source: Source, columns: Sequence[Column], contents: Contents) -> list[CellColumns]:
    """The first is the row's own cell. There is none if the table has no level."""
    groups = defaultdict[Group, list[Column]](list)
    for column in columns:
        groups[column.group].append(column)
    own, finder = groups.pop(SERVING, []), _Finder(source, contents)
    numbered = [groups[group] for group in sorted(groups) if of_field(groups[group], "rsrp")]
    if not finder.levels(own):
        complete = [group for group in numbered if of_field(group, "pci", "cell", "beam")]
        if complete:
            # A scanner's strongest cells, side by side. They share what is not numbered.
            numbered = [[*group, *_lacking(group, own, "arfcn", "band", "pci")] for group in complete]
            own = [*numbered[0], *_lacking(numbered.pop(0), own, "tech", "ta")]
        else:
            own += [each for group in numbered for each in of_field(group, "rsrp") if not each.group[0]]
    if not finder.levels(own):
        return []
    cells, left_out = finder.serving(own)
    return cells + [cell for group in numbered for cell in finder.neighbours(group, cells[0], left_out)]


def find_cell(source: Source, columns: Sequence[Column], contents: Contents) -> CellColumns:
    """The cell of a table that has no level."""
    return _Finder(source, contents).identify([column for column in columns if column.group == SERVING], {})


def _lacking(group: Sequence[Column], shared: Sequence[Column], *fields: str) -> list[Column]:
    return of_field(shared, *(each for each in fields if not of_field(group, each)))


def _of_radio(columns: Iterable[Column], radio: NamedRadio) -> list[Column]:
    """In an export with both radios, a name that says neither is LTE's."""
    return [column for column in columns if (column.radio == "nr") == (radio == "nr")]


@dataclass(frozen=True)
class _Finder:
    source: Source
    contents: Contents

    def levels(self, columns: Sequence[Column]) -> list[Column]:
        """Those that hold levels, or else those that are plainly named so: their rows will say what is wrong."""
        named = of_field(columns, "rsrp")
        filled = self.contents.filled(named, 0)
        filled = [column for column in filled if column.rank < LAST_RESORT] or filled
        return filled or [column for column in named if column.rank < VAGUE][:1]

    def serving(self, columns: list[Column]) -> tuple[list[CellColumns], NamedRadio]:
        """The row's own cell, or one for each radio. Also the radio whose columns are left out, if any."""
        levels, pcis = self.levels(columns), of_field(columns, "pci")
        nr, lte = self._level(_of_radio(levels, "nr")), self._level(_of_radio(levels, "lte"))
        if _of_radio(pcis, "nr") and _of_radio(pcis, "lte"):
            return self._by_radio(columns, nr, lte)
        if nr and lte and pcis and all(pci.radio for pci in pcis):
            nr, lte = (nr, None) if pcis[0].radio == "nr" else (None, lte)
        level = lte or nr
        assert level
        cell = self.identify(columns, {"rsrp": level})
        if nr and lte:
            prefers_nr = "beam" in cell.fields or self.contents.of(nr).share >= self.contents.of(lte).share
            cell = replace(cell, nr_rsrp=nr, prefers_nr=prefers_nr)
        return [cell], ""

    def neighbours(self, group: list[Column], own: CellColumns, left_out: NamedRadio) -> list[CellColumns]:
        """A neighbour's columns are often empty throughout, so they are told by their names alone."""
        radios: list[NamedRadio] = ["nr", "lte"]
        is_split = all(_of_radio(of_field(group, "pci"), radio) for radio in radios)
        cells = []
        for columns in [_of_radio(group, radio) for radio in radios] if is_split else [group]:
            columns = sorted(columns, key=lambda each: (each.rank >= VAGUE, not self.contents.at_start[each].share))
            fields = {each.field: each for each in reversed(of_field(columns, "rsrp", "pci", "cell", "beam"))}
            carriers = self._carriers(of_field(columns, "arfcn")[:1])
            if "rsrp" not in fields or (left_out and _of_radio([fields["rsrp"]], left_out)):
                continue
            if (cell := fields.pop("cell", None)) and "pci" not in fields:
                if own.pci_is_guessed or not {"pci", "node"} & own.fields.keys():
                    fields["pci" if own.pci_is_guessed else "cell"] = cell
            elif "pci" not in fields and "beam" in fields and not fields["rsrp"].group[0]:  # Another beam of its own.
                fields |= {each: own.fields[each] for each in own.fields.keys() & {"pci", "cell", "node"}}
                carriers = own.carriers
            if {"pci", "cell"} & fields.keys():
                cells.append(CellColumns(fields, carriers, of_field(columns, "tech") or own.radios))
        return cells

    def identify(self, columns: Sequence[Column], fields: dict[str, Column]) -> CellColumns:
        """Adds what names the cell of a level, and its beam and timing advance."""
        contents = self.contents
        for each in ("pci", "beam", "band", "ta", "serving"):
            named = of_field(columns, each)
            # Where a plain name has unreadable values, reading them says so.
            plain = [column for column in named if column.rank < (VAGUE if each == "beam" else 0)]
            plain += [column for column in named if each in ("pci", "beam") and contents.of(column).is_garbled]
            fields |= {each: found[0]} if (found := contents.filled(named, LEVEL_FILL) or plain) else {}
        named = of_field(columns, "arfcn")
        filled = contents.filled(named, 0) or [
            each for each in named if each.rank < 0 or "arfcn" in each.name or contents.of(each).is_garbled
        ]
        filled = [column for column in filled if column.rank < LAST_RESORT] or filled
        sides = [_of_radio(filled, "lte")[:1], _of_radio(filled, "nr")[:1]]
        is_nr = "rsrp" in fields and fields["rsrp"].radio == "nr"
        carriers = self._carriers(sides[is_nr] + sides[not is_nr])
        fields |= self._ids(columns)
        self._settle_identity(fields, bool(carriers), of_field(columns, "pci"))
        if carriers:
            fields.pop("band", None)
        return CellColumns(fields, carriers, contents.filled(of_field(columns, "tech"), 0))

    def _by_radio(
        self, columns: list[Column], nr: Column | None, lte: Column | None
    ) -> tuple[list[CellColumns], NamedRadio]:
        """An export that has a PCI column for each radio. The cell must be that of the level."""

        def cell_of(level: Column, radio: NamedRadio) -> CellColumns:
            shared = of_field(columns, "tech", "serving", *(["beam"] if radio == "nr" else []))
            own = _of_radio([each for each in columns if each not in shared and each.field != "beam"], radio)
            return self.identify(own + shared, {"rsrp": level})

        if nr and lte:
            if not self.contents.filled(_of_radio(of_field(columns, "pci"), "nr"), 0):
                nr = None
            elif not (self.contents.at_start[nr].rows & self.contents.at_start[lte].rows).any():
                return [cell_of(nr, "nr"), cell_of(lte, "lte")], ""
            elif self.contents.of(nr).share < NR_FILL * self.contents.of(lte).share:
                nr = None
        if nr:
            return [cell_of(nr, "nr")], "lte"
        assert lte
        return [cell_of(lte, "lte")], "nr"

    def _level(self, levels: list[Column]) -> Column | None:
        levels = self.contents.filled(levels, LEVEL_FILL) or levels
        alike = [column for column in levels if column.rank == levels[0].rank]
        if len(set(map(self._values, alike))) > 1:
            titles = ", ".join(self.source.title(column.name) for column in alike)
            raise InputError(f"{self.source.path}: could take its RSRP from {titles}; choose with --column rsrp=NAME")
        return levels[0] if levels else None

    def _values(self, column: Column) -> bytes:
        sample = self.contents.of(column)
        return np.where(sample.rows, sample.numbers[sample.index], 0).tobytes()

    def _carriers(self, columns: Sequence[Column]) -> list[Carrier]:
        return [recognize_carrier(each, self.source.unit(each.name), self.contents) for each in columns]

    def _ids(self, columns: Sequence[Column]) -> dict[str, Column]:
        """The cell's id, with its node if it needs one. A small number alone is only a sector's."""
        ids = self.contents.filled(of_field(columns, "cell"), ID_FILL)
        if not ids or key_of(ids[0].name) == "cell":
            return {"cell": ids[0]} if ids else {}
        nodes = self.contents.filled(of_field(columns, "node"), ID_FILL)
        whole = [column for column in ids if not is_small(column, self.contents, MAX_PCI)]
        if nodes and key_of(nodes[0].name) not in ("nodehex", "siteid", "site", "sitename"):
            return {"cell": ids[0], "node": nodes[0]}
        return {"cell": whole[0]} if whole else {"cell": ids[0]} | ({"node": nodes[0]} if nodes else {})

    def _settle_identity(self, fields: dict[str, Column], has_carrier: bool, pcis: Sequence[Column]) -> None:
        """Leaves a PCI in `fields` if cells are to be named by it."""
        if (cell := fields.get("cell")) is None:
            fields |= {"pci": pcis[0]} if pcis and "pci" not in fields else {}
            return
        is_bare = "node" not in fields and key_of(cell.name) != "cell" and is_small(cell, self.contents, MAX_PCI)
        if "pci" not in fields:
            if is_bare and has_carrier and cell.rank >= 0 and "sector" not in cell.name:
                fields["pci"] = fields.pop("cell")
            return
        # A table in a site folder's own words names its cells itself.
        is_own = "rsrp" in fields and fields["rsrp"].name == "rsrp_dbm" and not is_bare and fields["pci"].rank >= 0
        if cell.rank < 0 or (is_own and self.contents.of(cell).share >= self.contents.of(fields["pci"]).share):
            del fields["pci"]
