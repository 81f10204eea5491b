"""A dry run of a model. It compiles every kernel before a report has to wait for that, and shows up a broken model."""

import numpy as np

from xapp.data.errors import InputError
from xapp.data.reports import Reports
from xapp.engine import track_bytes
from xapp.engine.beams.advice import Choices
from xapp.engine.engine import Engine
from xapp.engine.memory.evidence import Evidence
from xapp.engine.memory.layers import OF_ENTRIES, OF_TILES, Layers
from xapp.engine.memory.learning import Learner
from xapp.engine.memory.links import make_links
from xapp.engine.memory.memory import Memory
from xapp.engine.memory.tiles import make_tiles
from xapp.engine.offline import Question, locate
from xapp.engine.tracking.particle_filter.search import SPAN_REPORTS


def warm_up(engine: Engine) -> None:
    """Track one made-up UE that stands on the busiest tile, and learn from it into a memory of that tile alone."""
    memory, count = engine.memory, 2 * SPAN_REPORTS + 2
    tile = int(memory.layers.traffic[:-1].sum(axis=1).argmax())
    here_m, layers = memory.tiles.centres_m[[tile]], memory.layers
    beam = np.tile(np.argsort(-memory.at(layers.rate, here_m)[0])[:4], count)
    time_s = np.repeat(0.2 * np.arange(count), len(beam) // count)
    rsrp_dbm = np.nan_to_num(memory.at(layers.mean_dbm, here_m)[0, beam]).clip(-150, -40)
    reports = Reports.from_rows(["warm-up"], np.zeros(len(beam), int), time_s, beam, rsrp_dbm)
    first = reports.take(np.arange(2))
    found = locate(engine, reports, Question()).estimates
    sampled_dbm = locate(engine, first, Question(beams="diffusion", ahead_s=0.5)).rsrp_dbm
    assert sampled_dbm is not None
    if not all(np.isfinite(values).all() for values in (found.motion, sampled_dbm[:, beam], *layers)):
        raise InputError("the model gives answers that are not numbers; train it again")
    motion = np.full((count, 4), [*here_m[0], 1, 0], np.float32)
    latent = np.zeros((count, engine.model.sizes.latent), np.float16)
    evidence = Evidence(
        reports.ue, reports.time_s, motion, reports.sizes, reports.beam, reports.rsrp_dbm, motion[:, :2], latent
    )
    tracks = engine.track_format.new(reports.ue_ids)
    for step in engine.tracker.steps(tracks, first):
        Choices.of(engine.look_ahead(tracks, step.rows, 0.0)[1])
        track_bytes.unpack(tracks, step.rows, track_bytes.pack(tracks, step.rows))
    Learner(_one_tile_of(memory, tile)).learn(evidence)


def _one_tile_of(memory: Memory, tile: int) -> Memory:
    """With only the site-wide links."""
    site, layers, none = memory.site, memory.layers, np.zeros(0, np.int64)
    layers = Layers(
        **{name: getattr(layers, name)[: site.beam_count].copy() for name in OF_ENTRIES},
        visits=layers.visits[: len(site.cells)].copy(),
        **{name: getattr(layers, name)[[tile, -1]] for name in OF_TILES},
    )
    tiles = make_tiles(memory.tiles.grid_m, memory.tiles.ij[[tile]])
    return Memory(site, tiles, make_links(site.first_beam, none, none, 1), layers)
