import numpy as np
import pytest

from tests import town
from xapp.engine.memory.evidence import Evidence
from xapp.engine.memory.learning import Learner
from xapp.engine.memory.memory import Memory
from xapp.engine.memory.tiles import tile_at
from xapp.engine.offline import Question, adapt, locate


def turned(rsrp_dbm):
    rsrp_dbm[:, 8:16] = np.roll(rsrp_dbm[:, 8:16], 2, axis=1)
    return rsrp_dbm


def weakened(rsrp_dbm):
    rsrp_dbm[:, 8:16] -= 7
    return rsrp_dbm


def judge(engine, drives):
    """The mean position error, and the error on the second cell's reported beams."""
    position_m, reports = locate(engine, drives.reports, Question()).estimates.position_m, drives.reports
    error_db = (
        engine.memory.at(engine.memory.layers.mean_dbm, position_m)[reports.report_of_entry, reports.beam]
        - reports.rsrp_dbm
    )
    return drives.errors_m(position_m).mean(), np.abs(error_db[reports.beam // 8 == 1]).mean()


@pytest.mark.parametrize("change", [turned, weakened])
@pytest.mark.parametrize(("which", "reporting"), [("engine", "probed"), ("phone_engine", "strongest")])
def test_a_changed_cell_alone_is_flagged_and_relearned(request, which, reporting, change):
    engine, test = request.getfixturevalue(which), town.drive(41, ues=24, reporting=reporting, change=change)
    usual_m, usual_db = judge(engine, town.drive(41, ues=24, reporting=reporting))
    assert judge(engine, test)[1] > 1.4 * usual_db
    adapt(engine, town.drive(40, ues=100, reporting=reporting, change=change).reports)
    assert engine.memory.drift.changes.tolist() == [0, 1, 0, 0]
    assert not engine.memory.drift.relearning.any()
    after_m, after_db = judge(engine, test)
    assert after_m < 1.2 * usual_m
    assert after_db < 1.2 * usual_db


def test_an_unchanged_network_raises_no_flag_and_does_not_wander(phone_engine):
    test = town.drive(43, ues=30, reporting="strongest")
    before_m, _ = judge(phone_engine, test)
    adapt(phone_engine, town.drive(42, ues=250, reporting="strongest").reports)
    assert not phone_engine.memory.drift.changes.any()
    assert judge(phone_engine, test)[0] < 1.1 * before_m


def evidence(position_m, rsrp_dbm, ue_key):
    """One report on beam 0 at each position, five a second."""
    count = len(position_m)
    motion, ones = np.pad(position_m, ((0, 0), (0, 2)), constant_values=1).astype(np.float32), np.ones(count, int)
    return Evidence(
        ue_key * ones,
        0.2 * np.arange(count),
        motion,
        ones,
        0 * ones,
        np.float32(rsrp_dbm) * ones,
        np.empty((0, 2)),
        np.empty((0, 64)),
    )


def test_one_parked_ue_cannot_take_a_tile_but_many_passers_by_can(engine):
    memory, here_m = engine.memory, np.array([[40.0, 0.0]])
    learner, entry = Learner(memory), memory.links.first[memory.links.find(tile_at(memory.tiles, here_m), 0)[0]]
    before_dbm = float(memory.layers.mean_dbm[entry])
    for _ in range(3):
        learner.learn(evidence(here_m.repeat(250, axis=0), before_dbm + 5, ue_key=1))
    assert memory.layers.mean_dbm[entry] - before_dbm < 1.5
    for ue_key in range(2, 80):
        learner.learn(evidence(here_m.repeat(4, axis=0), before_dbm + 5, ue_key))
    assert memory.layers.mean_dbm[entry] - before_dbm > 4


def test_the_map_grows_where_confident_positions_reach_its_edge(engine):
    memory, learner, beyond_m = engine.memory, Learner(engine.memory), np.array([[200.0, 80.0]])
    assert tile_at(memory.tiles, beyond_m) == -1
    for ue_key in range(1, 25):
        learner.learn(evidence(np.column_stack((np.arange(150, 202, 2.0), np.full(26, 80.0))), -100, ue_key))
    assert memory.has_evidence(tile_at(memory.tiles, beyond_m))[0]
    assert memory.at(memory.layers.mean_dbm, beyond_m)[0, 0] == pytest.approx(-100, abs=4)
    reopened = Memory.from_bytes(engine.site, engine.memory.to_bytes())
    np.testing.assert_array_equal(reopened.tiles.ij, engine.memory.tiles.ij)
    np.testing.assert_allclose(
        *(each.at(each.layers.mean_dbm, memory.tiles.centres_m) for each in (reopened, memory)), atol=0.07
    )
    rebuilt = Memory(engine.site, memory.tiles, memory.links, memory.layers).lookup
    for name in ("terms", "level_terms", "absence", "passable", "visits"):
        np.testing.assert_allclose(getattr(memory.lookup, name), getattr(rebuilt, name), atol=1e-5)


def test_reports_that_fit_nowhere_teach_nothing(engine):
    noise = town.drive(44, change=lambda rsrp_dbm: np.random.default_rng(0).uniform(-125, -50, rsrp_dbm.shape))
    assert adapt(engine, noise.reports) < 0.02 * len(noise.reports)
