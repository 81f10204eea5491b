"""The learned memory in the state folder: the latest, and one an hour to roll back to."""

from datetime import UTC, datetime
from pathlib import Path

from xapp.data.files.model_folder import write_atomically

FORMAT_VERSION = 1
HOURS_KEPT = 24
LATEST, FROZEN = "latest", "frozen"


class SavedMemories:
    """Replicas may share the folder: every write is atomic, and they all write the same memory."""

    def __init__(self, state_dir: Path, model_version: str) -> None:
        self._folder = state_dir / f"memory-v{FORMAT_VERSION}" / model_version

    def save(self, memory: bytes) -> None:
        write_atomically(self._folder / f"{LATEST}.npz", memory)
        hourly = self._folder / f"{datetime.now(UTC):%Y-%m-%dT%HZ}.npz"
        if not hourly.exists():
            write_atomically(hourly, memory)
        for name in self.hourly()[:-HOURS_KEPT]:
            (self._folder / f"{name}.npz").unlink(missing_ok=True)

    def save_frozen(self, frozen: bool) -> None:
        """The flag holds for all models. The first release kept one in each model's folder."""
        if frozen:
            write_atomically(self._folder.parent / FROZEN, b"")
        else:
            for flag in (self._folder.parent / FROZEN, *self._folder.parent.glob(f"*/{FROZEN}")):
                flag.unlink(missing_ok=True)

    @property
    def frozen(self) -> bool:
        return any((folder / FROZEN).exists() for folder in (self._folder.parent, self._folder))

    def hourly(self) -> list[str]:
        """Their names, oldest first."""
        return sorted(path.stem for path in self._folder.glob("[0-9]*Z.npz"))

    def load(self, name: str) -> bytes | None:
        path = self._folder / f"{name}.npz"
        return path.read_bytes() if name in (LATEST, *self.hourly()) and path.exists() else None
