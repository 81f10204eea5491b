"""Copies of the last models that served, for a start that finds the model folder damaged."""

import hashlib
import logging
import os
import shutil
from contextlib import suppress
from pathlib import Path

from xapp.data.errors import InputError
from xapp.data.files.model_folder import read_model_folder, write_model_folder

log = logging.getLogger(__name__)

KEPT = 2  # The one before the last is there to go back to.


class LastGoodModels:
    """Replicas may share the state folder. Each model folder has copies of its own, so that sites never mix."""

    def __init__(self, state_dir: Path, model_folder: Path) -> None:
        self._source = model_folder
        self._folder = state_dir / "models-v1" / hashlib.sha256(os.fsencode(model_folder.absolute())).hexdigest()[:12]

    def newest(self) -> Path | None:
        return next(iter(self._copies()), None)

    def keep(self, version: str) -> None:
        copy = self._folder / version
        try:
            if not copy.exists():
                if (files := read_model_folder(self._source)).version != version:
                    return  # It has been replaced already, and that model's turn will come.
                write_model_folder(copy, files)
            os.utime(copy)
        except (InputError, OSError) as error:
            if not copy.exists():  # Else another replica was first.
                log.error("The model could not be copied to the state folder: %s", error)
        for older in self._copies()[KEPT:]:
            shutil.rmtree(older, ignore_errors=True)

    def _copies(self) -> list[Path]:
        """Newest first."""
        used_ns = {}
        for copy in self._folder.glob("[0-9a-f]*"):
            with suppress(FileNotFoundError):
                used_ns[copy] = copy.stat().st_mtime_ns
        return sorted(used_ns, key=used_ns.__getitem__, reverse=True)
