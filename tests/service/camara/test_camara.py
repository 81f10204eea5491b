"""The published definitions are not ours to ship. The test that needs them reads release r3.2 of
camaraproject/DeviceLocation from the folder that CAMARA_DEFINITIONS names.
"""

import math
import os
import time
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import schemathesis
from hypothesis import given, settings
from pyproj import Geod

from tests.servers import Replica
from tests.tools import ROOT
from xapp.service.camara import locations
from xapp.service.camara.schemas import RefusalError, Retrieval
from xapp.service.core.answers import Location

RETRIEVE, VERIFY = "/location-retrieval/v0.5/retrieve", "/location-verification/v3/verify"
PHONE, DELAYED = {"phoneNumber": "+390212345678"}, {"phoneNumber": "+390200000000"}
BEAMS = [{"cell": "13", "beam": beam, "rsrp_dbm": level} for beam, level in ((3, -72), (4, -66), (5, -74))]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("camara")
    arguments = ["--model", ROOT / "models/district", "--state-dir", folder / "state", "--camara"]
    with Replica(folder / "log", arguments, {"BEAMMAP_READ_TOKEN": "read", "BEAMMAP_INGEST_TOKEN": "send"}) as replica:
        replica.http.headers["Authorization"] = "Bearer send"
        ids = (PHONE["phoneNumber"], "10.0.0.7", "192.0.2.1:4000", "2001:db8::1")
        replica.post([{"ue": ue, "beams": BEAMS} for ue in ids])
        replica.post([{"ue": DELAYED["phoneNumber"], "time_s": time.time() - 1000, "beams": BEAMS}])
        replica.http.headers["Authorization"] = "Bearer read"
        yield replica
    assert "Traceback" not in replica.log_path.read_text()


def circle(lat, lon, radius_m):
    return {"areaType": "CIRCLE", "center": {"latitude": lat, "longitude": lon}, "radius": radius_m}


def test_retrieval_gives_the_95_percent_circle(service):
    place = service.get(f"/v1/ues/{PHONE['phoneNumber']}/location")
    question = {"device": PHONE, "maxAge": 300, "maxSurface": math.ceil(math.pi * place["radius95_m"] ** 2)}
    answer = service.http.post(RETRIEVE, json=question, headers={"x-correlator": "a-1"})
    body = answer.json()
    assert datetime.fromisoformat(body.pop("lastLocationTime")).timestamp() == pytest.approx(place["time_s"], abs=1)
    assert body == {"device": PHONE, "area": circle(place["lat"], place["lon"], place["radius95_m"])}
    assert answer.headers["x-correlator"] == "a-1"


@pytest.mark.parametrize(
    "device",
    [
        {"ipv4Address": {"publicAddress": "192.0.2.9", "privateAddress": "10.0.0.7"}},
        {"ipv4Address": {"publicAddress": "192.0.2.1", "publicPort": 4000}},
        {"ipv6Address": "2001:db8::1"},
        PHONE,
    ],
)
def test_the_answer_names_the_one_identifier_that_was_used(service, device):
    others = {"networkAccessIdentifier": "a@b", "ipv6Address": "2001:db8::99"}
    assert service.http.post(RETRIEVE, json={"device": others | device}).json()["device"] == device


@pytest.mark.parametrize(
    ("apart", "radius", "result", "rate"),
    [
        (0.5, 1.6, "TRUE", None),
        (2.1, 1, "FALSE", None),
        (1, 1, "PARTIAL", 39),
        (0, 0.5, "PARTIAL", 25),
        (1.99, 1, "PARTIAL", 1),
    ],
)
def test_verification_compares_the_two_circles(service, apart, radius, result, rate):
    place = service.get(f"/v1/ues/{PHONE['phoneNumber']}/location")
    lon, lat, _ = Geod(ellps="WGS84").fwd(place["lon"], place["lat"], 60, apart * place["radius95_m"])
    body = service.http.post(
        VERIFY, json={"device": PHONE, "area": circle(lat, lon, radius * place["radius95_m"])}
    ).json()
    assert (body["verificationResult"], body.get("matchRate")) == (result, rate)


@pytest.mark.parametrize(("other_m", "apart_m"), [(3, 9), (10, 4), (25, 18), (5000, 5003), (4, 2), (30, 5), (5, 20)])
def test_the_shared_area_agrees_with_counting_points(other_m, apart_m):
    x_m, y_m = np.meshgrid(*[np.linspace(-10, 10, 500)] * 2)
    counted = (np.hypot(x_m - apart_m, y_m) < other_m)[np.hypot(x_m, y_m) < 10].mean()
    assert locations.share_inside(10, other_m, apart_m) == pytest.approx(counted, abs=0.004)


AREA = circle(45, 9, 100)
REFUSALS = [
    (RETRIEVE, {}, 422, "MISSING_IDENTIFIER"),
    (RETRIEVE, {"device": {"networkAccessIdentifier": "a@b"}}, 422, "UNSUPPORTED_IDENTIFIER"),
    (RETRIEVE, {"device": {"phoneNumber": "+15550100", "ipv6Address": "2001:db8::1"}}, 404, "IDENTIFIER_NOT_FOUND"),
    (RETRIEVE, {"device": PHONE, "maxAge": 0}, 422, "LOCATION_RETRIEVAL.UNABLE_TO_FULFILL_MAX_AGE"),
    (RETRIEVE, {"device": PHONE, "maxSurface": 1}, 422, "LOCATION_RETRIEVAL.UNABLE_TO_FULFILL_MAX_SURFACE"),
    (VERIFY, {"device": DELAYED, "area": AREA, "maxAge": 600}, 422, "LOCATION_VERIFICATION.UNABLE_TO_FULFILL_MAX_AGE"),
    (RETRIEVE, {"device": {}}, 400, "INVALID_ARGUMENT"),
    (RETRIEVE, {"device": {"phoneNumber": "0212345678"}}, 400, "INVALID_ARGUMENT"),
    (RETRIEVE, {"device": {"ipv4Address": {"publicAddress": "192.0.2.1"}}}, 400, "INVALID_ARGUMENT"),
    (RETRIEVE, {"device": PHONE, "maxAge": "60"}, 400, "INVALID_ARGUMENT"),
    (RETRIEVE, {"device": PHONE, "maxAge": None}, 400, "INVALID_ARGUMENT"),
    (RETRIEVE, {"device": PHONE, "note": "x" * 20_000}, 400, "INVALID_ARGUMENT"),
    (VERIFY, {"device": PHONE}, 400, "INVALID_ARGUMENT"),
    (VERIFY, {"device": PHONE, "area": circle(91, 9, 100)}, 400, "INVALID_ARGUMENT"),
]


@pytest.mark.parametrize(("route", "question", "status", "code"), REFUSALS)
def test_a_refusal_has_a_status_a_code_and_a_message(service, route, question, status, code):
    answer = service.http.post(route, json=question, headers={"x-correlator": "b"})
    body = answer.json()
    assert body.pop("message")
    assert (answer.status_code, body, answer.headers["x-correlator"]) == (status, {"status": status, "code": code}, "b")


@pytest.mark.parametrize(
    ("headers", "status", "code"),
    [
        ({"Authorization": "Bearer wrong"}, 401, "UNAUTHENTICATED"),
        ({"Authorization": "Bearer send"}, 403, "PERMISSION_DENIED"),
        ({"x-correlator": "two words"}, 400, "INVALID_ARGUMENT"),
    ],
)
def test_headers_are_checked(service, headers, status, code):
    answer = service.http.post(VERIFY, json={"device": PHONE, "area": AREA}, headers=headers)
    assert (answer.status_code, answer.json()["code"]) == (status, code)


@pytest.mark.parametrize(
    ("change", "code"),
    [({"known": False}, "LOCATION_RETRIEVAL.UNABLE_TO_LOCATE"), ({"lat": None}, "SERVICE_NOT_APPLICABLE")],
)
def test_no_circle_is_given_off_the_map_or_without_an_origin(service, change, code):
    place = Location(**service.get(f"/v1/ues/{PHONE['phoneNumber']}/location") | change)
    with pytest.raises(RefusalError) as refusal:
        locations.retrieve(SimpleNamespace(location=lambda ue: place), Retrieval(device=PHONE))
    assert (refusal.value.status, refusal.value.code) == (422, code)


@pytest.mark.skipif("CAMARA_DEFINITIONS" not in os.environ, reason="the published definitions are not at hand")
@pytest.mark.parametrize("route", [RETRIEVE, VERIFY])
def test_answers_conform_to_the_published_definitions(service, route):
    _, name, version, path = route.split("/")
    schema = schemathesis.openapi.from_path(Path(os.environ["CAMARA_DEFINITIONS"], f"{name}.yaml"))
    assert schema.raw_schema["servers"][0]["url"] == f"{{apiRoot}}/{name}/{version}"
    operation, statuses = schema[f"/{path}"]["POST"], set()
    checks = [
        getattr(schemathesis.checks, f"{each}_conformance")
        for each in ("status_code", "content_type", "response_headers", "response_schema")
    ]

    def ask(case, token="read"):
        answer = case.call(f"{service.url}/{name}/{version}", headers={"Authorization": f"Bearer {token}"})
        case.validate_response(answer, checks=checks)
        statuses.add(answer.status_code)

    place = service.get(f"/v1/ues/{PHONE['phoneNumber']}/location")
    areas = [circle(place["lat"], place["lon"], radius_m) for radius_m in (2, 50_000)] + [circle(0, 0, 10)]
    for body in [{"device": PHONE, "area": area} for area in areas] + [
        each[1] for each in REFUSALS if each[0] == route
    ]:
        for token in ("read", "send", "wrong"):
            ask(operation.Case(body=body, media_type="application/json"), token)
    settings(max_examples=100)(given(operation.as_strategy())(lambda case: ask(case)))()
    assert statuses == {200, 400, 401, 403, 404, 422}
