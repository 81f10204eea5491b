"""Everything that is kept of a UE between two reports."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.data.reports import MOST_RANGES, Aiding, Reports

SLOTS = 33  # The window: the reports that a track holds, and that the encoder reads.
# Of the particles that weigh a report, one in THINNING is kept for the next.
MOST_PARTICLES, THINNING = 256, 2
MOST_KEPT = MOST_PARTICLES // THINNING
LEVELS_PER_DB = 100

X, Y, VX, VY, OFFSET, WEIGHT = range(6)  # Columns of a particle.
# Columns of one component of an anchor: its share, its centre, and its scale matrix in m².
SHARE, AT_X, AT_Y, XX, XY, YY = range(6)


class Tracks(NamedTuple):
    """The state of many UEs. Report number `n` of a track lies in slot `n % SLOTS`, or at `n % 2`."""

    key: Ints  # [ue], seeds the UE's random numbers
    count: Ints  # type: ignore[assignment]  # [ue], reports since the track started
    latent: Ints  # [ue, latent], the bits of the encoder's newest float16 vector; never stored

    # The window.
    time_s: Floats  # [ue, slot]
    size: Ints  # [ue, slot]
    beam: Ints  # [ue, slot, entry], rising
    level: Ints  # [ue, slot, entry], RSRP times LEVELS_PER_DB
    range_cell: Ints  # [ue, slot, range], as in `Aiding`
    range_m: Floats  # [ue, slot, range]
    cue_m: Floats  # [ue, slot, (x, y, sigma)], the report's own
    motion: Floats  # [ue, slot, (x, y, vx, vy)]
    fit: Floats  # [ue, slot], log-likelihood of the report on this track over that of "anywhere"

    # The filter's state. Only that of the newest two reports is stored, and may be read.
    anchor: Floats  # [ue, 2, component, column]
    particles: Ints  # [ue, 2, particle, column], one byte each
    particle_scale: Floats  # [ue, 2, column, (the value of 0, the step)]
    kept: Ints  # [ue, slot], how many particles there are
    carried_cue_m: Floats  # [ue, slot, (x, y, sigma)], what all cues so far say of the position now
    covariance: Floats  # [ue, slot, 4, 4]
    radius95_m: Floats  # [ue, slot]
    indoor: Floats  # [ue, slot], the probability
    anchor_share: Floats  # [ue, slot], of the position, beside that of the particles
    settled: Floats  # [ue, slot], over how many earlier reports the position is averaged
    recent_fit: Floats  # [ue, slot], the fit over the last few reports, for each beam
    offset_db: Floats  # [ue, slot]
    offset_variance: Floats  # [ue, slot]


class Sizes(NamedTuple):
    max_beams: int  # Of a report, that a window holds.
    components: int  # Of an anchor.
    latent: int
    particles: int = MOST_KEPT  # That a track has room for.


class TrackFormat:
    """Makes the tracks of one model. With no `particles`, they serve the encoder alone."""

    def __init__(self, max_beams: int, components: int = 1, latent: int = 0, particles: int = MOST_KEPT) -> None:
        number = ("<f4", (SLOTS,))
        self.fields: dict[str, tuple[str, tuple[int, ...]]] = dict.fromkeys(Tracks._fields, number) | {
            "key": ("<i8", ()),
            "count": ("<i8", ()),
            "latent": ("<i2", (latent,)),
            "time_s": ("<f8", (SLOTS,)),
            "size": ("<i2", (SLOTS,)),
            "beam": ("<i2", (SLOTS, max_beams)),
            "level": ("<i2", (SLOTS, max_beams)),
            "range_cell": ("<i2", (SLOTS, MOST_RANGES)),
            "range_m": ("<f4", (SLOTS, MOST_RANGES)),
            "cue_m": ("<f4", (SLOTS, 3)),
            "motion": ("<f4", (SLOTS, 4)),
            "anchor": ("<f4", (2, components, 6)),
            "particles": ("u1", (2, particles, WEIGHT)),
            "particle_scale": ("<f4", (2, WEIGHT, 2)),
            "kept": ("<i2", (SLOTS,)),
            "carried_cue_m": ("<f4", (SLOTS, 3)),
            "covariance": ("<f4", (SLOTS, 4, 4)),
        }

    @property
    def size_bytes(self) -> int:
        """Of one track in a replica's own memory."""
        return sum(values.nbytes for values in self.blank(1))

    def blank(self, count: int) -> Tracks:
        """Room for tracks that belong to no UE yet."""
        return Tracks._make(np.zeros((count, *shape), kind) for kind, shape in self.fields.values())

    def new(self, ue_ids: Sequence[str]) -> Tracks:
        tracks = self.blank(len(ue_ids))
        start_tracks(tracks, np.arange(len(ue_ids)), ue_ids)
        return tracks


def start_tracks(tracks: Tracks, rows: Ints, ue_ids: Sequence[str]) -> None:
    """Make these rows the empty tracks of these UEs."""
    digests = b"".join(hashlib.blake2b(ue.encode(), digest_size=8).digest() for ue in ue_ids)
    tracks.key[rows], tracks.count[rows] = np.frombuffer(digests, "<i8"), 0


def newest_slots(tracks: Tracks, rows: Ints) -> Ints:
    return (tracks.count[rows] - 1) % SLOTS


def newest_seeds(tracks: Tracks, rows: Ints) -> Ints:
    """Random seeds, keyed by UE and report time."""
    return np.asarray(
        tracks.key[rows] + np.round(tracks.time_s[rows, newest_slots(tracks, rows)] * 1000).astype(np.int64)
    )


def window_reports(tracks: Tracks, rows: Ints, slots: Ints, ue_ids: Sequence[str] = ()) -> Reports:
    """The reports in the given slots. Their `ue` is their track's row."""
    sizes = tracks.size[rows, slots].astype(np.int64)
    held = np.arange(tracks.beam.shape[2]) < sizes[:, None]
    return Reports(
        ue_ids,
        rows,
        tracks.time_s[rows, slots],
        np.concatenate(([0], np.cumsum(sizes))),
        tracks.beam[rows, slots][held].astype(np.int32),
        tracks.level[rows, slots][held].astype(np.float32) / LEVELS_PER_DB,
        Aiding(tracks.range_cell[rows, slots], tracks.range_m[rows, slots], tracks.cue_m[rows, slots]),
    )


def window_of(tracks: Tracks, rows: Ints, ue_ids: Sequence[str] = (), last: int = SLOTS) -> Reports:
    """The reports that some tracks hold, or the `last` few of them, oldest first."""
    numbers = tracks.count[rows, None] + np.arange(-last, 0)
    return window_reports(tracks, np.repeat(rows, (numbers >= 0).sum(axis=1)), numbers[numbers >= 0] % SLOTS, ue_ids)
