"""The model folder's format: a manifest with a version and checksums, beside the files that it lists."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xapp.data.errors import InputError

FORMAT_VERSION = 2
MANIFEST = "manifest.json"


@dataclass(frozen=True)
class ModelFiles:
    description: dict[str, Any]
    files: Mapping[str, bytes]
    format_version: int = FORMAT_VERSION

    @property
    def version(self) -> str:
        """A digest of everything in the model."""
        digest = hashlib.sha256(json.dumps(self.description, sort_keys=True).encode())
        for name in sorted(self.files):
            digest.update(self.files[name])
        return digest.hexdigest()[:12]


def check_destination(folder: Path) -> None:
    """Refuse a place where writing a model would fail, or would destroy something that is not one."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; a model is written as a folder")
    if folder.is_dir():
        try:
            ours = {MANIFEST, *_read_manifest(folder)["sha256"]}
        except InputError:
            ours = set()
        if others := sorted({path.name for path in folder.iterdir()} - ours):
            raise InputError(f"{folder}: holds {others[0]}, which is no part of a model; choose another folder")
    try:
        folder.resolve().parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder.resolve().parent).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from error


def write_model_folder(folder: Path, model: ModelFiles) -> None:
    """Readers see the old model or the new one, never a mixture."""
    check_destination(folder)
    folder = folder.resolve()
    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in model.files.items()}
    manifest = {
        "format_version": model.format_version,
        "version": model.version,
        "model": model.description,
        "sha256": checksums,
    }
    scratch = Path(tempfile.mkdtemp(prefix=f".{folder.name}.", dir=folder.parent))
    for name, content in {**model.files, MANIFEST: json.dumps(manifest, indent=1).encode() + b"\n"}.items():
        write_atomically(scratch / "new" / name, content)
    if folder.exists():
        folder.rename(scratch / "old")
    (scratch / "new").rename(folder)
    shutil.rmtree(scratch)


def read_model_folder(folder: Path) -> ModelFiles:
    manifest, files = _read_manifest(folder), {}
    for name, checksum in manifest["sha256"].items():
        try:
            files[name] = (folder / Path(name).name).read_bytes()
        except OSError as error:
            raise InputError(f"{folder / name}: cannot be read: {error.strerror}") from error
        if hashlib.sha256(files[name]).hexdigest() != checksum:
            raise InputError(f"{folder / name}: does not match its checksum; copy the model again")
    model = ModelFiles(manifest["model"], files, manifest["format_version"])
    if model.version != manifest.get("version"):
        raise InputError(f"{folder / MANIFEST}: was changed after training; copy the model again")
    return model


def write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{folder}: is not a model folder ({MANIFEST}: {error.strerror})") from error
    except ValueError as error:
        raise InputError(f"{path}: is damaged: {error}") from error
    if not isinstance(manifest, dict) or "format_version" not in manifest:
        raise InputError(f"{path}: is not the manifest of a beammap model")
    if manifest["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{folder}: has model format {manifest['format_version']}, which needs a newer beammap")
    if not all(isinstance(manifest.get(key), dict) for key in ("model", "sha256")):
        raise InputError(f"{path}: is damaged: it lacks the model's description or checksums")
    return manifest
