"""Messages as a gNB would send or log them. Every byte is made here, by encoders that the product does not use."""

import json
import struct
import tempfile
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import pytest
from pycrate_asn1c.asnproc import PycrateGenerator, compile_text, generate_modules
from pycrate_asn1dir.E2AP import E2AP_PDU_Descriptions
from pycrate_asn1dir.LPP import LPP_PDU_Definitions
from pycrate_asn1dir.RRCNR import NR_RRC_Definitions

from tests.town import PCIS

SAMPLES = Path(__file__).parents[4] / "shared" / "samples"
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the third-party samples are not beside the checkout")

# The shape of an E2SM-RC indication message in format 1, and of the start of a gNB's UE id.
_LEVEL = """
Item{0} ::= SEQUENCE {{ id INTEGER (1..4294967295, ...), content Content{0}, ..., later INTEGER OPTIONAL }}
Content{0} ::= CHOICE {{
  key SEQUENCE {{ value Value, ... }},
  plain SEQUENCE {{ value Value OPTIONAL, ... }},
  structure SEQUENCE {{ value Structure{0}, ... }},
  list SEQUENCE {{ value SEQUENCE {{ rows SEQUENCE (SIZE (1..65535)) OF Structure{0}, ... }}, ... }},
  ... }}
Structure{0} ::= SEQUENCE {{ items SEQUENCE (SIZE (1..65535)) OF Item{1} OPTIONAL, ... }}
"""
_INDICATION = """
Message ::= SEQUENCE { format CHOICE { one Reported, two NULL, three NULL, four NULL, five NULL, ... }, ... }
Reported ::= SEQUENCE { items SEQUENCE (SIZE (1..65535)) OF Item0, ... }
Item3 ::= NULL
Value ::= CHOICE {
  flag BOOLEAN, whole INTEGER, real REAL, bits BIT STRING, octets OCTET STRING,
  text PrintableString, ..., later INTEGER }
Ue ::= CHOICE { gnb Gnb, du NULL, up NULL, ngenb NULL, ngdu NULL, engnb NULL, enb NULL, ... }
Gnb ::= SEQUENCE {
  amf INTEGER (0..1099511627775),
  guami SEQUENCE {
    plmn OCTET STRING (SIZE (3)), region BIT STRING (SIZE (8)), set BIT STRING (SIZE (10)),
    pointer BIT STRING (SIZE (6)), ... },
  f1 NULL OPTIONAL, e1 NULL OPTIONAL, ran OCTET STRING (SIZE (8)) OPTIONAL, xn NULL OPTIONAL, node NULL OPTIONAL, ... }
"""


@cache
def _copy_types():
    # The real type holds itself. pycrate's encoder mixes up the values of such a one, so it is unrolled.
    levels = "".join(_LEVEL.format(level, level + 1) for level in range(3))
    compile_text(f"Copy DEFINITIONS AUTOMATIC TAGS ::= BEGIN{_INDICATION}{levels}END")
    with tempfile.TemporaryDirectory() as folder:
        generate_modules(PycrateGenerator, f"{folder}/types.py")
        module = {}
        exec(Path(folder, "types.py").read_text(), module)
    return module["Copy"]


def cell(pci, code=None, beams=()):
    """`beams` are pairs of an SSB index and an RSRP code."""
    result = {"cellResults": {} if code is None else {"resultsSSB-Cell": {"rsrp": code, "rsrq": 60}}}
    if beams:
        indexes = [{"ssb-Index": index, "ssb-Results": {"rsrp": code}} for index, code in beams]
        result["rsIndexResults"] = {"resultsSSB-Indexes": indexes}
    return ({} if pci is None else {"physCellId": pci}) | {"measResult": result}


def tree(serving, *neighbours, location=None, meas_id=1):
    results = {"measId": meas_id, "measResultServingMOList": [{"servCellId": 0, "measResultServingCell": serving}]}
    if neighbours:
        results["measResultNeighCells"] = ("measResultListNR", list(neighbours))
    if location:
        results["locationInfo-r16"] = {"commonLocationInfo-r16": {"locationCoordinate-r16": location}}
    report = {"criticalExtensions": ("measurementReport", {"measResults": results})}
    return {"message": ("c1", ("measurementReport", report))}


def rrc(*cells, **options):
    return NR_RRC_Definitions.UL_DCCH_Message.to_uper(tree(*cells, **options))


def other_rrc():
    done = {"rrc-TransactionIdentifier": 0, "criticalExtensions": ("rrcReconfigurationComplete", {})}
    return NR_RRC_Definitions.UL_DCCH_Message.to_uper({"message": ("c1", ("rrcReconfigurationComplete", done))})


def location(lat, lon, uncertainty):
    point = {
        "latitudeSign": "north" if lat >= 0 else "south",
        "degreesLatitude": int(abs(lat) / 90 * 2**23),
        "degreesLongitude": int(lon / 360 * 2**24),
        "uncertainty": uncertainty,
    }
    return LPP_PDU_Definitions.LocationCoordinates.to_uper(("ellipsoidPointWithUncertaintyCircle", point))


def octets(number, content):
    return {"id": number, "content": ("plain", {"value": ("octets", content)})}


def indication(*items):
    return _copy_types().Message.to_aper({"format": ("one", {"items": list(items)})})


def ue_id(amf, ran=bytes(8), pointer=0):
    guami = {"plmn": b"\x00\xf1\x10", "region": (1, 8), "set": (1, 10), "pointer": (pointer, 6)}
    return _copy_types().Ue.to_aper(("gnb", {"amf": amf, "guami": guami, "ran": ran}))


def e2ap(message):
    values = {
        29: ("RICrequestID", {"ricRequestorID": 123, "ricInstanceID": 7}),
        5: ("RANfunctionID", 3),
        15: ("RICactionID", 1),
        28: ("RICindicationType", "report"),
        25: ("RICindicationHeader", b"\x08\x00\x01"),
        26: ("RICindicationMessage", message),
    }
    elements = [{"id": number, "criticality": "reject", "value": value} for number, value in values.items()]
    pdu = {"procedureCode": 5, "criticality": "ignore", "value": ("RICindication", {"protocolIEs": elements})}
    return E2AP_PDU_Descriptions.E2AP_PDU.to_aper(("initiatingMessage", pdu))


def rmr_frame(kind, payload, node=b"", call_id=0, transaction=b""):
    """Laid out from librmr's `uta_mhdr_t`, with the slack that it leaves after the payload."""
    header = bytearray(284)
    struct.pack_into(">iii32s", header, 0, kind, len(payload), 3, transaction)
    struct.pack_into("64s32s", header, 76, b"caller:4560", node)
    struct.pack_into("<i", header, 192, 4 if call_id else 0)
    struct.pack_into(">iiiiiB", header, 196, 280, 0, 4, 0, -1, 0)
    header[280] = call_id
    size = 50 + len(header) + len(payload) + 4
    return (struct.pack("<I", size) + struct.pack(">I", size) + b"$").ljust(50, b"\0") + header + payload + bytes(4)


def entry(time_s, layer, text, level="D"):
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%S.%f} [{layer:<8}] [{level}] {text}\n"


def handover(time_s, source, target):
    routine = f'source_ue={source} target_ue={target}: "Handover reconfiguration routine"'
    return entry(time_s, "CU-CP", f"{routine} started...") + entry(time_s, "CU-CP", f"{routine} finished successfully")


def random_access(time_s, ue, steps):
    event = f"- PRACH: slot=12.19 preamble=7 ra-rnti=0x10b temp_crnti=0x46{ue:02x} ta_cmd={steps}"
    return entry(time_s, "SCHED", f"[    13.4] Processed slot events pci=1:\n{event}")


def timing_advance_command(time_s, ue, steps):
    pdu = f"DL PDU: ue=9 rnti=0x46{ue:02x} size=11: TA_CMD: tag_id=0, ta_cmd={31 + steps}"
    return entry(time_s, "MAC", f"[    14.1] {pdu}", "I")


def traced(time_s, rnti, beams, report_type=7):
    """What the T tracer's textlog prints with -raw-time. `beams` are pairs of an SSB index and dBm."""
    lines = []
    for place, (beam, rsrp) in enumerate(beams):
        at = datetime.fromtimestamp(time_s + 2e-6 * place, UTC)
        fields = f"gNB_ID 0 rnti {rnti} frame 5 slot 8 report_type {report_type} resource_id {beam} rsrp {rsrp}"
        lines.append(f"{at:%H:%M:%S.%f}000 [{int(at.timestamp())}]: GNB_MAC_RSRP_MEASUREMENT {fields}\n")
    return "".join(lines)


def logged(time_s, ue, *cells, release="25.10", **options):
    """Two entries of the RRC debug log."""

    def plain(value):
        if isinstance(value, tuple):
            return {value[0]: plain(value[1])}
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        return (
            [plain(each) for each in value]
            if isinstance(value, list)
            else value.hex()
            if isinstance(value, bytes)
            else value
        )

    text = json.dumps([{"UL-DCCH-Message": plain(tree(*cells, **options))}], indent=2)
    if release == "23.10":
        received, content = f"ue={ue} SRB1 - Rx", f"Content: {text}"
    else:
        prefix = f"ue={ue} c-rnti=0x46{ue:02x}:"
        received, content = f"{prefix} Rx SRB1", f"{prefix} Containerized measurementReport: {text}"
    received += " DCCH UL measurementReport (20 B)\n    0000: 00 42"
    return entry(time_s, "RRC", received) + entry(time_s, "RRC", content)


def cells_of(report):
    """The cells of one of the town's reports in the REST form, strongest first, as a phone would put them."""
    beams = {}
    for beam in sorted(report["beams"], key=lambda beam: -beam["rsrp_dbm"]):
        beams.setdefault(PCIS[beam["cell"]], []).append((beam["beam"], int(beam["rsrp_dbm"] + 157)))
    return [cell(pci, codes[0][1], codes) for pci, codes in beams.items()]
