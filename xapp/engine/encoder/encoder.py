"""The encoder on ONNX Runtime: an anchor for every report, from the window that ends in it."""

import copy
import io
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

from xapp.data.arrays import Floats, Ints, read_npz
from xapp.engine.encoder.anchors import Anchors
from xapp.engine.encoder.features import Tokens, tokens_of
from xapp.engine.encoder.fingerprints import Fingerprints, likeness
from xapp.engine.encoder.geometry import Geometry, Masts, Units
from xapp.engine.encoder.places import KEPT, Places
from xapp.engine.encoder.raw_windows import RawWindows
from xapp.engine.runtime.sessions import Graph
from xapp.engine.tracks import AT_X, AT_Y, SHARE, XX, Tracks

WINDOWS_AT_ONCE = 128  # More spill out of a CPU's cache.
# With full caution, the network's components are this much wider, and the places get this share.
CAUTIOUS_WIDENING, CAUTIOUS_ON_PLACES = 2.5, 0.9


@dataclass(frozen=True)
class EncoderTables:
    """What the encoder knows of single cells and places. The network itself is the same size on every site."""

    geometry: Geometry
    vectors: Floats  # [cell, vector]
    places: Places
    finds_indoor: bool  # Whether training saw indoor UEs.
    reads_ranges: bool  # Whether training saw ranges. If not, they are left to the tracker.
    raw_tokens: int  # With the paper's parts, how many beams of a report those read; else 0.
    caution: float = 0.0  # From 0 to 1: how far to go by the fingerprints, and not by the network's own sureness.

    def to_bytes(self) -> bytes:
        geometry, places, content = self.geometry, self.places, io.BytesIO()
        arrays: dict[str, Any] = geometry.masts._asdict() | geometry.units._asdict() | places.fingerprints._asdict()
        arrays |= {"footprints": geometry.footprints, "tokens": geometry.tokens, "vectors": self.vectors}
        arrays |= {"spacing_m": places.spacing_m, "centres_m": places.centres_m, "keys": places.keys.astype(np.float16)}
        np.savez_compressed(
            content,
            **arrays,
            finds_indoor=self.finds_indoor,
            reads_ranges=self.reads_ranges,
            raw_tokens=self.raw_tokens,
            caution=self.caution,
        )
        return content.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "EncoderTables":
        stored = read_npz(content)
        masts, units = Masts._make(map(stored.get, Masts._fields)), Units._make(map(stored.get, Units._fields))
        return cls(
            Geometry(masts, stored["footprints"], units, stored["tokens"]),
            stored["vectors"],
            Places(
                stored["spacing_m"],
                stored["centres_m"],
                stored["keys"].astype(np.float32),
                Fingerprints._make(map(stored.get, Fingerprints._fields)),
            ),
            stored["finds_indoor"],
            stored["reads_ranges"],
            stored["raw_tokens"],
            stored["caution"],
        )


class Encoder:
    def __init__(self, graph: bytes, tables: EncoderTables, device: Literal["cpu", "cuda"]) -> None:
        self._graph, self.tables = Graph(graph, device), tables
        self.masts = tables.geometry.masts
        self.sizes = (self._graph.output_width("components") + KEPT, self._graph.output_width("latent"))

    @property
    def provider(self) -> str:
        return self._graph.provider

    def with_caution(self, caution: float) -> "Encoder":
        encoder = copy.copy(self)
        encoder.tables = replace(self.tables, caution=caution)
        return encoder

    def alone(self) -> "Encoder":
        """For use with no tracker."""
        return self

    def anchors(self, tracks: Tracks, rows: Ints) -> Anchors:
        pieces = [self._anchors(tracks, rows[at : at + WINDOWS_AT_ONCE]) for at in range(0, len(rows), WINDOWS_AT_ONCE)]
        return pieces[0] if len(pieces) == 1 else Anchors._make(map(np.concatenate, zip(*pieces, strict=True)))

    def _anchors(self, tracks: Tracks, rows: Ints) -> Anchors:
        tables = self.tables
        if not tables.reads_ranges:
            tracks = tracks._replace(range_cell=np.empty((*tracks.size.shape, 0), np.int16))
        tokens = tokens_of(tracks, rows, tables.geometry, np.zeros(len(rows), np.int64))
        inputs = network_inputs(tokens, tracks, rows, tables.geometry, tables.raw_tokens)
        components, logits, query, latent = self._graph.run_rows(**inputs, vectors=tables.vectors[tokens.cell])
        indoor, on_places = expit(np.ascontiguousarray(logits.T, float))
        indoor *= tables.finds_indoor
        mixture = in_metres(components, tokens.origin_m, tables.geometry.units)
        _temper(tables.caution * (1 - indoor), mixture, query, on_places)
        on_places *= 1 - indoor
        (near, density), beams = tables.places.likely(mixture, on_places), len(self.masts.cell_of_beam)
        alike = likeness(tables.places.fingerprints, beams, tracks, rows, near, np.full(len(rows), -1))
        odds = density * np.exp((query[:, -1:] * alike).clip(-80, 80))
        mixture = tables.places.sharpened(mixture, near, odds, query, on_places)
        return Anchors(mixture, indoor.astype(np.float32), latent)


def _temper(caution: Floats, mixture: Floats, query: Floats, on_places: Floats) -> None:
    """An encoder that had few drives to learn from knows them too well, and is too sure of itself on others."""
    mixture[..., XX:] *= (1 + (CAUTIOUS_WIDENING - 1) * caution[:, None, None]) ** 2
    query[:, :-1] *= 1 - caution[:, None] / 2
    query[:, -1] += caution * (1 - query[:, -1])
    on_places += caution * (CAUTIOUS_ON_PLACES - on_places)


def network_inputs(
    tokens: Tokens, tracks: Tracks, rows: Ints, geometry: Geometry, raw_tokens: int
) -> dict[str, NDArray[Any]]:
    """All but the cells' vectors, which training learns."""
    inputs = {
        "features": tokens.features,
        "frame": tokens.frame,
        "points": tokens.points,
        "present": (tokens.cell >= 0).astype(np.float32),
    }
    if raw_tokens:
        inputs |= RawWindows.of(tracks, rows, int(geometry.masts.first_beam[-1]), raw_tokens)._asdict()
    return inputs


def in_metres(components: Floats, origin_m: Floats, units: Units) -> Floats:
    """The network's components, which have logits and count from the tokens' origin, as a mixture."""
    mixture = components.astype(float)
    mixture[..., SHARE] = softmax(mixture[..., SHARE], axis=1)
    mixture[..., AT_X : AT_Y + 1] = mixture[..., AT_X : AT_Y + 1] * units.length_m + origin_m[:, None]
    mixture[..., XX:] *= units.length_m**2
    return mixture.astype(np.float32)
