"""The places among which the encoder chooses, and the keys that are learned for them."""

from dataclasses import replace

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn
from torch.nn import functional

from xapp.data.arrays import Floats, Ints, rank_in_group, starts_of
from xapp.data.reports import Reports
from xapp.engine.encoder.fingerprints import SOFTNESS_DB, Fingerprints
from xapp.engine.encoder.places import Places
from xapp.engine.memory.tiles import distinct, nearest_ij
from xapp.training.drives import Drives
from xapp.training.networks.footprints import GROUPS, group_of

SPACING_TILES = 2
# Places that are wider than a street are halved, if they have this many reports on average.
STREET_M, REPORTS_TO_HALVE = 20.0, 30
# A key is the sum of one for each of these blocks of places, so a quiet place borrows from its street.
BLOCKS = (1, 2, 3, 6)
POPULARITY = 0.3  # Exponent on a place's reports, in its odds.
PRINTS_PER_PLACE, BEAMS_PER_PRINT = 5, 24


class PlaceKeys(nn.Module):
    blocks: Tensor  # [place, BLOCKS], rows of the embedding
    inherited: Tensor  # [place, key + 1]

    def __init__(
        self, drives: Drives, position_m: Floats, weight: Floats, grid_m: float, key: int, earlier: "PlaceKeys | None"
    ) -> None:
        super().__init__()
        rows, spacing_m = np.flatnonzero(weight > 0), SPACING_TILES * grid_m
        position_m, weight = position_m[rows], weight[rows]
        if spacing_m > STREET_M and weight.sum() > REPORTS_TO_HALVE * len(
            distinct(nearest_ij(position_m, spacing_m))[0]
        ):
            spacing_m /= 2
        ij, place = distinct(nearest_ij(position_m, spacing_m))
        reports = np.bincount(place, weight)
        centres_m = np.column_stack([np.bincount(place, weight * axis) / reports for axis in position_m.T])
        keys = np.zeros((len(ij), key + 1), np.float32)
        if earlier:
            keys = earlier.table().keys[earlier.spots.nearest(centres_m)]
        keys[:, -1] = POPULARITY * np.log(reports)
        self.spots: Places = Places(spacing_m, centres_m, keys, _fingerprints(drives.reports.take(rows), place, weight))
        blocks = np.column_stack([distinct((ij + side // 3) // side)[1] for side in BLOCKS])
        blocks += np.cumsum(blocks.max(axis=0) + 1) - blocks.max(axis=0) - 1
        self.register_buffer("blocks", torch.as_tensor(blocks))
        self.register_buffer("inherited", torch.as_tensor(keys))
        self.learned = nn.Embedding(int(blocks.max()) + 1, key)
        nn.init.normal_(self.learned.weight, std=0.002 if earlier else 0.05)

    def forward(self, near: Tensor, alike: Tensor, query: Tensor) -> Tensor:
        """Each place's score. Shapes: near and alike [window, n], query [window, key + 1] -> [window, n]."""
        scored, place = torch.unique(near, return_inverse=True)
        keys = functional.embedding(place, self._keys(scored))
        return (keys * query[:, None, :-1]).sum(dim=-1) + query[:, -1:] * alike + self.inherited[near, -1]

    def table(self) -> Places:
        """Keys are rounded as a model folder stores them."""
        keys = torch.cat((self._keys(slice(None)).detach(), self.inherited[:, -1:]), dim=1).half().float()
        return replace(self.spots, keys=keys.cpu().numpy())

    def _keys(self, places: Tensor | slice) -> Tensor:
        return self.inherited[places, :-1] + functional.embedding_bag(
            self.blocks[places], self.learned.weight, mode="sum"
        )


def _fingerprints(reports: Reports, place: Ints, weight: Floats) -> Fingerprints:
    """For each place, those of the groups of drives that weigh most there."""
    names, number = np.unique(place * GROUPS + group_of(reports.ue), return_inverse=True)
    report, amplitude = reports.report_of_entry, np.exp(reports.rsrp_dbm / SOFTNESS_DB, dtype=float)
    amplitude *= (weight / np.sqrt(np.bincount(report, amplitude**2)))[report]
    order = np.lexsort((-np.bincount(number, weight), names // GROUPS))
    order = order[rank_in_group(names[order] // GROUPS) < PRINTS_PER_PLACE]
    sums = sparse.csr_array((amplitude, (number[report], reports.beam)))[order].tocoo()
    strongest = np.lexsort((-sums.data, sums.row))
    entry, width = rank_in_group(sums.row[strongest]), min(BEAMS_PER_PRINT, int(reports.sizes.max()))
    strongest, entry = strongest[entry < width], entry[entry < width]
    beam, values = np.zeros((len(order), width), np.int16), np.zeros((len(order), width), np.float32)
    beam[sums.row[strongest], entry], values[sums.row[strongest], entry] = sums.col[strongest], sums.data[strongest]
    values /= np.linalg.norm(values, axis=1, keepdims=True)
    return Fingerprints(starts_of(np.bincount(names[order] // GROUPS)), names[order] % GROUPS, beam, values.round(3))
