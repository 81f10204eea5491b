from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import town
from xapp.data.reports import Aiding, Reports
from xapp.engine.engine import Engine
from xapp.engine.memory.tiles import blend_at, make_tiles, tile_at
from xapp.engine.offline import Question, locate
from xapp.engine.tracking.admission import Outcome, TimeLimits, admit
from xapp.engine.tracks import TrackFormat, window_of


def live(engine, drives):
    return locate(engine, drives.reports, Question()).estimates


def test_a_live_answer_does_not_change_when_later_reports_are_removed(engine):
    drives = town.drive(20)
    kept = np.flatnonzero(drives.reports.time_s < 3 + 4 * drives.reports.ue)
    for question in (Question(beams="map", ahead_s=1), Question(anchors_only=True, beams="map")):
        whole, cut = locate(engine, drives.reports, question), locate(engine, drives.reports.take(kept), question)
        np.testing.assert_allclose(cut.estimates.motion, whole.estimates.motion[kept], atol=1e-3)
        np.testing.assert_allclose(cut.rsrp_dbm, whole.rsrp_dbm[kept], atol=1e-3)


def test_a_ue_gets_the_same_answer_alone_and_among_others(engine):
    drives = town.drive(21)
    own = np.flatnonzero(drives.reports.ue == 5)
    np.testing.assert_array_equal(live(engine, drives.take(own)).motion, live(engine, drives).motion[own])


def test_split_and_repeated_reports_end_as_whole_ones(engine):
    reports = town.drive(22, ues=2, reports=50).reports
    each = np.concatenate(
        [np.tile(np.arange(first, end)[::-1], 2) for first, end in zip(reports.start, reports.start[1:], strict=False)]
    )
    owner = reports.report_of_entry[each]
    pieces = Reports(
        reports.ue_ids,
        reports.ue[owner],
        reports.time_s[owner],
        np.arange(len(each) + 1),
        reports.beam[each],
        reports.rsrp_dbm[each],
    )
    whole, merged = (engine.track_format.new(reports.ue_ids) for _ in range(2))
    list(engine.tracker.steps(whole, reports))
    outcomes = np.concatenate([step.outcomes for step in engine.tracker.steps(merged, pieces)])
    assert np.bincount(outcomes).tolist() == [len(reports), len(reports.beam) - len(reports), len(reports.beam)]
    np.testing.assert_array_equal(merged.particles, whole.particles)


def test_the_radius_is_honest(engine):
    drives = town.drive(23, ues=30)
    found = live(engine, drives)
    errors_m = drives.errors_m(found.position_m)
    assert (errors_m <= found.radius95_m).mean() > 0.9
    assert np.median(found.radius95_m) < 3.3 * errors_m.mean()  # So few cues bound the map's error only loosely.


def test_a_lost_track_recovers(engine):
    along = np.linspace(10, 70, 40)
    jump = np.concatenate((np.column_stack((along, 0 * along)), np.column_stack((160 + 0 * along, 80 + along))))
    drives = town.drive(24, paths=[jump] * 6)
    errors_m = drives.errors_m(live(engine, drives).position_m).reshape(6, -1)
    assert errors_m[:, 40].min() > 100
    assert errors_m[:, 60:].mean(axis=1).max() < 10


def test_a_parked_ue_stays_put(phone_engine):
    drives = town.drive(25, reporting="strongest", paths=[np.full((1500, 2), (80.0, 30.0))])
    position_m = live(phone_engine, drives).position_m[30:]
    assert np.quantile(np.hypot(*(position_m - position_m.mean(axis=0)).T), 0.99) < 5
    assert np.hypot(*(position_m[:200].mean(axis=0) - position_m[-200:].mean(axis=0))) < 1
    assert drives.errors_m(position_m.mean(axis=0))[0] < 6


@pytest.mark.parametrize("cell", range(4))
def test_a_cell_going_silent_does_not_lose_the_track(phone_engine, cell):
    def silence(rsrp_dbm):
        rsrp_dbm.reshape(8, 120, 4, -1)[:, 40:, cell] = -200
        return rsrp_dbm

    drives = town.drive(26, reporting="strongest", change=silence)
    assert drives.errors_m(live(phone_engine, drives).position_m).reshape(8, 120)[:, 40:].mean() < 9


def test_a_ue_outside_the_map_is_not_confidently_wrong(phone_engine):
    along = np.linspace(0, 60, 60)
    paths = [np.column_stack((x + along, y + 0 * along)) for x, y in ((300, 80), (-200, 60), (50, 330), (40, -160))]
    drives = town.drive(27, reporting="strongest", paths=paths)
    found = live(phone_engine, drives)
    assert (drives.errors_m(found.position_m) <= found.radius95_m).reshape(4, -1)[:, 10:].mean() > 0.85


def test_late_reports_gaps_and_restarted_clocks():
    tracks, times_s = TrackFormat(4).new(["a"]), [1000, 1001, 1001, 1000, 1000.5, 1040, 441, 439]
    count = len(times_s)
    reports = Reports(
        ["a"],
        np.zeros(count, int),
        np.array(times_s, float),
        np.arange(count + 1),
        np.zeros(count, np.int32),
        np.full(count, -80, np.float32),
    )
    seen = [
        (Outcome(admit(tracks, reports, np.array([n]), TimeLimits())[0]).name, int(tracks.count[0]))
        for n in range(count)
    ]
    assert seen == [
        ("NEXT", 1),
        ("NEXT", 2),
        ("DUPLICATE", 2),
        ("DUPLICATE", 2),
        ("LATE", 2),
        ("NEXT", 1),
        ("LATE", 1),
        ("NEXT", 1),
    ]


@given(st.dictionaries(st.integers(0, 30), st.integers(-90, -85), min_size=1), st.randoms())
def test_a_full_report_keeps_its_strongest_beams_in_any_order(levels, random):
    beams, tracks = random.sample(list(levels), len(levels)), TrackFormat(4).new(["a"])
    report = Reports(
        ["a"], np.zeros(1, int), np.zeros(1), np.array([0, len(beams)]), np.array(beams, np.int32), np.zeros(0)
    )
    admit(
        tracks,
        replace(report, rsrp_dbm=np.array([levels[beam] for beam in beams], np.float32)),
        np.array([0]),
        TimeLimits(),
    )
    assert window_of(tracks, np.array([0])).beam.tolist() == sorted(
        sorted(levels, key=lambda beam: (-levels[beam], beam))[:4]
    )


@given(st.sets(st.tuples(st.integers(-(10**6), 10**6), st.integers(-3, 3)), min_size=1))
def test_tiles_are_found_wherever_they_lie(squares):
    tiles = make_tiles(2.0, np.array(list(squares)))
    assert tile_at(tiles, tiles.centres_m + 0.9).tolist() == list(range(len(squares)))
    assert (tile_at(tiles, tiles.centres_m + np.array([0, 20])) == -1).all()


def test_blending_reproduces_a_plane():
    tiles, points_m = make_tiles(5.0, np.mgrid[-2:3, -2:3].reshape(2, -1).T), np.array([[-7.0, 1.5], [3.2, -9.9]])
    rows, weights = blend_at(tiles, points_m)
    np.testing.assert_allclose((weights[..., None] * tiles.centres_m[rows]).sum(axis=1), points_m, atol=1e-5)


def cell_levels(drives, cells):
    """The drives with only the best RSRP of these cells, and not which beam had it."""
    reports, site = drives.reports, drives.site
    cell, row = site.cell_of_beam[reports.beam], reports.report_of_entry
    beam, order = np.where(np.isin(cell, cells), site.beam_count + cell, reports.beam), np.argsort(-reports.rsrp_dbm)
    columns = (reports.ue[row], reports.time_s[row], beam, reports.rsrp_dbm)
    return replace(drives, reports=Reports.from_rows(reports.ue_ids, *(column[order] for column in columns)))


def test_a_cell_with_no_beams_still_counts_as_evidence(phone_engine):
    drives = town.drive(29, ues=16, reporting="strongest")
    mixed = cell_levels(drives, [1, 2, 3])
    without = replace(mixed, reports=mixed.reports.without_cell_levels(drives.site.beam_count))
    errors_m = [
        np.nanmedian(each.errors_m(locate(phone_engine, each.reports, Question(beams="map")).estimates.position_m))
        for each in (mixed, without, cell_levels(drives, [0, 1, 2, 3]))
    ]
    assert errors_m[0] < 0.9 * errors_m[1]
    assert errors_m[2] < 7


def test_a_cue_goes_on_helping_a_ue_that_the_map_cannot_place(phone_engine):
    drives = town.drive(33, reporting="strongest", paths=[np.full((12, 2), (300.0, 80.0))] * 4)
    cued = replace(drives.reports, given_aiding=Aiding.none(len(drives.reports)))
    cued.aiding.cue_m[8::12] = (300, 80, 2)
    found = locate(phone_engine, cued, Question()).estimates
    errors_m = drives.errors_m(found.position_m).reshape(4, 12)
    assert errors_m[:, 7].min() > 50
    assert errors_m[:, 8:].max() < 15
    assert (errors_m <= found.radius95_m.reshape(4, 12))[:, 8:].all()


def test_a_model_that_saw_no_ranges_still_gains_from_them(engine):
    drives = town.drive(34, ues=200, reports=1)
    reports, mast_m = drives.reports.keep_entries(drives.reports.beam < 8), np.array(town.CELLS["NE"][:2])
    rows = np.arange(len(reports))
    ranged = replace(
        reports, given_aiding=Aiding.of_ranges(len(rows), rows, 0 * rows, np.hypot(*(drives.true_m - mast_m).T))
    )
    without_m, with_m = (
        drives.errors_m(locate(engine, each, Question()).estimates.position_m).mean() for each in (reports, ranged)
    )
    assert with_m < without_m
    anchors = [locate(engine, each, Question(anchors_only=True)).estimates.position_m for each in (reports, ranged)]
    np.testing.assert_array_equal(*anchors)


def test_a_base_error_widens_the_radius_until_a_cue_comes(engine):
    wide = Engine(replace(engine.model, parameters=engine.model.parameters._replace(base_error_m=30.0)))
    drives = town.drive(35, ues=2, reports=12)
    cued = replace(drives.reports, given_aiding=Aiding.none(len(drives.reports)))
    cued.aiding.cue_m[10::12] = np.column_stack((drives.true_m[10::12], (2, 2)))
    for question in (Question(), Question(ahead_s=0.4)):
        before, after = (locate(each, cued, question).estimates.radius95_m.reshape(2, 12) for each in (engine, wide))
        np.testing.assert_allclose(after[:, :10], np.hypot(before[:, :10], 1.85 * 30), rtol=1e-5)
        assert after[:, 10:].max() < 20
