import csv
import gzip
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import town
from xapp.data.errors import InputError
from xapp.data.files.report_files import read_cues, read_report_rows, read_reports, read_times
from xapp.data.geo import Origin
from xapp.data.tables import text
from xapp.data.tables.reader import read_table

CLEAN = "time_s,ue,cell,beam,rsrp_dbm\n1.5,007,NE,2,-80.5\n1.5,007,007,0,-91\n2,Zoë,3,7,-100\n"
SAVED_AS = {
    "clean": CLEAN.encode(),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces and case": CLEAN.replace("time_s", "Time S").replace(",", " , ").encode(),
    "title and empty rows": ("Drive test, June\n\n" + CLEAN.replace("\n2,", "\n\n,,,,\n2,") + "\n\n").encode(),
    "joined files": CLEAN.replace("\n2,", "\ntime_s,ue,cell,beam,rsrp_dbm\n2,").encode(),
    "iso times": CLEAN.replace("\n1.5,", "\n1970-01-01T01:00:01.5+01:00,")
    .replace("\n2,", "\n1970-01-01 00:00:02,")
    .encode(),
    "decomposed accents": CLEAN.replace("ë", "e\u0308").encode(),
    "one stray byte": b"# caf\xe9\n" + CLEAN.encode(),
    "trailing delimiters": CLEAN.replace("5\n", "5,\n").replace("0\n", "0,,\n").encode(),
    "unnamed last column": CLEAN.replace("\n", ",x\n").replace("dbm,x", "dbm,").encode(),
    "month names": CLEAN.replace("\n1.5,", "\n1 Jan 1970 00:00:01.5,")
    .replace("\n2,", "\n01-JAN-1970 12:00:02 AM,")
    .encode(),
    "row of units": CLEAN.replace("dbm\n", "dbm\n[s],,,,[dBm]\n").encode(),
    "footer": (CLEAN + ",,,,\nAverage,,,,-90.5\nExported by the tool\n").encode(),
    "units in values": CLEAN.replace("-91", "-91 dBm").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.csv"


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(path, content):
    path.write_bytes(content)
    reports = read_reports(path, town.site())
    assert list(reports.ue_ids) == ["007", "Zoë"]
    assert reports.time_s.tolist() == [1.5, 2]
    assert reports.start.tolist() == [0, 2, 3]
    assert reports.beam.tolist() == [2, 8, 23]
    assert reports.rsrp_dbm.tolist() == [-80.5, -91, -100]


@given(
    st.lists(st.text('a,"\n é', min_size=1, max_size=6).map(lambda text: f"x{text}x"), min_size=1, max_size=30),
    st.integers(64, 200),
)
def test_quoted_values_and_row_numbers_survive_any_block_size(tmp_path_factory, ids, block_bytes):
    path, lines = tmp_path_factory.mktemp("blocks") / "table.csv", np.cumsum([2] + [ue.count("\n") + 1 for ue in ids])
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("time_s", "ue"), *enumerate(ids)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", block_bytes)
        table = read_table(path, ("time_s", "ue"))
    assert (table.columns["ue"].to_pylist(), table.row_numbers.tolist()) == (ids, lines[:-1].tolist())


@given(
    st.datetimes(datetime(2001, 1, 1), datetime(2090, 1, 1)),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%fZ", "%d.%m.%Y %I:%M:%S,%f %p", "%Y%m%d_%H.%M.%S.%f+0000"]),
)
def test_a_time_reads_back_as_it_was_written(tmp_path_factory, moment, form):
    path = tmp_path_factory.mktemp("times") / "table.csv"
    path.write_text(f"time_s;ue\n{moment:{form}};a\n")
    assert read_times(read_table(path, ("time_s", "ue"))) == pytest.approx(
        [moment.replace(tzinfo=UTC).timestamp()], abs=1e-6
    )


def test_parquet_with_timestamps_and_numeric_ids(path):
    moment = datetime(2026, 1, 1, 0, 0, 0, 250_000, UTC)
    pyarrow.parquet.write_table(
        pa.table({"time_s": [moment], "ue": [7], "cell": [3.0], "beam": [1], "rsrp_dbm": [-70]}), path
    )
    reports = read_reports(path, town.site())
    assert (list(reports.ue_ids), reports.time_s[0], reports.beam[0]) == (["7"], moment.timestamp(), 17)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-91", "weak"), "row 3: rsrp_dbm is 'weak', expected a number"),
        ("Title\n" + CLEAN.replace("\n2,Zoë,3,7", "\n\n2,Zoë,3,7.5"), "row 6: beam is '7.5', expected a whole number"),
        (CLEAN.replace("Zoë", ""), "row 4: ue is empty"),
        (CLEAN.replace("-80.5", "-80,5"), "row 2: has 6 values, but the header has 5"),
        (CLEAN.replace("NE,2,", "NE,"), "row 2: has 4 values, but the header has 5"),
        (CLEAN.replace("1.5,", "10:00:01,").replace("\n2,", "\n10:00:02,"), "row 2: .* or a date column"),
        (CLEAN.replace("\n2,", '\n"1,234",'), "row 4: time_s is '1,234'"),
        (CLEAN.replace("\n2,", "\n1766000000000,"), "row 4: time_s .* not milliseconds"),
        (CLEAN.replace("1.5,", "46106.4166666667,").replace("\n2,", "\n46106.416724537,"), "row 2: .* day number"),
        (CLEAN.replace("rsrp_dbm", "level"), "has no column rsrp_dbm"),
        (CLEAN.splitlines()[0], "has no rows"),
        ("", "has no header row"),
        ("PAR1 and no more", "is damaged"),
    ],
)
def test_a_bad_file_is_refused_with_its_row_and_cause(path, content, message):
    path.write_text(content)
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_report_rows(path)


def test_unusable_rows_are_counted_and_their_report_stays(path, caplog):
    path.write_text(CLEAN + "3,Zoë,99,0,-80\n3,Zoë,3,8,-80\n3,Zoë,3,1,-\n3,Zoë,3,2,0\n")
    assert read_reports(path, town.site()).sizes.tolist() == [2, 1, 0]
    assert (
        "1 rows name cells that the site lacks (99); 1 rows name beams that their cell lacks; 2 rows have no RSRP"
        in caplog.text
    )


@given(st.integers(0, len(CLEAN)), st.binary(max_size=12), st.integers(0, 20))
def test_damage_ends_in_a_result_or_a_plain_error(tmp_path_factory, place, junk, cut):
    path = tmp_path_factory.mktemp("damaged") / "table.csv"
    path.write_bytes(CLEAN.encode()[:place] + junk + CLEAN.encode()[place + cut :])
    try:
        outcome = np.isfinite(read_report_rows(path).time_s).all()
    except InputError as error:
        outcome = str(error).startswith(str(path))
    assert outcome


def test_cues_in_degrees_become_metres_and_those_without_a_fix_are_left_out(path):
    path.write_text("time_s,ue,lat,lon\n2,a,48.001,11\n1,a,48,11.001\n3,a,0,0\n4,stranger,48,11\n")
    cues, _ = read_cues(path, ["a"], Origin(lat=48, lon=11))
    np.testing.assert_allclose(cues.position_m, [[74.6, 0], [0, 111.2]], atol=0.1)
