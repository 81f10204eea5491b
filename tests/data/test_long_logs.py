import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

from xapp.data.files import long_logs
from xapp.data.files.site_folder import read_site_folder
from xapp.data.tables import reader

CONNECTIONS, LENGTH = 2000, 10


def write_log(folder, suffix):
    """Each connection changes its id halfway, and every 40th has one cue. Its start tells which it is."""
    connection, number = np.divmod(np.arange(CONNECTIONS * LENGTH), LENGTH)
    time_s, ue = 20.0 * connection + number, np.array([f"u{n}" for n in 2 * connection + (number >= 5)])
    after, cued, ones = np.flatnonzero(number == 5), (number == 0) & (connection % 40 == 0), np.ones(len(ue), int)
    for name, columns in {
        "reports": {"time_s": time_s, "ue": ue, "cell": 1 + connection % 3, "beam": ones, "rsrp_dbm": -80 * ones},
        "ranges": {"time_s": time_s, "ue": ue, "cell": 1 + connection % 3, "range_m": 100 * ones},
        "handovers": {"time_s": time_s[after], "ue": ue[after], "previous_ue": ue[after - 1]},
        "cues": {"time_s": time_s[cued], "ue": ue[cued], "x_m": ones[cued], "y_m": ones[cued]},
    }.items():
        (pyarrow.csv.write_csv if suffix == ".csv" else pyarrow.parquet.write_table)(
            pa.table(columns), folder / (name + suffix)
        )


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
def test_a_long_log_is_sampled_by_whole_connections_and_says_so(tmp_path, monkeypatch, caplog, suffix):
    write_log(tmp_path, suffix)
    assert read_site_folder(tmp_path).share == 1
    assert "of the rows" not in caplog.text
    monkeypatch.setattr(long_logs, "MOST_REPORTS", 4000)
    monkeypatch.setattr(reader, "PARQUET_CHUNK_ROWS", 1000)
    data = read_site_folder(tmp_path)
    assert 3900 <= len(data.reports) <= 4000
    assert data.share == len(data.reports) / (CONNECTIONS * LENGTH)
    assert "uses 20% of the rows" in caplog.text
    assert (np.bincount(data.reports.ue) == LENGTH).mean() > 0.9  # A few lie across the end of a stretch.
    assert (data.reports.aiding.range_cell[:, 0] >= 0).all()
    assert len(data.cues) == CONNECTIONS // 40
    assert np.histogram(data.reports.time_s, 4)[0].min() > 700


def test_no_more_is_held_at_a_time_however_long_the_log(tmp_path, monkeypatch):
    write_log(tmp_path, ".parquet")
    monkeypatch.setattr(long_logs, "MOST_REPORTS", 1000)
    monkeypatch.setattr(reader, "PARQUET_CHUNK_ROWS", 100)
    held, thinned = [], long_logs.Sample._thinned
    monkeypatch.setattr(
        long_logs.Sample,
        "_thinned",
        lambda self, rows: held.append(sum(len(each[0]) for each in rows)) or thinned(self, rows),
    )
    read_site_folder(tmp_path)
    assert max(held) <= 1300
