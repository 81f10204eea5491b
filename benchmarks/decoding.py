"""The CPU time of a raw report of 12 beams, from its bytes to its levels: python -m benchmarks.decoding."""

import json
import time
import timeit
from collections import Counter
from collections.abc import Callable

import typer
from pycrate_asn1dir.RRCNR import NR_RRC_Definitions

from benchmarks.scoring import Rows, print_table
from xapp.data.site import MAX_PCI, CellNotes
from xapp.ran.cell_directory import CellDirectory
from xapp.ran.messages import e2sm_rc, rrc

# A MeasurementReport with four beams of each of three cells, and an E2SM-RC indication of it and a UE id.
REPORT = bytes.fromhex("0040000401da7bc838127c193a149b0e4c1402da73c8381274193614990e4b403da6bc838126c193214970e4a0")
UE_ID = bytes.fromhex("01100111700000f1100100400000000000000000")
INDICATION = bytes.fromhex(f"00000100022a00{len(REPORT):02x}{REPORT.hex()}00032a00{len(UE_ID):02x}{UE_ID.hex()}")


def logged_json() -> str:
    """Indented, as a gNB logs it."""
    message = NR_RRC_Definitions.UL_DCCH_Message
    message.from_uper(REPORT)
    return json.dumps([{"UL-DCCH-Message": json.loads(message.to_jer())}], indent=2)


def main(rounds: int = 20, calls: int = 100) -> Rows:
    """Each figure is its best round. The steps take turns, so that a busy machine slows them alike."""
    directory = CellDirectory([CellNotes(id=f"cell-{pci}", pci=pci) for pci in range(MAX_PCI + 1)])
    measurement, text, dropped = rrc.decode_in_full(REPORT), logged_json(), Counter[str]()
    steps: dict[str, Callable[[], object]] = {
        "RRC, through pycrate": lambda: rrc.decode_in_full(REPORT),
        "RRC, the quick way": lambda: rrc.from_bytes(REPORT),
        "Naming the levels": lambda: directory.levels(measurement, "gnb", None, dropped),
        "RRC to levels": lambda: directory.levels(rrc.from_bytes(REPORT), "gnb", None, dropped),
        "E2SM-RC to levels": lambda: directory.levels(
            e2sm_rc.from_indication(INDICATION).measurement, "gnb", None, dropped
        ),
        "JSON to levels": lambda: directory.levels(rrc.from_json(text), "gnb", None, dropped),
    }
    best_us = dict.fromkeys(steps, float("inf"))
    for _ in range(rounds):
        for name, step in steps.items():
            best_us[name] = min(best_us[name], 1e6 * timeit.timeit(step, timer=time.process_time, number=calls) / calls)
    rows = {name: {"cpu_us_a_report": round(spent_us, 1)} for name, spent_us in best_us.items()}
    rows["RRC, the quick way"]["times_faster"] = round(best_us["RRC, through pycrate"] / best_us["RRC, the quick way"])
    print_table(rows, ("cpu_us_a_report", "times_faster"))
    return rows


if __name__ == "__main__":
    typer.run(main)
