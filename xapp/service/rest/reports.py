"""Reports over REST."""

import asyncio

from fastapi import Request
from pydantic import BaseModel, Field, SkipValidation

from xapp.service.core.errors import InvalidError, NotReadyError, OverloadedError
from xapp.service.core.ingest.messages import Message
from xapp.service.core.ingest.submissions import OVERLOAD
from xapp.service.rest.report_reader import ReportReader
from xapp.service.rest.report_schema import Report
from xapp.service.rest.wiring import TheService, router

routes = router("Reports", "ingest")


class Reports(BaseModel):
    # Each is validated when its turn comes, after its size has been checked.
    reports: list[SkipValidation[Report | None]]


class Receipt(BaseModel):
    accepted: int = Field(examples=[41])
    refused: dict[str, int] = Field(description="Reports, by reason.", examples=[{"late": 1}])
    dropped_beams: dict[str, int] | None = Field(
        None, description="Beams, by reason; absent if none.", examples=[{"unknown_cell": 2}]
    )
    dropped_cues: int | None = Field(None, description="Cues that were no position; absent if none.", examples=[1])
    dropped_ranges: int | None = Field(
        None, description="Ranges that were no distance, or to no cell of the site; absent if none.", examples=[1]
    )
    dropped_handovers: int | None = Field(
        None, description="Values of previous_ue that were no id; absent if none.", examples=[1]
    )
    ignored_fields: dict[str, int] | None = Field(
        None,
        description="Reports with a field that the service does not know, by its name; absent if none.",
        examples=[{"time": 20}],
    )
    wrong_fields: dict[str, str] | None = Field(
        None,
        description="Why reports were malformed, or their parts dropped; absent if none were.",
        examples=[{"beams.rsrp_dbm": "Field required"}],
    )


@routes.post("/reports", response_model_exclude_none=True)
async def send_reports(body: Reports, request: Request, service: TheService) -> Receipt:
    """Takes reports, and answers once their effect is in Redis. One bad report never fails the others."""
    if len(body.reports) > service.settings.max_reports:
        raise InvalidError(f"A request may hold at most {service.settings.max_reports} reports.")
    reader = ReportReader(service.settings.max_beams)
    message = Message(service.settings, reader, body.reports, reader.add, len(await request.body()))
    receipt = await asyncio.wrap_future(service.batcher.submit(message))
    reader.log_wrong_fields()
    if receipt.refused[OVERLOAD]:
        raise OverloadedError("Too many reports are waiting. Send these again.")
    if receipt.retry:
        raise NotReadyError("The reports could not all be stored. Send them again; none with a time counts twice.")
    return Receipt(
        accepted=receipt.accepted,
        refused=receipt.refused,
        dropped_beams=receipt.dropped_beams or None,
        dropped_cues=receipt.dropped_cues or None,
        dropped_ranges=receipt.dropped_ranges or None,
        dropped_handovers=receipt.dropped_handovers or None,
        ignored_fields=reader.ignored or None,
        wrong_fields=reader.wrong or None,
    )
