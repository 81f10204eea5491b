"""What a column's name says: its field, its radio, and which of a row's cells it is about."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from xapp.data.errors import InputError
from xapp.data.tables.columns import normalized

# The names that tools use for each field, without spaces or dashes, the most trusted first.
USUAL_NAMES = {
    "time": "times timestamp datetime time systemtime devicetime measuredat localtime pctime logtime measurementtime "
    "timeutc utctime gpstime timeofday unixtime epoch timems timestampms abstime recordedat utc",
    "date": "date day systemdate localdate pcdate utcdate gpsdate",
    "ue": "ue ueid imsi supi imei device deviceid targetue newue",
    "previous_ue": "previousue previousueid prevue prevueid sourceue sourceueid oldue oldueid",
    "pci": "pci nrpci servingpci physcellid physicalcellid physicalcellidentity psc",
    "arfcn": "ssbarfcn arfcn nrarfcn narfcn earfcn dlarfcn dlearfcn channel",
    "band": "band bandnumber frequencyband freqband nrband lteband technologyband",
    "cell": "cell cellname cellid nci eci cgi ci ecgi ncgi rawcellid longcellid globalcellid cellidentity nrcellid "
    "ltecellid cid localcellid sectorid sector cellhex id name",
    "node": "node e2node gnbid gnodebid enbid enodebid nodeid gnb enb gnodeb enodeb nodehex siteid site sitename",
    "serving": "servingcell serving isserving registered isregistered isconnected "
    "neighboring neighbouring isneighbor isneighbour celltype cellrole",
    "beam": "beam ssbidx ssbindex ssbid ssb beamindex beamidx beamid ssbbeamid ssbbeamindex",
    "rsrp": "sssrsrp ssrsrp ssbrsrp nrssrsrp sssrp rsrp nrrsrp ltersrp",
    "ta": "rangem ta timingadvance",
    "tech": "networktech technology tech rat networktype networkmode nettype radio radiotype act system protocol "
    "network mode type",
    "lat": "lat latitude gpslat gpslatitude sitelat sitelatitude celllat celllatitude antennalatitude",
    "lon": "lon longitude lng long gpslon gpslng gpslong gpslongitude "
    "sitelon sitelong sitelongitude celllon celllong celllongitude antennalongitude",
    "x_m": "xm x",
    "y_m": "ym y",
    "sigma_m": "sigmam accuracy accuracym gpsaccuracy horizontalaccuracy locationaccuracy positionaccuracy "
    "horacc hacc gpsacc",
    "fix": "locationsource locationprovider locationtype positionsource fixsource fixtype fixquality gpsfix gpsvalid "
    "gpsstatus location fix provider source",
    "speed": "speed gpsspeed velocity movingspeed",
    "beams": "beams ssbs beamcount numbeams ssbcount",
    "azimuth_deg": "azimuth antennaazimuth azi",
    "height_m": "heightm height antennaheight antennaheightm",
    "beam_azimuths_deg": "beamazimuths",
}
_USUAL = {name: (field, rank) for field, names in USUAL_NAMES.items() for rank, name in enumerate(names.split())}
# Ranks of names that are made of words: after every usual one, and in this order.
COMPOSED, VAGUE, LAST_RESORT = 100, 200, 300

_UNITS = "dbm db deg degrees wgs84 decimal m km ft feet meters metres kmh s ms utc local dd mm yy yyyy h hh ss sss fff"
_NR = "nr 5g gscn ss sss ssb pss pbch dm dmrs csi scg pscell nci ncgi gnb gnodeb"
_LTE = "lte 4g utran earfcn eci ecgi enb enodeb"
_SERVING = "serving serv srv pcell pscell pcc primary best"
_NEIGHBOUR = "n nb nbr nc neigh neighbor neighbour neighbors neighbours neighboring neighbouring detected adjacent"
_SECONDARY = "second secondary scell scc"
_PLAIN = "cell dl downlink e kpi rf rx top st nd rd th tx center centre data hz khz mhz ghz us µs ts steps of"
_CORE = (
    "rsrp brsrp rxlev rp pci psc pcid phy phys physical layer id identity arfcn channel chan ch number num no carrier "
    "freq frequency beam index idx block ta timing advance distance range tech technology rat network mode type radio "
    "access level lev signal strength ci cid"
)
_QUALIFIERS = frozenset(f"{_UNITS} {_NR} {_LTE} {_SERVING} {_NEIGHBOUR} {_SECONDARY} {_PLAIN}".split())
# A column with one of these words is about the field, but is not the field.
_ABOUT = (
    "ul uplink count delta diff difference offset threshold thresh min max std mod mod3 target source previous prev "
    "old voice gain predicted class category percent uarfcn gsm umts wcdma wifi"
)
_WORDS = sorted({*_QUALIFIERS, *_CORE.split(), "ul"} - {"s", "m", "h"}, key=lambda word: (-len(word), word))
# Each field's phrase, its rank, and whether it is plain enough to be trusted among unknown words.
_PHRASES = [
    (field, re.compile(rf"\b(?:{phrase})\b"), rank, plain)
    for field, phrase, rank, plain in (
        ("rsrp", r"b?rsrp|(sss?|ssb|rs) rp", COMPOSED, True),
        ("pci", r"pci|psc|pcid|phy(s|sical)? (layer )?(cell )?(id|identity)", COMPOSED, True),
        ("arfcn", r"e?arfcn", COMPOSED, True),
        ("beam", r"(ssb|ss block|(?<!rx )beam)( beam)? (index|idx|id)", COMPOSED, True),
        ("ta", r"timing advance", COMPOSED, True),
        ("arfcn", r"gscn", VAGUE, True),
        ("arfcn", r"((channel|carrier) )?freq(uency)?", LAST_RESORT, False),
        ("arfcn", r"(channel|chan|ch|carrier)( number| num| no)?", VAGUE, False),
        ("beam", r"(ssb beam|(?<!rx )beam|ssb)( number| num| no)?", VAGUE, False),
        ("ta", r"ta( distance| range| index)?", VAGUE, False),
        (
            "tech",
            r"(radio )?(access )?(network )?(tech|technology|rat)( type| mode)?|network (mode|type)",
            VAGUE,
            False,
        ),
        ("rsrp", r"rxlev|(signal )?(level|lev)|signal( strength)?|^dbm$", VAGUE, False),
        ("cell", r"cell (id|identity)|ci|cid|eci|nci", VAGUE, False),
    )
]
_RADIO_LIKE = re.compile(
    r"rsrp|rscp|rxlev|(^|_)rp($|_)|level|signal|dbm|power|arfcn|freq|chan|carrier|band(?!_?w)|beam|ssb|pci|neigh|nbr"
    r"|^n(b|c|rx)?_?\d|^n(cell|qual|rx)|secondcell|scell"
)

NamedRadio = Literal["nr", "lte", ""]
Group = tuple[str, tuple[int, ...]]  # A role and its numbers, as in ("neighbour", (2,)).
SERVING: Group = ("", ())


@dataclass(frozen=True)
class Column:
    name: str  # Normalized.
    field: str
    rank: int  # The lower, the more the name is trusted.
    radio: NamedRadio = ""
    group: Group = SERVING


def parse_mapping(pairs: Sequence[str]) -> dict[str, str]:
    """From `--column FIELD=NAME`. An empty name switches a field off."""
    mapping = {}
    for pair in pairs:
        field, equals, name = pair.partition("=")
        field = {"time_s": "time", "rsrp_dbm": "rsrp", "range_m": "ta"}.get(normalized(field), normalized(field))
        if not equals or field not in USUAL_NAMES:
            raise InputError(f"--column {pair}: write FIELD=NAME, where FIELD is one of {', '.join(USUAL_NAMES)}")
        mapping[field] = normalized(name)
    return mapping


def is_known(name: str, mapping: Mapping[str, str]) -> bool:
    """Whether a column could be of use."""
    return bool(name) and (name in mapping.values() or _parse(name) is not None)


def columns_of(names: Sequence[str], mapping: Mapping[str, str]) -> list[Column]:
    """The columns that could be of use, the most trusted first. One that the user has named has no rival."""
    named = {field: name for field, name in mapping.items() if name in names}
    columns = [Column(name, field, -1, _radio(_words(name))) for field, name in named.items()]
    for name in dict.fromkeys(names):
        column = _parse(name)
        if column is None or name in named.values() or mapping.get(column.field) == "":
            continue
        if column.field not in named or column.group != SERVING:
            columns.append(column)
        if column.field == "band" and "tech" not in mapping:  # As in WCDMA 2100.
            columns.append(Column(name, "tech", LAST_RESORT))
    return sorted(columns, key=lambda column: column.rank)


def looks_like_radio(name: str) -> bool:
    """Whether a name suggests a level, a carrier, a beam or a neighbour."""
    column = _parse(name)
    return bool(_RADIO_LIKE.search(name)) or (column is not None and column.field in ("rsrp", "pci", "arfcn", "beam"))


def could_be_anything(name: str) -> bool:
    """Whether a name leaves it to the values to say what the column is."""
    return _parse(name) is None and not _has(_words(name), f"{_ABOUT} {_NEIGHBOUR} {_SECONDARY} preferred")


def key_of(name: str) -> str:
    return re.sub(r"[\W_]", "", name)


@lru_cache(2**14)
def _parse(name: str) -> Column | None:
    if len(name) > 200 or not re.search("[a-z]", name):
        return None
    tokens, words = re.findall(r"[^\W_]+", name), _words(name)
    while tokens:
        if usual := _USUAL.get("".join(tokens).removesuffix("dbm").removesuffix("deg")):
            return Column(name, *usual, radio="nr" if key_of(name) == "narfcn" else _radio(words))
        if tokens.pop() not in _UNITS.split():
            break
    if _has(words, _ABOUT):
        return None
    # In NR_Scan_PCI_SortedBy_RSRP_1, the level is only the order.
    text = re.sub(r" (sorted ?)?by( s+b?)? rsrp", "", " ".join(word for word in words if not word.isdigit()))
    group = _group(words)
    for field, phrase, rank, plain in _PHRASES:
        if found := phrase.search(text):
            rest = (text[: found.start()] + text[found.end() :]).split()
            if plain or all(word in _QUALIFIERS for word in rest):
                return Column(name, field, rank + _demerit(field, words), _radio(words), group)
    # G-NetTrack's NCell1 is the first neighbour's PCI.
    return Column(name, "pci", VAGUE, "", group) if re.fullmatch(r"n cell \d+", " ".join(words)) else None


def _words(name: str) -> list[str]:
    """`nrxlev1` is n, rxlev, 1. What cannot be made of known words stays whole."""
    tokens = re.findall(
        r"[45]g(?![a-z]{2})|[45]g(?=nr)|(?<![a-z])(?:layer|l|mod)[123](?!\d)|[0-9]{1,9}|[^\W\d_]+", name
    )
    return [word for token in tokens for word in _segments(token) or (token,)]


@lru_cache(2**14)
def _segments(token: str) -> tuple[str, ...]:
    for word in _WORDS:
        if token == word:
            return (word,)
        if token.startswith(word) and (rest := _segments(token[len(word) :])):
            return (word, *rest)
    return ()


def _has(words: Sequence[str], any_of: str) -> bool:
    return not set(words).isdisjoint(any_of.split())


def _radio(words: Sequence[str]) -> NamedRadio:
    return "lte" if _has(words, _LTE) else "nr" if _has(words, _NR) else ""


def _group(words: Sequence[str]) -> Group:
    # A scanner's "Top N" is no neighbour, and a subcarrier spacing numbers no cell.
    words = re.sub(r"top n\b|\d+ khz", "", " ".join(words)).split()
    role = "neighbour" if _has(words, _NEIGHBOUR) else "secondary" if _has(words, _SECONDARY) else ""
    return role, tuple(int(word) for word in words if word.isascii() and word.isdigit())


def _demerit(field: str, words: Sequence[str]) -> int:
    """Orders composed names. A UE reports the RSRP of the secondary synchronization signal."""
    demerit = 0 if _has(words, _SERVING) else 1
    if field != "rsrp":
        return demerit
    if _has(words, "pss pbch dm dmrs csi srs"):
        return LAST_RESORT
    return demerit + (0 if _has(words, "ss sss") else 10)
