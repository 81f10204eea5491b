"""The site folder that an import ends in."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from xapp.data.arrays import Records
from xapp.data.files.model_folder import write_atomically
from xapp.data.files.recording import SCHEMAS, parquet_bytes, table_of
from xapp.data.files.site_file import SITE_FILE
from xapp.data.files.site_folder import find_table
from xapp.data.site import WHOLE_CELL
from xapp.importing.assembly import ImportedSite
from xapp.importing.sweeps import ROWS_AT_ONCE


def files_in_the_way(folder: Path) -> list[Path]:
    if not folder.exists():
        return []
    found = [find_table(folder, stem) for stem in ("reports", "cues", "ranges", "handovers")]
    return [path for path in (*found, folder / SITE_FILE) if path and path.exists()]


def write_site_folder(folder: Path, imported: ImportedSite) -> None:
    """A table with no rows is not written, and an earlier one of its name is removed."""
    ues, cells = pa.array(imported.ue_ids, pa.string()), pa.array(imported.cell_ids, pa.string())
    files = {SITE_FILE: imported.site.to_bytes()}
    if len(rows := imported.rows):
        files["reports.parquet"] = _reports_file(rows, ues, cells)
    if len(cues := imported.cues):
        names = ("lat", "lon") if cues["in_degrees"][0] else ("x_m", "y_m")
        position = dict(zip(names, cues["position"].T.copy(), strict=True))
        sigma_m = pa.array(cues["sigma_m"].copy(), from_pandas=True)
        files["cues.parquet"] = _file(cues, ues, **position, sigma_m=sigma_m)
    if len(ranges := imported.ranges):
        files["ranges.parquet"] = _file(
            ranges, ues, cell=cells.take(ranges["cell"].copy()), range_m=ranges["range_m"].copy()
        )
    if len(handovers := imported.handovers):
        files["handovers.parquet"] = _file(handovers, ues, previous_ue=ues.take(handovers["previous_ue"].copy()))
    old = files_in_the_way(folder)
    for name, content in files.items():
        write_atomically(folder / name, content)
    for path in old:
        if path.name not in files:
            path.unlink()


def _file(table: Records, ues: pa.Array, **columns: pa.Array) -> bytes:
    return parquet_bytes(pa.table({"time_s": table["time_s"].copy(), "ue": ues.take(table["ue"].copy())} | columns))


def _reports_file(rows: Records, ues: pa.Array, cells: pa.Array) -> bytes:
    content = pa.BufferOutputStream()
    with pyarrow.parquet.ParquetWriter(content, SCHEMAS["reports"], compression="zstd") as writer:
        for first in range(0, len(rows), ROWS_AT_ONCE):
            time_s, ue, cell, beam, rsrp_dbm = (
                rows[name][first : first + ROWS_AT_ONCE].copy() for name in SCHEMAS["reports"].names
            )
            columns = (time_s, ues.take(ue), cells.take(cell), pa.array(beam, mask=beam == WHOLE_CELL), rsrp_dbm)
            writer.write_table(table_of("reports", columns))
    return bytes(content.getvalue())
