"""E2SM-RC REPORT style 1, which copies RRC messages to the RIC."""

import hashlib
from dataclasses import dataclass

from xapp.ran.aper import Reader
from xapp.ran.asn1 import MOST_BYTES, decode
from xapp.ran.measurements import DecodeError, NoMeasurementError

RRC_MESSAGE, UE_ID = 3, 4  # RAN parameters.
DEEPEST = 8  # Structures within structures.
_INDICATION_MESSAGE_IE = 26

# Event trigger format 1, with one condition: NR UL-DCCH message number 1, which is MeasurementReport.
EVENT_TRIGGER = bytes.fromhex("00000000000145c00101")


def action_definition(*parameters: int) -> bytes:
    """Style 1 in format 1, asking for these RAN parameters."""
    head = b"\x00\x01\x01\x00" + (len(parameters) - 1).to_bytes(2)
    return head + b"".join(bytes((0, parameter - 1)) for parameter in parameters)


@dataclass(frozen=True)
class Copy:
    rrc: bytes
    ue: str | None


def from_indication(message: bytes) -> Copy:
    """From an E2SM-RC-IndicationMessage in format 1."""
    if len(message) > MOST_BYTES:
        raise DecodeError
    reader = Reader(message)
    reader.bits(1)
    if reader.choice(3) != 0:
        raise NoMeasurementError
    reader.bits(1)
    parameters = _parameters(reader, 0)
    if not (rrc := parameters.get(RRC_MESSAGE)):
        raise NoMeasurementError
    ue_id = parameters.get(UE_ID)
    return Copy(rrc, _ue_name(ue_id) if ue_id else None)


def from_e2ap(pdu: bytes) -> Copy:
    """From the E2AP RIC Indication that RMR carries."""
    _, message = decode("E2AP", "E2AP_PDU_Descriptions", "E2AP_PDU", "aper", pdu)
    if not isinstance(message, dict) or message["value"][0] != "RICindication":
        raise NoMeasurementError
    for element in message["value"][1]["protocolIEs"]:
        if element["id"] == _INDICATION_MESSAGE_IE and isinstance(element["value"][1], bytes):
            return from_indication(element["value"][1])
    raise DecodeError


def _parameters(reader: Reader, depth: int) -> dict[int, bytes | None]:
    """A list of RAN parameters, with the values of those that are octet strings."""
    if depth > DEEPEST:
        raise DecodeError
    parameters = {}
    for _ in range(reader.list_size()):
        extended = reader.bits(1)
        number = int.from_bytes(reader.string()) if reader.bits(1) else reader.number(2) + 1
        parameters[number] = _value_type(reader, depth)
        reader.skip_additions(extended)
    return parameters


def _value_type(reader: Reader, depth: int) -> bytes | None:
    if (kind := reader.choice(2)) is None:
        return None
    extended, value = reader.bits(1), None
    if kind == 0 or (kind == 1 and reader.bits(1)):  # An element, which may lack its value unless it is a key.
        value = _value(reader)
    elif kind == 2:
        _skip_structure(reader, depth)
    elif kind == 3:
        list_extended = reader.bits(1)
        for _ in range(reader.list_size()):
            _skip_structure(reader, depth)
        reader.skip_additions(list_extended)
    reader.skip_additions(extended)
    return value


def _skip_structure(reader: Reader, depth: int) -> None:
    extended = reader.bits(1)
    if reader.bits(1):
        _parameters(reader, depth + 1)
    reader.skip_additions(extended)


def _value(reader: Reader) -> bytes | None:
    """A boolean, integer, real, bit string, octet string or printable string."""
    match reader.choice(3):
        case 0:
            reader.bits(1)
        case 1 | 2 | 5:
            reader.string()
        case 3:
            reader.bits(reader.length())
        case 4:
            return reader.string()
        case 6 | 7:
            raise DecodeError
    return None


def _ue_name(ue_id: bytes) -> str:
    """A gNB's AMF UE NGAP ID, which people know, and a digest of the whole id, since one AMF's may be another's too."""
    reader, digest = Reader(ue_id), hashlib.blake2b(ue_id, digest_size=8).hexdigest()
    try:
        if reader.choice(3) == 0:
            reader.bits(6)
            return f"{reader.number(3)}-{digest[:8]}"
    except DecodeError:
        pass  # Any other bytes still tell UEs apart.
    return digest
