"""A model made ready to run. `locate`, `adapt` and `serve` all go through it."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

from xapp.data.arrays import Ints
from xapp.engine.beams.decoder import Condition, Decoder
from xapp.engine.beams.forecast import Forecast, forecast
from xapp.engine.beams.live_score import LiveScore
from xapp.engine.memory.memory import Memory
from xapp.engine.model import DECODER, Model
from xapp.engine.runtime.sessions import Device, choose_device
from xapp.engine.tracking.admission import TimeLimits
from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracking.extrapolation import extrapolate
from xapp.engine.tracking.tracker import Tracker
from xapp.engine.tracks import Tracks

Method = Literal["map", "diffusion"]


class Engine:
    def __init__(self, model: Model, device: Device = "cpu", limits: TimeLimits | None = None) -> None:
        self.model, self.site, self.track_format = model, model.site, model.track_format
        self._device = choose_device(model.stored.files[DECODER], device)
        self.encoder = model.open_encoder(self._device)
        self._forecaster = model.open_forecaster(self._device)
        self.tracker = Tracker(model.memory, self.encoder.masts, model.parameters, self.encoder, limits or TimeLimits())

    @property
    def memory(self) -> Memory:
        return self.model.memory

    @cached_property
    def decoder(self) -> Decoder:
        return self.model.open_decoder(self._device)

    def forecast(self, tracks: Tracks, rows: Ints, at: Estimates, ahead_s: float, heard_only: bool = False) -> Forecast:
        """The beams of some tracks at the positions `at`, `ahead_s` after their newest reports."""
        tracker = replace(self.tracker, memory=self.memory.view())
        plain = forecast(tracker.memory, tracker.parameters, tracks, rows, at, ahead_s, heard_only=heard_only)
        return self._forecaster.refine(tracker, tracks, rows, at, ahead_s, plain) if self._forecaster else plain

    def condition(self, tracks: Tracks, rows: Ints, at: Estimates, ahead_s: float) -> Condition:
        """That forecast, with all else that the decoder needs to sample around it."""
        return Condition.of(self.memory.view(), at, self.forecast(tracks, rows, at, ahead_s))

    def look_ahead(self, tracks: Tracks, rows: Ints, ahead_s: float) -> tuple[Estimates, Forecast]:
        """Where some tracks will be, and the forecast there of the cells that they have heard lately. It is cheaper."""
        at = extrapolate(self.tracker, tracks, rows, ahead_s)
        return at, self.forecast(tracks, rows, at, ahead_s, heard_only=True)

    def live_score(self) -> LiveScore:
        return LiveScore(self.site, self.model.parameters.interval_s, lambda *asked: self.look_ahead(*asked)[1])
