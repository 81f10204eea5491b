"""Text files as people save them: compressed, marked or in a legacy code page."""

import codecs
import gzip
import io
import logging
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path

from xapp.data.errors import InputError

log = logging.getLogger(__name__)

BLOCK_BYTES = 2**23
START_BYTES = 2**18
ARCHIVE_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # Workbooks are archives too.
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Progress = Callable[[int], None]  # Takes how many more bytes of a file have been read.


def read_text(path: Path) -> str:
    return "".join(read_blocks(path))


def read_blocks(path: Path, progress: Progress = lambda count: None) -> Iterator[str]:
    """The file's text in runs of whole lines, with every line ending as a newline."""
    rest = ""
    for text in _decoded(path, progress):
        rest += text
        # A last carriage return may be half of a line ending.
        end = rest.rfind("\n") + 1 or rest.rstrip("\r").rfind("\r") + 1
        if end:
            yield _tidy(rest[:end])
            rest = rest[end:]
    yield _tidy(rest.rstrip("\x1a"))


def read_start(path: Path) -> tuple[bytes, str]:
    """A file's first bytes, unpacked, and as much text as they make: enough to tell what the file is."""
    raw = next(_raw_blocks(path, lambda count: None))[:START_BYTES]
    return raw, _tidy(raw.decode(_encoding_of(raw), "replace"))


def _tidy(text: str) -> str:
    if not text.isascii():
        # Joined files have a mark in the middle, and one name can be spelled in ways that look the same.
        text = unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\xa0", " "))
    text = text.replace("\0", "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    # Five bytes have no letter in that code page. Escaping them keeps different ids different.
    return error.object[error.start : error.start + 1].decode("cp1252", "backslashreplace"), error.start + 1


codecs.register_error("beammap-1252", _as_windows_1252)


@lru_cache(1)  # An import may open a file several times running.
def _warn_of_code_page(path: Path) -> None:
    log.warning("%s: what is not UTF-8 is read as Windows-1252; save it as UTF-8 if ids look wrong", path)


def _decoded(path: Path, progress: Progress) -> Iterator[str]:
    decoder: codecs.IncrementalDecoder | None = None
    encoding = ""
    for raw in _raw_blocks(path, progress):
        if decoder is None:
            if raw.startswith(ARCHIVE_MARKS):
                raise InputError(f"{path}: is a workbook or an archive; save the table as CSV or Parquet")
            encoding = _encoding_of(raw)
            decoder = codecs.getincrementaldecoder(encoding)()
        try:
            text = decoder.decode(raw, final=not raw)
        except UnicodeError as error:
            if encoding != "utf-8":
                raise InputError(f"{path}: is not valid {encoding.upper()}") from error
            _warn_of_code_page(path)
            decoder.errors = "beammap-1252"
            text = decoder.decode(raw, final=not raw)
        yield text


def _raw_blocks(path: Path, progress: Progress) -> Iterator[bytes]:
    """The last one is empty."""
    try:
        with path.open("rb") as file:
            source: io.BufferedIOBase = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            done = 0
            while raw := source.read(BLOCK_BYTES):
                yield raw
                progress(file.tell() - done)
                done = file.tell()
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from error
    yield b""


def _encoding_of(raw: bytes) -> str:
    encoding, head = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8"), raw[:200]
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding
