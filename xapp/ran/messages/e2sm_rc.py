"""E2SM-RC REPORT style 1, which copies RRC messages to the RIC."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from xapp.ran.messages import rrc
from xapp.ran.messages.aper import Reader
from xapp.ran.messages.asn1 import MOST_BYTES, decode
from xapp.ran.messages.measurements import DecodeError, Measurement, NoMeasurementError

RRC_MESSAGE, UE_ID = 3, 4  # RAN parameters.
DEEPEST = 8  # Structures within structures.
_INDICATION_MESSAGE_IE = 26
_GUAMI_OCTETS = 6
_OID = re.compile(r"1\.3\.6\.1\.4\.1\.53148\.1\.\d+\.2\.3")  # The open number is the version.
# A definition begins with a bit for each kind of service that it lists, and then the model's name.
_DEFINITION = re.compile("([0-9a-f]{2}).580" + b"ORAN-E2SM-RC".hex(), re.IGNORECASE)
_OFFERS_REPORT = 0x20
# The id less one, an element that is a key or is not, whose value is an octet string, and that string's length.
_USUAL_PARAMETER = re.compile(rb"\x00(.)(?:\x04|\x2a\x00)([\x00-\x7f]|[\x80-\xbf].)", re.DOTALL)

# Event trigger format 1, with one condition: NR UL-DCCH message number 1, which is MeasurementReport.
EVENT_TRIGGER = bytes.fromhex("00000000000145c00101")


def action_definition(*parameters: int) -> bytes:
    """Style 1 in format 1, asking for these RAN parameters."""
    head = b"\x00\x01\x01\x00" + (len(parameters) - 1).to_bytes(2)
    return head + b"".join(bytes((0, parameter - 1)) for parameter in parameters)


@dataclass(frozen=True)
class RanFunction:
    id: int
    oid: str  # Old nodes and RICs give none.
    definition_hex: str


def reporting_function(functions: Sequence[RanFunction], preferred_id: int) -> int | None:
    """The id of a node's E2SM-RC function that offers REPORT. `preferred_id` settles what the node leaves open."""
    found = []
    for function in functions:
        if definition := _DEFINITION.match(function.definition_hex):
            fits = bool(int(definition[1], 16) & _OFFERS_REPORT)
        else:
            fits = bool(_OID.fullmatch(function.oid.strip())) if function.oid else function.id == preferred_id
        found += [function.id] * fits
    return preferred_id if preferred_id in found else min(found, default=None)


@dataclass(frozen=True)
class Copy:
    measurement: Measurement
    ue: str | None
    time_s: float | None = None  # E2SM-RC has no time, but whoever receives a copy may give it one.


def from_indication(message: bytes) -> Copy:
    """From an E2SM-RC-IndicationMessage in format 1."""
    if len(message) > MOST_BYTES:
        raise DecodeError
    parameters = usual_parameters(message) or parameters_in_full(message)
    if not (content := parameters.get(RRC_MESSAGE)):
        raise NoMeasurementError
    ue_id = parameters.get(UE_ID)
    return Copy(rrc.from_bytes(content), _ue_name(ue_id) if ue_id else None)


def from_e2ap(pdu: bytes) -> Copy:
    """From the E2AP RIC Indication that RMR carries."""
    _, message = decode("E2AP", "E2AP_PDU_Descriptions", "E2AP_PDU", "aper", pdu)
    if not isinstance(message, dict) or message["value"][0] != "RICindication":
        raise NoMeasurementError
    for element in message["value"][1]["protocolIEs"]:
        if element["id"] == _INDICATION_MESSAGE_IE and isinstance(element["value"][1], bytes):
            return from_indication(element["value"][1])
    raise DecodeError


def usual_parameters(message: bytes) -> dict[int, bytes | None] | None:
    """Those of a message that holds only octet strings, with ids up to 256 and no extension. Of any other, None."""
    if len(message) < 3 or message[0]:
        return None
    parameters: dict[int, bytes | None] = {}
    end = 3
    for _ in range(int.from_bytes(message[1:3]) + 1):
        if not (head := _USUAL_PARAMETER.match(message, end)):
            return None
        start = head.end()
        end = start + (int.from_bytes(head[2]) & 0x3FFF)
        parameters[head[1][0] + 1] = message[start:end]
    return parameters if end <= len(message) else None


def parameters_in_full(message: bytes) -> dict[int, bytes | None]:
    reader = Reader(message)
    reader.bits(1)
    if reader.choice(3) != 0:
        raise NoMeasurementError
    reader.bits(1)
    return _parameters(reader, 0)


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
    """A gNB's AMF UE NGAP ID, and a digest of the GUAMI, since one AMF's number may be another's too.

    What follows them, such as the RAN UE ID, changes at a handover or a re-establishment.
    """
    # The first four bits are zero for a gNB's id. Bits 10 to 12 give the number's size, and it starts at octet 2.
    if len(ue_id) > 2 and ue_id[0] >> 4 == 0:
        end = 3 + (ue_id[1] >> 3 & 7)
        guami = ue_id[end + 1 : end + 1 + _GUAMI_OCTETS]  # After the octet with its extension bit.
        if len(guami) == _GUAMI_OCTETS:
            return f"{int.from_bytes(ue_id[2:end])}-{hashlib.blake2b(guami, digest_size=4).hexdigest()}"
    return hashlib.blake2b(ue_id, digest_size=8).hexdigest()  # Any other bytes still tell UEs apart.
