"""The ranges and handovers that go with the reports."""

import numpy as np

from xapp.data.arrays import Ints, Records
from xapp.importing.measurements import RANGE, by_ue_and_time, changes, records


def ranges_on_reports(rows: Records, notes: list[str]) -> Records:
    """One for each report that has any. Rows are sorted by UE, time and cell."""
    rows = rows[np.isfinite(rows["range_m"])]
    rows = rows[changes(rows, "ue", "time_s", "cell")]
    report = np.cumsum(changes(rows, "ue", "time_s")) - 1
    alone = np.bincount(report)[report] == 1
    if not alone.all():
        notes.append(
            f"Dropped {(~alone).sum():,} ranges of reports that give one for several cells; "
            "name a column that marks the serving cell with --column serving=NAME"
        )
    rows = rows[alone]
    return records(RANGE, rows["time_s"], ue=rows["ue"], cell=rows["cell"], range_m=rows["range_m"])


def joined_ranges(on_reports: Records, own: Records, cell_numbers: Ints, ues: Ints, notes: list[str]) -> Records:
    """`own` come from tables of their own. `cell_numbers` gives each of their cells' number in the reports, or -1."""
    own["cell"] = cell_numbers[own["cell"]]
    for cause, keep in (
        ("UEs with no reports", np.isin(own["ue"], ues)),
        ("cells that no report has", own["cell"] >= 0),
    ):
        if not keep.all():
            notes.append(f"Dropped {(~keep).sum():,} ranges of {cause}")
    ranges = np.concatenate([own[np.isin(own["ue"], ues) & (own["cell"] >= 0)], on_reports])
    ranges = ranges[np.lexsort((ranges["cell"], ranges["time_s"], ranges["ue"]))]
    return ranges[changes(ranges, "ue", "time_s", "cell")]


def settled_handovers(handovers: Records, rows: Records, ues: Ints, notes: list[str]) -> Records:
    """An export may repeat the previous UE on every row. The first counts, and gets the time of its report."""
    on_report = handovers[handovers["on_report"]]
    on_report = on_report[changes(on_report, "ue", "previous_ue")]
    if len(on_report):
        reports = rows[changes(rows, "ue", "time_s")]
        # Complex numbers sort by their real part first.
        keys = [each["ue"] + 1j * each["time_s"] for each in (reports, on_report)]
        report = reports[(np.searchsorted(keys[0], keys[1], side="right") - 1).clip(0)]
        on_report["time_s"] = np.where(report["ue"] == on_report["ue"], report["time_s"], on_report["time_s"])
    handovers = by_ue_and_time(np.concatenate([handovers[~handovers["on_report"]], on_report]))
    handovers = handovers[changes(handovers, "ue", "time_s", "previous_ue")]
    known = np.isin(handovers["ue"], ues) | np.isin(handovers["previous_ue"], ues)
    if not known.all():
        notes.append(f"Dropped {(~known).sum():,} handovers between UEs with no reports")
    return handovers[known]
