import gzip
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from tests.importing.folders import MIDNIGHT_S, cells, rows, table
from tests.ran.messages import encoders
from tests.ran.messages.encoders import SAMPLES, cell, needs_samples
from xapp.cli.main import app
from xapp.data.errors import InputError
from xapp.data.files.site_folder import read_site_folder
from xapp.importing import sweeps
from xapp.importing.measurements import ROW

SCAN = """Date,Time,Latitude,Longitude,EARFCN,PCI,SSBIdx,PSS-RSRP,SSS_RSRP,Note
25.03.2026,23:59:59.900,48.1,11.5,640000,5,1,-1,-80.5,"a, b"
25.03.2026,23:59:59.901,48.1,11.5,640000,5,0,-1,-90,
25.03.2026,23:59:59.921,48.1,11.5,150000,5,2,-1,-100,
25.03.2026,23:59:59.922,48.1,11.5,150000,6,2,-1,?,
26.03.2026,00:00:00.500,48.1001,11.5,640000,5,1,-1,-81,
26.03.2026,00:00:00.501,0,0,640000,5,0,-1,-200,
"""
SCAN_ROWS = [
    (-0.1, "5@150000", 2, -100),
    (-0.1, "5@640000", 0, -90),
    (-0.1, "5@640000", 1, -80.5),
    (0.5, "5@640000", 1, -81),
]
SAVED_AS = {
    "clean": SCAN.encode(),
    "utf-16, tabs": SCAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "title, gzip": gzip.compress(f"Messfahrt München\n\n{SCAN.upper()}\n,,,\n".encode("cp1252")),
    "decimal commas": SCAN.replace(",", ";").replace(".", ",").replace(",03,", ".03.").encode(),
    "month first": SCAN.replace("25.03.", "3/25/")
    .replace("26.03.", "3/26/")
    .replace(",23:59:59.9", ",11:59:59.9")
    .replace(",48.1,", " PM,48.1,")
    .encode(),
    "one stamp": SCAN.replace("Date,Time", "Timestamp")
    .replace("25.03.2026,", "2026-03-25T")
    .replace("26.03.2026,00", "2026.03.26_00")
    .encode(),
    "unix milliseconds": SCAN.replace("Date,", "")
    .replace("25.03.2026,23:59:59.", "1774483199")
    .replace("26.03.2026,00:00:00.", "1774483200")
    .encode(),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_scan_gives_the_same_site_however_it_was_saved(run, tmp_path, content):
    printed = run({"007.csv": content})
    assert rows(tmp_path) == SCAN_ROWS
    assert [(cue["ue"], cue["lat"], cue["sigma_m"]) for cue in table(tmp_path, "cues")] == [
        ("007", 48.1, 5),
        ("007", 48.1001, 5),
    ]
    assert "RSRP is taken from SSS_RSRP, and not from PSS-RSRP" in printed
    assert "dropped 2: no RSRP from -156 to -31 dBm" in printed
    site = read_site_folder(tmp_path / "site").site
    assert [(each.pci, each.arfcn, each.beams) for each in site.cells] == [(5, 150000, 3), (5, 640000, 2)]


def test_a_g_nettrack_log_keeps_lte_and_nr_with_their_neighbours(run, tmp_path):
    lines = [
        "Timestamp Longitude Latitude CellID NetworkTech Level ARFCN PSC Accuracy NTech1 NCell1 NARFCN1 NRxLev1",
        "2026.03.26_00.00.00 11.5 48.1 11 4G -81 2850 325 12 4G 17 2850 -99 ",
        "2026.03.26_00.00.01 11.5 48.1 23092 3G -60 10712 9999 12 - - - - ",
        "2026.03.26_00.00.02 11.5 48.1 2 5G -70 640000 44 12 3G 18 10712 -70 ",
        "2026.03.26_00.00.03 11.5 48.1 2 4G -70 2850 2147483647 12 - - - - ",
    ]
    printed = run({"walk.txt": "\n".join(lines).replace(" ", "\t")})
    assert rows(tmp_path) == [(0, "17@2850", 0, -99), (0, "325@2850", 0, -81), (2, "44@640000", None, -70)]
    assert [cue["sigma_m"] for cue in table(tmp_path, "cues")] == [12]
    assert "dropped 2: neither LTE nor NR" in printed
    assert "dropped 1: no cell" in printed


def test_a_cell_table_names_the_nearest_cell_with_each_pci(run, tmp_path):
    cells = "Cell Name;PCI;ARFCN;Lat;Lon;Azimuth\n"
    cells += "Far;5;640000;48,3;11,5;0\n007;5;640000;48,101;11,5;120\nUnheard;9;640000;48;11;0\n"
    run({"scan.csv": SCAN, "cells.csv": cells})
    site = read_site_folder(tmp_path / "site").site
    assert [(each.id, each.lat, each.azimuth_deg) for each in site.cells] == [
        ("007", 48.101, 120),
        ("5@150000", None, None),
    ]
    with pytest.raises(InputError, match=r"row 2: could be the heard cell 5@640000, and so could .*row 3"):
        run({"scan.csv": SCAN, "cells.csv": cells.replace("48,3", "48,1011")}, "--overwrite")
    run({"cells.csv": cells}, "--overwrite")
    assert [path.name for path in (tmp_path / "site").iterdir()] == ["site.json"]
    assert len(json.loads((tmp_path / "site" / "site.json").read_text())["cells"]) == 3


def test_a_gnb_log_with_a_track(run, tmp_path):
    log = encoders.logged(
        MIDNIGHT_S, 1, cell(5, 80, [(1, 80)]), cell(6, 60), location=encoders.location(48.1, 11.5, 10)
    )
    log += (
        encoders.logged(MIDNIGHT_S + 0.12, 2, cell(5, 70, [(0, 70)]))
        + encoders.logged(MIDNIGHT_S + 1, 1, cell(5, 1))[:400]
    )
    track = "ue,time,lat,lon\ngnb:2-0x4602,2026-03-26T01:00:00+01:00,48.2,11.5\n"
    assert "dropped 1: a report that is cut off" in run(
        {"gnb.log": log, "track.csv": track, "cells.csv": "cell,pci\nmast,5\n"}
    )
    assert sorted(rows(tmp_path)) == [(0, "6", None, -96.5), (0, "mast", 1, -76.5), (0.12, "mast", 0, -86.5)]
    assert {(cue["ue"], round(cue["lat"], 3)) for cue in table(tmp_path, "cues")} == {
        ("gnb:1-0x4601", 48.1),
        ("gnb:2-0x4602", 48.2),
    }


def test_other_columns_and_dates_are_named_with_flags(run, tmp_path):
    odd = (
        SCAN.replace("SSS_RSRP", "Pegel")
        .replace("PCI", "Zelle")
        .replace("25.03.", "01/04/")
        .replace("26.03.", "02/04/")
    )
    run({"scan.csv": odd}, "--column", "rsrp=pegel", "--column", "pci=Zelle", "--date-order", "dmy")
    assert rows(tmp_path, MIDNIGHT_S + 7 * 86400) == SCAN_ROWS


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (SCAN.replace("25.03.", "01/04/").replace("26.03.", "02/04/"), "", "row 2: Date is '01/04/2026'.*--date-order"),
        (SCAN.replace("26.03.", "30.02."), "", "row 6: Date is '30.02.2026', expected a date that exists"),
        ("Time,PCI,RSRP\n10:30.25,1,-80\n", "", "row 2: Time is .*or a date column"),
        (
            SCAN.replace("SSS_RSRP", "DMRS RSRP").replace(",-1,", ",-70,"),
            "",
            "could take its RSRP from PSS-RSRP, DMRS RSRP",
        ),
        (SCAN.replace("PCI", "Zelle"), "", "no column is recognized as pci or cell"),
        (SCAN.replace(",5,0,", ",5000,0,"), "", "row 3: PCI is '5000'"),
        (SCAN.replace("0000,", "0.000,"), "", "row 2: EARFCN .* no thousands separator"),
        (SCAN.replace('"a, b"', '"a'), "", "row 2: a quote is never closed"),
        (SCAN, "--column rsrp=Absent", "no file has a column of that name"),
        (SCAN, "--column colour=Note", "FIELD is one of"),
        (SCAN, "--column rsrp=PSS-RSRP", "nothing was written"),
        ("some\nwords\n", "", "has no header with a known column"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(run, tmp_path, content, flags, message):
    with pytest.raises(InputError, match=message):
        run({"scan.csv": content}, *flags.split())
    assert not (tmp_path / "site").exists()


def test_an_earlier_import_is_not_overwritten_unasked(run):
    run({"scan.csv": SCAN})
    with pytest.raises(InputError, match="--overwrite"):
        run({"scan.csv": SCAN})


@given(
    st.lists(
        st.tuples(st.integers(0, 1), st.integers(0, 1500), st.integers(0, 5)), min_size=1, max_size=80, unique=True
    ),
    st.booleans(),
)
def test_sweeps_are_those_of_a_plain_loop(heard, in_pieces):
    heard.sort()
    expected, began, before, seen = [], None, None, set()
    for ue, ms, _ in heard:
        if (ue, ms) != before:
            beams = {beam for other, then, beam in heard if (other, then) == (ue, ms)}
            if before is None or ue != before[0] or ms - before[1] >= 50 or ms - began >= 500 or beams & seen:
                began, seen = ms, set()
            before, seen = (ue, ms), seen | beams
        expected.append(began)
    records = np.array([(ms / 1000, ue, 0, beam, -80, 0, False) for ue, ms, beam in heard], ROW)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sweeps, "ROWS_AT_ONCE", 20 if in_pieces else 1000)
        sweeps.stamp_sweeps(records)
    assert (records["time_s"] * 1000).round().tolist() == expected


@needs_samples
@pytest.mark.parametrize("name", ["scanner-rome.csv", "gnettrack-dakar.txt"])
@pytest.mark.trains
@pytest.mark.usefixtures("one_trial_encoder")
def test_real_exports_go_through_import_train_and_locate(tmp_path, name):
    site, model, found = tmp_path / "site", tmp_path / "model", tmp_path / "found.geojson"
    for arguments in (
        ["import", SAMPLES / name, "--out", site],
        ["train", site, "--out", model, "--effort", 0.05],
        ["locate", model, site / "reports.parquet", "--out", found],
    ):
        assert CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).exit_code == 0
    points, cues = json.loads(found.read_text())["features"], table(tmp_path, "cues")
    times_s = [point["properties"]["time_s"] for point in points]
    fixes = [
        np.interp(times_s, [cue["time_s"] for cue in cues], [cue[axis] for cue in cues]) for axis in ("lon", "lat")
    ]
    off_deg = np.array([point["geometry"]["coordinates"] for point in points]) - np.transpose(fixes)
    assert np.median(np.hypot(*off_deg.T)) * 111_000 < 60


def test_an_id_is_never_taken_for_a_pci(run, tmp_path):
    log = encoders.logged(MIDNIGHT_S, 1, cell(2, 80, [(1, 80)]), cell(7, 60, [(2, 60)]))
    run({"gnb.log": log, "cells.csv": "Cell ID,PCI,Beams\n1,2,1\n2,1,1\n7,301,1\n"})
    assert cells(tmp_path) == [("1", 2, 2), ("pci-7", 7, 3)]


def test_a_log_and_a_scan_share_their_cells_and_two_gnbs_not_their_ues(run, tmp_path):
    logs = {
        f"{side}/logs/gnb.log": encoders.logged(MIDNIGHT_S, 0, cell(5, 80, [(1, 80)])) for side in ("north", "south")
    }
    for name in logs:
        (tmp_path / name).parent.mkdir(parents=True)
    run(logs | {"scan.csv": SCAN.replace("150000,5", "150000,9")})
    assert cells(tmp_path) == [("5@640000", 5, 2), ("9@150000", 9, 3)]
    assert {row["ue"] for row in table(tmp_path, "reports")} == {
        "scan",
        "north-logs-gnb:0-0x4600",
        "south-logs-gnb:0-0x4600",
    }


def test_an_nsa_export_with_a_track_sectors_and_a_footer(run, tmp_path):
    export = "ID,IMSI,Time,Cell,PCI,EARFCN,RSRP,NR PCI,NR-ARFCN,SS-RSRP\n"
    export += "1,,1774483200,Serving,1,2850,-70,5,640000,-90\nEnd\n"
    sectors = 'gNB ID,Cell ID,PCI,EARFCN,NR-ARFCN,Beam Azimuths\n411,1,5,2850,,\n412,1,5,,640000,"0,30"\n'
    printed = run(
        {"a.csv": export, "gps.csv": "ID,Time,Latitude (deg),Longitude (deg)\n1,1774483200,48,11\n", "c.csv": sectors}
    )
    assert (rows(tmp_path), cells(tmp_path)) == ([(0, "412-1", None, -90)], [("412-1", 5, 2)])
    assert [(cue["ue"], cue["lat"]) for cue in table(tmp_path, "cues")] == [("a", 48)]
    assert "PCI is taken from NR PCI, and not from PCI" in printed


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"scan.csv": SCAN, "cells.csv": "cell,pci\nroof,5\n"}, "row 2: its PCI was heard on ARFCN"),
        (
            {"scan.csv": SCAN, "cells.csv": "pci,arfcn,x,y\n5,640000,292100,4641000\n"},
            "in metres and the fixes in degrees",
        ),
        ({"scan.csv": "Date,Time,PCI,RSRP\n2026-03-25,102659,1,-80\n"}, "row 2: Time is '102659'"),
        ({"scan.csv": "IMSI,Time,PCI,RSRP\n2.62011E+14,5,1,-80\n"}, "row 2: IMSI .* a spreadsheet has rounded it"),
    ],
)
def test_what_could_only_be_guessed_is_refused(run, files, message):
    with pytest.raises(InputError, match=message):
        run(files)
