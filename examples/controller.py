"""A controller in outline: it sends reports, and prints each beam switch that the advice calls for.

beammap serve --model models/district &
python examples/controller.py localhost:50051 models/district-sample/reports.parquet
"""

import sys
from collections import defaultdict

import pyarrow.parquet

from xapp.client import Beam, Client, Report

AHEAD_S = 1.0  # About how long a switch takes to reach the UE.
SURE_ENOUGH = 0.6


def reports_by_second(path: str) -> list[list[Report]]:
    """A real controller gets them from its E2 subscription."""
    beams = defaultdict(list)
    for row in pyarrow.parquet.read_table(path).to_pylist():
        beams[row["time_s"], row["ue"]].append(Beam(cell=str(row["cell"]), beam=row["beam"], rsrp_dbm=row["rsrp_dbm"]))
    seconds = defaultdict(list)
    for (time_s, ue), own in sorted(beams.items()):
        seconds[int(time_s)].append(Report(ue=str(ue), time_s=time_s, beams=own))
    return list(seconds.values())


def main(target: str, path: str) -> None:
    in_use: dict[str, tuple[str, int]] = {}
    with Client(target) as client:
        for reports in reports_by_second(path):
            for advice in client.send(reports, advice_ahead_s=AHEAD_S).advice:
                choice = advice.cell, advice.beam
                if advice.probability_best >= SURE_ENOUGH and in_use.get(advice.ue) != choice:
                    in_use[advice.ue] = choice
                    print(f"{advice.time_s:.1f} s: {advice.ue} to beam {advice.beam} of cell {advice.cell}")


if __name__ == "__main__":
    main(*sys.argv[1:])
