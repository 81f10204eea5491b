"""Ranges, handovers and live cues, through the running service."""

import numpy as np
import pyarrow.parquet
import pytest

from tests import town
from tests.cli.test_commands import beammap
from tests.tools import ROOT
from xapp.cli.replay import Replay
from xapp.client import Beam, Client, Cue, Range, Report
from xapp.data.files.site_folder import read_site_folder

BEAM = {"cell": "NE", "beam": 1, "rsrp_dbm": -80}


def position_m(service, ue):
    place = service.get(f"/v1/ues/{ue}/location")
    return np.array([place["x_m"], place["y_m"]])


def test_a_folder_replayed_over_two_replicas_ends_where_locate_does(serve, redises, tmp_path):
    model, test, url = ROOT / "models/district", ROOT / "models/district-sample", redises.single().url
    recording = tmp_path / "recording"
    replicas = [
        serve("--model", model, "--redis", url, "--no-learn", "--record", recording, state=name) for name in "ab"
    ]
    replay, rng = Replay.read(test), np.random.default_rng(0)
    reports = [replay.report(number) for number in range(len(replay))]
    with Client(replicas[0].target) as one, Client(replicas[1].target) as other:
        for group in np.split(np.arange(len(reports)), np.sort(rng.choice(len(reports), 200, replace=False))):
            assert (one, other)[rng.integers(2)].send(reports[n] for n in group).accepted == len(group)
    assert beammap("locate", model, test, "--out", tmp_path / "found.parquet").returncode == 0
    newest = {row["ue"]: row for row in pyarrow.parquet.read_table(tmp_path / "found.parquet").to_pylist()}
    left = {report.previous_ue for report in reports} - {""}
    active = replicas[0].get("/v1/ues", limit=2000)["ues"]
    assert len(left) > 50
    assert {place["ue"] for place in active} == newest.keys() - left
    for place in active:
        for name in ("x_m", "y_m", "radius95_m", "probability_indoor"):
            assert place[name] == pytest.approx(newest[place["ue"]][name], abs=0.002)

    for replica in replicas:
        replica.stop()
    recorded, sent = read_site_folder(recording), read_site_folder(test)
    assert sorted(recorded.reports.ue_ids) == sorted(sent.reports.ue_ids)
    np.testing.assert_array_equal(
        np.sort(recorded.reports.aiding.range_m[:, 0]), np.sort(sent.reports.aiding.range_m[:, 0])
    )


def test_a_handover_keeps_the_window_needs_no_room_and_is_safe_to_resend(serve, redises):
    server = redises.single()
    service, reports = serve("--max-ues", 1, "--redis", server.url), town.drive(90, ues=1, reports=12).as_json()
    old, later = reports[0]["ue"], [each | {"ue": "new"} for each in reports[8:]]
    later[0]["previous_ue"] = old
    service.post(reports[:8])
    assert service.post(later) == {"accepted": 4, "refused": {}}
    assert service.post(later) == {"accepted": 0, "refused": {"duplicate": 4}}
    assert len(service.get("/v1/ues/new/trajectory")["points"]) == 12
    assert [place["ue"] for place in service.get("/v1/ues")["ues"]] == ["new"]
    assert service.get(f"/v1/ues/{old}/location")["time_s"] == reports[7]["time_s"]
    assert 0 < server.client.ttl(*server.client.keys(f"*:ue:{old}")) <= 30
    assert service.post([later[0] | {"ue": "third", "previous_ue": "never seen"}])["refused"] == {"too_many_ues": 1}


def test_bad_ranges_and_handovers_are_counted_and_fail_nothing(serve):
    service, good = serve(), {"cell": "NE", "range_m": 120}
    extras = [
        {"ranges": [good, good | {"cell": "other"}, good | {"range_m": -1}, {"cell": "NE"}]},
        {"ranges": "a field of the sender's own", "previous_ue": ["another"]},
        {"ranges": None, "previous_ue": None},
        {"previous_ue": "\n"},
    ]
    answer = service.post([{"ue": "a", "time_s": n, "beams": [BEAM]} | each for n, each in enumerate(extras)])
    assert answer.pop("wrong_fields").keys() == {"previous_ue", "ranges", "ranges.range_m"}
    assert answer == {"accepted": 4, "refused": {}, "dropped_ranges": 4, "dropped_handovers": 2}
    with Client(service.target) as client:
        ranges = [Range(cell="NE", range_m=float("nan")), Range(**good)]
        answer = client.send([Report(ue="a", time_s=5, beams=[Beam(**BEAM)], ranges=ranges)])
    assert (answer.accepted, answer.dropped_ranges, service.metric("ranges_dropped_total")) == (1, 1, 5)


def test_a_cue_moves_a_track_only_when_asked_and_by_its_sigma(serve):
    service, reports = serve("--no-learn"), town.drive(91, paths=[np.full((20, 2), (80.0, 30.0))]).as_json()

    def moved_m(ue, **cue):
        service.post([each | {"ue": ue} for each in reports[:-1]])
        service.post([reports[-1] | {"ue": ue, "cue": {"x_m": 80, "y_m": 45} | cue}])
        return position_m(service, ue)[1] - 30

    assert abs(moved_m("plain", sigma_m=0.5)) < 5
    assert abs(moved_m("vague", sigma_m=100, moves_track=True)) < 5
    assert moved_m("sure", sigma_m=0.5, moves_track=True) == pytest.approx(15, abs=1)

    service = serve("--live-cues", state="other")
    assert abs(moved_m("declined", sigma_m=0.5, moves_track=False)) < 5
    lat, lon = town.site().origin.to_degrees(np.array([0.0, 160.0])).tolist()
    with Client(service.target) as client:
        client.send([Report(**reports[-1], cue=Cue(lat=lat, lon=lon, sigma_m=1))])
    np.testing.assert_allclose(position_m(service, reports[-1]["ue"]), [0, 160], atol=3)
