"""The figures by which a model is judged against truth. docs/results.md defines each."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from xapp.data.arrays import Bools, Floats
from xapp.data.site import Site
from xapp.engine.beams.live_score import capacity_share
from xapp.engine.tracking.estimates import Estimates
from xapp.evaluation.truth import Truth

AUDIBLE_ABOVE_FLOOR_DB = 10.0
NEIGHBOURHOOD_POINTS, NEIGHBOURHOOD_SHARE = 2000, 0.05

Figures = dict[str, float]


@dataclass(frozen=True)
class Links:
    """One for each report and each cell that is audible in it. Shapes: [link]."""

    loss_db: Floats  # Of the first choice against the truly best beam.
    top3_loss_db: Floats
    square_error_db2: Floats
    square_level_db2: Floats  # Of the true RSRP over the floor.
    line_of_sight: Floats


def position_figures(true_m: Floats, position_m: Floats, radius95_m: Floats | None = None) -> Figures:
    error_m = np.hypot(*(true_m - position_m).T)
    figures = {"mean_m": error_m.mean(), "median_m": np.median(error_m), "p95_m": np.quantile(error_m, 0.95)}
    if radius95_m is not None:
        figures |= {
            "inside_radius95": (error_m <= radius95_m).mean(),
            "radius_ratio": np.median(radius95_m) / error_m.mean(),
        }
    return _rounded(figures)


def kind_figures(truth: Truth, found: Estimates) -> Figures:
    """For each kind of UE that the truth names. The kind `indoor` stands still."""
    figures: Figures = {}
    if truth.kind is None:
        return figures
    for kind in filter(None, np.unique(truth.kind).tolist()):
        own = position_figures(
            *(each[truth.kind == kind] for each in (truth.position_m, found.position_m, found.radius95_m))
        )
        figures |= {f"{kind}_mean_m": own["mean_m"], f"{kind}_inside": own["inside_radius95"]}
    indoor = truth.kind == "indoor"
    if (stays := indoor[1:] & (np.diff(truth.ue) == 0)).any():
        figures["indoor_step_m"] = np.hypot(*np.diff(found.position_m, axis=0)[stays].T).mean()
        figures["indoor_right"] = ((found.indoor > 0.5) == indoor).mean()
    return _rounded(figures)


def neighbourhood_figures(true_m: Floats, position_m: Floats) -> Figures:
    """The paper's trustworthiness and continuity, on an even sample of the reports."""
    chosen = np.linspace(0, len(true_m) - 1, min(len(true_m), NEIGHBOURHOOD_POINTS)).astype(int)
    count, near = len(chosen), max(1, int(NEIGHBOURHOOD_SHARE * len(chosen)))
    if count < 4:
        return {}
    ranks = [
        (cdist(points[chosen], points[chosen]) - np.eye(count)).argsort(axis=1).argsort(axis=1)
        for points in (true_m, position_m)
    ]

    def kept(judge: np.ndarray, claim: np.ndarray) -> float:
        return 1 - 2 * float((judge - near)[(claim <= near) & (judge > near)].sum()) / (
            count * near * (2 * count - 3 * near - 1)
        )

    return _rounded({"trustworthiness": kept(ranks[0], ranks[1]), "continuity": kept(ranks[1], ranks[0])})


def audible(site: Site, true_dbm: Floats) -> Bools:
    """Shapes: [report, beam] -> [report, cell]."""
    return np.asarray(
        np.maximum.reduceat(true_dbm, site.first_beam[:-1], axis=1) >= site.floor_dbm + AUDIBLE_ABOVE_FLOOR_DB
    )


def links_of(site: Site, truth: Truth, rsrp_dbm: Floats) -> Links:
    assert truth.rsrp_dbm is not None
    heard, parts = audible(site, truth.rsrp_dbm), []
    for cell in range(len(site.cells)):
        true_dbm, guess_dbm = (values[heard[:, cell], site.beams_of(cell)] for values in (truth.rsrp_dbm, rsrp_dbm))
        short_db = true_dbm.max(axis=1, keepdims=True) - np.take_along_axis(
            true_dbm, np.argsort(-guess_dbm, axis=1, kind="stable"), 1
        )
        error_db2 = ((np.maximum(guess_dbm, site.floor_dbm) - true_dbm) ** 2).mean(axis=1)
        level_db2 = ((true_dbm - site.floor_dbm) ** 2).mean(axis=1)
        parts.append(
            (
                short_db[:, 0],
                short_db[:, :3].min(axis=1),
                error_db2,
                level_db2,
                truth.line_of_sight[heard[:, cell], cell],
            )
        )
    return Links(*np.concatenate(parts, axis=1))


def capacity(loss_db: Floats | float, snr_db: float) -> Floats:
    """Shannon capacity in bit/s/Hz of a beam that is `loss_db` below one with the given SNR."""
    return np.asarray(np.log2(1 + 10 ** ((snr_db - loss_db) / 10)))


def beam_figures(site: Site, truth: Truth, rsrp_dbm: Floats) -> Figures:
    """A beam with no prediction counts as the floor."""
    rsrp_dbm = np.nan_to_num(rsrp_dbm, nan=site.floor_dbm)
    links = links_of(site, truth, rsrp_dbm)
    if not len(links.loss_db):
        return {}
    share = capacity_share(links.loss_db)
    figures = {
        "top1": (links.loss_db == 0).mean(),
        "top3": (links.top3_loss_db == 0).mean(),
        "within_1db": (links.loss_db <= 1).mean(),
        "loss_db": links.loss_db.mean(),
        "rmse_db": np.sqrt(links.square_error_db2.mean()),
        "nmse": links.square_error_db2.sum() / links.square_level_db2.sum(),
        "capacity": share.mean(),
    }
    assert truth.rsrp_dbm is not None
    strongest = (
        site.cell_of_beam[np.nan_to_num(each, nan=-np.inf).argmax(axis=1)] for each in (truth.rsrp_dbm, rsrp_dbm)
    )
    figures["top1_cell"] = np.equal(*strongest).mean()
    for name, flag in (("capacity_los", 1), ("capacity_nlos", 0)):
        if (links.line_of_sight == flag).any():
            figures[name] = share[links.line_of_sight == flag].mean()
    return _rounded(figures)


def interval_coverage(site: Site, true_dbm: Floats, samples_dbm: Floats, levels: Floats) -> Floats:
    """The share of audible cells' true values inside the samples' central intervals.

    Shapes: true_dbm [report, beam], samples_dbm [report, sample, beam], levels [level] -> [level].
    """
    counted = audible(site, true_dbm)[:, site.cell_of_beam]
    # A fresh draw falls below the k-th of n samples with chance k / (n + 1), which is Weibull's rule.
    low, high = np.quantile(
        np.maximum(samples_dbm, site.floor_dbm), [0.5 - levels / 2, 0.5 + levels / 2], axis=1, method="weibull"
    )
    return np.asarray(((true_dbm >= low) & (true_dbm <= high))[:, counted].mean(axis=1))


def _rounded(figures: Figures) -> Figures:
    return {name: round(float(value), 3) for name, value in figures.items()}
