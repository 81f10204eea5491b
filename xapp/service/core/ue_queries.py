"""Questions about UEs, answered from Redis by whichever replica is asked."""

import json
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from xapp.data.arrays import Floats, Records
from xapp.data.site import Site
from xapp.engine.beams.advice import hold_or_switch, probability_best, worth_measuring
from xapp.engine.beams.decoder import Condition
from xapp.engine.beams.sampler import FewStep
from xapp.engine.engine import Method
from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracking.extrapolation import extrapolate
from xapp.engine.tracking.smoothing import smooth
from xapp.engine.tracks import SLOTS, Tracks, newest_seeds, window_of
from xapp.service.core import answers
from xapp.service.core.errors import NotFoundError
from xapp.service.core.map_queries import beams_of_cell, point
from xapp.service.core.packing import SUMMARY, summaries_of
from xapp.service.core.served import Served
from xapp.store.connection import StoreFullError
from xapp.store.ues import Stored, UeStore

BEAM_SAMPLES = 8
BEAMS_TO_MEASURE = 3
_ONLY = np.zeros(1, np.int64)
_UNKNOWN_UE = "No such UE: it has sent no report, has expired or was deleted."


@dataclass(frozen=True)
class BeamQuestion:
    cell: str | None
    top: int
    ahead_s: float
    method: Method


@dataclass(frozen=True)
class UeQueries:
    served: Served
    store: UeStore
    hysteresis_db: float

    @property
    def _site(self) -> Site:
        return self.served.engine.site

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
        engine, (tracks, _) = self.served.engine, self._track(ue)
        reports = window_of(tracks, _ONLY, [ue])
        forward = Estimates.of(tracks, reports.ue, (tracks.count[0] + np.arange(-len(reports), 0)) % SLOTS)
        smoothed = smooth(engine.tracker, engine.track_format, reports, forward)
        known = smoothed.radius95_m < np.float32(engine.model.parameters.extent_m)
        fixes = zip(reports.time_s, smoothed.motion, smoothed.radius95_m, known, smoothed.indoor, strict=True)
        return answers.Trajectory(ue=ue, points=[self._fix(*fix) for fix in fixes])

    def beams(self, ue: str, question: BeamQuestion) -> answers.BeamAdvice:
        among = slice(0, None) if question.cell is None else beams_of_cell(self._site, question.cell)
        tracks, location = self._track(ue)
        condition = self._condition(tracks, question.ahead_s)
        rsrp_dbm, spread_db = condition.forecast.rsrp_dbm[0], condition.forecast.spread_db[0]
        if question.method == "diffusion":
            rsrp_dbm, spread_db = self._sampled(tracks, condition, BEAM_SAMPLES, None)
        names, rsrp_dbm, spread_db = self._site.beam_names[among], rsrp_dbm[among], spread_db[among]

        # Advice is remembered for each cell and whole second ahead, so that two askers do not disturb each other.
        asked = json.dumps([question.cell, round(question.ahead_s), question.method])
        held = tuple(json.loads(self.store.advice(ue, asked) or "[]"))
        use = names[hold_or_switch(rsrp_dbm, names.index(held) if held in names else None, self.hysteresis_db)]
        if use != held:
            with suppress(StoreFullError):  # The advice is as good, and only lacks its hysteresis.
                self.store.set_advice(ue, asked, json.dumps(use).encode())
        return answers.BeamAdvice(
            **location.model_dump(include={"ue", "time_s", "age_s", "known"}),
            ahead_s=question.ahead_s,
            method=question.method,
            beams=_ranked(names, rsrp_dbm, spread_db, question.top),
            use=answers.BeamName(cell=use[0], beam=use[1]),
            measure=[
                answers.BeamName(cell=names[n][0], beam=names[n][1])
                for n in worth_measuring(rsrp_dbm, spread_db, BEAMS_TO_MEASURE)
            ],
        )

    def csi(self, ue: str, samples: int, seed: int | None) -> answers.Csi:
        site, (tracks, location) = self._site, self._track(ue)
        rsrp_dbm, spread_db = self._sampled(tracks, self._condition(tracks, 0.0), samples, seed)
        cells = [site.beams_of(cell) for cell in range(len(site.cells))]
        best = [_ranked(site.beam_names[beams], rsrp_dbm[beams], spread_db[beams], 1)[0] for beams in cells]
        levels = zip(site.beam_names, rsrp_dbm.tolist(), spread_db.tolist(), strict=True)
        return answers.Csi(
            **location.model_dump(include={"ue", "time_s", "age_s", "known"}),
            samples=samples,
            csi=[
                answers.BeamLevel(cell=cell, beam=beam, rsrp_dbm=round(mean, 2), spread_db=round(spread, 2))
                for (cell, beam), mean, spread in levels
            ],
            beams=sorted(best, key=lambda beam: -beam.rsrp_dbm),
        )

    def _stored(self, ue: str) -> Stored:
        if (stored := self.store.read([ue])[0]) is None:
            raise NotFoundError(_UNKNOWN_UE)
        return stored

    def _track(self, ue: str) -> tuple[Tracks, answers.Location]:
        stored = self._stored(ue)
        tracks = self.served.packer.unpack([ue], [stored])
        if not tracks.count[0]:
            raise NotFoundError("This UE has sent nothing that the current model can use.")
        return tracks, self._location(ue, summaries_of([stored.content]))

    def _condition(self, tracks: Tracks, ahead_s: float) -> Condition:
        engine = self.served.engine
        return engine.condition(tracks, _ONLY, extrapolate(engine.tracker, tracks, _ONLY, ahead_s), ahead_s)

    def _sampled(self, tracks: Tracks, condition: Condition, samples: int, seed: int | None) -> tuple[Floats, Floats]:
        seeds = newest_seeds(tracks, _ONLY) if seed is None else np.array([seed])
        samples_dbm = self.served.engine.decoder.sample(condition, seeds, samples, FewStep())[0]
        spread_db = np.maximum(samples_dbm.std(axis=0), 0.01) if samples > 1 else condition.forecast.spread_db[0]
        return samples_dbm.mean(axis=0), spread_db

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


def _ranked(names: list[tuple[str, int]], rsrp_dbm: Floats, spread_db: Floats, top: int) -> list[answers.RankedBeam]:
    chance = probability_best(rsrp_dbm, spread_db)
    return [
        answers.RankedBeam(
            cell=names[n][0],
            beam=names[n][1],
            rsrp_dbm=round(float(rsrp_dbm[n]), 2),
            spread_db=round(float(spread_db[n]), 2),
            probability_best=round(float(chance[n]), 4),
        )
        for n in np.argsort(-rsrp_dbm, kind="stable")[:top]
    ]
