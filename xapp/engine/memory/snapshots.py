"""The memory as an .npz file, for a model folder, the state folder and Redis.

Links are sorted by tile and cell, with the site-wide ones last. Layers are float16, which keeps RSRP to a sixteenth
of a dB. If every tile holds every cell, the links go unlisted and a layer has one row a tile, as in format version 1.
"""

import io
from dataclasses import fields
from typing import Any

import numpy as np

from xapp.data.site import Site
from xapp.engine.memory.drift import Drift
from xapp.engine.memory.layers import OF_ENTRIES, OF_TILES, Layers
from xapp.engine.memory.links import Links, make_links
from xapp.engine.memory.tiles import Tiles, make_tiles


def write(site: Site, tiles: Tiles, links: Links, layers: Layers, drift: Drift, compress: bool) -> bytes:
    rows, cells = len(tiles.ij) + 1, len(site.cells)
    order = np.argsort(links.tile.astype(np.int64) % rows * cells + links.cell, kind="stable")
    entries = links.entries(order)
    arrays: dict[str, Any] = {name: getattr(layers, name).astype(np.float16)[entries] for name in OF_ENTRIES}
    arrays["visits"] = layers.visits.astype(np.float16)[order]
    if site.reporting == "probed":
        del arrays["expected_dbm"]  # It is the mean.
    if len(order) == rows * cells:
        arrays = {name: values.reshape(rows, -1) for name, values in arrays.items()}
    else:
        arrays["cells_on_tile"] = np.bincount(links.tile[cells:], minlength=rows - 1).astype(np.int16)
        arrays["cell"] = links.cell[order[:-cells]].astype(np.int16)
    arrays |= {name: getattr(layers, name).astype(np.float16) for name in OF_TILES}
    arrays |= {f"drift_{name}": values for name, values in drift.arrays().items()}
    content = io.BytesIO()
    (np.savez_compressed if compress else np.savez)(content, grid_m=tiles.grid_m, ij=tiles.ij, **arrays)
    return content.getvalue()


def read(site: Site, content: bytes) -> tuple[Tiles, Links, Layers, Drift]:
    arrays, cells = np.load(io.BytesIO(content)), len(site.cells)
    tiles = make_tiles(float(arrays["grid_m"]), arrays["ij"])
    if "cell" in arrays:
        tile, cell = np.repeat(np.arange(len(tiles.ij)), arrays["cells_on_tile"]), arrays["cell"]
    else:
        tile, cell = np.divmod(np.arange(len(tiles.ij) * cells), cells)
    stored = {name: arrays[name].astype(np.float32) for name in OF_TILES}
    for name, site_wide in (*((name, site.beam_count) for name in OF_ENTRIES), ("visits", cells)):
        values = arrays[name if name in arrays else "mean_dbm"].ravel()
        stored[name] = np.concatenate((values[-site_wide:], values[:-site_wide]), dtype=np.float32)
    links = make_links(site.first_beam, tile, cell, len(tiles.ij))
    if len(stored["rate"]) != links.entry_count:
        raise ValueError("its layers do not fit the site's cells")
    drift = Drift(**{field.name: arrays[f"drift_{field.name}"] for field in fields(Drift)})
    return tiles, links, Layers(**stored), drift
