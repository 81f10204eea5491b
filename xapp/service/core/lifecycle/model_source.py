"""Which model to serve: that of the watched folder, else the last good one, else the shipped one."""

import logging
from collections.abc import Callable
from pathlib import Path

from xapp.data.files.model_folder import MANIFEST
from xapp.service.core.errors import InvalidError
from xapp.service.core.lifecycle.last_good import LastGoodModels
from xapp.service.core.lifecycle.loaded_model import LoadedModel, Pause
from xapp.service.metrics import Metrics
from xapp.service.settings import Settings

log = logging.getLogger(__name__)

_Stamp = tuple[bytes, list[tuple[int, int]]] | None


class ModelSource:
    def __init__(
        self, load: Callable[[Path, Pause], LoadedModel], shipped: Path, settings: Settings, metrics: Metrics
    ) -> None:
        self._load, self._shipped, self._settings, self._metrics = load, shipped, settings, metrics
        self._folder = settings.model or shipped
        self._last_good, self._tried = LastGoodModels(settings.state_dir, self._folder), _stamp(self._folder)

    @property
    def has_changed(self) -> bool:
        return _stamp(self._folder) not in (None, self._tried)

    def first(self) -> tuple[LoadedModel, bool]:
        """The model to start with, and whether it is the operator's own."""
        settings = self._settings
        if settings.model and (self._folder.exists() or not settings.await_model):
            try:
                return self._from_folder(_no_pause), True
            except Exception as error:
                copy = self._last_good.newest()
                if not (copy or settings.await_model):
                    raise
                if copy or self._tried:  # An empty folder that is waiting for its first model is no fault.
                    self._note_refusal(error)
                if copy:
                    log.warning("Using the last good model, from %s", copy)
                    return self._load(copy, _no_pause), True
        log.warning("Using the shipped model, which knows only the simulated San Francisco site. See --model")
        return self._load(self._shipped, _no_pause), False

    def next(self, pause: Pause) -> LoadedModel:
        """The model that is now in the folder."""
        try:
            return self._from_folder(pause)
        except Exception as error:
            self._note_refusal(error)
            raise InvalidError(f"The model was refused, and the old one serves on: {error}") from error

    def _from_folder(self, pause: Pause) -> LoadedModel:
        self._tried = _stamp(self._folder)
        loaded = self._load(self._folder, pause)
        self._metrics.model_refused.set(False)
        if self._settings.model:
            self._last_good.keep(loaded.engine.model.version)
        return loaded

    def _note_refusal(self, error: Exception) -> None:
        self._metrics.model_loads.labels("refused").inc()
        self._metrics.model_refused.set(True)
        log.error("The model in %s was refused: %s", self._folder, error)


def _no_pause() -> None:
    """At the start, no report waits."""


def _stamp(folder: Path) -> _Stamp:
    """It changes with any file, so that a model which was refused half copied is tried again."""
    try:
        files = [path.stat() for path in sorted(folder.iterdir())]
        return (folder / MANIFEST).read_bytes(), [(each.st_size, each.st_mtime_ns) for each in files]
    except OSError:
        return None
