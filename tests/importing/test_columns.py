import pytest

from tests.importing.folders import export, levels, rows
from xapp.data.errors import InputError
from xapp.data.files.site_folder import read_site_folder
from xapp.data.tables import text


@pytest.mark.parametrize(
    "names",
    [
        "N1_PCI,N1_EARFCN,N1_RSRP",
        "NB1_PCI,NB1_EARFCN,NB1_RSRP",
        "NCell1,NARFCN1,NRxLev1",
        "nPCI1,nEARFCN1,nRSRP1",
        "PCI_N1,EARFCN_N1,RSRP_N1",
        "PCI 2,EARFCN 2,RSRP 2",
        "PCI.1,EARFCN.1,RSRP.1",
        "Neighbor 1 PCI,Neighbor 1 Channel,Neighbor 1 RSRP (dBm)",
        "neighbourCell1Pci,neighbourCell1Earfcn,neighbourCell1Rsrp",
        "1st Nbr PhysCellId,1st Nbr DL EARFCN,1st Nbr Level",
        "Neighbor Cell PCI: N1,Neighbor Cell DL EARFCN: N1,Neighbor Cell RSRP (dBm): N1",
        "Physical cell identity (LTE detected) - 1,Channel number (LTE detected) - 1,RSRP (LTE detected) - 1",
        "Neighbor Top Set(Cell Level) Top 1 PCI,Neighbor Top 1 ARFCN,Neighbor Top 1 Filtered Tx BRSRP [dBm]",
        "SecondCell_PSC,SecondCell_ARFCN,SecondCell_RSRP",
    ],
)
def test_neighbours_are_read_in_any_usual_spelling(run, tmp_path, names):
    run({"a.csv": export(f"{names},Serving PCI,Serving EARFCN,Serving RSRP", "2,6300,-99,1,1300,-80", ",,,1,1300,-81")})
    assert levels(tmp_path) == [("1@1300", -80), ("2@6300", -99), ("1@1300", -81)]


def test_a_scanners_strongest_cells_share_the_carrier(run, tmp_path):
    header = "NR-ARFCN,PCI_SortedBy_RSRP_0,SSB Index_0,SS-RSRP_0,PCI_SortedBy_RSRP_1,SSB Index_1,SS-RSRP_1"
    run({"a.csv": export(header, "640000,1,3,-80,2,5,-90")})
    assert rows(tmp_path) == [(0, "1@640000", 3, -80), (0, "2@640000", 5, -90)]


def test_numbered_beams_are_the_serving_cells(run, tmp_path):
    run({"a.csv": export("PCI,Beam Index 1,RSRP 1,Beam Index 2,RSRP 2", "7,3,-80,5,-90")})
    assert rows(tmp_path) == [(0, "7", 3, -80), (0, "7", 5, -90)]


@pytest.mark.parametrize("unavailable", ["", "N/A", "0", "-1", "2147483647", "-200", "-140", "Unavailable"])
def test_a_level_column_that_has_measured_nothing_is_passed_over(run, tmp_path, unavailable):
    printed = run({"a.csv": export("PCI,SS-RSRP,RSRP", f"1,{unavailable},-80", f"1,{unavailable},-81")})
    assert levels(tmp_path) == [("1", -80), ("1", -81)]
    assert "and not from SS-RSRP" in printed


def test_a_column_that_is_filled_only_late_in_a_long_file_is_found(run, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 256)
    run({"a.csv": export("PCI,Channel,SS-RSRP,RSRP", *["1,,,-80"] * 200, "2,640000,-90,")})
    assert levels(tmp_path) == [("1", -80)] * 200 + [("2@640000", -90)]


def test_an_nr_level_never_goes_with_its_lte_anchors_pci(run, tmp_path):
    lines = "LTE,1,1300,-80,", "LTE,1,1300,-81,-99", "NR,7,640000,,-90"
    run({"a.csv": export("net_type,psc,arfcn,rsrp,ss_rsrp", *lines)})
    assert levels(tmp_path) == [("1@1300", -80), ("1@1300", -81), ("7@640000", -90)]


def test_radios_that_take_turns_are_both_read(run, tmp_path):
    run({"a.csv": export("LTE PCI,EARFCN,LTE RSRP,NR PCI,NR-ARFCN,NR RSRP", "1,1300,-80,,,", ",,,1,640000,-90")})
    assert levels(tmp_path) == [("1@1300", -80), ("1@640000", -90)]


@pytest.mark.parametrize(
    ("header", "modern", "older"),
    [
        ("NetworkTech,NetworkMode", "4G,LTE", "4G,HSPA+"),
        ("Data Technology", "LTE CA", "3.5G"),
        ("Band", "B3", "WCDMA 2100"),
        ("networkType", "13", "15"),
        ("Génération", "4G", "UMTS"),
    ],
)
def test_other_radios_are_dropped_whichever_column_says_so(run, tmp_path, header, modern, older):
    printed = run({"a.csv": export(f"PCI,Level,{header}", f"1,-80,{modern}", f"2,-70,{older}")})
    assert levels(tmp_path) == [("1", -80)]
    assert "dropped 1: neither LTE nor NR" in printed


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("SSB Frequency [MHz]", "3600"),
        ("Center Freq (kHz)", "3600000"),
        ("frequency_ghz", "3.6"),
        ("Frequency", "3600000000"),
        ("Frequency", "640000"),
        ("Ch", "640000"),
    ],
)
def test_a_carrier_has_one_name_in_any_unit(run, tmp_path, name, value):
    run({"a.csv": export(f"PCI,RSRP,{name},Carrier", f"1,-80,{value},O2")})
    assert levels(tmp_path) == [("1@640000", -80)]


def test_a_gscn_is_a_carrier(run, tmp_path):
    run({"a.csv": export("PCI,RSRP,GSCN", "1,-80,7499")})  # 3000 MHz, where NR-ARFCN 600000 lies.
    assert levels(tmp_path) == [("1@600000", -80)]


def test_a_sites_position_is_a_cells_and_never_a_cue(run, tmp_path):
    place = "Site Latitude,Site Longitude"
    run({"a.csv": export(f"PCI,RSRP,{place}", "1,-80,48,11"), "cells.csv": f"PCI,{place}\n1,48,11\n"})
    assert read_site_folder(tmp_path / "site").site.cells[0].lat == 48
    assert not (tmp_path / "site" / "cues.parquet").exists()


def test_a_carrier_that_cannot_be_read_is_not_passed_over(run):
    with pytest.raises(InputError, match=r"row 2: Frequency is '3,450\.72'"):
        run({"a.csv": export("PCI,RSRP,Frequency", '1,-80,"3,450.72"')})


def test_the_summary_names_what_was_not_used_and_a_dry_run_writes_nothing(run, tmp_path):
    unused = ["RSCP", "Beam Gain", "UL EARFCN", "Neighbour list", "Site Latitude"]
    printed = run({"a.csv": export(f"PCI,RSRP,Note,{','.join(unused)}", "1,-80,x,1,2,3,4,5")}, "--dry-run")
    assert f"not used: {', '.join(unused)}\n" in printed
    assert "would give: 1 rows in 1 reports" in printed
    assert not (tmp_path / "site").exists()
