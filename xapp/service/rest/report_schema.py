"""A report as JSON."""

import math
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from xapp.data.files.recording import RecordedCue
from xapp.service.core.ingest.submissions import Extras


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


class WrongFields(dict[str, str]):
    """What is wrong with each field, by a name such as `beams.rsrp_dbm`."""

    def note(self, error: ValidationError, within: str | None = None) -> None:
        for each in error.errors(include_url=False, include_input=False):
            self[".".join(name for name in (within, *each["loc"]) if isinstance(name, str))] = each["msg"]


def _if_malformed(stand_in: object) -> WrapValidator:
    """A malformed part is counted further on, and fails nothing around it."""

    def validated(value: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        try:
            return validate(value)
        except ValidationError as error:
            if isinstance(info.context, WrongFields):
                info.context.note(error, info.field_name)
            return stand_in

    return WrapValidator(validated)


_NO_RANGE, _NO_ID = Range(cell="", range_m=math.nan), " "


class Report(_Body):
    ue: str = Field(examples=["ue-17"])
    time_s: float | None = Field(
        None, description="On any clock that rises for this UE. Default: now.", examples=[571.2]
    )
    beams: list[Beam] = Field([], fail_fast=True)
    cells: list[CellLevel] = Field([], fail_fast=True, description="Cells that were measured without their beams.")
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
