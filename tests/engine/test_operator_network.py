"""Short connections, ranges, handovers and indoor UEs, on a generated network."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.baselines.forest import forest_m
from benchmarks.scoring import EvaluationSet
from tests.tools import ROOT
from xapp.data.files.site_folder import read_site_folder, read_traffic
from xapp.engine.encoder.geometry import Masts
from xapp.engine.engine import Engine
from xapp.engine.model import ENCODER, Model
from xapp.engine.offline import Question, adapt, locate
from xapp.evaluation.truth import read_truth


@pytest.fixture
def engine(operator_folder):
    return Engine(Model.load(operator_folder / "model"))


@pytest.fixture
def exam(operator_folder, engine):
    return EvaluationSet.read(operator_folder / "test", engine.site)


def figures(engine, exam):
    return exam.score(locate(engine, exam.reports, Question()))


def test_it_beats_a_forest_with_an_honest_circle(operator_folder, engine, exam):
    found = figures(engine, exam)
    assert (
        found["mean_m"]
        < 0.7 * exam.errors(forest_m(read_site_folder(operator_folder / "train"), exam.reports))["mean_m"]
    )
    assert min(found["inside_radius95"], found["indoor_inside"]) > 0.85
    assert found["radius_ratio"] < 3


def test_indoor_ues_are_told_and_stand_still(engine, exam):
    found = figures(engine, exam)
    assert found["indoor_right"] > 0.8
    assert found["indoor_step_m"] < 4


def test_ranges_and_handovers_each_help_and_neither_is_needed():
    engine, sample = Engine(Model.load(ROOT / "models/district")), ROOT / "models/district-sample"
    exam = EvaluationSet.read(sample, engine.site)
    rangeless = replace(exam, reports=replace(exam.reports, given_aiding=None))
    by_id = EvaluationSet(
        engine.site,
        read_traffic(sample, engine.site)[0],
        read_truth(sample / "truth.parquet", engine.site),
    )
    both, no_ranges, no_handovers = (figures(engine, each) for each in (exam, rangeless, by_id))
    assert 1.1 * both["mean_m"] < no_ranges["mean_m"] < 3 * both["mean_m"]
    assert both["car_mean_m"] < no_handovers["car_mean_m"] < 2 * both["car_mean_m"]


def test_indoor_reports_do_not_drag_the_map_down(engine, exam):
    indoors = exam.reports.take(np.flatnonzero(exam.truth.kind[exam.rows()] == "indoor"))
    before_dbm = engine.memory.layers.mean_dbm.copy()
    assert adapt(engine, indoors) < 0.03 * len(indoors)
    assert np.abs(engine.memory.layers.mean_dbm[: len(before_dbm)] - before_dbm).mean() < 0.01


def test_wrong_records_are_mended_for_the_encoder_and_kept_in_the_site(operator_folder, engine):
    faults, recorded, mended = (
        json.loads((operator_folder / "record-faults.json").read_text()),
        Masts.of(engine.site),
        engine.encoder.masts,
    )
    moved = np.flatnonzero((recorded.position_m != mended.position_m).any(axis=1)) + 1
    turned = np.flatnonzero((recorded.direction != mended.direction).any(axis=1)[engine.site.beam_count :]) + 1
    assert moved.tolist() == faults["moved"]
    assert set(faults["swapped"]) <= set(turned) <= {*faults["swapped"], *faults["turned"], *faults["moved"]}


def test_the_network_is_the_same_size_on_every_site(engine, model_folder):
    sizes = [len(model.stored.files[ENCODER]) for model in (engine.model, Model.load(model_folder))]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.001)


def test_an_anchor_is_the_same_to_the_last_bit_in_any_batch(engine, exam):
    tracks = engine.track_format.new(exam.reports.ue_ids)
    list(engine.tracker.steps(tracks, exam.reports))
    together = engine.encoder.anchors(tracks, np.arange(len(tracks.key)))
    for rows in ([0], [5, 6], range(3, 20), range(50, 115)):
        for alone, among in zip(engine.encoder.anchors(tracks, np.array(rows)), together, strict=True):
            np.testing.assert_array_equal(alone, among[rows])


@pytest.mark.parametrize("every", [5, 29])
def test_reports_far_apart_are_placed_honestly(engine, exam, every):
    thinned = replace(exam, reports=exam.reports.take(np.arange(0, len(exam.reports), every)))
    found = figures(engine, thinned)
    assert found["mean_m"] < 1.6 * figures(engine, exam)["mean_m"]
    assert found["inside_radius95"] > 0.8
