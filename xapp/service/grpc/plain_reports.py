"""The usual reports of an indication, read from its bytes straight into columns.

Reading each beam through the protobuf library costs half as much as tracking its report does. A plain report has
an id, a time, beams, and perhaps ranges and a previous id, all within their limits. Any other is left to the library,
which must also have parsed the message first: that checks its form.
"""

from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.reports import MAX_RANGE_M, MAX_TIME_S, MOST_RANGES
from xapp.engine.runtime.kernels import inlined, kernel, step
from xapp.service.core.ingest.submissions import PlainReports
from xapp.service.settings import Settings

# Field numbers and wire types of ingest.proto, as the first byte of a field has them.
_REPORT, _UE, _TIME, _BEAM, _RANGE, _PREVIOUS_UE = 0x1A, 0x0A, 0x11, 0x1A, 0x52, 0x5A
_CELL, _BEAM_NUMBER, _RSRP, _RANGE_M = 0x0A, 0x10, 0x1D, 0x15
_VARINT, _FIXED64, _BYTES, _FIXED32 = 0, 1, 2, 5
_CELL_SLOTS = 4096  # Of the table that finds a cell's name again. Names that collide are listed twice.
# Columns of a report: whether it is plain, its beams and ranges, and the spans of its two ids.
_PLAIN, _BEAMS, _RANGES, _UE_AT, _UE_END, _PREVIOUS_AT, _PREVIOUS_END = range(7)


class _Items(NamedTuple):
    """Beams or ranges."""

    cell: Ints  # [item], a place in the names
    number: Ints  # [item], of a beam
    bits: Ints  # [item], of its float


class _Names(NamedTuple):
    span: Ints  # [name, (first byte, end)]
    slot: Ints  # [_CELL_SLOTS], a name's place
    count: Ints  # type: ignore[assignment]  # [1]


class Scan:
    """One indication. `plain` [report] says which of its reports `reports` can give."""

    def __init__(self, content: bytes, count: int, settings: Settings) -> None:
        most = len(content) // 2  # An item takes two bytes at least.
        table, time_bits = np.zeros((count, 7), np.int64), np.zeros(count, np.uint64)
        self._beams, self._ranges = (_Items(*np.empty((3, most), np.uint32)) for _ in range(2))
        names = _Names(np.empty((most, 2), np.int64), np.full(_CELL_SLOTS, -1, np.int32), np.zeros(1, np.int64))
        _scan(np.frombuffer(content, np.uint8), table, time_bits, self._beams, self._ranges, names)
        self._cells = np.array([content[at:end].decode() for at, end in names.span[: names.count[0]].tolist()], object)
        self._ues = [content[at:end].decode() for at, end in table[:, _UE_AT : _UE_END + 1].tolist()]
        handovers = np.flatnonzero(table[:, _PREVIOUS_END] > table[:, _PREVIOUS_AT]).tolist()
        self._previous = {n: content[slice(*table[n, _PREVIOUS_AT:].tolist())].decode() for n in handovers}
        self._time_s: Floats = time_bits.view(float)
        self._start = np.vstack((np.zeros(2, np.int64), table[:, _BEAMS : _RANGES + 1].cumsum(axis=0)))
        self.plain = self._within_limits(table, settings)

    def reports(self, first: int, end: int) -> PlainReports:
        beams, ranges = (slice(*self._start[[first, end], column]) for column in range(2))
        sizes, range_counts = np.diff(self._start[first : end + 1], axis=0).T
        return PlainReports(
            self._ues[first:end],
            self._time_s[first:end].tolist(),
            sizes.tolist(),
            self._cells[self._beams.cell[beams]].tolist(),
            self._beams.number[beams].tolist(),
            self._beams.bits[beams].view(np.float32).tolist(),
            np.repeat(np.arange(end - first), range_counts),
            self._cells[self._ranges.cell[ranges]].tolist(),
            self._ranges.bits[ranges].view(np.float32).tolist(),
            [(n - first, ue) for n, ue in self._previous.items() if first <= n < end],
        )

    def _within_limits(self, table: Ints, settings: Settings) -> Bools:
        plain = (table[:, _PLAIN] > 0) & (np.abs(self._time_s) < MAX_TIME_S) & (table[:, _RANGES] <= MOST_RANGES)
        plain &= (table[:, _BEAMS] > 0) & (table[:, _BEAMS] <= settings.max_beams)
        plain &= np.fromiter(map(settings.is_id, self._ues), bool, len(plain))
        for report, ue in self._previous.items():
            plain[report] &= settings.is_id(ue) and ue != self._ues[report]
        if count := self._start[-1, 1]:
            range_m, named = self._ranges.bits[:count].view(np.float32), np.array([*map(settings.is_id, self._cells)])
            usable = (range_m >= 0) & (range_m <= MAX_RANGE_M) & named[self._ranges.cell[:count]]
            plain[np.repeat(np.arange(len(plain)), table[:, _RANGES])[~usable]] = False
        return plain


@kernel
def _scan(content: Ints, table: Ints, time_bits: Ints, beams: _Items, ranges: _Items, names: _Names) -> None:
    at = report = beam_count = range_count = 0
    while at < len(content) and report < len(table):
        tag, value, at = _field(content, at)
        if tag < 0:
            table[:] = 0  # A kind of field that no sender uses: the library reads all.
            return
        if tag != _REPORT:
            continue
        own, inner, timed, strange = table[report], at - value, False, False
        while inner < at and not strange:
            tag, value, inner = _field(content, inner)
            if tag == _BEAM:
                strange = not _item(content, inner - value, inner, _RSRP, beams, beam_count, names)
                own[_BEAMS], beam_count = own[_BEAMS] + 1, beam_count + 1
            elif tag == _RANGE:
                strange = not _item(content, inner - value, inner, _RANGE_M, ranges, range_count, names)
                own[_RANGES], range_count = own[_RANGES] + 1, range_count + 1
            elif tag == _TIME:
                time_bits[report], timed = value, True
            elif tag == _UE:
                own[_UE_AT], own[_UE_END] = inner - value, inner
            elif tag == _PREVIOUS_UE:
                own[_PREVIOUS_AT], own[_PREVIOUS_END] = inner - value, inner
            else:
                strange = True
        own[_PLAIN], report = timed and not strange, report + 1


@step
def _item(content: Ints, at: int, end: int, float_tag: int, items: _Items, place: int, names: _Names) -> bool:
    """Read one beam or range. Returns whether it holds nothing else."""
    items.number[place] = items.bits[place] = 0
    name_at, name_end, usual = 0, 0, True
    while at < end and usual:
        tag, value, at = _field(content, at)
        if tag == _CELL:
            name_at, name_end = at - value, at
        elif tag == float_tag:
            items.bits[place] = value
        elif tag == _BEAM_NUMBER and float_tag == _RSRP:
            items.number[place] = value
        else:
            usual = False
    items.cell[place] = _name(content, name_at, name_end, names)
    return usual


@inlined
def _name(content: Ints, at: int, end: int, names: _Names) -> int:
    slot = 0
    for byte in range(at, end):
        slot = (slot * 31 + content[byte]) % _CELL_SLOTS
    known = int(names.slot[slot])
    same = known >= 0 and names.span[known, 1] - names.span[known, 0] == end - at
    for byte in range(end - at if same else 0):
        same &= content[names.span[known, 0] + byte] == content[at + byte]
    if not same:
        known = names.slot[slot] = names.count[0]
        names.span[known, 0], names.span[known, 1], names.count[0] = at, end, known + 1
    return known


@step
def _field(content: Ints, at: int) -> tuple[int, int, int]:
    """A field's tag, its value or else its length, and where it ends. The tag is -1 for a group."""
    tag, at = _varint(content, at)
    if tag & 7 in (_FIXED64, _FIXED32):
        size, value = 8 if tag & 7 == _FIXED64 else 4, 0
        for byte in range(min(size, len(content) - at)):
            value |= (content[at + byte] & 0xFF) << (8 * byte)
        return tag, value, at + size
    value, at = _varint(content, at)
    if tag & 7 == _BYTES and 0 <= value <= len(content) - at:
        return tag, value, at + value
    return tag if tag & 7 == _VARINT else -1, value, at


@inlined
def _varint(content: Ints, at: int) -> tuple[int, int]:
    value = shift = 0
    while at < len(content):
        byte, at = content[at] & 0xFF, at + 1
        value, shift = value | (byte & 0x7F) << min(shift, 63), shift + 7
        if byte < 0x80:
            break
    return value, at
