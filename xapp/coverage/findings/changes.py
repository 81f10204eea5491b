"""What changed between two surveys on the same squares."""

import numpy as np
from scipy import stats

from xapp.coverage.findings.places import best_servers, shown_squares
from xapp.coverage.findings.sheets import Sheet, cell_ids, centres, mean, rows_of
from xapp.coverage.survey import Survey
from xapp.coverage.tallies import SQUARE, Tally
from xapp.data.arrays import Floats

FALSE_DISCOVERIES = 0.05  # The share of the squares called changed that chance may account for.
LEAST_SPREAD_DB = 3.0  # Between UEs at one place. A few may agree better by luck, but handsets differ by this much.


def changed_squares(after: Survey, before: Survey) -> Sheet:
    """Squares that enough UEs saw both times. Indoor levels are compared with indoor ones, and outdoor with outdoor."""
    pooled = _pooled_changes(after, before)
    change_db, error_db = pooled["weighted_db"] / pooled["weight"], pooled["weight"] ** -0.5
    chance = 2 * stats.t.sf(np.abs(change_db / error_db), np.maximum(pooled["freedom"], 1))
    now, then = shown_squares(after), shown_squares(before)
    return centres(after, pooled) | {
        "change_db": change_db,
        "error_db": error_db,
        "clear": stats.false_discovery_control(chance) <= FALSE_DISCOVERIES if len(chance) else chance > 0,
        "weak_share_before": then.at(pooled, "weak") / then.at(pooled, "count"),
        "weak_share": now.at(pooled, "weak") / now.at(pooled, "count"),
        "best_server_before": cell_ids(before, best_servers(before).at(pooled, "cell")),
        "best_server": cell_ids(after, best_servers(after).at(pooled, "cell")),
        "reports": now.at(pooled, "count"),
        "ues_before": then.at(pooled, "ues"),
        "ues": now.at(pooled, "ues"),
    }


def clear_changes(squares: Sheet) -> Sheet:
    """Ranked by the change times the reports that it touches."""
    order = np.argsort(-np.abs(squares["change_db"]) * squares["reports"], kind="stable")
    return rows_of(
        {name: values for name, values in squares.items() if name != "clear"}, order[squares["clear"][order]]
    )


def changed_cells(after: Survey, before: Survey) -> Sheet:
    """Ranked by how much of all traffic each has gained or lost. `change_db` is on squares where it was heard twice."""
    every = {"cell": np.arange(len(after.site.cells))}
    now, then = (each.tallies.heard.take(each.tallies.heard["ues"] >= each.min_ues) for each in (after, before))
    now = now.take(then.at(now, "count") > 0)
    weight = 1 / (1 / now["ues"] + 1 / then.at(now, "ues"))
    change_db = mean(now, "rsrp_dbm") - then.at(now, "rsrp_dbm") / then.at(now, "count")
    levels = Tally.of(("cell",), {"cell": now["cell"], "weight": weight, "weighted_db": weight * change_db})
    sheet: Sheet = {"x_m": after.masts_m[:, 0], "y_m": after.masts_m[:, 1], "cell": cell_ids(after, every["cell"])}
    sheet["change_db"] = levels.at(every, "weighted_db") / levels.at(every, "weight", np.nan)
    for suffix, each in (("_before", before), ("", after)):
        served = each.tallies.cells.take(each.tallies.cells["ues"] >= each.min_ues)
        sheet[f"traffic_share{suffix}"] = served.at(every, "count", np.nan) / each.reports
        sheet[f"weak_share{suffix}"] = served.at(every, "weak") / served.at(every, "count", np.nan)
        sheet[f"ues{suffix}"] = served.at(every, "ues", np.nan)
    moved = np.abs(np.nan_to_num(sheet["traffic_share"]) - np.nan_to_num(sheet["traffic_share_before"]))
    order = np.argsort(-moved, kind="stable")
    names = ("traffic_share_before", "traffic_share", "weak_share_before", "weak_share", "ues_before", "ues")
    columns = {name: sheet[name] for name in ("x_m", "y_m", "cell", "change_db", *names)}
    return rows_of(columns, order[(np.isfinite(sheet["ues"]) | np.isfinite(sheet["ues_before"]))[order]])


def _pooled_changes(after: Survey, before: Survey) -> Tally:
    """A connection's reports share its handset and its wall, so each connection is one observation."""
    now, then = (each.tallies.visits.take(each.tallies.visits["ues"] >= each.min_ues) for each in (after, before))
    now = now.take(then.at(now, "ues") > 0)
    counts, sums, squares = (np.stack((now[name], then.at(now, name))) for name in ("ues", "rsrp_dbm", "rsrp_squared"))
    freedom = counts.sum(axis=0) - 2
    spread_db2: Floats = (squares - sums**2 / counts).sum(axis=0) / np.maximum(freedom, 1)
    weight = 1 / (np.maximum(spread_db2, LEAST_SPREAD_DB**2) * (1 / counts).sum(axis=0))
    change_db = sums[0] / counts[0] - sums[1] / counts[1]
    columns = {"weight": weight, "weighted_db": weight * change_db, "freedom": freedom}
    return Tally.of(SQUARE, {"i": now["i"], "j": now["j"]} | columns)
