"""Tracks as bytes, holding only what the next report needs.

    head | state at the newest report | state at the one before | the window's reports, oldest first

All but the head are pieces. A piece is made of 16-bit words: its own length in them, a few counts, and then its
fields, each only as long as its count says. So one more report adds two pieces, and no other piece changes.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Ints, as_bytes, ranges, starts_of
from xapp.engine.runtime.kernels import kernel, step
from xapp.engine.tracks import SLOTS, WEIGHT, Tracks

HEAD = np.dtype([("key", "<i8"), ("count", "<i8"), ("before_s", "<f8")])
WORD_BYTES = 2
_OPENING_WORDS = 4  # The length, and three counts.
_WHOLE = 0  # In place of a count, for a field that is always stored whole.
# Each field's count, and its words for each of that.
_REPORT = {
    **dict.fromkeys(("time_s", "size", "motion", "fit"), (_WHOLE, 0)),
    "beam": (1, 1),
    "level": (1, 1),
    "range_cell": (2, 1),
    "range_m": (2, 2),
    "cue_m": (3, 6),
}
_STATE = {
    **dict.fromkeys(Tracks._fields[Tracks._fields.index("anchor") :], (_WHOLE, 0)),
    "particles": (1, WEIGHT),  # They are counted in pairs.
}


class _Fields(NamedTuple):
    words: tuple[Ints, ...]  # Each [ue, slot or 2, word]
    rule: Ints  # [field, (count, words for each)]

    @classmethod
    def of(cls, tracks: Tracks, rules: dict[str, tuple[int, int]]) -> "_Fields":
        arrays = (getattr(tracks, name) for name in rules)
        return cls(
            tuple(each.reshape(*each.shape[:2], -1).view(np.uint16) for each in arrays), np.array([*rules.values()])
        )


class Increments(NamedTuple):
    """What one more report changes in each of some tracks."""

    start: list[bytes]  # The head and the newest state.
    report: list[bytes]
    drops_oldest: list[bool]


def pack(tracks: Tracks, rows: Ints) -> list[bytes]:
    count = tracks.count[rows]
    held = np.minimum(count, SLOTS)
    states = _states(
        tracks, rows.repeat(2), (count[:, None] - (1, 2)).clip(min=0).ravel(), 2 * np.arange(len(rows) + 1)
    )
    windows = _reports(tracks, rows.repeat(held), ranges(count - held, held), starts_of(held))
    return [b"".join(parts) for parts in zip(_heads(tracks, rows), states, windows, strict=True)]


def pack_increments(tracks: Tracks, rows: Ints) -> Increments:
    newest, each = tracks.count[rows] - 1, np.arange(len(rows) + 1)
    starts = map(bytes.__add__, _heads(tracks, rows), _states(tracks, rows, newest, each))
    return Increments(list(starts), _reports(tracks, rows, newest, each), (newest >= SLOTS).tolist())


def unpack(tracks: Tracks, rows: Ints, packed: Sequence[bytes | memoryview]) -> None:
    """Put what `pack` gave into these rows."""
    heads = np.frombuffer(b"".join(each[: HEAD.itemsize] for each in packed), HEAD)
    tracks.key[rows], tracks.count[rows] = heads["key"], heads["count"]
    tracks.time_s[rows, (heads["count"] - 2) % SLOTS] = heads["before_s"]
    tracks.range_cell[rows], tracks.cue_m[rows] = -1, np.nan
    words = np.frombuffer(bytearray().join(packed), np.uint16)
    start = starts_of(np.array([len(each) // WORD_BYTES for each in packed], np.int64))
    at = _read(
        _Fields.of(tracks, _STATE),
        words,
        start[:-1] + HEAD.itemsize // WORD_BYTES,
        start[1:],
        rows,
        (heads["count"][:, None] - (1, 2)).clip(min=0),
    )
    _read(_Fields.of(tracks, _REPORT), words, at, start[1:], rows, heads["count"][:, None] + np.arange(-SLOTS, 0))


def _heads(tracks: Tracks, rows: Ints) -> list[bytes]:
    heads = np.empty(len(rows), HEAD)
    heads["key"], heads["count"] = tracks.key[rows], tracks.count[rows]
    heads["before_s"] = tracks.time_s[rows, (heads["count"] - 2) % SLOTS]
    return as_bytes(heads)


def _states(tracks: Tracks, rows: Ints, numbers: Ints, groups: Ints) -> list[bytes]:
    counts = np.zeros((len(rows), _OPENING_WORDS), np.int64)
    counts[:, 1] = tracks.kept[rows, numbers % SLOTS] // 2
    return _pieces(_Fields.of(tracks, _STATE), rows, numbers, counts, groups)


def _reports(tracks: Tracks, rows: Ints, numbers: Ints, groups: Ints) -> list[bytes]:
    slots, counts = (rows, numbers % SLOTS), np.zeros((len(rows), _OPENING_WORDS), np.int64)
    counts[:, 1], counts[:, 2] = tracks.size[slots], (tracks.range_cell[slots] >= 0).sum(axis=1)
    counts[:, 3] = np.isfinite(tracks.cue_m[slots][:, 0])
    return _pieces(_Fields.of(tracks, _REPORT), rows, numbers, counts, groups)


def _pieces(fields: _Fields, rows: Ints, numbers: Ints, counts: Ints, groups: Ints) -> list[bytes]:
    """The pieces of some reports, joined from each place in `groups` to the next."""
    words, start = _write(fields, rows, numbers, counts)
    content, edges = words.tobytes(), (WORD_BYTES * start[groups]).tolist()
    return [content[first:end] for first, end in pairwise(edges)]


@kernel
def _write(fields: _Fields, rows: Ints, numbers: Ints, counts: Ints) -> tuple[Ints, Ints]:
    start = np.zeros(len(rows) + 1, np.int64)
    for piece in range(len(rows)):
        start[piece + 1] = start[piece] + _OPENING_WORDS
        for field in range(len(fields.rule)):
            start[piece + 1] += _length(fields, field, counts[piece, fields.rule[field, 0]])
    words = np.empty(start[-1], np.uint16)
    for piece in range(len(rows)):
        for place in range(_OPENING_WORDS):
            words[start[piece] + place] = counts[piece, place] if place else start[piece + 1] - start[piece]
        _copy(fields, rows[piece], numbers[piece], words[start[piece] : start[piece + 1]], True)
    return words, start


@kernel
def _read(fields: _Fields, words: Ints, start: Ints, end: Ints, rows: Ints, numbers: Ints) -> Ints:
    """For each track, one piece for each of its `numbers` that is not negative. Returns where they end."""
    at = start.copy()
    for track, row in enumerate(rows):
        for number in numbers[track]:
            if number >= 0 and at[track] + _OPENING_WORDS <= end[track]:
                _copy(fields, row, number, words[at[track] : min(at[track] + words[at[track]], end[track])], False)
                at[track] += words[at[track]]
    return at


@step
def _copy(fields: _Fields, row: int, number: int, piece: Ints, writing: bool) -> None:
    at = _OPENING_WORDS
    for field in range(len(fields.rule) if len(piece) > at else 0):
        own = fields.words[field][row, number % fields.words[field].shape[1]]
        part = piece[at : at + _length(fields, field, piece[fields.rule[field, 0]])]
        source, target = (own, part) if writing else (part, own)
        for word in range(len(part)):
            target[word] = source[word]
        at += len(part)


@step
def _length(fields: _Fields, field: int, count: int) -> int:
    whole = fields.words[field].shape[2]
    return int(whole if fields.rule[field, 0] == _WHOLE else min(count * fields.rule[field, 1], whole))
