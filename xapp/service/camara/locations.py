"""The two answers. A UE's area is its 95% circle."""

import math
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from pyproj import Geod

from xapp.service.camara.schemas import Question, RefusalError, Retrieval, Verification
from xapp.service.core.errors import NotFoundError
from xapp.service.core.queries.ue_queries import UeQueries

LEAST_RADIUS_M = 1.0  # The definitions allow no less.
UNIX_TIME_FROM_S = 1e9  # An earlier report time is on some other clock.
_EARTH = Geod(ellps="WGS84")


@dataclass(frozen=True)
class _Found:
    lat: float
    lon: float
    radius_m: float
    common: dict[str, Any]  # What both answers hold.


def retrieve(ues: UeQueries, question: Retrieval) -> dict[str, Any]:
    found = _find(ues, question, "LOCATION_RETRIEVAL")
    if question.max_surface is not None and math.pi * found.radius_m**2 > question.max_surface:
        message = "The device's area is larger than maxSurface."
        raise RefusalError(422, "LOCATION_RETRIEVAL.UNABLE_TO_FULFILL_MAX_SURFACE", message)
    centre = {"latitude": found.lat, "longitude": found.lon}
    return found.common | {"area": {"areaType": "CIRCLE", "center": centre, "radius": found.radius_m}}


def verify(ues: UeQueries, question: Verification) -> dict[str, Any]:
    found, area = _find(ues, question, "LOCATION_VERIFICATION"), question.area
    apart_m = _EARTH.inv(found.lon, found.lat, area.center.longitude, area.center.latitude)[2]
    if apart_m + found.radius_m <= area.radius:
        return found.common | {"verificationResult": "TRUE"}
    if apart_m >= found.radius_m + area.radius:
        return found.common | {"verificationResult": "FALSE"}
    percent = round(100 * share_inside(found.radius_m, area.radius, apart_m))
    return found.common | {"verificationResult": "PARTIAL", "matchRate": min(max(percent, 1), 99)}


def share_inside(own_m: float, other_m: float, apart_m: float) -> float:
    """How much of a circle lies in another, given both radii and the distance between their centres."""
    if apart_m <= abs(own_m - other_m):
        return min(other_m / own_m, 1.0) ** 2

    def segment_m2(radius_m: float, opposite_m: float) -> float:
        cosine = (apart_m**2 + radius_m**2 - opposite_m**2) / (2 * apart_m * radius_m)
        angle_rad = 2 * math.acos(min(max(cosine, -1.0), 1.0))
        return radius_m**2 * (angle_rad - math.sin(angle_rad)) / 2

    return (segment_m2(own_m, other_m) + segment_m2(other_m, own_m)) / (math.pi * own_m**2)


def _find(ues: UeQueries, question: Question, api: str) -> _Found:
    if question.device is None:
        raise RefusalError(422, "MISSING_IDENTIFIER", "The request needs a device, since a token names none.")
    ue, device = question.device.identify()
    try:
        place = ues.location(ue)
    except NotFoundError as error:
        raise RefusalError(404, "IDENTIFIER_NOT_FOUND", "No UE has lately reported under this identifier.") from error
    if place.lat is None or place.lon is None:
        raise RefusalError(422, "SERVICE_NOT_APPLICABLE", "The site has no origin, so it knows no latitude.")
    # A report that was held up on its way is older than its arrival.
    now_s = time.time()
    seen_s = min(now_s - place.age_s, place.time_s if place.time_s >= UNIX_TIME_FROM_S else math.inf)
    if question.max_age is not None and now_s - seen_s >= question.max_age:
        raise RefusalError(422, f"{api}.UNABLE_TO_FULFILL_MAX_AGE", "The device's last report is older than maxAge.")
    if not place.known:
        raise RefusalError(422, f"{api}.UNABLE_TO_LOCATE", "The device's reports fit nowhere on the map.")
    when = datetime.fromtimestamp(seen_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    radius_m = max(place.radius95_m, LEAST_RADIUS_M)
    return _Found(place.lat, place.lon, radius_m, {"lastLocationTime": when, "device": device})
