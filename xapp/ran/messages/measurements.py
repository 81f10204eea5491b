"""An NR MeasurementReport, whichever way it came."""

from typing import Any, NamedTuple

from xapp.data.reports import MAX_RSRP_DBM, MIN_RSRP_DBM
from xapp.data.site import MAX_PCI

NO_VALID_RSRP = 127
MAX_SSB_INDEX = 63
MAX_MEAS_ID = 64


class DecodeError(Exception):
    """The message is damaged, or is not what it was said to be."""


class NoMeasurementError(DecodeError):
    """The message is sound, but holds no measurement report."""


class MeasuredCell(NamedTuple):
    serving: bool
    pci: int | None
    rsrp_code: int | None
    beams: tuple[tuple[int, int], ...]  # SSB index and RSRP code.


class Measurement(NamedTuple):
    cells: tuple[MeasuredCell, ...]
    location: bytes | None = None  # LPP's LocationCoordinates.
    meas_id: int | None = None  # Which of the UE's configured measurements this is.


def rsrp_dbm(code: int) -> float:
    """The middle of the code's range, k - 157 to k - 156 dBm (TS 38.133). The two open ranges give their bounds."""
    return min(max(code - 156.5, MIN_RSRP_DBM), MAX_RSRP_DBM)


def measurement_of(message: Any) -> Measurement:
    """From a UL-DCCH-Message as a tree with the ASN.1 names. A choice is an object with one key, or a pair."""
    chosen = _at(message, "message", "c1")
    if chosen is None:
        raise NoMeasurementError if _at(message, "message") else DecodeError
    results = _at(chosen, "measurementReport", "criticalExtensions", "measurementReport", "measResults")
    if results is None:
        raise NoMeasurementError
    cells = []
    for serving in _list(_at(results, "measResultServingMOList")):
        for name in ("measResultServingCell", "measResultBestNeighCell"):
            if (cell := _at(serving, name)) is not None:
                cells.append(_cell(cell, name == "measResultServingCell"))
    cells += [_cell(cell, False) for cell in _list(_at(results, "measResultNeighCells", "measResultListNR"))]
    location = _at(results, "locationInfo-r16", "commonLocationInfo-r16", "locationCoordinate-r16")
    if isinstance(location, str):
        try:
            location = bytes.fromhex(location)
        except ValueError as error:
            raise DecodeError from error
    meas_id = _number(_at(results, "measId"), MAX_MEAS_ID)
    return Measurement(tuple(cells), location if isinstance(location, bytes) else None, meas_id)


def _cell(cell: Any, serving: bool) -> MeasuredCell:
    beams = []
    for beam in _list(_at(cell, "measResult", "rsIndexResults", "resultsSSB-Indexes")):
        try:  # Most of a report is sound beams, which need no careful walk.
            index, code = beam["ssb-Index"], beam["ssb-Results"]["rsrp"]
            sound = type(index) is type(code) is int and 0 <= index <= MAX_SSB_INDEX and 0 <= code < NO_VALID_RSRP
        except (KeyError, TypeError):
            sound = False
        if not sound:
            index, code = _number(_at(beam, "ssb-Index"), MAX_SSB_INDEX), _code(_at(beam, "ssb-Results", "rsrp"))
        if index is not None and code is not None:
            beams.append((index, code))
    code = _code(_at(cell, "measResult", "cellResults", "resultsSSB-Cell", "rsrp"))
    return MeasuredCell(serving, _number(_at(cell, "physCellId"), MAX_PCI), code, tuple(beams))


def _at(tree: Any, *names: str) -> Any:
    for name in names:
        if isinstance(tree, dict):
            tree = tree.get(name)
        elif isinstance(tree, tuple):
            tree = tree[1] if tree[0] == name else None
        elif tree is not None:
            raise DecodeError
    return tree


def _list(items: Any) -> list[Any]:
    if items is not None and not isinstance(items, list):
        raise DecodeError
    return items or []


def _number(value: Any, most: int) -> int | None:
    if value is not None and (type(value) is not int or not 0 <= value <= most):
        raise DecodeError
    return value


def _code(value: Any) -> int | None:
    code = _number(value, NO_VALID_RSRP)
    return None if code == NO_VALID_RSRP else code
