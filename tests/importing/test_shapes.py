import io
import random
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.importing.folders import MIDNIGHT_S, cells, export, levels, rows
from xapp.data.errors import InputError
from xapp.data.tables import text
from xapp.data.tables.reader import read_chunks

HEADER = ["Time", "PCI", "RSRP"]


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "Old" else "visible"
        for line in lines:
            sheet.append(line)
    book.save(content)
    return content.getvalue()


def archive():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as file:
        file.writestr("scan.csv", "Time,PCI,RSRP\n")
    return content.getvalue()


@given(st.lists(st.lists(st.text("12", min_size=1, max_size=3), min_size=1, max_size=4), min_size=1), st.booleans())
def test_short_rows_keep_their_places_and_numbers_in_any_block(tmp_path_factory, lines, quoted):
    path, form = tmp_path_factory.mktemp("ragged") / "a.csv", '"{}"' if quoted else "{}"
    path.write_text("a,b,c,d\n" + "".join(",".join(map(form.format, line)) + "\n" for line in lines))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", 32)
        chunks = list(read_chunks(path, set("abcd").__contains__, bool, is_export=True))
    found = [
        list(row)
        for chunk in chunks
        for row in zip(*(each.to_pylist() for each in chunk.columns.values()), strict=True)
    ]
    assert found == [(line + [""] * 3)[:4] for line in lines]
    assert [number for chunk in chunks for number in chunk.row_numbers] == list(range(2, 2 + len(lines)))


def test_a_row_of_units_is_read_as_such(run, tmp_path):
    run({"a.csv": "Time,PCI,Frequency,RSRP\nms,,[MHz],dBm\n1500,1,3600,-80\n"})
    assert rows(tmp_path, 0) == [(1.5, "1@640000", None, -80)]


@pytest.mark.parametrize("footer", ["Total,2,,", "END", "2 cells listed,,,", ",,,\nExported:,today,,"])
def test_a_footer_makes_no_cell(run, tmp_path, footer):
    printed = run({"cells.csv": f"Name,PCI,Azimuth,Height\nA,1,90,20\nB,2,omni,20\n{footer}\n"})
    assert "a cell table, 2 rows taken" in printed
    assert "left out as a footer" in printed


def test_a_footer_may_have_several_values_on_a_line(run, tmp_path):
    run({"a.csv": "Time,PCI,SINR,RSRP\n10:00:00,1,9,-80\nSummary\nDuration,00:10:00\nFile name,a.log,1 MB\n"})
    assert levels(tmp_path) == [("1", -80)]


def test_undated_times_that_start_again_are_pointed_out(run):
    assert "run backwards" in run({"a.csv": "Time,PCI,RSRP\n10:00:00,1,-80\n10:30:00,1,-80\n10:10:00,1,-80\n"})


def test_a_line_that_was_cut_off_is_left_out(run, tmp_path):
    printed = run({"a.csv": export("RSRP,PCI,SINR", "-80,123,5", "-81,123,5")[:-4]})
    assert levels(tmp_path) == [("123", -80)]
    assert "row 3 is left out" in printed


def test_times_of_day_run_on_past_midnight_in_any_block(run, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 32)
    hours = range(20, 52, 2)
    run({"a.csv": "Time,PCI,RSRP\n" + "".join(f"{hour % 24}:00:01,1,-80\n" for hour in hours)})
    assert [row[0] for row in rows(tmp_path, 1)] == [3600 * hour for hour in hours]


def test_scans_of_one_second_are_spread_over_it_and_repeats_are_not(run, tmp_path):
    lines = ["1,-80,2,-90", "1,-80,2,-90", "2,-85,1,-86", "2,-85,,"]
    run({"a.csv": "Time,PCI,RSRP,N1 PCI,N1 RSRP\n" + "".join(f"{MIDNIGHT_S},{line}\n" for line in lines)})
    assert rows(tmp_path) == [(0, "1", None, -80), (0, "2", None, -90), (0.5, "1", None, -86), (0.5, "2", None, -85)]


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["26.03.2026 10:15"] * 2, "a time with its seconds"),
        (["46107.41667", "46107.41668", "46107.41669", "46107.4167"], "rounded day number"),
    ],
)
def test_times_that_a_spreadsheet_has_cut_short_are_refused(run, stamps, message):
    with pytest.raises(InputError, match=message):
        run({"a.csv": "Time,PCI,RSRP\n" + "".join(f"{stamp},1,-8{n}\n" for n, stamp in enumerate(stamps))})


@pytest.mark.parametrize(
    "lines",
    [
        [HEADER, *([datetime(2026, 3, 26, 0, 0, n, 250_000 * n), 1, -80] for n in range(3))],
        [["Date", *HEADER], *([date(2026, 3, 26), time(0, 0, n, 250_000 * n), 1, -80] for n in range(3))],
        [HEADER, *([46107 + 1.25 * n / 86400, 1, -80] for n in range(3))],
        [HEADER, ["March 26, 2026 00:00:00", "1", "-80"], *([46107 + 1.25 * n / 86400, 1, -80] for n in (1, 2))],
    ],
    ids=["moments", "dates and times", "day numbers", "some as text"],
)
def test_a_workbooks_times_are_read_however_they_are_held(run, tmp_path, lines):
    run({"a.xlsx": workbook(Drive=lines)})
    assert rows(tmp_path) == [(1.25 * n, "1", None, -80) for n in range(3)]


def test_each_sheet_is_a_table_and_the_others_are_named(run, tmp_path):
    drive = [[], [None, "Drive test"], [None, *HEADER], [None, 5, 1, -80]]
    sheets = {"Notes": [["Rain"]], "Old": drive, "Drive": drive, "Cells": [["Name", "PCI"], ["Roof", 1]]}
    printed = run({"a.xlsx": workbook(**sheets)})
    assert (rows(tmp_path, 0), cells(tmp_path)) == ([(5, "Roof", None, -80)], [("Roof", 1, 1)])
    assert "sheet Notes: left out" in printed
    assert "sheet Old: left out\n  is hidden" in printed
    with pytest.raises(InputError, match="sheet Drive, row 5: PCI is 'x'"):
        run({"a.xlsx": workbook(Old=drive, Drive=[*drive, [None, 6, "x", -80]])}, "--overwrite")


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (b"\n\r\r\n\x1c\0\0\0M<+\x1a", "a packet capture"),
        (b"NMFS\x01\0\0Q", "a Nemo log"),
        ('{"pci": 1, "rsrp": -80}\n'.encode("utf-16"), "JSON"),
        (b'<?xml version="1.0"?><gpx/>', "XML"),
        (b"$GPGGA,202201.00,3857.17,N\n", "an NMEA log"),
        (b"[NR_RRC]   Received measurement report\n", "a log of a RAN other than"),
        (archive(), "an archive"),
        (workbook(Drive=[HEADER])[:900], "a workbook that is damaged"),
        (random.Random(0).randbytes(2000), "a binary file"),
        (b"", "empty"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_is_no_table_is_named_for_what_it_is(run, content, what):
    with pytest.raises(InputError, match=f"a.csv: is {what}"):
        run({"a.csv": content})


def test_a_table_with_no_rows_stops_only_an_import_that_has_nothing_else(run):
    with pytest.raises(InputError, match=r"a\.csv: has no rows"):
        run({"a.csv": export("PCI,RSRP")})
    assert "a.csv: left out" in run({"a.csv": export("PCI,RSRP"), "b.csv": export("PCI,RSRP", "1,-80")})
