"""How UEs move and how their reports scatter on one site, and how far to trust the encoder and the memory there."""

import io
from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Bools, Floats, read_npz
from xapp.engine.tracks import MOST_PARTICLES

DENSITY_BINS = 513
DENSITY_REACH = 8.0  # The density table spans this many spreads on each side.
# A 95% radius is 1.73 root mean square errors for a round cloud and 1.96 for a thin one.
RADIUS_PER_RMS = 1.85
# At most these shares of a site's usual fit are `poor_fit` and `lost_fit`.
POOR_SHARE, LOST_SHARE = 0.4, 0.15


class TrackerParameters(NamedTuple):
    """Training measures all of them."""

    speeds_mps: Floats  # [quantile], evenly spaced and rising
    agility_mps: float  # The size of a manoeuvre.
    sharpness: float  # Exponent on the memory's likelihood: below 1 where errors repeat between beams and reports.
    road_per_s: float  # How strongly particles are held to the ways that UEs have taken.
    log_density: Floats  # [DENSITY_BINS], of (RSRP - mean) / spread
    offset_variance: float  # dB², of what a handset adds to all its beams
    offset_drift: float  # dB² a second
    lasting: float  # The share of a beam's variance around the map that outlasts a report.
    beam_kinship: float  # Correlation of that variance between neighbouring beams.
    map_error_m: float  # How far the map itself may be out, as a root mean square.
    extent_m: float  # The radius given when the position is unknown.
    area_m2: float  # Of the ways that UEs have taken.
    interval_s: float  # The usual time between two reports.
    range_bias_m: float = 0.0  # How much longer a range is than the straight line.
    range_spread_m: float = 50.0
    anchor_weight: float = 0.1  # Exponent on an anchor, as particles are weighed. Successive anchors share errors.
    anchor_trust: float = 1.0  # Scales the anchor's precision against the particles' in the answer.
    anchor_scale: float = 1.0  # Stretches the spread that the encoder claims.
    particles: int = MOST_PARTICLES  # A multiple of 16. Fewer are quicker, and do where anchors are good.
    radius_scale: float = 1.0  # Stretches the particles' spread.
    base_error_m: float = 0.0  # The part of every answer's error that its spread does not show. A live cue cuts it.
    poor_fit: float = -1.0  # A track that fits worse than this, in nats a beam, is challenged.
    lost_fit: float = -1e3  # Below this, its position is unknown.

    def to_bytes(self) -> bytes:
        content = io.BytesIO()
        np.savez_compressed(content, **self._asdict())
        return content.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "TrackerParameters":
        return cls(**read_npz(content))

    def is_known(self, radius95_m: Floats) -> Bools:
        """A radius that spans the site stands for an unknown position."""
        return radius95_m < np.float32(self.extent_m)

    def radius95_m(self, covariance: Floats) -> Floats:
        """Shapes: [report, 4, 4] -> [report]."""
        square_m2 = self.radius_scale**2 * (covariance[:, 0, 0] + covariance[:, 1, 1])
        return self._bounded(RADIUS_PER_RMS * np.sqrt(square_m2 + self.map_error_m**2 + self.base_error_m**2))

    def widened(self, radius95_m: Floats, growth: Floats) -> Floats:
        """The radius once the covariance has grown. Shapes: [report], [report, 4, 4] -> [report]."""
        more_m = RADIUS_PER_RMS * self.radius_scale * np.sqrt(growth[:, 0, 0] + growth[:, 1, 1])
        return self._bounded(np.hypot(radius95_m, more_m))

    def _bounded(self, radius95_m: Floats) -> Floats:
        return np.minimum(radius95_m, self.extent_m).astype(np.float32)
