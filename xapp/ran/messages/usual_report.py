"""The usual MeasurementReport, read straight from its unaligned PER (TS 38.331, X.691).

Usual means NR results alone, with no extension. Any other message, sound or damaged, is left to the full decoder.

The message is one number, `bits`, and a place in it is the count of bits that are `left`. A sequence opens with a bit
that says whether it is extended, if it can be, and one for each optional field. A list opens with its size less one.
"""

from xapp.data.site import MAX_PCI
from xapp.ran.messages.asn1 import MOST_BYTES
from xapp.ran.messages.measurements import NO_VALID_RSRP, MeasuredCell, Measurement

MAX_CSI_RS_INDEX = 95
# Zeros after the message, so that a read may take in optional fields before it is known that they are there.
_SLACK_BITS = 24
# The size of a MeasQuantityResults, by the three bits that say which of RSRP, RSRQ and SINR follow.
_QUANTITIES_BITS = tuple(3 + 7 * present.bit_count() for present in range(8))
_HAS_RSRP = 0b100


class _UnusualError(ValueError):
    pass


def read(content: bytes) -> Measurement | None:
    """From a UL-DCCH-Message, or None if it is not a usual report."""
    if len(content) > MOST_BYTES:
        return None
    try:
        return _report(int.from_bytes(content) << _SLACK_BITS, 8 * len(content) + _SLACK_BITS)
    except ValueError:  # Also a negative shift, which is a read past the slack.
        return None


def _report(bits: int, left: int) -> Measurement:
    # Nine zeros: c1, measurementReport (4), its first critical extension, no non-critical ones (2), and MeasResults
    # not extended. Then whether there are neighbours, measId (6), and the size of measResultServingMOList (5).
    left -= 21
    head = bits >> left
    if head >> 12:
        raise _UnusualError
    cells: list[MeasuredCell] = []
    for _ in range((head & 31) + 1):
        left -= 7  # Extended, whether there is a measResultBestNeighCell, and servCellId (5).
        opening = bits >> left + 5 & 3
        if opening & 2:
            raise _UnusualError
        left = _add_cell(cells, bits, left, serving=True)
        if opening:
            left = _add_cell(cells, bits, left, serving=False)
    if head >> 11:
        left -= 4  # Whether the neighbours are of another RAT, and the size of measResultListNR (3).
        opening = bits >> left & 15
        if opening & 8:
            raise _UnusualError
        for _ in range(opening + 1):
            left = _add_cell(cells, bits, left, serving=False)
    if left < _SLACK_BITS:
        raise _UnusualError
    return Measurement(tuple(cells), None, (head >> 5 & 63) + 1)


def _add_cell(cells: list[MeasuredCell], bits: int, left: int, serving: bool) -> int:
    """A MeasResultNR. Like those below, it returns the place after what it has read."""
    opening = bits >> left - 12 & 0xFFF  # Extended, whether there is a physCellId, and that (10).
    if opening >> 11:
        raise _UnusualError
    pci, left = (opening & 1023, left - 12) if opening >> 10 else (None, left - 2)
    if pci is not None and pci > MAX_PCI:
        raise _UnusualError
    left -= 3
    present, code = bits >> left & 7, None
    if present & 2:  # resultsSSB-Cell
        quantities = bits >> left - 10 & 1023
        left -= _QUANTITIES_BITS[quantities >> 7]
        if quantities >> 7 & _HAS_RSRP and quantities & 127 != NO_VALID_RSRP:
            code = quantities & 127
    if present & 1:  # resultsCSI-RS-Cell
        left -= _QUANTITIES_BITS[bits >> left - 3 & 7]
    beams: list[tuple[int, int]] = []
    if present & 4:  # rsIndexResults
        left -= 2
        lists = bits >> left & 3
        if lists & 2:
            left = _add_ssb_results(beams, bits, left)
        if lists & 1:
            left = _skip_csi_rs_results(bits, left)
    cells.append(MeasuredCell(serving, pci, code, tuple(beams)))
    return left


def _add_ssb_results(beams: list[tuple[int, int]], bits: int, left: int) -> int:
    left -= 6
    for _ in range((bits >> left & 63) + 1):
        beam = bits >> left - 17 & 0x1FFFF  # Whether there are results, ssb-Index (6), which results (3), and RSRP (7).
        left -= 7
        if beam >> 16:
            present, code = beam >> 7 & 7, beam & 127
            left -= _QUANTITIES_BITS[present]
            if present & _HAS_RSRP and code != NO_VALID_RSRP:
                beams.append((beam >> 10 & 63, code))
    return left


def _skip_csi_rs_results(bits: int, left: int) -> int:
    left -= 6
    for _ in range((bits >> left & 63) + 1):
        beam = bits >> left - 11 & 0x7FF  # Whether there are results, csi-RS-Index (7), and which results (3).
        if beam >> 3 & 127 > MAX_CSI_RS_INDEX:
            raise _UnusualError
        left -= 8 + (_QUANTITIES_BITS[beam & 7] if beam >> 10 else 0)
    return left
