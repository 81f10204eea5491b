"""Training from start to end."""

import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch
from scipy import sparse
from scipy.spatial import KDTree

from xapp.data.arrays import Floats
from xapp.data.errors import InputError
from xapp.data.files.model_folder import check_destination
from xapp.data.files.site_folder import SiteData
from xapp.data.site import Site
from xapp.engine.encoder.encoder import Encoder
from xapp.engine.memory.layers import Layers
from xapp.engine.memory.learning import HORIZON, TRAINED_WORTH
from xapp.engine.memory.memory import Memory
from xapp.engine.memory.tiles import tile_at
from xapp.engine.model import ENCODER, ENCODER_TABLES, Model
from xapp.engine.runtime.allocator import keep_freed_memory
from xapp.engine.runtime.sessions import Device
from xapp.engine.tracks import Sizes
from xapp.networks.presets import PRESETS, Preset
from xapp.training.beams import train_beam_networks
from xapp.training.checkpoints import Checkpoints
from xapp.training.drives import Drives
from xapp.training.localization.cell_records import mend_cell_records
from xapp.training.localization.first_positions import Start, find_ground
from xapp.training.mapping.fold_maps import FoldMaps
from xapp.training.mapping.memories import expected_layer
from xapp.training.networks.encoder_trainer import EncoderTrainer
from xapp.training.networks.windows import Windows
from xapp.training.self_localization.encoder_first import encoder_first
from xapp.training.self_localization.map_first import map_first
from xapp.training.self_localization.run import PLACING, Localized, Progress, Run

log = logging.getLogger(__name__)

LEAST_REPORTS = 50
EMBEDDED_REPORTS = 60_000  # Whose latent vectors give the tiles their first embeddings.
LEAST_TILES_ACROSS = 4
# Layers are rounded to these steps, far below their own error, so that the model folder compresses well.
STORED_STEPS = {
    "mean_dbm": 1 / 4,
    "expected_dbm": 1 / 4,
    "spread_db": 1 / 16,
    "rate": 1 / 512,
    "weight": 1 / 16,
    "embedding": 1 / 8,
}


@dataclass(frozen=True)
class Plan:
    preset: Preset = PRESETS["compact"]
    seed: int = 0
    effort: float = 1.0  # Scales the networks' training steps and, under 1, the work of placing the reports.


def train(
    data: SiteData,
    out: Path,
    plan: Plan,
    device: Device = "auto",
    progress: Progress = lambda stage, done: None,
    approve: Callable[[Model], bool] = lambda model: True,
) -> Model | None:
    """Train, and write the model folder if it is approved. A run that was killed goes on from its checkpoints."""
    check_destination(out)
    torch_device = _torch_device(device)
    keep_freed_memory()
    checkpoints = Checkpoints(out.resolve().with_name(out.resolve().name + ".checkpoints"), data, repr(plan))

    trainer = EncoderTrainer(plan.preset, plan.seed, plan.effort, torch_device, checkpoints)
    localized = self_localize(data, trainer, progress)
    maps, encoder = localized.maps, localized.trained.encoder
    embedding = _embedding_layer(maps, encoder)
    for memory in (maps.memory, *maps.memory_without.values()):
        memory.layers = memory.layers._replace(embedding=embedding)

    graphs = train_beam_networks(
        maps,
        localized.drives,
        encoder,
        localized.parameters,
        trainer,
        lambda stage, done: progress(stage, 0.9 + done / 10),
    )

    record = {
        "preset": plan.preset.name,
        "seed": plan.seed,
        "effort": plan.effort,
        "reports": len(data.reports),
        "share_of_reports": data.share,
        "cues": len(data.cues),
        "check": asdict(localized.check),
    }
    model = _assemble(data.site, localized, graphs, record)
    if approved := approve(model):
        model.save(out)
    checkpoints.discard()
    return Model.load(out) if approved else None


def self_localize(data: SiteData, trainer: EncoderTrainer, progress: Progress = lambda stage, done: None) -> Localized:
    """Place every training report, train the encoder, and draw the final maps."""
    if len(data.reports) < LEAST_REPORTS:
        raise InputError(
            f"{len(data.reports)} reports are too few to learn a map from; at least {LEAST_REPORTS} are needed"
        )
    progress(PLACING, 0.0)
    drives = Drives.of(data.reports, data.cues)
    if len(drives.follows) < len(data.reports) / 4 and len(drives.cues) < LEAST_REPORTS:
        raise InputError(
            "most reports stand alone, and few have a cue: a map needs runs of reports from one UE, "
            "under 30 s apart. Is time_s in seconds?"
        )
    if len(np.unique(data.reports.beam)) == 1:
        raise InputError(
            "all reports are of one beam of one cell, whose level is the same in many places. "
            "A map needs reports of several cells or beams"
        )
    start = find_ground(data.site, drives)
    site = data.site.model_copy(update={"grid_m": start.grid_m})
    if data.site.grid_m is None:
        log.info("Worked out from the data: grid_m = %g", start.grid_m)
    cued_m = np.where(start.near_cues[:, None], start.cued.position_m, np.nan)
    if (mended := mend_cell_records(site, drives.reports, start.keyframes, cued_m)) != site:
        site, start = mended, find_ground(mended, drives)
    _check_extent(start)
    return (map_first if start.well_cued else encoder_first)(Run(site, drives, start, trainer, progress))


def _check_extent(start: Start) -> None:
    across_m = float(np.hypot(*np.ptp(np.quantile(start.guess_m, (0.01, 0.99), axis=0), axis=0)))
    if across_m < LEAST_TILES_ACROSS * start.grid_m:
        raise InputError(
            f"all reports seem to come from one spot, {across_m:.1f} m across, so there is no map to learn. It needs "
            "cues from several places: check that they are not one frozen fix, and that x_m and y_m are in metres"
        )


def _embedding_layer(maps: FoldMaps, encoder: Encoder) -> Floats:
    """Each tile's mean latent vector. A tile with no report takes its neighbour's. Shape: [tile + 1, latent]."""
    drives, tiles = maps.drives, maps.memory.tiles
    rows, windows = (
        np.arange(len(drives.reports))[:: len(drives.reports) // EMBEDDED_REPORTS + 1],
        Windows(drives, maps.memory.site),
    )
    latent = windows.anchors(encoder, rows).latent
    visited, tile = np.unique(tile_at(tiles, maps.placement.position_m[rows]), return_inverse=True)
    means = sparse.csr_array((1 / np.bincount(tile)[tile], (tile, np.arange(len(tile))))) @ latent
    embedding = means[KDTree(tiles.ij[visited]).query(tiles.ij)[1]]
    return np.concatenate((embedding, embedding.mean(axis=0, keepdims=True))).astype(np.float32)


def _assemble(recorded: Site, localized: Localized, graphs: dict[str, bytes], record: dict[str, object]) -> Model:
    """The model's site keeps the cell table as it was given. What training made of it is in the encoder's tables."""
    maps, encoder = localized.maps, localized.trained.encoder
    layers, site = maps.memory.layers._asdict(), recorded.model_copy(update={"grid_m": maps.memory.tiles.grid_m})
    if site.reporting == "strongest":
        layers["expected_dbm"] = expected_layer(maps.memory, maps.drives, maps.placement, maps.smoothness)
    layers |= {name: np.minimum(TRAINED_WORTH * layers[name], HORIZON) for name in ("weight", "visits")}
    layers |= {name: np.round(layers[name] / step) * np.float32(step) for name, step in STORED_STEPS.items()}
    memory = Memory(site, maps.memory.tiles, maps.memory.links, Layers(**layers))
    files = {
        ENCODER: localized.trained.graph,
        ENCODER_TABLES: encoder.tables.to_bytes(),
        **graphs,
    }
    parameters = localized.parameters._replace(extent_m=maps.parameters.extent_m)
    return Model.of_parts(memory, parameters, Sizes(maps.max_beams, *encoder.sizes), files, record)


def _torch_device(device: Device) -> torch.device:
    if device == "cuda" and not torch.cuda.is_available():
        raise InputError(
            "--device cuda: torch finds no CUDA device. Install a CUDA build of torch, or use --device auto"
        )
    chosen = torch.device("cuda" if device != "cpu" and torch.cuda.is_available() else "cpu")
    log.info("Training on %s", "CUDA" if chosen.type == "cuda" else "the CPU")
    return chosen
