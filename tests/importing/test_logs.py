import pytest

from tests.importing.folders import table
from tests.ran.messages.encoders import cell, entry, handover, logged, random_access, traced
from xapp.data.errors import InputError
from xapp.data.files.site_folder import read_site_folder

ROOF, MAST = cell(1, 70, [(0, 70)]), cell(2, 60, [(0, 60)])
LOG = "".join(
    (
        random_access(0, 1, 2),
        logged(1, 1, ROOF, MAST),
        handover(2, 1, 2),
        random_access(2, 2, 3),
        logged(3, 2, MAST, ROOF),
    )
)


def test_a_log_gives_handovers_and_ranges_to_the_serving_cell(run, tmp_path):
    printed = run({"gnb.log": LOG, "cells.csv": "cell,pci\nroof,1\nmast,2\n"}, "--ta-unit", "nr30")
    assert "gnb:1-0x4601 begins at 00:00:01" in printed
    assert "gnb:2-0x4602 begins" not in printed
    assert table(tmp_path, "handovers") == [{"time_s": 3, "ue": "gnb:2-0x4602", "previous_ue": "gnb:1-0x4601"}]
    assert [(each["cell"], round(each["range_m"])) for each in table(tmp_path, "ranges")] == [
        ("roof", 78),
        ("mast", 117),
    ]
    assert list(read_site_folder(tmp_path / "site").reports.ue_ids) == ["gnb:1-0x4601"]


def test_timing_advance_is_not_used_without_its_unit(run, tmp_path):
    assert "dropped 2: a timing advance whose unit is not known; --ta-unit" in run({"gnb.log": LOG})
    assert not (tmp_path / "site" / "ranges.parquet").exists()


def test_each_trace_is_a_cell(run, tmp_path):
    run(
        {
            "roof.trace": traced(9, 1, [(2, -80), (3, -90)]) + traced(9, 2, [(1, -70)]),
            "mast.txt": traced(9, 1, [(0, -60)]),
        }
    )
    assert sorted(tuple(row.values()) for row in table(tmp_path, "reports")) == [
        (9, "mast:0x0001", "mast", 0, -59.5),
        (9, "roof:0x0001", "roof", 2, -79.5),
        (9, "roof:0x0001", "roof", 3, -89.5),
        (9, "roof:0x0002", "roof", 1, -69.5),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            entry(0, "RRC", "UE 0 sent measurementReport: {}"),
            "a layout that is not read; those of srsRAN Project 23.10",
        ),
        ("rnti,resource_id,rsrp\n1,0,-80\n", "with no times; run csv with -t time"),
        ("[NR_MAC]   Frame.Slot 128.0\n", "for OpenAirInterface import its T tracer's output"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(run, content, message):
    with pytest.raises(InputError, match=message):
        run({"gnb.log": content})
