import pytest

from tests.importing.folders import MIDNIGHT_S, export, table
from xapp.data.errors import InputError

REPORTS = export("UE,PCI,NR-ARFCN,SS-RSRP", "a,5,640000,-80", "007,6,640000,-80")


def ranges(tmp_path):
    if not (tmp_path / "site" / "ranges.parquet").exists():
        return []
    return [
        (round(row["time_s"] - MIDNIGHT_S, 3), row["ue"], row["cell"], round(row["range_m"], 1))
        for row in table(tmp_path, "ranges")
    ]


def handovers(tmp_path):
    return [
        (round(row["time_s"] - MIDNIGHT_S, 3), row["ue"], row["previous_ue"]) for row in table(tmp_path, "handovers")
    ]


@pytest.mark.parametrize(
    ("header", "values", "flags", "range_m", "said"),
    [
        ("NetworkTech,TA", "4G,10", "", 780.7, "TA is read as LTE steps of 78.07 m, on LTE rows"),
        ("EARFCN,TA", "1300,10", "", 780.7, "on LTE rows"),
        ("LTE Timing Advance", "10", "", 780.7, "as its name says"),
        ("TA (30 kHz)", "10", "", 390.4, "NR steps of 39.04 m, as its name says"),
        ("NetworkTech,TA distance (km)", "4G,1.5", "", 1500, "kilometres"),
        ("range_m", "10", "--ta-unit lte", 10, "metres, as its name says"),
        ("TA", "10", "--ta-unit nr15", 780.7, "as --ta-unit says"),
        ("TA", "10", "--ta-unit nr60", 195.2, "NR steps of 19.52 m"),
        ("TA", "10", "--ta-unit nr120", 97.6, "NR steps of 9.76 m"),
        ("NetworkTech,TA", "4G,10", "--ta-unit m", 10, "metres, as --ta-unit says"),
        ("NetworkTech,TA", "4G,0", "--column ta=TA", 0, "on LTE rows"),
        ("TA", "10", "", None, "--ta-unit lte|nr15|nr30|nr60|nr120|m would use them"),
        ("NetworkTech,TA", "5G NSA,10", "", None, "whose unit is not known"),
        ("EARFCN,TA", "640000,10", "", None, "whose unit is not known"),
        ("NetworkTech,TA distance", "4G,10", "", None, "whose unit is not known"),
        ("NetworkTech,Timing Advance (us)", "4G,10", "", None, "is not used: it is a time"),
        ("NetworkTech,TA", "4G,0", "", None, "holds no timing advance above 0"),
        ("NetworkTech,TA", "4G,7000", "", None, "values of TA above 1,282"),
    ],
)
def test_timing_advance_is_used_only_in_a_known_unit(run, tmp_path, header, values, flags, range_m, said):
    printed = run({"a.csv": export(f"PCI,RSRP,{header}", f"5,-80,{values}")}, *flags.split())
    assert [each[3] for each in ranges(tmp_path)] == ([] if range_m is None else [range_m])
    assert said in printed


def test_each_row_has_its_radios_step_and_unavailable_values_give_none(run, tmp_path):
    lines = ["4G,1,-80,2,9,-99", "5G,2,-80,2,,", *(f"4G,1,-80,{each},," for each in ("", "-", "-1", "2147483647", "0"))]
    run({"a.csv": export("NetworkTech,PSC,Level,TA,NCell1,NRxLev1", *lines)}, "--ta-unit", "nr30")
    assert ranges(tmp_path) == [(0, "a", "1", 156.1), (1, "a", "2", 78.1), (6, "a", "1", 0)]


def test_a_range_is_the_serving_cells_and_has_its_reports_time(run, tmp_path):
    lines = [f"{MIDNIGHT_S}.1{n},{line},-80,40" for n, line in enumerate(["2,0,false", "1,0,true", "1,1,true"])]
    content = "\n".join(["Time,PCI,Beam,servingCell,RSRP,range_m", *lines])
    run({"a.csv": content})
    assert ranges(tmp_path) == [(0.1, "a", "1", 40)]
    assert "Dropped 2 ranges of reports that give one for several cells" in run(
        {"a.csv": content}, "--column", "serving=", "--overwrite"
    )
    assert ranges(tmp_path) == []


@pytest.mark.parametrize(
    ("header", "heard", "unheard"), [("Cell", ["Roof", "6@640000"], "Cellar"), ("PCI", ["5", "6"], "9")]
)
def test_a_table_of_timing_advance_gets_the_reports_cell_ids(run, tmp_path, header, heard, unheard):
    own = export(f"UE,{header},TA", f"a,{heard[0]},4", f"007,{heard[1]},8", f"a,{unheard},1", f"b,{heard[0]},1")
    printed = run({"a.csv": REPORTS, "ta.csv": own, "cells.csv": "Name,PCI\nRoof,5\nCellar,9\n"}, "--ta-unit", "nr30")
    assert sorted(ranges(tmp_path)) == [(0, "a", "Roof", 156.1), (1, "007", "6@640000", 312.3)]
    assert "Dropped 1 ranges of UEs with no reports\nDropped 1 ranges of cells that no report has" in printed


def test_a_previous_ue_column_gives_one_handover_at_its_report(run, tmp_path):
    lines = ["0.1,a,,1", "1.1,007,,2", "1.11,007,a,3", "2.1,007,a,2", "3.1,007,007,2"]
    content = "".join(f"{MIDNIGHT_S // 10}{line},-80\n" for line in lines)
    run({"a.csv": "Time,UE,previous_ue,PCI,RSRP\n" + content})
    assert handovers(tmp_path) == [(1.1, "007", "a")]


def test_a_table_of_handovers_is_kept_whole_but_for_strangers(run, tmp_path):
    printed = run({"a.csv": REPORTS, "ho.csv": export("Source UE,Target UE", "a,007", "007,a", "a,007", "x,y")})
    assert sorted(handovers(tmp_path)) == [(0, "007", "a"), (1, "a", "007"), (2, "007", "a")]
    assert "Dropped 1 handovers between UEs with no reports" in printed


@pytest.mark.parametrize(("header", "lacking"), [("UE,TA", "pci or cell"), ("Note,previous_ue", "ue")])
def test_a_table_that_lacks_a_key_is_refused(run, header, lacking):
    with pytest.raises(InputError, match=f"b.csv: no column is recognized as {lacking};"):
        run({"a.csv": REPORTS, "b.csv": export(header, "a,1")})


@pytest.mark.parametrize("name", ["ranges.parquet", "handovers.csv"])
def test_earlier_ranges_and_handovers_go_only_with_overwrite(run, tmp_path, name):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / name).write_text("earlier")
    with pytest.raises(InputError, match=f"already holds {name}"):
        run({"a.csv": REPORTS})
    run({"a.csv": REPORTS}, "--overwrite")
    assert sorted(path.name for path in (tmp_path / "site").iterdir()) == ["reports.parquet", "site.json"]
