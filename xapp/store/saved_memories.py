"""The learned memory in the state folder: the latest, and one an hour to roll back to."""

from datetime import UTC, datetime
from pathlib import Path

from xapp.data.model_folder import write_atomically

FORMAT_VERSION = 1
HOURS_KEPT = 24
LATEST = "latest"


class SavedMemories:
    """Replicas may share the folder: every write is atomic, and they all write the same memory."""

    def __init__(self, state_dir: Path, model_version: str) -> None:
        self._folder = state_dir / f"memory-v{FORMAT_VERSION}" / model_version

    def save(self, memory: bytes, frozen: bool) -> None:
        write_atomically(self._folder / f"{LATEST}.npz", memory)
        hourly = self._folder / f"{datetime.now(UTC):%Y-%m-%dT%HZ}.npz"
        if not hourly.exists():
            write_atomically(hourly, memory)
        for name in self.hourly()[:-HOURS_KEPT]:
            (self._folder / f"{name}.npz").unlink(missing_ok=True)
        if frozen:
            (self._folder / "frozen").touch()
        else:
            (self._folder / "frozen").unlink(missing_ok=True)

    @property
    def frozen(self) -> bool:
        return (self._folder / "frozen").exists()

    def hourly(self) -> list[str]:
        """Their names, oldest first."""
        return sorted(path.stem for path in self._folder.glob("[0-9]*Z.npz"))

    def load(self, name: str) -> bytes | None:
        path = self._folder / f"{name}.npz"
        return path.read_bytes() if name in (LATEST, *self.hourly()) and path.exists() else None
