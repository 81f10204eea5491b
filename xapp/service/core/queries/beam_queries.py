"""Questions about a UE's beams and cells."""

import json
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from xapp.data.arrays import Floats, Ints
from xapp.data.site import Site
from xapp.engine.beams.advice import Odds, enough_to_measure, hold_or_switch, worth_measuring
from xapp.engine.beams.decoder import Condition
from xapp.engine.beams.sampler import FewStep
from xapp.engine.engine import Method
from xapp.engine.tracking.extrapolation import extrapolate
from xapp.engine.tracks import Tracks, newest_seeds, newest_slots
from xapp.service.core import answers
from xapp.service.core.errors import InvalidError
from xapp.service.core.queries.brief_advice import brief_advice
from xapp.service.core.queries.map_queries import beams_of_cell
from xapp.service.core.queries.ue_queries import ONLY, UeQueries
from xapp.service.settings import Settings
from xapp.store.connection import StoreFullError

BEAM_SAMPLES = 32
SAMPLED_CELLS = 4  # For `beams` and `cells`. Weaker ones keep the forecast's values.
BEAMS_TO_MEASURE = 3


@dataclass(frozen=True)
class BeamQuestion:
    cell: str | None
    top: int
    ahead_s: float
    method: Method
    below_dbm: float | None = None
    beam: int | None = None  # Of `cell`, whose risk is asked for in place of that of the beam to use.


@dataclass(frozen=True)
class _Outlook:
    """One UE's cells within reach."""

    cell: Ints  # [link]
    odds: Odds
    samples_dbm: dict[int, Floats]  # For the links that were sampled: [most beams, sample]

    def probability_below(self, link: int, beam: int, level_dbm: float) -> float:
        normal = float(ndtr((level_dbm - self.odds.rsrp_dbm[link, beam]) / self.odds.spread_db[link, beam]))
        drawn_dbm = self.samples_dbm[link][beam] if link in self.samples_dbm else np.empty(0)
        return round(((drawn_dbm < level_dbm).sum() + normal) / (len(drawn_dbm) + 1), 4)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class BeamQueries:
    ues: UeQueries
    settings: Settings

    @property
    def _site(self) -> Site:
        return self.ues.loaded.engine.site

    def beams(self, ue: str, question: BeamQuestion) -> answers.BeamAdvice:
        if question.beam is not None and None in (question.cell, question.below_dbm):
            raise InvalidError("beam says whose risk to give, so it needs cell and below_dbm.")
        cell = self._cell(question.cell, question.beam)
        tracks, location = self.ues.track(ue)
        outlook = self._outlook(tracks, question.ahead_s, question.method, cell)
        odds, (link, beam) = outlook.odds, np.nonzero(np.isfinite(outlook.odds.rsrp_dbm))
        names = [(self._site.cells[n].id, number) for n, number in zip(outlook.cell[link], beam.tolist(), strict=True)]
        rsrp_dbm, spread_db = odds.rsrp_dbm[link, beam], odds.spread_db[link, beam]
        chance = odds.best_beam[link, beam] * odds.best_cell[link]
        # Advice is remembered for each cell and whole second ahead, so that two askers do not disturb each other.
        asked = [question.cell, round(question.ahead_s), question.method]
        use = self._with_hysteresis(ue, asked, names, rsrp_dbm, self.settings.hysteresis_db)
        at_risk = use if question.beam is None else question.beam

        def named(places: Ints) -> list[answers.BeamName]:
            return [answers.BeamName(cell=names[n][0], beam=names[n][1]) for n in places]

        return answers.BeamAdvice(
            **location.model_dump(include={"ue", "time_s", "age_s", "known"}),
            ahead_s=question.ahead_s,
            method=question.method,
            beams=[
                _ranked(names[n], rsrp_dbm[n], spread_db[n], chance[n])
                for n in np.argsort(-rsrp_dbm, kind="stable")[: question.top]
            ],
            use=named(np.array([use]))[0],
            measure=named(worth_measuring(rsrp_dbm, spread_db, BEAMS_TO_MEASURE)),
            sweep=named(np.argsort(-chance, kind="stable")[: enough_to_measure(chance)]),
            probability_below=None
            if question.below_dbm is None
            else outlook.probability_below(link[at_risk], beam[at_risk], question.below_dbm),
        )

    def cells(self, ue: str, ahead_s: float, method: Method, serving: str | None) -> answers.CellAdvice:
        self._cell(serving)
        site, (tracks, location) = self._site, self.ues.track(ue)
        if serving is None and (ranged := tracks.range_cell[0, newest_slots(tracks, ONLY)[0], 0]) >= 0:
            serving = site.cells[ranged].id  # Timing advance is measured to the serving cell.
        outlook = self._outlook(tracks, ahead_s, method)
        names, level_dbm = [site.cells[cell].id for cell in outlook.cell], outlook.odds.rsrp_dbm.max(axis=1)
        hysteresis_db = self.settings.handover_hysteresis_db
        if serving is None:
            use = self._with_hysteresis(ue, ["cells", round(ahead_s), method], names, level_dbm, hysteresis_db)
        else:
            use = hold_or_switch(level_dbm, names.index(serving) if serving in names else None, hysteresis_db)
        return answers.CellAdvice(
            **location.model_dump(include={"ue", "time_s", "age_s", "known"}),
            ahead_s=ahead_s,
            cells=[
                answers.RankedCell(
                    cell=names[n],
                    rsrp_dbm=round(float(level_dbm[n]), 2),
                    probability_best=round(float(outlook.odds.best_cell[n]), 4),
                )
                for n in np.argsort(-level_dbm, kind="stable")
            ],
            use=names[use],
            serving=serving,
            handover=None if serving is None else names[use] != serving,
        )

    def csi(self, ue: str, samples: int, seed: int | None, ahead_s: float) -> answers.Csi:
        site, (tracks, location) = self._site, self.ues.track(ue)
        condition = self._condition(tracks, ahead_s)
        known = condition.forecast
        odds = Odds.of_samples(known, self._samples_dbm(tracks, condition, samples, seed))
        levels = zip(
            known.beams(site), odds.rsrp_dbm[known.real].tolist(), odds.spread_db[known.real].tolist(), strict=True
        )
        best = [
            _ranked((site.cells[cell].id, beam), *(each[link, beam] for each in odds[:3]))
            for link, (cell, beam) in enumerate(zip(known.cell, odds.rsrp_dbm.argmax(axis=1).tolist(), strict=True))
        ]
        return answers.Csi(
            **location.model_dump(include={"ue", "time_s", "age_s", "known"}),
            samples=samples,
            csi=[
                answers.BeamLevel(
                    cell=site.beam_names[n][0],
                    beam=site.beam_names[n][1],
                    rsrp_dbm=round(mean, 2),
                    spread_db=round(spread, 2),
                )
                for n, mean, spread in levels
            ],
            beams=sorted(best, key=lambda beam: -beam.rsrp_dbm),
        )

    def for_many(self, ues: list[str], ahead_s: float) -> dict[str, Any]:
        """As `answers.AdviceList`."""
        loaded, ues = self.ues.loaded, list(dict.fromkeys(ues))
        ids = [ue for ue in ues if self.settings.is_id(ue)]
        tracks = loaded.codec.unpack(ids, self.ues.store.read(ids) if ids else [])
        rows = np.flatnonzero(tracks.count)
        known = dict.fromkeys(ids[row] for row in rows)
        advice = brief_advice(loaded.engine, tracks, rows, list(known), ahead_s)
        return {"advice": advice, "unknown": [ue for ue in ues if ue not in known]}

    def _cell(self, cell: str | None, beam: int | None = None) -> int | None:
        return None if cell is None else int(self._site.cell_of_beam[beams_of_cell(self._site, cell, beam).start])

    def _condition(self, tracks: Tracks, ahead_s: float) -> Condition:
        engine = self.ues.loaded.engine
        return engine.condition(tracks, ONLY, extrapolate(engine.tracker, tracks, ONLY, ahead_s), ahead_s)

    def _samples_dbm(self, tracks: Tracks, condition: Condition, samples: int, seed: int | None = None) -> Floats:
        seeds = newest_seeds(tracks, ONLY) if seed is None else np.array([seed])
        return self.ues.loaded.engine.decoder.sample(condition, seeds, samples, FewStep())

    def _outlook(self, tracks: Tracks, ahead_s: float, method: Method, cell: int | None = None) -> _Outlook:
        """With `cell`, only that one."""
        condition = self._condition(tracks, ahead_s)
        known = condition.forecast
        if cell is not None and not len((known := known.take(np.flatnonzero(known.cell == cell))).cell):
            return self._out_of_reach(cell)
        odds = Odds.of(known)
        if method == "map":
            return _Outlook(known.cell, odds, {})
        links = np.sort(np.argsort(-odds.rsrp_dbm.max(axis=1), kind="stable")[:SAMPLED_CELLS])
        samples_dbm = self._samples_dbm(tracks, replace(condition, forecast=known.take(links)), BEAM_SAMPLES)
        sampled = Odds.of_samples(known.take(links), samples_dbm)
        sampled.best_cell[:] *= odds.best_cell[links].sum()
        for values, own in zip(odds, sampled, strict=True):
            values[links] = own
        return _Outlook(known.cell, odds, dict(zip(links.tolist(), samples_dbm, strict=True)))

    def _out_of_reach(self, cell: int) -> _Outlook:
        """All its beams are at the site's floor."""
        spread_db = self.ues.loaded.engine.memory.layers.spread_db[None, self._site.beams_of(cell)]
        ones = np.ones(spread_db.shape)
        return _Outlook(
            np.array([cell]), Odds(self._site.floor_dbm * ones, spread_db, ones / ones.size, np.ones(1)), {}
        )

    def _with_hysteresis(
        self, ue: str, question: list[Any], names: list[Any], rsrp_dbm: Floats, hysteresis_db: float
    ) -> int:
        """The place among `names` of what to use, given the last answer to the same question."""
        asked, texts = json.dumps(question), [json.dumps(name).encode() for name in names]
        held = self.ues.store.advice(ue, asked)
        use = hold_or_switch(rsrp_dbm, texts.index(held) if held in texts else None, hysteresis_db)
        if texts[use] != held:
            with suppress(StoreFullError):  # The advice is as good, and only lacks its hysteresis.
                self.ues.store.set_advice(ue, asked, texts[use])
        return use


def _ranked(name: tuple[str, int], rsrp_dbm: float, spread_db: float, chance: float) -> answers.RankedBeam:
    return answers.RankedBeam(
        cell=name[0],
        beam=name[1],
        rsrp_dbm=round(float(rsrp_dbm), 2),
        spread_db=round(float(spread_db), 2),
        probability_best=round(float(chance), 4),
    )
