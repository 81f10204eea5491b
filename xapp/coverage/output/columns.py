"""What each column of the findings is called on the page, and to how many decimals it is known."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xapp.coverage.findings.sheets import Sheet
from xapp.data.geo import Origin


class Column(NamedTuple):
    title: str
    unit: str = ""  # A column in % holds shares from 0 to 1.
    decimals: int = 0


COLUMNS = {
    "x_m": Column("East", "m", 2),
    "y_m": Column("North", "m", 2),
    "reports": Column("Reports"),
    "ues": Column("UEs"),
    "ues_before": Column("UEs before"),
    "radius95_m": Column("95% radius", "m", 1),
    "traffic_share": Column("Of all reports", "%", 4),
    "traffic_share_before": Column("Of all, before", "%", 4),
    "indoor_share": Column("Indoors", "%", 2),
    "rsrp_dbm": Column("RSRP", "dBm", 1),
    "outdoor_rsrp_dbm": Column("RSRP outdoors", "dBm", 1),
    "indoor_rsrp_dbm": Column("RSRP indoors", "dBm", 1),
    "weak_reports": Column("Weak reports"),
    "outdoor_weak_reports": Column("Weak reports outdoors"),
    "indoor_weak_reports": Column("Weak reports indoors"),
    "weak_share": Column("Weak", "%", 2),
    "weak_share_before": Column("Weak before", "%", 2),
    "best_server": Column("Best server"),
    "best_server_before": Column("Server before"),
    "best_server_share": Column("Strongest in", "%", 2),
    "best_beam": Column("Best beam"),
    "overlap_reports": Column("Reports with overlap"),
    "overlap_share": Column("Overlap", "%", 2),
    "cells": Column("Cells"),
    "cell": Column("Cell"),
    "other_cell": Column("Other cell"),
    "handovers": Column("Handovers"),
    "ping_pongs": Column("Ping-pongs"),
    "ping_pong_share": Column("Ping-pong", "%", 2),
    "azimuth_deg": Column("Recorded azimuth", "°"),
    "reach_m": Column("Reach", "m"),
    "beyond_reports": Column("Reports beyond"),
    "beyond_share": Column("Beyond neighbours", "%", 2),
    "doubt": Column("Doubt"),
    "likely_azimuth_deg": Column("Likely azimuth", "°"),
    "moved_m": Column("Mast is off by", "m"),
    "likely_x_m": Column("Likely east", "m", 1),
    "likely_y_m": Column("Likely north", "m", 1),
    "miss_deg": Column("Bearings miss by", "°"),
    "mended_miss_deg": Column("If corrected", "°"),
    "range_miss_m": Column("Ranges miss by", "m"),
    "mended_range_miss_m": Column("If corrected", "m"),
    "change_db": Column("Change", "dB", 1),
    "error_db": Column("Standard error", "dB", 1),
    "clear": Column("Beyond chance"),
}


def as_table(sheet: Sheet, origin: Origin | None) -> pa.Table:
    """Rounded, with nulls for what is missing, and with degrees too if the site has an origin."""
    arrays = {}
    for name, values in sheet.items():
        if values.dtype == object:
            arrays[name] = pa.array(values, pa.string())
        elif values.dtype == bool:
            arrays[name] = pa.array(values)
        else:
            decimals = COLUMNS[name].decimals
            rounded = pa.array(values.astype(float).round(decimals), from_pandas=True)
            arrays[name] = rounded if decimals else rounded.cast(pa.int64())
    for prefix in ("", "likely_") if origin else ():
        if origin and f"{prefix}x_m" in sheet:
            degrees = origin.to_degrees(np.column_stack((sheet[f"{prefix}x_m"], sheet[f"{prefix}y_m"]))).round(7)
            for name, values in zip(("lat", "lon"), degrees.T, strict=True):
                arrays[prefix + name] = pa.array(values, mask=~np.isfinite(values))
    return pa.table(arrays)
