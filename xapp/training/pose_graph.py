"""First positions where cues are few: drives tied to each other, and the whole to the ground."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse.linalg import LinearOperator, cg

from xapp.data.arrays import Floats, Ints
from xapp.training.knots import Knots
from xapp.training.pulls import Ground

# The first rounds forgive large misses, so that a poor start is not mistaken for outliers.
SLACKS = (8.0, 4.0, 2.0, 1.0, 1.0)
# The cost of a change of speed, over that of a knot's ties. More cuts corners; less lets bad ties through.
BENDING = 3.0
_CG_STEPS = 80


@dataclass(frozen=True)
class PoseGraph:
    knots: Knots
    ties: Ints  # [tie, 2]

    def solve(self, ground: Ground, start_m: Floats, stiffness: float) -> Floats:
        """Robust least squares from `start_m` [knot, 2]. Returns [report, (x, y, vx, vy)].

        `stiffness` is a knot's ties over the mean pull on a knot. Too much of it shrinks the map.
        """
        count, position_m = len(start_m), start_m.copy()
        nodes = sparse.eye_array(count, format="csr")
        apart, unit_bending = nodes[self.ties[:, 0]] - nodes[self.ties[:, 1]], self._bending()
        for slack in SLACKS:
            pulls = ground.pulls(self._motion(position_m), slack)
            pulled, force = pulls.normal_equations(self.knots.to_reports)
            lengths_m2 = ((apart @ position_m) ** 2).sum(axis=1)
            weights = (
                1 / (1 + lengths_m2 / (slack * 2 * np.median(lengths_m2) + 1e-6)) if len(lengths_m2) else lengths_m2
            )
            weights *= stiffness * pulls.weight.sum() / max(len(weights), 1)
            bending = unit_bending * (BENDING * stiffness * pulls.weight.sum() / count)
            inner = sparse.csr_array(apart.T @ sparse.diags_array(weights) @ apart + bending)
            system = sparse.block_diag((inner, inner), format="csr") + pulled + 1e-9 * sparse.eye_array(2 * count)
            force = force - (inner @ position_m).T.ravel()
            shift_m = cg(system, force, rtol=1e-4, maxiter=_CG_STEPS, M=_along_drives(system, bending))[0]
            position_m += shift_m.reshape(2, -1).T
        return self._motion(position_m)

    def _slopes(self) -> sparse.csr_array:
        """Velocity from each knot to the next of its drive. Shape: [knot - 1, knot]."""
        inside = np.diff(self.knots.drive) == 0
        per_s = inside / np.maximum(np.diff(self.knots.time_s), self.knots.spacing_s / 20)
        return sparse.csr_array(sparse.diags_array([-per_s, per_s], offsets=[0, 1], shape=(len(per_s), len(per_s) + 1)))

    def _bending(self) -> sparse.csr_array:
        slopes, drive, time_s = self._slopes(), self.knots.drive, self.knots.time_s
        inside = np.flatnonzero(drive[2:] == drive[:-2])
        changes = slopes[inside + 1] - slopes[inside]
        weights = 2 * self.knots.spacing_s**3 / np.maximum(time_s[inside + 2] - time_s[inside], self.knots.spacing_s)
        return sparse.csr_array(changes.T @ sparse.diags_array(weights) @ changes)

    def _motion(self, position_m: Floats) -> Floats:
        slopes_mps = np.pad(self._slopes() @ position_m, ((1, 1), (0, 0)))
        return np.asarray(self.knots.to_reports @ np.hstack((position_m, (slopes_mps[1:] + slopes_mps[:-1]) / 2)))


def _along_drives(system: sparse.csr_array, bending: sparse.csr_array) -> LinearOperator:
    """A preconditioner that solves each drive exactly and leaves only the ties to the iteration."""
    bands = np.stack([np.tile(np.pad(bending.diagonal(offset), (0, offset)), 2) for offset in range(3)])
    bands[0] = system.diagonal()
    factor = cholesky_banded(bands, lower=True)
    return LinearOperator(
        system.shape, lambda force: cho_solve_banded((factor, True), force, check_finite=False), dtype=float
    )
