"""A plain radio map: each tile's mean and spread of each beam."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from benchmarks.baselines.task import Task
from xapp.data.arrays import Floats
from xapp.data.reports import Reports

BLUR_TILES = 0.55


@dataclass(frozen=True)
class TileMap:
    centres_m: Floats  # [tile, 2]
    visits: Floats  # [tile]
    mean_dbm: Floats  # [beam, tile]
    spread_db: Floats  # [beam, tile]

    @classmethod
    def of(cls, task: Task, position_m: Floats) -> "TileMap":
        grid_m, reports = task.site.grid_m or 5.0, task.train
        squares, tile = np.unique(np.round(position_m / grid_m), axis=0, return_inverse=True)
        near = KDTree(squares).sparse_distance_matrix(KDTree(squares), 4, output_type="ndarray")
        # The faint wide part fills in beams that a tile and its neighbours never measured.
        blur = sparse.csr_array((np.exp(-0.5 * (near["v"] / BLUR_TILES) ** 2) + 1e-3, (near["i"], near["j"])))

        def summed(values: Floats) -> Floats:
            return blur @ sparse.csr_array((values, (tile[reports.report_of_entry], reports.beam))).toarray()

        counts = summed(np.ones(len(reports.beam))) + 1e-4
        mean_dbm = (summed(reports.rsrp_dbm.astype(float)) + 1e-4 * reports.rsrp_dbm.mean()) / counts
        errors_db2 = (reports.rsrp_dbm - mean_dbm[tile[reports.report_of_entry], reports.beam]) ** 2
        spread_db = np.sqrt((summed(errors_db2) + 4 * errors_db2.mean()) / (counts + 4))
        return cls(
            squares * grid_m,
            np.bincount(tile),
            *(np.ascontiguousarray(each.T, np.float32) for each in (mean_dbm, spread_db)),
        )

    def log_likelihood(self, reports: Reports, drive: slice) -> Floats:
        """Student-t, because of deep fades. Shape: [report of the drive, tile]."""
        entries = slice(reports.start[drive.start], reports.start[drive.stop])
        beam = reports.beam[entries]
        each = self.log_density(reports.rsrp_dbm[entries, None], self.mean_dbm[beam], self.spread_db[beam])
        return np.asarray(np.add.reduceat(each, reports.start[drive] - entries.start))

    @staticmethod
    def log_density(rsrp_dbm: Floats, mean_dbm: Floats, spread_db: Floats) -> Floats:
        return np.asarray(-3 * np.log1p(((rsrp_dbm - mean_dbm) / spread_db) ** 2 / 4) - np.log(spread_db))

    def beams_at(self, position_m: Floats) -> Floats:
        """Shape: [point, beam]."""
        return self.mean_dbm.T[KDTree(self.centres_m).query(position_m)[1]]
