"""A made-up site: a two-by-two block of streets, with a cell at each corner."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from xapp.data.reports import Reports
from xapp.data.site import Site

BLOCK_M = 80.0
BEAMS = 8
INTERVAL_S = 0.4
CELLS = {"NE": (190, 185, 225), "007": (-30, -25, 45), "3": (185, -30, 315), "$west$": (-25, 190, 135)}
PCIS = {"NE": 127, "007": 128, "3": 749, "$west$": 4}
BEAM_AZIMUTHS_DEG = np.degrees(np.arcsin((np.arange(BEAMS) - 3.5) / 4)).round(1)


def site(reporting="probed"):
    cells = [
        {
            "id": name,
            "beams": BEAMS,
            "pci": PCIS[name],
            "x_m": x,
            "y_m": y,
            "azimuth_deg": azimuth,
            "beam_azimuths_deg": BEAM_AZIMUTHS_DEG.tolist(),
        }
        for name, (x, y, azimuth) in CELLS.items()
    ]
    origin = {"lat": 48.1, "lon": 11.5}
    return Site.model_validate(
        {"name": "<town>", "grid_m": 5, "floor_dbm": -125, "reporting": reporting, "origin": origin, "cells": cells}
    )


def true_rsrp_dbm(position_m):
    """Array patterns, path loss and fixed shadowing. Shape: [point, beam]."""
    waves, columns = np.random.default_rng(1), []
    for x, y, azimuth in CELLS.values():
        east, north = (position_m - (x, y)).T
        off = np.sin(np.arctan2(east, north) - np.radians(azimuth))[:, None] - np.sin(np.radians(BEAM_AZIMUTHS_DEG))
        shadow_db = 2.5 * np.sin(position_m @ waves.normal(0, 0.09, (2, 8)) + waves.uniform(0, 7, 8)).sum(axis=1)
        columns.append(
            10 * np.log10(np.sinc(4 * off) ** 2 + 0.004)
            + (shadow_db - 30 - 22 * np.log10(np.hypot(east, north)))[:, None]
        )
    return np.hstack(columns)


def walk(rng, reports):
    corner, before, corners = rng.integers(3, size=2), None, []
    while len(corners) < reports:
        corners.append(corner)
        steps = [corner + step for step in ((1, 0), (-1, 0), (0, 1), (0, -1))]
        steps = [step for step in steps if step.min() >= 0 and step.max() <= 2 and not np.array_equal(step, before)]
        before, corner = corner, steps[rng.integers(len(steps))]
    along = rng.random() + rng.uniform(2, 8) * INTERVAL_S / BLOCK_M * np.arange(reports)
    return BLOCK_M * np.column_stack([np.interp(along, np.arange(len(corners)), axis) for axis in np.array(corners).T])


@dataclass
class Drives:
    site: Site
    reports: Reports
    true_m: np.ndarray
    true_dbm: np.ndarray

    def errors_m(self, position_m):
        return np.hypot(*(position_m - self.true_m).T)

    def take(self, rows):
        return replace(self, reports=self.reports.take(rows), true_m=self.true_m[rows], true_dbm=self.true_dbm[rows])

    def as_json(self):
        """REST bodies of the reports, in the order of their times."""
        reports, names = self.reports, self.site.beam_names
        return [
            {
                "ue": reports.ue_ids[reports.ue[n]],
                "time_s": float(reports.time_s[n]),
                "beams": [
                    {
                        "cell": names[reports.beam[entry]][0],
                        "beam": names[reports.beam[entry]][1],
                        "rsrp_dbm": float(reports.rsrp_dbm[entry]),
                    }
                    for entry in range(reports.start[n], reports.start[n + 1])
                ],
            }
            for n in np.argsort(reports.time_s, kind="stable")
        ]

    def write(self, folder, cue_sigma_m=None, cued=None, truth=False):
        """A site folder. `cued` picks the reports that get a cue."""
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "site.json").write_text(json.dumps(self.site.model_dump(exclude_none=True)))
        rows = [
            {"time_s": each["time_s"], "ue": each["ue"], **beam} for each in self.as_json() for beam in each["beams"]
        ]
        tables = {"reports": pa.Table.from_pylist(rows)}
        keys = {"time_s": self.reports.time_s, "ue": np.array(self.reports.ue_ids)[self.reports.ue]}
        if cue_sigma_m:
            x_m, y_m = (self.true_m + np.random.default_rng(2).normal(0, cue_sigma_m, self.true_m.shape)).T
            cues = pa.table(keys | {"x_m": x_m, "y_m": y_m, "sigma_m": np.full(len(x_m), cue_sigma_m)})
            tables["cues"] = cues if cued is None else cues.filter(cued)
        if truth:
            levels = {f"rsrp_{cell}_{beam}": self.true_dbm[:, n] for n, (cell, beam) in enumerate(self.site.beam_names)}
            tables["truth"] = pa.table(keys | {"x_m": self.true_m[:, 0], "y_m": self.true_m[:, 1]} | levels)
        for name, table in tables.items():
            pyarrow.parquet.write_table(table, folder / f"{name}.parquet")
        return folder


def drive(seed, ues=8, reports=120, reporting="probed", paths=None, change=lambda rsrp_dbm: rsrp_dbm):
    """Random drives, or the given `paths`. `change` alters the network: it maps [point, beam] RSRP to other values."""
    rng = np.random.default_rng(seed)
    paths = [walk(rng, reports) for _ in range(ues)] if paths is None else paths
    true_m, ue = np.concatenate(paths), np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    time_s = np.concatenate([rng.uniform(0, 2) + INTERVAL_S * np.arange(len(path)) for path in paths]).round(3)
    true_dbm = change(true_rsrp_dbm(true_m)) + rng.normal(0, 2, (len(ue), len(CELLS) * BEAMS))
    if reporting == "strongest":
        true_dbm += rng.normal(0, 3, len(paths))[ue, None]
    by_cell = (true_dbm if reporting == "strongest" else rng.random(true_dbm.shape)).reshape(len(ue), -1, BEAMS)
    chosen = (-by_cell).argsort(axis=2).argsort(axis=2) < (3 if reporting == "strongest" else 2)
    if reporting == "strongest":
        chosen &= (-by_cell.max(axis=2, keepdims=True)).argsort(axis=1).argsort(axis=1) < 3
    report, beam = np.nonzero(chosen.reshape(len(ue), -1) & (true_dbm > -140))
    names = [f"ue-{seed}-{number:03}" for number in range(len(paths))]
    return Drives(
        site(reporting),
        Reports.from_rows(names, ue[report], time_s[report], beam, true_dbm[report, beam].round()),
        true_m,
        true_dbm,
    )
