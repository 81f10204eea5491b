"""What a killed training run needs to go on: kept beside the model folder until that is written."""

import hashlib
import io
import logging
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import torch
from torch import nn

from xapp.data.arrays import read_npz
from xapp.data.files.model_folder import write_atomically
from xapp.data.files.site_folder import SiteData
from xapp.training.mapping.map_maker import Placement

log = logging.getLogger(__name__)


class Checkpoints:
    """Files are named by a digest of the data and the settings, so another run's are never taken up."""

    def __init__(self, folder: Path, data: SiteData, settings: str) -> None:
        digest = hashlib.sha256((data.site.model_dump_json() + settings).encode())
        reports, cues = data.reports, data.cues
        for values in (
            reports.ue,
            reports.time_s,
            reports.beam,
            reports.rsrp_dbm,
            *reports.aiding,
            *asdict(cues).values(),
        ):
            digest.update(np.ascontiguousarray(values).data)
        self._folder, self._run = folder, digest.hexdigest()[:16]
        if any(folder.glob(f"{self._run}-*")):
            log.info("Resuming from %s", folder)

    def save_placement(self, name: str, placement: Placement) -> None:
        content = io.BytesIO()
        np.savez(content, **asdict(placement))
        write_atomically(self._path(f"placement-{name}"), content.getvalue())

    def placement(self, name: str) -> Placement | None:
        path = self._path(f"placement-{name}")
        if not path.exists():
            return None
        return Placement(**read_npz(path.read_bytes()))

    def save_network(self, name: str, network: nn.Module, optimizer: torch.optim.Optimizer, step: int) -> None:
        content = io.BytesIO()
        torch.save({"network": network.state_dict(), "optimizer": optimizer.state_dict(), "step": step}, content)
        write_atomically(self._path(name), content.getvalue())

    def restore_network(self, name: str, network: nn.Module, optimizer: torch.optim.Optimizer) -> int:
        """Load what was saved, if anything was. Returns the steps already taken."""
        if not self._path(name).exists():
            return 0
        saved = torch.load(self._path(name), weights_only=True, map_location="cpu")
        network.load_state_dict(saved["network"])
        optimizer.load_state_dict(saved["optimizer"])
        return int(saved["step"])

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _path(self, name: str) -> Path:
        return self._folder / f"{self._run}-{name}"
