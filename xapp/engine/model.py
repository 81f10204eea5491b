"""A trained model in memory, and how it maps onto a model folder."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal

from xapp.data.files.model_folder import FORMAT_VERSION, ModelFiles, read_model_folder, write_model_folder
from xapp.data.site import Site
from xapp.engine import version1
from xapp.engine.beams.decoder import Decoder
from xapp.engine.beams.forecaster import Forecaster
from xapp.engine.beams.sampler import Schedule
from xapp.engine.encoder.encoder import Encoder, EncoderTables
from xapp.engine.memory.memory import Memory
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracks import Sizes, TrackFormat

ENCODER, ENCODER_TABLES, FORECASTER, DECODER = "encoder.onnx", "encoder.npz", "forecaster.onnx", "decoder.onnx"
TRACKER, MEMORY = "tracker.npz", "memory.npz"


@dataclass(frozen=True)
class Model:
    memory: Memory
    parameters: TrackerParameters
    sizes: Sizes
    stored: ModelFiles  # All but the memory is written again as it was read, in whichever format that was.
    version: str = ""  # Of the folder that it was loaded from.

    @classmethod
    def of_parts(
        cls,
        memory: Memory,
        parameters: TrackerParameters,
        sizes: Sizes,
        files: Mapping[str, bytes],
        training: Mapping[str, Any],
    ) -> "Model":
        """`files` are those of the networks."""
        description = {
            "site": memory.site.model_dump(mode="json", exclude_none=True),
            "sizes": sizes._asdict(),
            "schedule": asdict(Schedule()),
            "training": dict(training),
        }
        return cls(memory, parameters, sizes, ModelFiles(description, {**files, TRACKER: parameters.to_bytes()}))

    @classmethod
    def load(cls, folder: Path) -> "Model":
        stored = read_model_folder(folder)
        memory = Memory.from_bytes(Site.model_validate(stored.description["site"]), stored.files[MEMORY])
        if stored.format_version < FORMAT_VERSION:
            parameters, sizes = version1.parameters_of(stored, memory), version1.sizes_of(stored)
        else:
            parameters, sizes = (
                TrackerParameters.from_bytes(stored.files[TRACKER]),
                Sizes(**stored.description["sizes"]),
            )
        files = {name: content for name, content in stored.files.items() if name != MEMORY}
        return cls(memory, parameters, sizes, replace(stored, files=files), stored.version)

    def save(self, folder: Path) -> None:
        write_model_folder(
            folder, replace(self.stored, files={**self.stored.files, MEMORY: self.memory.to_bytes(compress=True)})
        )

    @property
    def site(self) -> Site:
        return self.memory.site

    @property
    def schedule(self) -> Schedule:
        return Schedule(**self.stored.description["schedule"])

    @property
    def training(self) -> Mapping[str, Any]:
        """How it was made and how well it checked out, for people to read."""
        return dict(self.stored.description["training"])

    @property
    def track_format(self) -> TrackFormat:
        return TrackFormat(*self.sizes)

    def noting(self, **notes: object) -> "Model":
        """This model, with more in its `training`."""
        description = self.stored.description | {"training": {**self.training, **notes}}
        return replace(self, stored=replace(self.stored, description=description))

    def adapted(self) -> "Model":
        """This model, recording that its memory has learned since the version that was loaded."""
        return self.noting(adapted_from=self.version)

    def open_encoder(self, device: Literal["cpu", "cuda"]) -> Encoder | version1.Encoder:
        files = self.stored.files
        if self.stored.format_version < FORMAT_VERSION:
            return version1.Encoder(self.stored, self.site, device)
        return Encoder(files[ENCODER], EncoderTables.from_bytes(files[ENCODER_TABLES]), device)

    def open_forecaster(self, device: Literal["cpu", "cuda"]) -> Forecaster | None:
        """A model has none if it is of format 1, or if no report of its training was followed by another."""
        return Forecaster(self.stored.files[FORECASTER], device) if FORECASTER in self.stored.files else None

    def open_decoder(self, device: Literal["cpu", "cuda"]) -> Decoder:
        kind = version1.Decoder if self.stored.format_version < FORMAT_VERSION else Decoder
        return kind(self.stored.files[DECODER], self.site, device)
