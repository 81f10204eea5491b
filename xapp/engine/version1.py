"""All that serves models and tracks of format version 1.

Their memory is of today's kind, and they have no forecaster. Their encoder gave odds over a few hundred regions, which
become an anchor here. It only says where to look, since those models were tuned to locate by the memory alone.
"""

import copy
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from xapp.data.arrays import Ints, read_npz, starts_of
from xapp.data.files.model_folder import ModelFiles
from xapp.data.reports import Reports
from xapp.data.site import Site
from xapp.engine.beams import decoder
from xapp.engine.encoder.anchors import Anchors
from xapp.engine.encoder.geometry import Masts
from xapp.engine.encoder.raw_windows import RawWindows
from xapp.engine.memory.memory import Memory
from xapp.engine.runtime.sessions import Graph
from xapp.engine.tracking.parameters import LOST_SHARE, POOR_SHARE, TrackerParameters
from xapp.engine.tracking.particle_filter.search import SPAN_REPORTS
from xapp.engine.tracks import LEVELS_PER_DB, SLOTS, THINNING, Sizes, Tracks

REGIONS_KEPT = 96
# The encoder is dear. Between the reports at which the tracker checks a track, an anchor this young stands.
LASTS_S = 1.0
FLATTENING = 0.6  # Exponent on the regions' odds.
WINDOWS_AT_ONCE = 64
KEPT_PARTICLES = 256  # Between two reports, as in the release that those models were tuned for.


def parameters_of(stored: ModelFiles, memory: Memory) -> TrackerParameters:
    arrays = _tracker_file(stored)
    return TrackerParameters(
        **{name: arrays[name] for name in TrackerParameters._fields if name in arrays},
        area_m2=len(arrays["spots_m"]) * memory.tiles.grid_m**2,
        interval_s=1.0,
        anchor_weight=0.1,
        anchor_trust=0.0,
        particles=THINNING * KEPT_PARTICLES,
        poor_fit=POOR_SHARE * arrays["typical_fit"],
        lost_fit=LOST_SHARE * arrays["typical_fit"],
    )


def sizes_of(stored: ModelFiles) -> Sizes:
    sizes = stored.description["sizes"]
    regions = min(REGIONS_KEPT, len(_tracker_file(stored)["centres_m"]))
    return Sizes(sizes["max_beams"], regions, sizes["latent"], KEPT_PARTICLES)


class Encoder:
    def __init__(self, stored: ModelFiles, site: Site, device: Literal["cpu", "cuda"]) -> None:
        self._reports, self._temporal, self._anchor = (
            Graph(stored.files[f"{name}.onnx"], device) for name in ("reports", "temporal", "anchor")
        )
        self._regions, self.sizes = _tracker_file(stored), sizes_of(stored)[1:3]
        self._tokens, self._beams, self.masts = stored.description["sizes"]["tokens"], site.beam_count, Masts.of(site)
        self._alone = False

    @property
    def provider(self) -> str:
        return self._temporal.provider

    def alone(self) -> "Encoder":
        """For use with no tracker: it answers every report afresh."""
        encoder = copy.copy(self)
        encoder._alone = True
        return encoder

    def anchors(self, tracks: Tracks, rows: Ints) -> Anchors:
        count, latent = tracks.count[rows], tracks.latent[rows].view(np.float16)
        anchors = Anchors(tracks.anchor[rows, count % 2], np.zeros(len(rows), np.float32), latent)
        elapsed_s = tracks.time_s[rows, (count - 1) % SLOTS] - tracks.time_s[rows, (count - 2) % SLOTS]
        due = np.flatnonzero(
            (count <= SPAN_REPORTS) | (count % SPAN_REPORTS == 0) | (elapsed_s > LASTS_S) | self._alone
        )
        for first in range(0, len(due), WINDOWS_AT_ONCE):
            chosen = due[first : first + WINDOWS_AT_ONCE]
            for values, fresh in zip(anchors, self._consult(tracks, rows[chosen]), strict=True):
                values[chosen] = fresh
        return anchors

    def _consult(self, tracks: Tracks, rows: Ints) -> Anchors:
        windows = RawWindows.of(tracks, rows, self._beams, self._tokens)
        beam, rsrp_dbm = (each.reshape(-1, each.shape[2]) for each in (windows.beam, windows.rsrp_dbm))
        features = self._reports.run(beam=beam, rsrp_dbm=rsrp_dbm)[0].reshape(*windows.elapsed_s.shape, -1)
        latent = self._temporal.run_rows(features=features, elapsed_s=windows.elapsed_s)[0][:, -1]
        log_odds, anchor_m = self._anchor.run_rows(latent=latent)
        # Rounding hides the last bits, in which batches differ, from a tracker that would magnify them.
        odds = np.exp(np.round(FLATTENING * log_odds.clip(min=-40)).astype(float))
        best = np.argsort(-odds, axis=1, kind="stable")[:, : self.sizes[0]]
        share, side_m = np.take_along_axis(odds, best, axis=1), self._regions["side_m"]
        position_m = self._regions["centres_m"][best]
        if self._alone:  # The regions around the encoder's own position make way for it.
            near = np.linalg.norm(position_m - anchor_m[:, None], axis=2) < 2 * side_m
            position_m, share = np.where(near[..., None], anchor_m[:, None], position_m), share ** (1 / FLATTENING)
        return Anchors.around(position_m, share / share.sum(axis=1, keepdims=True), 0.4 * side_m, latent)


class Decoder(decoder.Decoder):
    """It learned each beam's departure from the plain forecast, in that forecast's spreads."""

    def _prepared(self, condition: decoder.Condition) -> tuple[decoder.Gaussian, dict[str, Any]]:
        known = condition.forecast
        above_db, real = known.reported_dbm - self._site.floor_dbm, known.real.astype(np.float32)
        clues = (
            real,
            above_db / 20 - 1,
            np.exp(-(above_db / known.spread_db).clip(min=-1) / 2),
            (np.where(known.real, above_db, -np.inf).max(axis=1, keepdims=True) - above_db) / 10 - 1,
            2 * np.log(known.spread_db / 3),
            known.recent,
            known.recency,
            known.rate,
        )
        given = {"clues": decoder.evened(np.stack(clues, axis=1, dtype=np.float32) * real[:, None]), "cell": known.cell}
        gaussian = decoder.Gaussian(known.rsrp_dbm, known.spread_db, np.zeros((len(real), 1), np.float32), real)
        return gaussian, given | {"embedding": condition.embedding[known.ue]}


def windows_of(packed: Sequence[memoryview], sizes: dict[str, int]) -> Reports:
    """The reports that tracks in Redis hold, oldest first. Their `ue` is their track's place."""
    slot = [
        ("time_s", "<f8"),
        ("estimate", "<f4", 25),
        ("size", "<i2"),
        ("features", "<i2", (sizes["features"],)),
        ("beam", "<i2", (sizes["max_beams"],)),
        ("level", "<i2", (sizes["max_beams"],)),
    ]
    head = [("key", "<i8"), ("count", "<i8"), ("marks", "<i8", 2), ("latent", "<i2", (sizes["latent"],))]
    records = np.frombuffer(b"".join(packed), np.dtype([*head, ("cloud", "<f4", (256, 7)), ("slots", slot, 33)]))
    numbers = records["count"][:, None] + np.arange(-33, 0)
    ue = np.nonzero(numbers >= 0)[0]
    slots = records["slots"][ue, numbers[numbers >= 0] % 33]
    held = np.arange(sizes["max_beams"]) < slots["size"][:, None]
    rsrp_dbm = slots["level"][held].astype(np.float32) / LEVELS_PER_DB
    return Reports(
        (), ue, slots["time_s"].copy(), starts_of(slots["size"]), slots["beam"][held].astype(np.int32), rsrp_dbm
    )


def _tracker_file(stored: ModelFiles) -> dict[str, Any]:
    return read_npz(stored.files["tracker.npz"])
