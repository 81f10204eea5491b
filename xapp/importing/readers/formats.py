"""Tells what a file is from its first bytes, and what to do with one that is no table."""

import re
from pathlib import Path
from typing import Literal

from xapp.data.errors import InputError
from xapp.data.tables.text import ARCHIVE_MARKS, read_start
from xapp.ran.logs.report_log import parser_for

_EXPORT = "export a table with the time, position, PCI, carrier and RSRP"
_CAPTURE = "a packet capture, which is not read; import the gNB's log at rrc_level: debug, or a drive-test export"
_NEMO = f"a Nemo log, a list of events and no table; open it in Nemo Outdoor or Nemo Analyze and {_EXPORT}"
ARCHIVE = "an archive; unpack it and import the files inside"
_BY_BYTES = {
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\xa1\xb2\x3c\x4d|\n\r\r\n.{4}(M<\+\x1a|\x1a\+<M)": _CAPTURE,
    rb"NMFS": _NEMO,
    rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar": ARCHIVE,
    rb"SQLite format 3": "an SQLite database; save its table of measurements as CSV",
    rb"%PDF-|\x89PNG|\xff\xd8\xff": f"a document or a picture; from the tool that made it, {_EXPORT}",
}
_BY_TEXT = {
    r"#(PRODUCT|FF|START),": _NEMO,
    r'\s*(\[\s*)*\{\s*["}]|\s*\[\s*[\[\]]': "JSON, which is not read; save it as CSV, with one row for each cell heard",
    r"\s*<(\?xml|!doctype|html|kml|gpx)": "XML, such as KML or GPX, which is not read; save its points as CSV",
    r"(.*\n){0,5}\s*\$G[PNLA][A-Z]{3},": "an NMEA log; convert it to CSV with a time, latitude and longitude",
    r"version https://git-lfs": "a Git LFS pointer and not the data; fetch that with git lfs pull",
    r"(.*\n){0,50}.{0,40}\[(NR_)?(RRC|MAC|PHY|NGAP|GNB_APP) *\] ": "a log of a RAN other than srsRAN Project or "
    f"OCUDU, which is not read; for OpenAirInterface import its T tracer's output, or else {_EXPORT}",
}
_BINARY = f"a binary file, such as a drive-test tool's own log; open it in that tool and {_EXPORT}"
# Text has next to none of these, and about a tenth of random bytes are.
_CONTROL, MOST_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]"), 0.02

Format = Literal["table", "workbook", "log"]


def format_of(path: Path) -> Format:
    if path.is_dir():
        return "table"
    raw, text = read_start(path)
    if raw.startswith(b"PAR1"):
        return "table"
    if raw.startswith(ARCHIVE_MARKS):
        return "workbook"
    if not raw:
        raise InputError(f"{path}: is empty")
    if parser_for(text.split("\n", 200)[:200]):
        return "log"
    text = text[:10_000]
    found = [what for mark, what in _BY_BYTES.items() if re.match(mark, raw, re.DOTALL)]
    found += [what for mark, what in _BY_TEXT.items() if re.match(mark, text, re.IGNORECASE)]
    if found or len(_CONTROL.findall(text)) > 2 + MOST_CONTROL * len(text):
        raise InputError(f"{path}: is {found[0] if found else _BINARY}")
    return "table"
