import numpy as np
import pytest

from tests import town
from xapp.data.site import Site
from xapp.evaluation import metrics
from xapp.evaluation.metrics import beam_figures
from xapp.evaluation.truth import Truth

SITE = Site(name="one", floor_dbm=-120, reporting="probed", cells=[{"id": "1", "beams": 2}])


def test_beam_figures_by_hand():
    # The last report is under 10 dB above the floor, so it does not count.
    true_dbm, line_of_sight = np.array([[-80.0, -90], [-80, -86], [-115, -119]]), np.array([[1.0], [0], [0]])
    truth = Truth(["a"], np.zeros(3, int), np.arange(3.0), np.zeros((3, 2)), true_dbm, line_of_sight)
    figures = metrics.beam_figures(SITE, truth, np.array([[-80.0, -90], [-86, -80], [0, 0]]))
    at_0_db = 1 / np.log2(1 + 10**0.6)
    expected = {"top1": 0.5, "top3": 1, "loss_db": 3, "rmse_db": 18**0.5, "capacity_los": 1, "capacity_nlos": at_0_db}
    assert {name: figures[name] for name in expected} == pytest.approx(expected, abs=0.001)


def test_neighbourhoods_survive_turning_but_not_shuffling():
    rng = np.random.default_rng(0)
    points_m = rng.random((400, 2))
    assert metrics.neighbourhood_figures(points_m, 3 * points_m[:, ::-1]) == {"trustworthiness": 1, "continuity": 1}
    assert metrics.neighbourhood_figures(points_m, rng.permutation(points_m)) == pytest.approx(
        {"trustworthiness": 0.5, "continuity": 0.5}, abs=0.04
    )
    flattened = metrics.neighbourhood_figures(points_m, points_m * (1, 0))
    assert flattened["trustworthiness"] < flattened["continuity"]


def test_intervals_of_honest_samples_hold_their_share():
    draws = np.random.default_rng(0).normal(-80, 3, (5000, 40, 2))
    assert metrics.interval_coverage(SITE, draws[:, 0], draws[:, 1:], np.array([0.5, 0.9])) == pytest.approx(
        [0.5, 0.9], abs=0.015
    )


def test_a_cell_that_the_truth_leaves_out_is_not_its_strongest():
    true_dbm = np.repeat([[np.nan, -90.0, -70.0, -80.0]], town.BEAMS, axis=1)
    truth = Truth(["a"], np.zeros(1, int), np.zeros(1), np.zeros((1, 2)), true_dbm, np.zeros((1, 4)), None)
    assert beam_figures(town.site(), truth, true_dbm)["top1_cell"] == 1
