"""From placed reports to a dense map of every beam."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.reports import Reports
from xapp.data.site import Site
from xapp.engine.memory.tiles import Tiles, blend_at, make_tiles, nearest_ij, with_margin
from xapp.training.mapping.scales import Scales

# Tiles reach as far beyond the placed reports as the next drive may, within these bounds.
MARGIN_TILES = (1, 10)
LEAST_SPREAD_DB = 0.3
SPREAD_SHRINK = 10.0  # A spread takes more evidence than a mean.


@dataclass(frozen=True)
class Placement:
    """Where training believes each report was sent."""

    position_m: Floats  # [report, 2]
    velocity_mps: Floats  # [report, 2]
    offset_db: Floats  # [report]
    weight: Floats  # [report]
    error_m: float  # How far the cues let a typical place be out.
    scatter_m: float  # The error of single reports where it is known, as for smoothed cues; else 0.
    novelty: float  # The share of reports on ground that no other fold has visited.
    reach_m: float  # How far drives stray beyond that ground.
    final: bool = False  # Another round of placing would do no good.

    def take(self, rows: Ints) -> "Placement":
        of_reports = ("position_m", "velocity_mps", "offset_db", "weight")
        return replace(self, **{name: getattr(self, name)[rows] for name in of_reports})

    def margin_tiles(self, grid_m: float) -> int:
        return int(np.clip(round((self.reach_m + self.error_m) / grid_m), *MARGIN_TILES))


@dataclass(frozen=True)
class Smoothness:
    """How much evidence a detail needs before the map shows it."""

    shrink: float = 1.0  # Evidence at which a scale shows half of what it sees.
    finest: int = 0  # 0 shows detail down to one tile; each step up halves the detail.
    across_beams: float = 0.0  # Width, in beams, over which neighbouring beams share evidence.

    @property
    def level(self) -> int:
        """The finest blur in use."""
        return max(self.finest - 1, 0)


def tiles_under(placement: Placement, indoor_m: Floats, grid_m: float) -> Tiles:
    """They also reach under the indoor UEs at `indoor_m`, which add nothing to the map."""
    placed = nearest_ij(np.concatenate((placement.position_m, indoor_m)), grid_m)
    return make_tiles(grid_m, with_margin(placed, placement.margin_tiles(grid_m)))


def interpolation(tiles: Tiles, position_m: Floats) -> sparse.csr_array:
    """Reads a layer between tile centres; 0 off the map. Shape: [point, tile]."""
    rows, shares = blend_at(tiles, position_m)
    return _interpolation(np.maximum(rows, 0).astype(np.int32), shares * (rows >= 0), len(tiles.ij))


class BeamMaps(NamedTuple):
    """As in `Layers`, but dense. Shapes: [tile + 1, beam]; the last row is of the site as a whole."""

    mean_dbm: Floats
    spread_db: Floats
    rate: Floats
    weight: Floats


class MapMaker:
    """Draws maps from any subset of one placement, all on the same tiles."""

    def __init__(self, site: Site, reports: Reports, placement: Placement, scales: Scales) -> None:
        self.site, self.reports, self.placement = site, reports, placement
        self.scales, self.tiles = scales, scales.tiles
        self.at_reports, report = interpolation(self.tiles, placement.position_m), reports.report_of_entry
        rows, shares = (each.reshape(-1, 4)[report] for each in (self.at_reports.indices, self.at_reports.data))
        self._at_entries = _interpolation(
            rows.astype(np.int64) * site.beam_count + reports.beam[:, None],
            shares,
            len(self.tiles.ij) * site.beam_count,
        )
        self.rsrp_dbm = (reports.rsrp_dbm - placement.offset_db[report]).astype(np.float32)

    def at_entries(self, layer: Floats) -> Floats:
        """A layer's value for each reported beam. Shapes: [tile, beam] -> [entry]."""
        return np.asarray(self._at_entries @ layer[: len(self.tiles.ij)].ravel())

    def onto_tiles(self, values: Floats) -> Floats:
        """Sum a value of each reported beam onto the tiles. Shapes: [entry] -> [tile, beam]."""
        return np.asarray(self._at_entries.T @ values).reshape(len(self.tiles.ij), -1)

    def entry_weights(self, chosen: Bools) -> Floats:
        return (self.placement.weight * chosen).astype(np.float32)[self.reports.report_of_entry]

    def means(self, chosen: Bools, smoothness: Smoothness) -> tuple[Floats, Floats]:
        """Each beam's mean when reported, and the evidence for it. Shapes: 2 x [tile, beam]."""
        weight = self.entry_weights(chosen)
        weights, sums = self.onto_tiles(weight), self.onto_tiles(weight * self.rsrp_dbm)
        mix = self._across_beams(smoothness.across_beams)
        mean = self.scales.fit(
            sums, weights, self._path_loss_dbm(sums, weights), smoothness.shrink, smoothness.level, mix
        )
        if smoothness.finest == 0:
            # Against single reports, which also undoes the blur of summing them onto tiles.
            for _ in range(2):
                mean += self.onto_tiles(weight * (self.rsrp_dbm - self.at_entries(mean))) / (
                    weights + 2 * smoothness.shrink
                )
        return mean, weights

    def maps(
        self, chosen: Bools, smoothness: Smoothness, means: tuple[Floats, Floats], errors_db: Floats, site_visits: float
    ) -> BeamMaps:
        """Of the chosen reports and their `means`.

        `errors_db` [entry] are against maps made without each drive. `site_visits` is the weight of the chosen
        reports on the whole site, of which these tiles may be a part.
        """
        (mean, weights), weight = means, self.entry_weights(chosen)
        mean_anywhere = _overall(self.onto_tiles(weight * self.rsrp_dbm), weights)
        squares_db2 = self.onto_tiles(weight * (self.rsrp_dbm - mean_anywhere[self.reports.beam]) ** 2)

        # A normal error's spread is 1.25 mean absolute errors, and deep fades sway those less than squares.
        sizes_db = self.onto_tiles(weight * 1.25 * np.abs(errors_db))
        typical_db = max(float(sizes_db.sum() / (weights.sum() + 1e-6)), LEAST_SPREAD_DB)
        spread = self.scales.fit(
            sizes_db,
            weights,
            _overall(sizes_db, weights),
            SPREAD_SHRINK * 4**smoothness.level,
            smoothness.level,
            self._across_beams(1),
        )
        spread_anywhere = np.maximum(np.sqrt(_overall(squares_db2, weights)), typical_db)

        visits = self.at_reports.T @ (self.placement.weight * chosen).astype(np.float32)
        usual_rate = weights.sum(axis=0) / (visits.sum() + 1e-6)
        rate = self.scales.fit(weights, visits[:, None], usual_rate, smoothness.shrink / 2, smoothness.level)
        return BeamMaps(
            _with_last(mean, mean_anywhere),
            np.maximum(_with_last(spread, spread_anywhere), 0.4 * typical_db),
            _with_last(rate.clip(0, 1), weights.sum(axis=0) / site_visits),
            _with_last(weights, 0),
        )

    def _path_loss_dbm(self, sums: Floats, weights: Floats) -> Floats:
        """The coarsest map: each beam's mean, falling with the log of the distance if its cell's place is known."""
        distances = np.zeros(sums.shape, np.float32)
        for index, cell in enumerate(self.site.cells):
            if (cell_m := self.site.position_m(cell)) is not None:
                near_m2 = (cell.height_m or 0) ** 2 + self.placement.error_m**2 + self.tiles.grid_m**2
                distances[:, self.site.beams_of(index)] = np.log(
                    ((self.tiles.centres_m - cell_m) ** 2).sum(axis=1, keepdims=True) + near_m2
                )
        distances -= (distances * weights).sum(axis=0) / (weights.sum(axis=0) + 1e-6)
        distances *= weights.any(axis=0)
        slope = min((distances * sums).sum(dtype=float) / ((distances**2 * weights).sum() + 1), 0)
        return np.asarray(_overall(sums, weights) + slope * distances)

    def _across_beams(self, width: float) -> "sparse.csr_array | None":
        if width == 0:
            return None
        blocks = [np.subtract.outer(np.arange(cell.beams), np.arange(cell.beams)) for cell in self.site.cells]
        kernels = [np.exp(-0.5 * (apart / width) ** 2) * (np.abs(apart) <= 3 * width) for apart in blocks]
        return sparse.csr_array(sparse.block_diag(kernels), dtype=np.float32)


def _interpolation(columns: Ints, shares: Floats, width: int) -> sparse.csr_array:
    starts = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_array((shares.ravel(), columns.ravel(), starts), shape=(len(columns), width))


def _overall(sums: Floats, weights: Floats) -> Floats:
    """Each beam's mean over the site, or that of all beams where it was hardly reported."""
    return np.asarray((sums.sum(axis=0) + sums.sum() / (weights.sum() + 1e-6)) / (weights.sum(axis=0) + 1))


def _with_last(layer: Floats, last: Floats | float) -> Floats:
    return np.concatenate((layer, np.broadcast_to(last, (1, *layer.shape[1:])))).astype(np.float32)
