"""Reads back what the `run` fixture has imported."""

import pyarrow.parquet

from xapp.data.files.site_folder import read_site_folder

MIDNIGHT_S = 1774483200  # As 26 March 2026 begins.


def table(tmp_path, name):
    return pyarrow.parquet.read_table(tmp_path / "site" / f"{name}.parquet").to_pylist()


def rows(tmp_path, since_s=MIDNIGHT_S):
    return [
        (round(row["time_s"] - since_s, 4), row["cell"], row["beam"], row["rsrp_dbm"])
        for row in table(tmp_path, "reports")
    ]


def cells(tmp_path):
    return [(each.id, each.pci, each.beams) for each in read_site_folder(tmp_path / "site").site.cells]


def export(header, *lines):
    """A table with a Time column in front, whose rows are a second apart from midnight on."""
    return "".join(
        f"{f'{MIDNIGHT_S + n}' if n >= 0 else 'Time'},{line}\n" for n, line in enumerate((header, *lines), -1)
    )


def levels(tmp_path):
    return [(cell, rsrp_dbm) for _, cell, _, rsrp_dbm in rows(tmp_path)]
