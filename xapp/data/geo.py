"""Between latitude and longitude and a site's metres."""

from functools import cached_property

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from pyproj import Proj

from xapp.data.arrays import Floats


class Origin(BaseModel):
    """The WGS 84 point at x = y = 0. The projection is azimuthal equidistant around it."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=180)

    @classmethod
    def amid(cls, lat_lon: Floats) -> "Origin":
        """Shape: [point, (lat, lon)]."""
        lat, lon = np.quantile(lat_lon, 0.5, axis=0, method="lower").round(4)
        return cls(lat=lat, lon=lon)

    @cached_property
    def _projection(self) -> Proj:
        return Proj(proj="aeqd", lat_0=self.lat, lon_0=self.lon, datum="WGS84")

    def to_metres(self, lat_lon: Floats) -> Floats:
        """Shapes: [..., (lat, lon)] -> [..., (x, y)]."""
        return np.stack(self._projection(lat_lon[..., 1], lat_lon[..., 0]), axis=-1)

    def to_degrees(self, position_m: Floats) -> Floats:
        """Shapes: [..., (x, y)] -> [..., (lat, lon)]."""
        lon, lat = self._projection(position_m[..., 0], position_m[..., 1], inverse=True)
        return np.stack((lat, lon), axis=-1)
