"""Whether a new model may replace the current one, judged on reports that it was trained without."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from xapp.data.arrays import Floats, Ints, rank_in_group
from xapp.data.files.sampling import STRETCH_S
from xapp.data.files.site_folder import SiteData
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.self_check import Check, Checker
from xapp.engine.tracking.estimates import follow

# The newest reports judge, since the current model has not seen them either, and they show the network as it is now.
HELD_OUT_SHARE, MOST_HELD_OUT = 0.15, 30_000
# Room for chance: the seed, and which beams are hidden.
RMSE_SLACK, CUE_SLACK, COVERAGE_SLACK = 1.03, 1.05, 0.02
# A model that knows a smaller share of the reported beams is not of this network.
KNOWN_SHARE = 0.2
# Two maps of one street seldom have the very same tiles. Ground within so many of a map's tiles counts as on it.
NEAR_TILES = 3
HOUR_S = 3600.0


@dataclass(frozen=True)
class Verdict:
    current: Check | None  # None if it does not know the cells.
    new: Check
    faults: list[str]  # In what the new one is worse.


def split(data: SiteData) -> tuple[SiteData, SiteData]:
    """What to train on, and what to judge on."""
    time_s = data.reports.time_s
    from_s = float(np.quantile(time_s, 1 - HELD_OUT_SHARE))
    if HELD_OUT_SHARE * len(time_s) <= MOST_HELD_OUT:
        return data.split_at(from_s)
    # The newest reports of a busy site are a few minutes of it, so each of the newest hours gives an equal part.
    hours = np.unique(time_s // HOUR_S)
    from_s = (
        min(from_s, HOUR_S * hours[-int(HELD_OUT_SHARE * len(hours))]) if HELD_OUT_SHARE * len(hours) >= 1 else from_s
    )
    late = np.flatnonzero(time_s >= from_s)
    stretches, first, sizes = np.unique(
        _stretch(data.reports.ue[late], time_s[late]), return_index=True, return_counts=True
    )
    order = np.random.default_rng(0).permutation(len(stretches))
    order = order[np.argsort(rank_in_group((time_s[late[first]] // HOUR_S).astype(np.int64)[order]), kind="stable")]
    chosen = stretches[order[np.cumsum(sizes[order]) - sizes[order] < MOST_HELD_OUT]]
    reports, cues = (
        np.isin(_stretch(each.ue, each.time_s), chosen) & (each.time_s >= from_s) for each in (data.reports, data.cues)
    )
    return (
        replace(data, reports=data.reports.take(np.flatnonzero(~reports)), cues=data.cues.take(~cues)),
        replace(data, reports=data.reports.take(np.flatnonzero(reports)), cues=data.cues.take(cues)),
    )


def _stretch(ue: Ints, time_s: Floats) -> Ints:
    """A number that is the same for one connection's reports within a few minutes."""
    return np.asarray((ue.astype(np.int64) << 32) + (time_s // STRETCH_S).astype(np.int64))


def compare(current: Model, new: Model, held_out: SiteData) -> Verdict:
    cells, numbers = zip(*held_out.site.beam_names, strict=True)
    theirs = current.site.find_beams(current.site.find_cells(cells), np.array(numbers))[held_out.reports.beam]
    if (theirs >= 0).mean() < KNOWN_SHARE:
        return Verdict(None, _check(new, held_out), [])
    # Both get only the beams that both know, so that both are asked the same.
    shared, cues, origin = held_out.reports.keep_entries(theirs >= 0), held_out.cues, held_out.site.origin
    renumbered = held_out.reports.renumbered(held_out.site, current.site)
    if origin and current.site.origin:
        cues = replace(cues, position_m=current.site.origin.to_metres(origin.to_degrees(cues.position_m)))
    old = _check(current, SiteData(current.site, renumbered.take(np.flatnonzero(renumbered.sizes)), cues))
    fresh = _check(new, replace(held_out, reports=shared.take(np.flatnonzero(shared.sizes))))
    worse = {
        "hidden beams": (fresh.hidden_beam_rmse_db or 0) > RMSE_SLACK * (old.hidden_beam_rmse_db or np.inf),
        "distance to cues": (fresh.cue_distance_m or 0) > CUE_SLACK * (old.cue_distance_m or np.inf),
        "coverage": fresh.coverage < old.coverage - COVERAGE_SLACK,
        "mapped area": area_lost(current, new) > COVERAGE_SLACK,
    }
    return Verdict(old, fresh, [name for name, is_worse in worse.items() if is_worse])


def area_lost(current: Model, new: Model) -> float:
    """The ground that only the current map has, less what only the new one has, as a share of the current map.

    The newest reports cannot show this, since they may come from a few streets.
    """
    maps = (current.memory, new.memory)
    old_m, new_m = (each.tiles.centres_m[np.flatnonzero(each.has_evidence(slice(None)))] for each in maps)
    if current.site.origin and new.site.origin:
        new_m = current.site.origin.to_metres(new.site.origin.to_degrees(new_m))
    old_grid_m, new_grid_m = (each.tiles.grid_m for each in maps)
    lost, gained = (
        int((KDTree(other_m).query(own_m)[0] > NEAR_TILES * max(old_grid_m, new_grid_m)).sum())
        for own_m, other_m in ((old_m, new_m), (new_m, old_m))
    )
    return float(lost - gained * (new_grid_m / old_grid_m) ** 2) / max(len(old_m), 1)


def _check(model: Model, data: SiteData) -> Check:
    engine, checker = Engine(model), Checker()
    live = follow(engine.tracker, engine.track_format, data.reports, partial(checker.watch, engine.tracker))
    return checker.result(engine.memory, data.reports, live, data.cues)
