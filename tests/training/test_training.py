from dataclasses import replace

import numpy as np
import pytest
import torch

from tests import town
from xapp.data.errors import InputError
from xapp.data.files.site_folder import read_site_folder
from xapp.engine.engine import Engine
from xapp.engine.offline import Question, locate
from xapp.networks.presets import PRESETS
from xapp.training.checkpoints import Checkpoints
from xapp.training.drives import Drives
from xapp.training.localization.cue_smoothing import fit_cue_model, smooth_cues
from xapp.training.networks import fitting
from xapp.training.networks.encoder_trainer import EncoderTrainer
from xapp.training.networks.export import export
from xapp.training.pipeline import Plan, self_localize, train


@pytest.fixture
def small(tmp_path):
    return read_site_folder(town.drive(4, ues=8, reports=32).write(tmp_path / "site", 5))


def test_a_site_trained_from_scratch_beats_its_cues(engine, tmp_path):
    test = town.drive(10)
    cued = read_site_folder(test.write(tmp_path, 20))
    drives = Drives.of(cued.reports, cued.cues)
    smoothed_cues_m = test.errors_m(smooth_cues(drives, fit_cue_model(drives)).position_m).mean()
    live, smoothed, anchors = (
        test.errors_m(locate(engine, test.reports, question).estimates.position_m).mean()
        for question in (Question(), Question(smoothed=True), Question(smoothed=True, anchors_only=True))
    )
    assert smoothed < live < smoothed_cues_m < test.errors_m(cued.cues.position_m).mean() / 2
    assert anchors < 10


def test_phones_reports_with_few_cues_give_positions_and_unreported_beams(phone_engine):
    test = town.drive(11, reporting="strongest")
    found = locate(phone_engine, test.reports, Question(beams="map"))
    assert test.errors_m(found.estimates.position_m).mean() < 6
    unreported = np.ones(test.true_dbm.shape, bool)
    unreported[test.reports.report_of_entry, test.reports.beam] = False
    when_reported_dbm = phone_engine.memory.at(phone_engine.memory.layers.mean_dbm, found.estimates.position_m)
    ours_db, naive_db = (
        np.abs(guess - test.true_dbm)[unreported].mean() for guess in (found.rsrp_dbm, when_reported_dbm)
    )
    assert ours_db < min(3.5, 0.75 * naive_db)


def test_beam_directions_place_the_reports_when_there_are_no_cues(tmp_path):
    drives = town.drive(5, ues=24, reporting="strongest")
    data = read_site_folder(drives.write(tmp_path / "site"))
    trainer = EncoderTrainer(PRESETS["compact"], 0, 0.3, torch.device("cpu"), Checkpoints(tmp_path / "saved", data, ""))
    assert drives.errors_m(self_localize(data, trainer).maps.placement.position_m).mean() < 10


def test_one_beam_or_one_spot_is_no_map(small, tmp_path):
    one_beam = replace(small, reports=small.reports.keep_entries(small.reports.beam == 3))
    one_beam = replace(one_beam, reports=one_beam.reports.take(np.flatnonzero(one_beam.reports.sizes)))
    one_spot = replace(small, cues=replace(small.cues, position_m=0 * small.cues.position_m))
    for data, message in ((one_beam, "needs reports of several cells or beams"), (one_spot, "not one frozen fix")):
        with pytest.raises(InputError, match=message):
            train(data, tmp_path / "model", Plan())
    assert not (tmp_path / "model").exists()


@pytest.mark.trains
def test_a_site_with_no_geometry_and_no_indoor_ues(tmp_path):
    drives, test = town.drive(6, ues=40, reports=60, reporting="strongest"), town.drive(7, reporting="strongest")
    (drives.write(tmp_path / "site", 5, drives.reports.ue % 2 == 0) / "site.json").unlink()
    engine = Engine(train(read_site_folder(tmp_path / "site"), tmp_path / "model", Plan(effort=0.3)))
    found = locate(engine, test.reports.renumbered(test.site, engine.site), Question(anchors_only=True)).estimates
    assert test.errors_m(found.position_m).mean() < 15
    assert not found.indoor.any()


def test_with_neither_cues_nor_geometry_training_says_what_it_needs(tmp_path):
    (town.drive(5).write(tmp_path / "site") / "site.json").unlink()
    with pytest.raises(
        InputError, match=r"Add cues .* or give site\.json the position, azimuth_deg and beam_azimuths_deg"
    ):
        train(read_site_folder(tmp_path / "site"), tmp_path / "model", Plan())
    assert not (tmp_path / "model").exists()


@pytest.mark.trains
@pytest.mark.usefixtures("one_trial_encoder")
def test_the_paper_preset_trains_and_exports(small, tmp_path):
    model = train(small, tmp_path / "model", Plan(PRESETS["paper"], effort=0.001))
    found = locate(Engine(model), small.reports.take(np.arange(12)), Question(beams="diffusion"))
    assert model.memory.layers.embedding.shape[1] == 128
    assert np.isfinite(found.rsrp_dbm).all()


@pytest.mark.trains
@pytest.mark.usefixtures("one_trial_encoder")
def test_an_interrupted_run_resumes_and_ends_like_an_unbroken_one(small, tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "SAVE_EVERY_S", 0)
    plan, steps = Plan(seed=3, effort=0.08), []

    def interrupt(stage, _):
        steps.append(stage)
        if steps.count("Training the encoder") == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(small, tmp_path / "resumed", plan, progress=interrupt)
    assert not (tmp_path / "resumed").exists()
    steps.clear()
    resumed = train(small, tmp_path / "resumed", plan, progress=lambda stage, _: steps.append(stage))
    taken = steps.count("Training the encoder")
    steps.clear()
    assert (
        resumed.version
        == train(small, tmp_path / "unbroken", plan, progress=lambda stage, _: steps.append(stage)).version
    )
    assert steps.count("Training the encoder") == taken + 6
    assert not list(tmp_path.glob("*.checkpoints"))


def test_an_export_that_freezes_an_axis_is_caught():
    class Frozen(torch.nn.Module):
        def forward(self, values):
            return values / int(values.shape[1])

    axes = {name: {0: "batch", 1: "length"} for name in ("values", "result")}
    with pytest.raises(AssertionError, match="differs from torch"):
        export(Frozen(), lambda batch, length: {"values": torch.ones(batch, length)}, axes)
