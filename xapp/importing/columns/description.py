"""The lines of the summary that say which columns were used, and which were not."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from xapp.data.tables.columns import Source, normalized
from xapp.importing.columns.cell_columns import LAST_SECTOR, CellColumns, is_small, of_field
from xapp.importing.columns.layout import Kind, Layout
from xapp.importing.columns.names import SERVING, USUAL_NAMES, key_of, looks_like_radio

LONGEST_SERIES = 6  # More numbered columns than this are named by their first and last.
# If a table lacks these fields, such columns may be them under another name.
_OTHER_NAMES = {
    ("lat", "x_m"): r"latitud|longitud|(^|_)(lat|long?)($|_)|easting|northing",
    ("azimuth_deg",): r"azim|bearing|direction|orientation",
}


def describe_layout(source: Source, layout: Layout) -> list[str]:
    own = layout.cells[0] if layout.cells else CellColumns({})
    notes, named = [_assignments(source, layout.fields, own)], layout.used
    if layout.kind == Kind.MEASUREMENTS:
        for field in ("rsrp", "pci", "arfcn"):
            rivals = [each.name for each in of_field(layout.candidates, field) if each.group == SERVING]
            taken, others = [name for name in rivals if name in named], [name for name in rivals if name not in named]
            if taken and others:
                taken_from = " or ".join(map(source.title, taken))
                notes.append(f"{field.upper()} is taken from {taken_from}, and not from {_listed(source, others)}")
                named |= set(others)
        notes += _on_measurements(source, layout, own)
    notes += _on_carriers(source, own)
    doubtful = {each.name for each in of_field(layout.candidates, "ta", "previous_ue")}
    names = dict.fromkeys(map(normalized, source.header))
    for fields, pattern in _OTHER_NAMES.items():
        if layout.fields.keys().isdisjoint(fields) and (fields != ("azimuth_deg",) or layout.kind == Kind.CELL_TABLE):
            doubtful |= {name for name in names if re.search(pattern, name)}
    if unused := [name for name in names if name not in named and (looks_like_radio(name) or name in doubtful)]:
        notes.append(f"not used: {_listed(source, unused)}")
    return notes


def _assignments(source: Source, fields: dict[str, str], cell: CellColumns) -> str:
    columns = {field: [name] for field, name in fields.items()} | {field: [cell.name(field)] for field in cell.fields}
    columns |= {"arfcn": [each.column.name for each in cell.carriers], "tech": [each.name for each in cell.radios]}
    columns["rsrp"] = [*columns.get("rsrp", []), *([cell.nr_rsrp.name] if cell.nr_rsrp else [])]
    return ", ".join(
        f"{field} = {' or '.join(map(source.title, columns[field]))}" for field in USUAL_NAMES if columns.get(field)
    )


def _on_measurements(source: Source, layout: Layout, own: CellColumns) -> Iterator[str]:
    if others := layout.cells[1:]:
        more = f"up to {len(others)} more cells or beams a row"
        yield f"{more}, the first from {_assignments(source, {}, others[0])}"
    if own.nr_rsrp:
        yield f"{source.title(own.nr_rsrp.name)} is the level of NR rows only"
    if "beam" not in own.fields:
        yield "no beam column, so each RSRP is that of a whole cell"
    merged = "if they are sectors' numbers, cells of different masts are merged: give --column node=NAME or pci=NAME"
    if own.pci_is_guessed:
        yield f"{source.title(own.name('pci'))} holds small numbers, which are taken for PCIs; {merged}"
    elif not {"pci", "node"} & own.fields.keys() and key_of(own.name("cell")) != "cell":
        if is_small(own.fields["cell"], layout.contents, LAST_SECTOR):
            yield f"{source.title(own.name('cell'))} holds only small numbers; {merged}"
    elif "pci" in own.fields and not own.carriers and "band" not in own.fields:
        yield "no carrier column, so a PCI on two carriers is one cell"


def _on_carriers(source: Source, cell: CellColumns) -> Iterator[str]:
    for carrier in cell.carriers:
        title = source.title(carrier.column.name)
        if carrier.unit:
            yield f"{title} is read as a frequency ({carrier.unit}), and turned into the NR-ARFCN there"
        elif "freq" in carrier.column.name:
            yield f"{title} states no unit, and is read as a channel number; if it is in MHz, add (MHz) to its name"


def _listed(source: Source, names: Sequence[str]) -> str:
    series = defaultdict[str, list[str]](list)
    for name in names:
        series[re.sub(r"\d+", "", name)].append(source.title(name))
    return ", ".join(
        f"{titles[0]} to {titles[-1]}" if len(titles) > LONGEST_SERIES else ", ".join(titles)
        for titles in series.values()
    )
