"""Reads each file as what it turns out to be."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from pathlib import Path

from xapp.data.errors import InputError
from xapp.data.tables.columns import DateOrder, Table
from xapp.data.tables.delimited import read_delimited
from xapp.data.tables.header_footer import Wanted
from xapp.data.tables.reader import read_chunks
from xapp.data.tables.text import Progress
from xapp.importing.columns.cell_columns import of_field
from xapp.importing.columns.description import describe_layout
from xapp.importing.columns.layout import Kind, Layout, recognize
from xapp.importing.columns.names import LAST_RESORT, columns_of, is_known
from xapp.importing.columns.radios import find_radio_column
from xapp.importing.measurements import Finding, Measurements
from xapp.importing.readers.cell_tables import read_cells
from xapp.importing.readers.exports import ExportReader
from xapp.importing.readers.formats import format_of
from xapp.importing.readers.logs import read_logs
from xapp.importing.readers.timing_advance import TaUnit
from xapp.importing.readers.workbooks import Sheet, read_sheets

_Reader = Callable[[Wanted, Wanted, Progress], Iterator[Table]]  # Takes the known columns and the wanted ones.


@dataclass(frozen=True)
class Options:
    """What the user has said about the files."""

    mapping: Mapping[str, str] = field(default_factory=dict)
    date_order: DateOrder | None = None
    ta_unit: TaUnit | None = None


@dataclass(frozen=True)
class _OpenTable:
    first: Table
    rest: Iterator[Table]
    layout: Layout | None  # None if it has no rows.


def _unseen(count: int) -> None:
    """The progress of a look ahead."""


def read_files(paths: Sequence[Path], options: Options, progress: Progress = _unseen) -> Measurements:
    paths, measurements = list({path.resolve(): path for path in paths}.values()), Measurements()
    formats, used = {path: format_of(path) for path in paths}, set[str]()
    stems = [path.name.removesuffix(".gz").rpartition(".")[0] or path.name for path in paths]
    for path, stem in zip(paths, stems, strict=True):
        ue_name = stem if stems.count(stem) == 1 else str(path)
        if formats[path] == "table":
            tables = {ue_name: _open(path, partial(read_chunks, path, is_export=True), options, progress)}
        elif formats[path] == "workbook":
            tables = _open_workbook(path, ue_name, options, measurements.findings)
            progress(path.stat().st_size)
        else:
            assert formats[path] == "log", "a format has no reader"
            continue
        for name, table in tables.items():
            _read_table(table, name, options, measurements)
            used |= table.layout.used if table.layout else set()
    if unused := [f"{field}={name}" for field, name in options.mapping.items() if name and name not in used]:
        raise InputError(f"--column {unused[0]}: no file has a column of that name that is of use")
    # Logs come last, since the cell tables say what their PCIs mean.
    read_logs([path for path in paths if formats[path] == "log"], options.ta_unit, measurements, progress)
    return measurements


def _open(path: Path, read: _Reader, options: Options, progress: Progress = _unseen) -> _OpenTable:
    mapping = dict(options.mapping)
    known = partial(is_known, mapping=mapping)
    if (start := next(read(known, lambda name: True, _unseen), None)) is None:
        raise InputError(
            f"{path}: is no gNB log, and has no header with a known column; name them with --column FIELD=NAME"
        )
    is_named = "tech" in mapping or any(
        each.rank < LAST_RESORT for each in of_field(columns_of(list(start.columns), mapping), "tech")
    )
    if not is_named and (radio := find_radio_column(start)):
        mapping["tech"] = radio
    chunks = read(known, known, progress)
    first, second = next(chunks), list(islice(chunks, 1))
    first.source.date_order, first.source.is_export = options.date_order, True
    if not (len(first) or second):
        return _OpenTable(first, chunks, None)
    layout = recognize(first, mapping, lambda wanted: read(known, wanted, _unseen) if second else ())
    return _OpenTable(first, chain(second, chunks), layout)


def _open_workbook(path: Path, ue_name: str, options: Options, findings: list[Finding]) -> dict[str, _OpenTable]:
    """The sheets that are understood, by the names that stand in for a UE column."""
    sheets, tables, left_out = read_sheets(path), dict[str, _OpenTable](), dict[Path, str]()

    def read(sheet: Sheet, where: Path, known: Wanted, wanted: Wanted, progress: Progress) -> Iterator[Table]:
        return read_delimited(where, sheet.blocks(where), known, wanted, is_export=True)

    for sheet in sheets:
        where = Path(f"{path}, sheet {sheet.name}") if len(sheets) > 1 else path
        try:
            if sheet.is_hidden:
                raise InputError(f"{where}: is hidden")
            tables[sheet.name] = _open(where, partial(read, sheet, where), options)
        except InputError as error:
            left_out[where] = str(error)
    if not tables:
        raise InputError("\n".join(left_out.values()) or f"{path}: is an empty workbook")
    findings += [Finding(where, Kind.LEFT_OUT, [cause.removeprefix(f"{where}: ")]) for where, cause in left_out.items()]
    drives = [name for name, table in tables.items() if table.layout and table.layout.kind == Kind.MEASUREMENTS]
    return {ue_name if drives == [name] else f"{ue_name}-{name}": table for name, table in tables.items()}


def _read_table(table: _OpenTable, ue_name: str, options: Options, measurements: Measurements) -> None:
    source, layout = table.first.source, table.layout
    if layout is None:
        measurements.findings.append(Finding(source.path, Kind.LEFT_OUT, ["has no rows"]))
        return
    finding = Finding(source.path, layout.kind, describe_layout(source, layout))
    chunks = filter(len, chain([table.first], table.rest))
    if layout.kind == Kind.CELL_TABLE:
        measurements.listed += read_cells(chunks, layout, finding)
    else:
        ExportReader(layout, ue_name, options.ta_unit, measurements, finding).read(chunks)
    finding.notes += source.remarks
    measurements.findings.append(finding)
