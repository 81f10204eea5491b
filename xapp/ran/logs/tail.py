"""A log file as it grows, is rotated, or is overwritten by a restart."""

import os
from pathlib import Path
from typing import BinaryIO

READ_BYTES = 2**20
MARK_BYTES = 256


class Tail:
    def __init__(self, path: Path, from_start: bool, backlog_bytes: int = 0) -> None:
        """Unless `from_start`, it begins `backlog_bytes` before the end of a file that is already there."""
        self._path, self._rest, self.skipped_first_line = path, b"", ""
        self._file: BinaryIO | None = None
        # The bytes that were read last. If they are no longer in their place, the file was written anew.
        self._mark = b""
        self._open()
        if self._file and not from_start and (start := os.fstat(self._file.fileno()).st_size - backlog_bytes) > 0:
            self.skipped_first_line = _decoded(self._file.read(MARK_BYTES).partition(b"\n")[0])
            self._file.seek(max(0, start - MARK_BYTES))
            self._mark = self._file.read(min(start, MARK_BYTES))

    def lines(self) -> list[str] | None:
        """The whole lines that have come since the last call, or None if nothing has."""
        if self._file is None:
            self._open()
        if (file := self._file) is None:
            return None
        if os.pread(file.fileno(), len(self._mark), file.tell() - len(self._mark)) != self._mark:
            file.seek(0)
            self._mark = self._rest = b""
        # Asked before the read, so that a rotated file is read to its very end.
        replaced = self._replaced(file)
        if not (content := file.read(READ_BYTES)):
            if replaced:
                self.close()
            return [] if replaced else None
        self._mark = (self._mark + content)[-MARK_BYTES:]
        # A file that was emptied under its writer has zeros up to where the writer goes on.
        *lines, self._rest = (self._rest[-READ_BYTES:] + content.replace(b"\0", b"")).split(b"\n")
        return [_decoded(line) for line in lines]

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file, self._mark, self._rest = None, b"", b""

    def _open(self) -> None:
        try:
            self._file = self._path.open("rb", buffering=0)
        except FileNotFoundError:
            self._file = None

    def _replaced(self, file: BinaryIO) -> bool:
        """Whether a new file has the name, and its writer has moved over to it."""
        try:
            now = self._path.stat()
        except FileNotFoundError:
            return False
        return now.st_size > 0 and not os.path.samestat(now, os.fstat(file.fileno()))


def _decoded(line: bytes) -> str:
    return line.decode(errors="replace").removeprefix("\ufeff")
