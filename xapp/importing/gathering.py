"""Reads each file as what it turns out to be."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path

from xapp.data.columns import DateOrder, Table
from xapp.data.errors import InputError
from xapp.data.tables import is_parquet, read_chunks
from xapp.data.text import Progress, read_blocks
from xapp.importing.cell_tables import ListedCell, read_cells
from xapp.importing.exports import take_measurements
from xapp.importing.harvest import Finding, Harvest
from xapp.importing.logs import take_log
from xapp.importing.recognition import Meaning, is_known, recognize
from xapp.ran.directory import Directory
from xapp.ran.gnb_log import is_gnb_log, node_of_log

LOG, CELL_TABLE, TRACK, MEASUREMENTS = "a gNB log", "a cell table", "a track", "measurements"


@dataclass
class Gathered:
    harvest: Harvest = field(default_factory=Harvest)
    listed: list[ListedCell] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    columns_used: set[str] = field(default_factory=set)


def gather(
    paths: Sequence[Path], mapping: Mapping[str, str], date_order: DateOrder | None, progress: Progress
) -> Gathered:
    paths, gathered = list({path.resolve(): path for path in paths}.values()), Gathered()
    logs = [path for path in paths if _is_log(path)]
    stems = [path.name.removesuffix(".gz").rpartition(".")[0] or path.name for path in paths]
    for path, stem in zip(paths, stems, strict=True):
        if path not in logs:
            known = partial(is_known, mapping=mapping)
            ue_name = stem if stems.count(stem) == 1 else str(path)
            _take_table(path, read_chunks(path, known, known, progress), ue_name, mapping, date_order, gathered)
    if unused := [f"{field}={name}" for field, name in mapping.items() if name and name not in gathered.columns_used]:
        raise InputError(f"--column {unused[0]}: no file has a column of that name that is of use")
    # Logs come last, since the cell tables say what their PCIs mean.
    directory = Directory([cell.notes for cell in gathered.listed])
    nodes = [node_of_log(path) for path in logs]
    for path, node in zip(logs, nodes, strict=True):
        if len({each.resolve().parent for each, other in zip(logs, nodes, strict=True) if other == node}) > 1:
            node = f"{path.resolve().parent.name}-{node}"
        gathered.findings.append(Finding(path, LOG, [f"its UEs are those of node {node}"]))
        take_log(path, node, directory, gathered.harvest, gathered.findings[-1], progress)
    return gathered


def _is_log(path: Path) -> bool:
    return path.is_file() and not is_parquet(path) and is_gnb_log(next(read_blocks(path)))


def _take_table(
    path: Path,
    chunks: Iterator[Table],
    ue_name: str,
    mapping: Mapping[str, str],
    date_order: DateOrder | None,
    gathered: Gathered,
) -> None:
    if (first := next(chunks, None)) is None:
        raise InputError(
            f"{path}: is no gNB log, and has no header with a known column; name them with --column FIELD=NAME"
        )
    first.source.date_order = date_order
    meaning = recognize(first.source, mapping)
    kind = CELL_TABLE if meaning.is_cell_table else MEASUREMENTS if "rsrp" in meaning.fields else TRACK
    finding = Finding(path, kind, _notes(first, meaning, ue_name))
    for table in chain([first], chunks):
        if not len(table):
            continue
        if meaning.is_cell_table:
            gathered.listed += read_cells(table, meaning.fields, finding)
        else:
            take_measurements(table, meaning, ue_name, gathered.harvest, finding)
    gathered.findings.append(finding)
    gathered.columns_used |= set(meaning.fields.values())


def _notes(table: Table, meaning: Meaning, ue_name: str) -> list[str]:
    fields, title = meaning.fields, table.source.title
    notes = [", ".join(f"{field} = {title(name)}" for field, name in fields.items())]
    if meaning.passed_over and "rsrp" in fields:
        notes.append(
            f"RSRP is taken from {title(fields['rsrp'])}, and not from {', '.join(map(title, meaning.passed_over))}"
        )
    if meaning.neighbours:
        notes.append(f"up to {len(meaning.neighbours)} neighbour cells a row")
    if not meaning.is_cell_table and "ue" not in fields:
        notes.append(f"no UE column, so all rows are of the UE {ue_name}")
    if "rsrp" in fields and "beam" not in fields:
        notes.append("no beam column, so each RSRP is that of a whole cell")
    return notes
