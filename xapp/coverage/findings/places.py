"""Findings about places: traffic, weak spots, overlap and handovers."""

import numpy as np

from xapp.coverage.findings.sheets import Sheet, cell_ids, centres, mean, peaks
from xapp.coverage.levels import OVERLAP_CELLS
from xapp.coverage.survey import Survey
from xapp.coverage.tallies import SQUARE, Tally


def shown_squares(survey: Survey) -> Tally:
    return survey.tallies.squares.take(survey.tallies.squares["ues"] >= survey.min_ues)


def best_servers(survey: Survey) -> Tally:
    """The `cell` that is most often the strongest in each square."""
    return survey.tallies.heard.leaders(SQUARE, "best")


def squares(survey: Survey) -> Sheet:
    """Every layer. The figures for indoors and outdoors each need enough UEs of their own."""
    tallies, shown, servers = survey.tallies, shown_squares(survey), best_servers(survey)
    server = servers.at(shown, "cell")
    beams = tallies.served.take(tallies.served["beam"] >= 0).summed((*SQUARE, "cell", "beam"), "count")
    sheet = centres(survey, shown) | {
        "reports": shown["count"],
        "ues": shown["ues"],
        "radius95_m": mean(shown, "radius95_m"),
        "indoor_share": mean(shown, "indoor"),
        "rsrp_dbm": mean(shown, "rsrp_dbm"),
        "weak_reports": shown["weak"],
    }
    for name, indoor in (("outdoor", False), ("indoor", True)):
        own = _environment(survey, indoor)
        sheet[f"{name}_rsrp_dbm"] = own.at(shown, "rsrp_dbm", np.nan) / own.at(shown, "count", np.nan)
        sheet[f"{name}_weak_reports"] = own.at(shown, "weak", np.nan)
    on_server = {"i": shown["i"], "j": shown["j"], "cell": server}
    return sheet | {
        "best_server": cell_ids(survey, server),
        "best_server_share": servers.at(shown, "best") / shown["count"],
        "best_beam": beams.leaders((*SQUARE, "cell"), "count").at(on_server, "beam", np.nan),
        "overlap_share": mean(shown, "overlap"),
        "handovers": tallies.handover_squares.at(shown, "count"),
        "ping_pongs": tallies.handover_squares.at(shown, "ping_pong"),
    }


def hot_spots(survey: Survey) -> Sheet:
    shown = shown_squares(survey)
    spots = peaks(shown, shown["count"])
    return centres(survey, spots) | {
        "reports": spots["count"],
        "traffic_share": spots["count"] / survey.reports,
        "indoor_share": mean(spots, "indoor"),
        "rsrp_dbm": mean(spots, "rsrp_dbm"),
        "best_server": cell_ids(survey, best_servers(survey).at(spots, "cell")),
        "ues": spots["ues"],
        "radius95_m": mean(spots, "radius95_m"),
    }


def weak_spots(survey: Survey, indoor: bool) -> Sheet:
    """Ranked by their weak reports. `best_server` is the cell that was the strongest in most of those."""
    own, served = _environment(survey, indoor), survey.tallies.served
    own = own.take(own["weak_ues"] >= survey.min_ues)
    spots = peaks(own, own["weak"])
    blamed = served.take(served["indoor"] == indoor).summed((*SQUARE, "cell"), "weak").leaders(SQUARE, "weak")
    return centres(survey, spots) | {
        "weak_reports": spots["weak"],
        "weak_share": mean(spots, "weak"),
        "rsrp_dbm": mean(spots, "rsrp_dbm"),
        "best_server": cell_ids(survey, blamed.at(spots, "cell")),
        "ues": spots["weak_ues"],
        "radius95_m": mean(spots, "radius95_m"),
    }


def overlaps(survey: Survey) -> Sheet:
    shown, heard = shown_squares(survey), survey.tallies.heard
    shown = shown.take(shown["overlap_ues"] >= survey.min_ues)
    spots, rivals = peaks(shown, shown["overlap"]), dict[tuple[int, int], list[str]]()
    heard = heard.take(heard["overlap"] > 0)
    heard = heard.take(np.argsort(-heard["overlap"], kind="stable"))
    for i, j, name in zip(heard["i"].tolist(), heard["j"].tolist(), cell_ids(survey, heard["cell"]), strict=True):
        rivals.setdefault((i, j), []).append(name)
    names = [", ".join(rivals[at][:OVERLAP_CELLS]) for at in zip(spots["i"].tolist(), spots["j"].tolist(), strict=True)]
    return centres(survey, spots) | {
        "overlap_reports": spots["overlap"],
        "overlap_share": mean(spots, "overlap"),
        "rsrp_dbm": mean(spots, "rsrp_dbm"),
        "cells": np.array(names, object),
        "ues": spots["overlap_ues"],
        "radius95_m": mean(spots, "radius95_m"),
    }


def ping_pongs(survey: Survey) -> Sheet:
    """With the pair of cells that has the most of them there."""
    own, pairs = survey.tallies.handover_squares, survey.tallies.handovers.leaders(SQUARE, "ping_pong")
    own = own.take(own["ping_pong_ues"] >= survey.min_ues)
    spots, everything = peaks(own, own["ping_pong"]), survey.tallies.squares
    return centres(survey, spots) | {
        "ping_pongs": spots["ping_pong"],
        "handovers": spots["count"],
        "cell": cell_ids(survey, pairs.at(spots, "low")),
        "other_cell": cell_ids(survey, pairs.at(spots, "high")),
        "ues": spots["ping_pong_ues"],
        "radius95_m": everything.at(spots, "radius95_m") / everything.at(spots, "count"),
    }


def handover_pairs(survey: Survey) -> Sheet:
    """Both directions together, each pair at the square with most of its handovers."""
    pairs, where = survey.tallies.handover_pairs, survey.tallies.handovers
    where = where.take(shown_squares(survey).at(where, "count") > 0).leaders(("low", "high"), "count")
    pairs = pairs.take(pairs["ues"] >= survey.min_ues)
    pairs = pairs.take(np.argsort(-pairs["count"], kind="stable"))
    return {
        "x_m": (where.at(pairs, "i", np.nan) + 0.5) * survey.square_m,
        "y_m": (where.at(pairs, "j", np.nan) + 0.5) * survey.square_m,
        "cell": cell_ids(survey, pairs["low"]),
        "other_cell": cell_ids(survey, pairs["high"]),
        "handovers": pairs["count"],
        "ping_pongs": pairs["ping_pong"],
        "ping_pong_share": mean(pairs, "ping_pong"),
        "ues": pairs["ues"],
    }


def _environment(survey: Survey, indoor: bool) -> Tally:
    both = survey.tallies.environments
    return Tally(SQUARE, both.take((both["indoor"] == indoor) & (both["ues"] >= survey.min_ues)).table)
