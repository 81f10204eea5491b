"""A UE's value in Redis: a summary that any model can read, then the track of the model that wrote it."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints, Records, as_bytes
from xapp.data.site import Site
from xapp.engine import track_bytes, version1
from xapp.engine.engine import Engine
from xapp.engine.tracking.admission import inherit
from xapp.engine.tracks import Sizes, TrackFormat, Tracks, newest_slots, start_tracks, window_of
from xapp.store.memory_log import TAG_MARK
from xapp.store.ues import Change, Stored

SUMMARY = np.dtype(
    [
        ("model", "S12"),
        ("arrival_s", "<f8"),
        ("time_s", "<f8"),
        ("motion", "<f4", 4),
        ("radius95_m", "<f4"),
        ("known", "?"),
        ("indoor", "<f4"),
    ]
)
_VERSION_1_BYTES = SUMMARY.itemsize - 4  # Its summary ended before `indoor`.
_PIECES_AT = SUMMARY.itemsize + track_bytes.HEAD.itemsize


def summaries_of(starts: Sequence[bytes | memoryview]) -> Records:
    """From the starts of some values. `indoor` is NaN in those that the first release wrote."""
    summaries = np.frombuffer(bytearray(b"".join(each[: SUMMARY.itemsize] for each in starts)), SUMMARY)
    summaries["indoor"][~np.char.startswith(summaries["model"], TAG_MARK.encode())] = np.nan
    return summaries


class _Layout(NamedTuple):
    """Another model's tracks, as this one reads them."""

    site: Site
    sizes: dict[str, int]
    fits: bool  # Whether its particles and anchors mean the same here.


class TrackCodec:
    def __init__(self, engine: Engine, layout_of: Callable[[str], bytes | None]) -> None:
        self._engine, self._layout_of = engine, layout_of
        self.tag = (TAG_MARK + engine.model.version)[: SUMMARY["model"].itemsize]
        self._tag, self._layouts = self.tag.encode(), dict[str, _Layout]()

    @property
    def layout(self) -> bytes:
        """What another model needs to read this one's tracks."""
        site, sizes = self._engine.site, self._engine.model.sizes._asdict()
        cells = [{"id": cell.id, "beams": cell.beams} for cell in site.cells]
        return json.dumps({"cells": cells, "sizes": sizes, "origin": site.origin and site.origin.model_dump()}).encode()

    def changes(
        self, tracks: Tracks, rows: Ints, ues: list[str], tokens: list[bytes], arrival_s: Floats, one_step: Bools
    ) -> list[Change]:
        """A patch where the track has only moved one step. All but `tracks` have one item for each change."""
        slots, summaries = newest_slots(tracks, rows), np.empty(len(rows), SUMMARY)
        summaries["model"], summaries["arrival_s"] = self._tag, arrival_s
        for name in ("time_s", "motion", "radius95_m", "indoor"):
            summaries[name] = getattr(tracks, name)[rows, slots]
        summaries["known"] = self._engine.model.parameters.is_known(summaries["radius95_m"])
        increments = zip(*track_bytes.pack_increments(tracks, rows[one_step]), strict=True)
        whole = iter(() if one_step.all() else track_bytes.pack(tracks, rows[~one_step]))
        changes = list[Change]()
        for ue, token, summary, stepped in zip(ues, tokens, as_bytes(summaries), one_step.tolist(), strict=True):
            if stepped:
                start, report, drops_oldest = next(increments)
                changes.append(Change(ue, token, summary + start, report, _PIECES_AT, drops_oldest))
            else:
                changes.append(Change(ue, token, summary + next(whole)))
        return changes

    def unpack(self, ues: Sequence[str], stored: Sequence[Stored | None]) -> Tracks:
        tracks = self._engine.track_format.blank(len(ues))
        self.unpack_into(tracks, np.arange(len(ues)), ues, stored)
        return tracks

    def unpack_into(self, tracks: Tracks, rows: Ints, ues: Sequence[str], stored: Sequence[Stored | None]) -> None:
        """Make these rows the tracks of these UEs. Those that another model wrote are taken over."""
        start_tracks(tracks, rows, ues)
        by_tag: dict[str, dict[int, memoryview]] = {}
        for row, each in zip(rows.tolist(), stored, strict=True):
            if each:
                by_tag.setdefault(bytes(each.content[: len(self._tag)]).decode(), {})[row] = each.content
        for tag, by_row in by_tag.items():
            if tag == self.tag:
                track_bytes.unpack(
                    tracks, np.array(list(by_row)), [each[SUMMARY.itemsize :] for each in by_row.values()]
                )
            elif layout := self._layout(tag):
                self._take_over(tracks, np.array(list(by_row)), tag, list(by_row.values()), layout)

    def _take_over(self, tracks: Tracks, rows: Ints, tag: str, values: list[memoryview], layout: _Layout) -> None:
        """A track goes on as it is where it can. Making it anew from its window costs as much as a hundred reports."""
        site, anew = self._engine.site, np.ones(len(rows), bool)
        if tag.startswith(TAG_MARK):
            theirs = TrackFormat(**layout.sizes).blank(len(rows))
            track_bytes.unpack(theirs, np.arange(len(rows)), [each[SUMMARY.itemsize :] for each in values])
            windows = window_of(theirs, np.arange(len(rows))).renumbered(layout.site, site)
            if layout.fits:
                anew = ~inherit(tracks, rows, theirs, windows)
        else:
            windows = version1.windows_of([each[_VERSION_1_BYTES:] for each in values], layout.sizes)
            windows = windows.renumbered(layout.site, site)
        if anew.any():
            windows = windows.take(np.flatnonzero(anew[windows.ue]))
            for _ in self._engine.tracker.steps(tracks, replace(windows, ue=rows[windows.ue])):
                pass

    def _layout(self, tag: str) -> _Layout | None:
        if tag not in self._layouts and (content := self._layout_of(tag)):
            layout, own = json.loads(content), json.loads(self.layout)
            site = Site.model_validate(self._engine.site.model_dump() | {"cells": layout["cells"]})
            same_shapes = all(layout["sizes"].get(name) == own["sizes"][name] for name in Sizes._fields[1:])
            self._layouts[tag] = _Layout(site, layout["sizes"], same_shapes and layout.get("origin") == own["origin"])
        return self._layouts.get(tag)
