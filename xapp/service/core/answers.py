"""What the service says. These are also the REST bodies, so a field may be added but never changed."""

from typing import Literal

from pydantic import BaseModel, Field

from xapp.data.geo import Origin
from xapp.data.site import Cell, Reporting


class Point(BaseModel):
    x_m: float = Field(description="East of the site's origin.", examples=[312.4])
    y_m: float = Field(description="North of the site's origin.", examples=[388.1])
    lat: float | None = Field(None, description="If the site has an origin.", examples=[37.7912])
    lon: float | None = Field(None, examples=[-122.3996])


class Fix(Point):
    time_s: float = Field(description="Of the report, on the UE's clock.", examples=[571.2])
    radius95_m: float = Field(description="The UE is within this distance 19 times in 20.", examples=[5.4])
    vx_mps: float = Field(examples=[1.2])
    vy_mps: float = Field(examples=[-0.3])
    known: bool = Field(description="False when the reports fit nowhere on the map. The radius then spans the site.")
    probability_indoor: float | None = Field(
        None, description="Always 0 with a model whose training saw no indoor UE.", examples=[0.03]
    )


class Location(Fix):
    ue: str = Field(examples=["ue-17"])
    age_s: float = Field(description="Since the report arrived.", examples=[0.08])


class UePage(BaseModel):
    ues: list[Location]
    next: str | None = Field(
        None, description="Pass as `after` for the next page. Absent on the last.", examples=["ue-17"]
    )


class Trajectory(BaseModel):
    ue: str = Field(examples=["ue-17"])
    points: list[Fix] = Field(description="The window's reports, smoothed, oldest first.")


class BeamName(BaseModel):
    cell: str = Field(examples=["105"])
    beam: int = Field(examples=[7])


class BeamLevel(BeamName):
    rsrp_dbm: float = Field(examples=[-71.5])
    spread_db: float = Field(description="One standard deviation.", examples=[3.1])


class RankedBeam(BeamLevel):
    probability_best: float = Field(
        description="Among the beams of `cell` if that was given, else of all.", examples=[0.83]
    )


class BeamAdvice(BaseModel):
    ue: str = Field(examples=["ue-17"])
    time_s: float = Field(description="Of the newest report.", examples=[571.2])
    age_s: float = Field(examples=[0.08])
    ahead_s: float = Field(examples=[0.0])
    method: Literal["map", "diffusion"]
    known: bool = Field(description="False when the UE is off the map, and the answer rests on its reports alone.")
    beams: list[RankedBeam] = Field(description="Strongest first.")
    use: BeamName = Field(description="The beam to use. It changes only for one that is better by the hysteresis.")
    measure: list[BeamName] = Field(description="The beams whose measurement would improve the choice most.")
    sweep: list[BeamName] = Field(
        [], description="The fewest beams that hold the best one 19 times in 20, likeliest first."
    )
    probability_below: float | None = Field(
        None, description="That `beam`, or else the beam to use, is weaker than `below_dbm`.", examples=[0.04]
    )


class RankedCell(BaseModel):
    cell: str = Field(examples=["105"])
    rsrp_dbm: float = Field(description="Of its best beam.", examples=[-71.5])
    probability_best: float = Field(description="That it is the strongest cell.", examples=[0.91])


class CellAdvice(BaseModel):
    ue: str = Field(examples=["ue-17"])
    time_s: float = Field(description="Of the newest report.", examples=[571.2])
    age_s: float = Field(examples=[0.08])
    ahead_s: float = Field(examples=[2.0])
    known: bool
    cells: list[RankedCell] = Field(description="Those within reach, strongest first.")
    use: str = Field(description="It changes only for a cell that is better by the hysteresis.", examples=["105"])
    serving: str | None = Field(None, description="As given, or else the cell of the newest report's first range.")
    handover: bool | None = Field(None, description="Whether `use` is another cell than `serving`, if that is known.")


class Advice(Point):
    """The position is the one expected `ahead_s` after the newest report."""

    ue: str = Field(examples=["ue-17"])
    time_s: float = Field(description="Of the newest report.", examples=[571.2])
    radius95_m: float = Field(examples=[5.4])
    probability_indoor: float = Field(examples=[0.03])
    cell: str = Field(description="The one expected to be strongest.", examples=["105"])
    beam: int = Field(description="Its best beam.", examples=[7])
    rsrp_dbm: float = Field(examples=[-71.5])
    probability_best: float = Field(description="That the beam is the best of its cell.", examples=[0.83])
    probability_best_cell: float = Field(description="That the cell is the strongest.", examples=[0.91])


class AdviceList(BaseModel):
    advice: list[Advice]
    unknown: list[str] = Field(description="The UEs that have no track.", examples=[["ue-99"]])


class Csi(BaseModel):
    ue: str = Field(examples=["ue-17"])
    time_s: float = Field(examples=[571.2])
    age_s: float = Field(examples=[0.08])
    known: bool
    samples: int = Field(examples=[8])
    csi: list[BeamLevel] = Field(description="The mean and spread of the samples, for every beam within reach.")
    beams: list[RankedBeam] = Field(
        description="The best beam of each cell, strongest first, with its chance within that cell."
    )


class TileBeam(BeamLevel):
    rate: float = Field(description="The share of reports here that hold the beam.", examples=[0.06])
    evidence: float = Field(description="The weight behind the value, in reports. It stops at 100.", examples=[41.0])


class Tile(Point):
    known: bool = Field(description="False where no UE has been. There are no beams then.")
    evidence: float = Field(description="The weight behind the tile, in reports. It stops at 100.", examples=[100.0])
    beams: list[TileBeam] = Field(description="Of the cells that are heard around there, strongest first.")


class Extent(BaseModel):
    min_x_m: float = Field(examples=[0.0])
    min_y_m: float = Field(examples=[-5.0])
    max_x_m: float = Field(examples=[700.0])
    max_y_m: float = Field(examples=[745.0])


class SiteInfo(BaseModel):
    name: str = Field(examples=["san-francisco"])
    reporting: Reporting
    grid_m: float = Field(examples=[5.0])
    floor_dbm: float = Field(examples=[-125.0])
    origin: Origin | None = None
    cells: list[Cell]
    extent: Extent
    model_version: str = Field(examples=["3f9c1a7be204"])
    provider: str = Field(description="What ONNX Runtime really uses.", examples=["CPUExecutionProvider"])


class CellDrift(BaseModel):
    cell: str = Field(examples=["105"])
    score: float = Field(description="1 or more means that the cell no longer matches the map.", examples=[0.12])
    relearning: bool
    changes: int = Field(description="How often it has been flagged.", examples=[0])


class MemoryStatus(BaseModel):
    model_version: str = Field(examples=["3f9c1a7be204"])
    learning: bool = Field(description="Whether this replica's reports update the memory.")
    frozen: bool
    tiles: int = Field(examples=[7733])
    cells: list[CellDrift]
    saved: list[str] = Field(description="What can be rolled back to.", examples=[["trained", "2026-03-01T14Z"]])
