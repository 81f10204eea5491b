"""Questions about where UEs are, answered from Redis by whichever replica is asked."""

import time
from dataclasses import dataclass

import numpy as np

from xapp.data.arrays import Floats, Records
from xapp.data.site import Site
from xapp.engine.tracking.estimates import Estimates, follow
from xapp.engine.tracking.smoothing import smooth
from xapp.engine.tracks import Tracks, newest_slots, window_of
from xapp.service.core import answers
from xapp.service.core.errors import NotFoundError
from xapp.service.core.lifecycle.loaded_model import LoadedModel
from xapp.service.core.queries.map_queries import point
from xapp.service.core.state.track_codec import SUMMARY, summaries_of
from xapp.store.ues import Stored, UeStore

ONLY = np.zeros(1, np.int64)
_UNKNOWN_UE = "No such UE: it has sent no report, has expired or was deleted."


@dataclass(frozen=True)
class UeQueries:
    loaded: LoadedModel
    store: UeStore

    @property
    def _site(self) -> Site:
        return self.loaded.engine.site

    def location(self, ue: str) -> answers.Location:
        return self._location(ue, summaries_of([self._stored(ue).content]))

    def page(self, after: str | None, limit: int) -> answers.UePage:
        found = self.store.page(after, limit + 1, SUMMARY.itemsize)
        ues = [self._location(ue, summaries_of([head])) for ue, head in found[:limit] if head]
        return answers.UePage(ues=ues, next=found[limit - 1][0] if len(found) > limit else None)

    def summaries(self, limit: int) -> tuple[list[str], Records]:
        """The first page as ids and SUMMARY records, which costs far less than a `Location` each."""
        heads = {ue: head for ue, head in self.store.page(None, limit, SUMMARY.itemsize) if head}
        return list(heads), summaries_of(list(heads.values()))

    def forget(self, ue: str) -> None:
        if not self.store.delete(ue):
            raise NotFoundError(_UNKNOWN_UE)

    def trajectory(self, ue: str) -> answers.Trajectory:
        engine, (tracks, _) = self.loaded.engine, self.track(ue)
        reports = window_of(tracks, ONLY, [ue])
        forward = follow(engine.tracker, engine.track_format, reports)
        forward.put(ONLY - 1, Estimates.of(tracks, ONLY, newest_slots(tracks, ONLY)))
        smoothed = smooth(engine.tracker, engine.track_format, reports, forward)
        known = engine.model.parameters.is_known(smoothed.radius95_m)
        fixes = zip(reports.time_s, smoothed.motion, smoothed.radius95_m, known, smoothed.indoor, strict=True)
        return answers.Trajectory(ue=ue, points=[self._fix(*fix) for fix in fixes])

    def _stored(self, ue: str) -> Stored:
        if (stored := self.store.read([ue])[0]) is None:
            raise NotFoundError(_UNKNOWN_UE)
        return stored

    def track(self, ue: str) -> tuple[Tracks, answers.Location]:
        stored = self._stored(ue)
        tracks = self.loaded.codec.unpack([ue], [stored])
        if not tracks.count[0]:
            raise NotFoundError("This UE has sent nothing that the current model can use.")
        return tracks, self._location(ue, summaries_of([stored.content]))

    def _location(self, ue: str, summary: Records) -> answers.Location:
        fix = self._fix(*(summary[name][0] for name in ("time_s", "motion", "radius95_m", "known", "indoor")))
        return answers.Location(
            ue=ue, age_s=round(max(0.0, time.time() - float(summary["arrival_s"][0])), 3), **dict(fix)
        )

    def _fix(self, time_s: float, motion: Floats, radius95_m: float, known: bool, indoor: float) -> answers.Fix:
        x_m, y_m, vx_mps, vy_mps, radius95_m = (round(float(value), 3) for value in (*motion, radius95_m))
        return answers.Fix(
            **dict(point(self._site, x_m, y_m)),
            time_s=time_s,
            radius95_m=radius95_m,
            vx_mps=vx_mps,
            vy_mps=vy_mps,
            known=bool(known),
            probability_indoor=None if np.isnan(indoor) else round(float(indoor), 3),
        )
