"""Reports over REST."""

import asyncio
import math
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from xapp.data.recording import RecordedCue
from xapp.service.core.errors import InvalidError, NotReadyError, OverloadedError
from xapp.service.core.intake.messages import Message
from xapp.service.core.submissions import OVERLOAD, Extras, Submission, with_cell_levels
from xapp.service.rest.wiring import TheService, router

routes = router("Reports", "ingest")


class _Body(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)


class CellLevel(_Body):
    cell: str = Field(description="Compared as text; a number is taken as its digits.", examples=["105"])
    # JSON has no NaN, and many writers send null for it.
    rsrp_dbm: Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)] = Field(
        examples=[-71]
    )


class Beam(CellLevel):
    # No cell has a negative beam, and inside the service -1 stands for a whole cell.
    beam: Annotated[int, AfterValidator(lambda number: number % 2**32)] = Field(ge=-(2**31), lt=2**32, examples=[7])


class Cue(_Body):
    """A rough position, in x_m and y_m or in lat and lon. A service that records keeps it for training."""

    x_m: float | None = Field(None, examples=[310])
    y_m: float | None = Field(None, examples=[390])
    lat: float | None = None
    lon: float | None = None
    sigma_m: float | None = Field(None, description="The error on each axis.", examples=[20])
    moves_track: bool | None = Field(
        None, description="Whether it moves the UE's track, by its sigma_m. Default: the service's --live-cues."
    )


class Range(_Body):
    cell: str = Field(examples=["105"])
    range_m: float = Field(description="The one-way path length, as timing advance gives it.", examples=[234.2])


def _if_malformed(stand_in: object) -> WrapValidator:
    """A malformed part is counted further on, and fails nothing around it."""

    def validated(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(value)
        except ValidationError:
            return stand_in

    return WrapValidator(validated)


_NO_RANGE, _NO_ID = Range(cell="", range_m=math.nan), " "


class Report(_Body):
    ue: str = Field(examples=["ue-17"])
    time_s: float | None = Field(
        None, description="On any clock that rises for this UE. Default: now.", examples=[571.2]
    )
    beams: list[Beam] = []
    cells: list[CellLevel] = Field([], description="Cells that were measured without their beams.")
    cue: Annotated[Cue | None, _if_malformed(Cue.model_construct())] = None
    ranges: Annotated[list[Annotated[Range, _if_malformed(_NO_RANGE)]] | None, _if_malformed([_NO_RANGE])] = Field(
        None, description="To up to four cells."
    )
    previous_ue: Annotated[str | None, _if_malformed(_NO_ID)] = Field(
        None, description="On the first report after a handover: the id whose track this UE carries on."
    )

    @property
    def extras(self) -> Extras:
        extras = Extras(ranges=self.ranges or (), previous_ue=self.previous_ue or "")
        if self.cue is None:
            return extras
        return extras._replace(
            cue=RecordedCue(**self.cue.model_dump(exclude={"moves_track"})), cue_moves_track=self.cue.moves_track
        )


class Reports(BaseModel):
    reports: list[Annotated[Report | None, _if_malformed(None)]]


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


def _add(submission: Submission, report: Report | None) -> None:
    if report is None:
        submission.refuse("malformed")
    else:
        submission.add(report.ue, report.time_s, with_cell_levels(report.beams, report.cells), report.extras)


@routes.post("/reports", response_model_exclude_none=True)
async def send_reports(body: Reports, service: TheService) -> Receipt:
    """Takes reports, and answers once their effect is in Redis. One bad report never fails the others."""
    if len(body.reports) > service.settings.max_reports:
        raise InvalidError(f"A request may hold at most {service.settings.max_reports} reports.")
    receipt = await asyncio.wrap_future(service.batcher.submit(Message(service.settings, object(), body.reports, _add)))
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
    )
