"""Where UEs are, and which beams they should use."""

import asyncio
from collections.abc import Callable
from typing import Annotated, TypeVar

from fastapi import Path, Query, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json

from xapp.engine.engine import Method
from xapp.engine.tracking.extrapolation import MAX_AHEAD_S
from xapp.service.core import answers
from xapp.service.core.queries.beam_queries import BeamQuestion
from xapp.service.core.service import Service
from xapp.service.rest.wiring import TheService, router

routes, admin_routes = router("UEs", "read"), router("UEs", "admin")

Ue = Annotated[str, Path(description="The UE's id, percent-encoded.", examples=["ue-17"])]
Ahead = Annotated[float, Query(ge=0, le=MAX_AHEAD_S, description="Counted from the newest report.")]
MethodOrDefault = Annotated[Method | None, Query(description="Default: the service's setting.")]
MOST_ADVISED = 2000
_Answer = TypeVar("_Answer")


class AdviceRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    ues: list[str] = Field(max_length=MOST_ADVISED, examples=[["ue-17", "ue-99"]])
    ahead_s: float = Field(0.0, ge=0, le=MAX_AHEAD_S, description="Counted from each UE's newest report.")


@routes.get("/ues", response_model_exclude_none=True)
def list_ues(
    service: TheService,
    limit: Annotated[int, Query(ge=1, le=2000)] = 100,
    after: Annotated[str | None, Query(description="The `next` of the page before.")] = None,
) -> answers.UePage:
    """Active UEs with their positions, in a fixed but arbitrary order."""
    return service.ues.page(after, limit)


@routes.get("/ues/{ue:path}/location", response_model_exclude_none=True)
def location(ue: Ue, service: TheService) -> answers.Location:
    """The live position at the UE's newest report."""
    return service.ues.location(ue)


@routes.get("/ues/{ue:path}/trajectory", response_model_exclude_none=True)
def trajectory(ue: Ue, service: TheService) -> answers.Trajectory:
    """The last 33 reports, each placed with the help of the later ones."""
    return service.ues.trajectory(ue)


@routes.get("/ues/{ue:path}/beams", response_model_exclude_none=True)
async def beams(
    ue: Ue,
    service: TheService,
    cell: Annotated[str | None, Query(description="Rank this cell's beams only.", examples=["105"])] = None,
    top: Annotated[int, Query(ge=1, le=32767)] = 5,
    ahead_s: Ahead = 0.0,
    method: MethodOrDefault = None,
    below_dbm: Annotated[
        float | None, Query(ge=-200, le=0, description="Also give the risk that the beam to use is weaker than this.")
    ] = None,
    beam: Annotated[int | None, Query(ge=0, description="Give that risk for this beam of `cell`.")] = None,
) -> answers.BeamAdvice:
    """Beams ranked by expected RSRP, the one to use, and those worth measuring."""
    question = BeamQuestion(cell, top, ahead_s, method or service.settings.method, below_dbm, beam)
    return await _by_method(service, question.method, lambda: service.beams.beams(ue, question))


@routes.get("/ues/{ue:path}/cells", response_model_exclude_none=True)
async def cells(
    ue: Ue,
    service: TheService,
    ahead_s: Ahead = 0.0,
    serving: Annotated[str | None, Query(description="The cell that serves the UE now.", examples=["105"])] = None,
    method: MethodOrDefault = None,
) -> answers.CellAdvice:
    """Which cell will be strongest, how likely that is, and whether to hand over."""
    chosen = method or service.settings.method
    return await _by_method(service, chosen, lambda: service.beams.cells(ue, ahead_s, chosen, serving))


@routes.post("/advice", response_model=answers.AdviceList)
def advice(body: AdviceRequest, service: TheService) -> Response:
    """The position, cell and beam of many UEs at once. It has no hysteresis."""
    return Response(to_json(service.beams.for_many(body.ues, body.ahead_s)), media_type="application/json")


@routes.get("/ues/{ue:path}/csi")
async def csi(
    ue: Ue,
    service: TheService,
    samples: Annotated[int, Query(ge=1, le=64)] = 8,
    seed: Annotated[
        int | None, Query(ge=0, lt=2**53, description="Default: one that follows from the UE and its newest report.")
    ] = None,
    ahead_s: Ahead = 0.0,
) -> answers.Csi:
    """The RSRP of every beam within reach, sampled by the diffusion decoder."""
    return await asyncio.wrap_future(service.on_decoder_thread(lambda: service.beams.csi(ue, samples, seed, ahead_s)))


@admin_routes.delete("/ues/{ue:path}", status_code=204)
def forget(ue: Ue, service: TheService) -> None:
    """Forgets the UE's reports, track and advice."""
    service.ues.forget(ue)


async def _by_method(service: Service, method: Method, work: Callable[[], _Answer]) -> _Answer:
    return await (
        asyncio.wrap_future(service.on_decoder_thread(work)) if method == "diffusion" else run_in_threadpool(work)
    )
