"""A site: its cells, and the one numbering of their beams that every array uses."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from itertools import repeat
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from xapp.data.arrays import Floats, Ints, starts_of
from xapp.data.geo import Origin

MAX_BEAMS_PER_CELL = 1024
MAX_BEAMS = 16383  # A window stores indices as int16, and each cell takes one more.
MAX_PCI, MAX_ARFCN = 1007, 3_279_165
WHOLE_CELL = -1  # In place of a beam's number: the RSRP is that of the cell.
UNKNOWN_CELL = -1
UNKNOWN_BEAM = -2

Reporting = Literal["probed", "strongest"]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class CellNotes(_Strict):
    """What a user has written down about a cell."""

    id: str = Field(min_length=1)
    beams: int | None = Field(default=None, ge=1, le=MAX_BEAMS_PER_CELL)
    pci: int | None = Field(default=None, ge=0, le=MAX_PCI)
    arfcn: int | None = Field(default=None, ge=0)
    node: str | None = Field(default=None, min_length=1)
    x_m: float | None = None
    y_m: float | None = None
    lat: float | None = Field(default=None, ge=-90, le=90)
    lon: float | None = Field(default=None, ge=-180, le=180)
    height_m: float | None = None
    azimuth_deg: float | None = None
    beam_azimuths_deg: tuple[float, ...] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.x_m is None) != (self.y_m is None) or (self.lat is None) != (self.lon is None):
            raise ValueError(f"cell {self.id} has half a position: give x_m and y_m, or lat and lon")
        if self.beam_azimuths_deg is not None and self.beams not in (None, len(self.beam_azimuths_deg)):
            raise ValueError(f"cell {self.id} has {self.beams} beams but {len(self.beam_azimuths_deg)} beam azimuths")
        return self


class Cell(CellNotes):
    """One radio cell. Its beams are numbered from 0."""

    beams: int = Field(ge=1, le=MAX_BEAMS_PER_CELL)


class SiteNotes(_Strict):
    """What a user has written down about a site."""

    name: str | None = None
    grid_m: float | None = Field(default=None, ge=0.05, le=1000)
    floor_dbm: float | None = Field(default=None, ge=-200, le=-31)
    reporting: Reporting | None = None
    origin: Origin | None = None
    cells: tuple[CellNotes, ...]

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if repeated := [name for name, count in Counter(cell.id for cell in self.cells).items() if count > 1]:
            raise ValueError(f"cell ids appear twice: {', '.join(repeated)}")
        return self


class Site(SiteNotes):
    """Beams are indexed cell by cell, in the order of `cells`.

    After the last beam comes one more index for each cell, for an RSRP that names no beam: a cell level.
    """

    name: str
    floor_dbm: float = Field(ge=-200, le=-31)
    reporting: Reporting
    cells: tuple[Cell, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _small_enough(self) -> Self:
        if sum(cell.beams for cell in self.cells) > MAX_BEAMS:
            raise ValueError(f"a site holds at most {MAX_BEAMS} beams")
        return self

    @cached_property
    def first_beam(self) -> Ints:
        """Each cell's first beam index, and last the number of beams. Shape: [cell + 1]."""
        return starts_of(np.array([cell.beams for cell in self.cells]))

    @cached_property
    def cell_of_beam(self) -> Ints:
        """Shape: [beam]."""
        return np.repeat(np.arange(len(self.cells), dtype=np.int32), np.diff(self.first_beam))

    @cached_property
    def cell_index(self) -> dict[str, int]:
        return {cell.id: index for index, cell in enumerate(self.cells)}

    @cached_property
    def beam_names(self) -> list[tuple[str, int]]:
        """The cell id and the number within that cell, for each beam index."""
        return [(cell.id, beam) for cell in self.cells for beam in range(cell.beams)]

    @property
    def beam_count(self) -> int:
        return int(self.first_beam[-1])

    def beams_of(self, cell: int) -> slice:
        return slice(int(self.first_beam[cell]), int(self.first_beam[cell + 1]))

    def find_cells(self, ids: Iterable[str]) -> Ints:
        """The index of each cell id, or UNKNOWN_CELL."""
        return np.fromiter(map(self.cell_index.get, ids, repeat(UNKNOWN_CELL)), np.int64)

    def find_beams(self, cell: Ints, beam: Ints) -> Ints:
        """The index of each beam of a cell from `find_cells`, or UNKNOWN_CELL, or UNKNOWN_BEAM.

        The level of a cell with one beam is that beam's.
        """
        beams, first = np.diff(self.first_beam)[cell], self.first_beam[cell]
        index = np.where((beam >= 0) & (beam < beams), first + beam, UNKNOWN_BEAM)
        index = np.where(beam == WHOLE_CELL, np.where(beams == 1, first, self.beam_count + cell), index)
        return np.where(cell < 0, UNKNOWN_CELL, index)

    def position_m(self, cell: Cell) -> Floats | None:
        """Where a cell stands, if the site says so."""
        if cell.x_m is not None:
            return np.array([cell.x_m, cell.y_m])
        if cell.lat is not None and self.origin is not None:
            return self.origin.to_metres(np.array([cell.lat, cell.lon]))
        return None
