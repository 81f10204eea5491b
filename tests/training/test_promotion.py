import numpy as np

from tests import town
from xapp.data.files.site_folder import SiteData
from xapp.data.reports import Cues, Reports
from xapp.engine.model import Model
from xapp.training import promotion


def test_a_map_of_fewer_streets_is_refused_although_it_does_as_well_on_the_newest_reports(
    model_folder, phone_model_folder
):
    whole, half = Model.load(model_folder), Model.load(model_folder)
    is_mapped = half.memory.has_evidence(slice(None))
    is_mapped[np.flatnonzero(half.memory.tiles.centres_m[:, 0] > 100)] = False
    half.memory.has_evidence = lambda rows: is_mapped[rows]
    along = np.linspace(0, 160, 70)
    night = town.drive(74, paths=[np.column_stack((0 * along, along))])
    held_out = SiteData(whole.site, night.reports, Cues.none())
    assert promotion.compare(whole, half, held_out).faults == ["mapped area"]
    assert promotion.compare(half, whole, held_out).faults == []
    assert abs(promotion.area_lost(whole, Model.load(phone_model_folder))) <= promotion.COVERAGE_SLACK


def test_a_busy_site_is_judged_on_whole_connections_from_each_of_its_newest_hours():
    """A sample of a week, and then all of its last ten minutes."""
    week_s, rng = 168 * 3600, np.random.default_rng(0)
    start_s = np.concatenate((rng.uniform(0, week_s - 600, 30_000), rng.uniform(week_s - 600, week_s - 10, 10_000)))
    ue, time_s = np.repeat(np.arange(len(start_s)), 10), (start_s[:, None] + np.arange(10)).ravel()
    reports = Reports.from_rows([""] * len(start_s), ue, time_s, 0 * ue, np.full(len(ue), -80.0))
    cues = Cues(ue[::100], time_s[::100], np.zeros((len(ue) // 100, 2)), np.ones(len(ue) // 100))
    data = SiteData(town.site(), reports, cues)
    training, held_out = promotion.split(data)
    assert abs(len(held_out.reports) - promotion.MOST_HELD_OUT) <= 10
    assert (len(training.reports) + len(held_out.reports), len(training.cues) + len(held_out.cues)) == (400_000, 4000)
    hours, counts = np.unique(held_out.reports.time_s // 3600, return_counts=True)
    assert (hours.tolist(), counts.max() < 1.2 * counts.min()) == (list(range(143, 168)), True)
    assert np.isin(held_out.reports.ue, training.reports.ue).mean() < 0.05
    assert np.isin(held_out.cues.ue, held_out.reports.ue).all()
