import numpy as np
import pytest

from tests import town
from xapp.engine.beams.advice import enough_to_measure, hold_or_switch, probability_best, worth_measuring
from xapp.engine.beams.decoder import Gaussian
from xapp.engine.beams.sampler import Ancestral, FewStep, Schedule
from xapp.engine.offline import Question, locate


def rmse_db(guess_dbm, true_dbm):
    return np.sqrt(((guess_dbm - true_dbm) ** 2).mean())


@pytest.mark.parametrize("method", ["map", "diffusion"])
def test_every_beam_is_predicted_far_better_than_by_its_mean(engine, method):
    drives = town.drive(30, ues=6, reports=80)
    rsrp_dbm = locate(engine, drives.reports, Question(beams=method)).rsrp_dbm
    assert rmse_db(rsrp_dbm, drives.true_dbm) < 0.5 * rmse_db(drives.true_dbm.mean(axis=0), drives.true_dbm)


def test_recent_reports_correct_the_map(engine):
    def blocked(rsrp_dbm):
        rsrp_dbm[:, :8] -= 8
        return rsrp_dbm

    drives = town.drive(31, change=blocked)
    found = locate(engine, drives.reports, Question(beams="map"))
    on_map_dbm = engine.memory.at(engine.memory.layers.mean_dbm, found.estimates.position_m)
    assert rmse_db(found.rsrp_dbm[:, :8], drives.true_dbm[:, :8]) < 0.75 * rmse_db(
        on_map_dbm[:, :8], drives.true_dbm[:, :8]
    )


def test_predicting_ahead_beats_holding_the_present(engine):
    drives, steps = town.drive(32, ues=16), 5
    now, ahead = (
        locate(engine, drives.reports, Question(beams="map", ahead_s=ahead_s))
        for ahead_s in (0, steps * town.INTERVAL_S)
    )
    rows = np.flatnonzero(np.arange(len(drives.reports)) % 120 < 120 - steps)
    later = drives.take(rows + steps)
    assert (
        later.errors_m(ahead.estimates.position_m[rows]).mean()
        < 0.8 * later.errors_m(now.estimates.position_m[rows]).mean()
    )
    assert rmse_db(ahead.rsrp_dbm[rows], later.true_dbm) < rmse_db(now.rsrp_dbm[rows], later.true_dbm)
    assert (ahead.estimates.radius95_m >= now.estimates.radius95_m).all()


def test_probability_best_agrees_with_drawing():
    rsrp_dbm, spread_db = np.array([-70.0, -72, -75, -110]), np.array([2.0, 4, 6, 3])
    draws = np.random.default_rng(0).normal(rsrp_dbm, spread_db, (200_000, 4))
    np.testing.assert_allclose(
        probability_best(rsrp_dbm, spread_db, np.array([0, 4])),
        np.bincount(draws.argmax(axis=1), minlength=4) / len(draws),
        atol=0.01,
    )


def test_an_uncertain_rival_is_measured_before_a_sure_one():
    assert worth_measuring(np.array([-70.0, -72, -74, -100]), np.array([1.0, 0.5, 6, 3]), 2).tolist() == [2, 0]


def test_advice_holds_within_the_hysteresis():
    assert [hold_or_switch(np.array([-70, -70.8, -73]), held, 1.0) for held in (None, 1, 2)] == [0, 1, 0]


@pytest.mark.parametrize("sampler", [Ancestral(Schedule()), FewStep()], ids=["ancestral", "few-step"])
def test_a_sampler_draws_from_the_distribution_that_its_network_knows(sampler):
    mean, spread, rng = 0.8, 0.7, np.random.default_rng(0)

    def exact(noisy, angle):
        cos, sin = np.cos(angle), np.sin(angle)
        surprise = (noisy - cos * mean) / (cos**2 * spread**2 + sin**2)
        return cos * sin * surprise - sin * (mean + cos * spread**2 * surprise)

    samples = sampler.sample(exact, lambda: rng.standard_normal(10_000))
    assert (samples.mean(), samples.std()) == pytest.approx((mean, spread), abs=0.04)


def test_the_sweep_is_the_fewest_beams_that_hold_the_best():
    assert enough_to_measure(np.array([[0.02, 0.96, 0.02], [0.5, 0.1, 0.4], [0.3, 0.04, 0.66]])).tolist() == [1, 3, 2]


def test_whitening_and_colouring_undo_each_other_and_give_the_forecast_s_covariance():
    own_db, white = np.array([[1.0, 2, 3]]), np.random.default_rng(0).standard_normal((1, 3, 100_000))
    gaussian = Gaussian(np.array([[-70.0, -80, -90]]), own_db, np.array([[4.0]]), np.ones((1, 3)))
    samples_dbm = gaussian.coloured(white)
    np.testing.assert_allclose(np.cov(samples_dbm[0]), np.diag(own_db[0] ** 2) + 16, rtol=0.03)
    np.testing.assert_allclose(gaussian.whitened(samples_dbm[..., 0]), white[..., 0])
