"""NR RRC UL-DCCH messages (TS 38.331), and the location that one may carry (TS 37.355)."""

import json
from dataclasses import dataclass

from xapp.ran.messages import usual_report
from xapp.ran.messages.asn1 import decode
from xapp.ran.messages.measurements import DecodeError, Measurement, measurement_of


@dataclass(frozen=True)
class Location:
    lat: float
    lon: float
    sigma_m: float | None


def from_bytes(content: bytes) -> Measurement:
    return usual_report.read(content) or decode_in_full(content)


def decode_in_full(content: bytes) -> Measurement:
    """Any UL-DCCH-Message, through pycrate."""
    return measurement_of(decode("RRCNR", "NR_RRC_Definitions", "UL_DCCH_Message", "uper", content))


def from_json(text: str) -> Measurement:
    """The message with its ASN.1 names: bare, or wrapped as srsRAN and OCUDU log it."""
    try:
        tree = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DecodeError from error
    tree = tree[0] if isinstance(tree, list) and len(tree) == 1 else tree
    if not isinstance(tree, dict):
        raise DecodeError
    return measurement_of(tree.get("UL-DCCH-Message", tree))


def location_of(content: bytes) -> Location:
    """A point, with its largest uncertainty if it has one. Polygons and arcs are refused."""
    shape, value = decode("LPP", "LPP_PDU_Definitions", "LocationCoordinates", "uper", content)
    if not shape.startswith(("ellipsoidPoint", "highAccuracyEllipsoidPoint")):
        raise DecodeError
    fields = {name.partition("-")[0]: each for name, each in value.items()}
    code = fields.get("uncertainty", fields.get("uncertaintySemiMajor"))
    if shape.startswith("highAccuracy"):
        scale = (0.3, 1.02)
        lat, lon = fields["degreesLatitude"] * 90 / 2**31, fields["degreesLongitude"] * 180 / 2**31
    else:
        scale = (10.0, 1.1)
        lat = fields["degreesLatitude"] * 90 / 2**23 * (-1 if fields["latitudeSign"] == "south" else 1)
        lon = fields["degreesLongitude"] * 180 / 2**23
    return Location(lat, lon, scale[0] * (scale[1] ** code - 1) if code else None)
