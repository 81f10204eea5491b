"""Loop closures: pairs of keyframes of different drives that sound alike, and so probably lie close together."""

import numpy as np
from scipy import sparse

from xapp.data.arrays import Floats, Ints
from xapp.data.site import Site
from xapp.engine.runtime.kernels import kernel
from xapp.training.localization.keyframes import Keyframes

CLOSURES_PER_KEYFRAME = 8
MOST_PARTNERS = 30_000  # The search is quadratic, so on a large site it looks among a sample.
# How far below a report's average an unreported beam is taken to be.
UNHEARD_BELOW_DB = 15.0
# A site with more beams is projected at random onto this many dimensions, which keeps distances nearly as they are.
MOST_BEAMS, PROJECTED = 512, 192
_BLOCK = 256


def find_closures(keyframes: Keyframes, site: Site, rng: np.random.Generator) -> Ints:
    """For each keyframe, the most similar keyframe of each of the most similar other drives. Shape: [closure, 2]."""
    prints = _fingerprints(keyframes, site, rng)
    partners = np.sort(rng.permutation(len(prints))[:MOST_PARTNERS])
    theirs = np.ascontiguousarray(prints[partners].T)
    halves = 0.5 * (theirs**2).sum(axis=0)
    count = min(CLOSURES_PER_KEYFRAME, max(1, (int(keyframes.drive.max()) + 1) // 2))
    found = np.concatenate(
        [
            _closest(
                prints[at : at + _BLOCK] @ theirs,
                halves,
                keyframes.drive[at : at + _BLOCK],
                keyframes.drive[partners],
                count,
            )
            for at in range(0, len(prints), _BLOCK)
        ]
    )
    own, place = np.nonzero(found >= 0)
    return np.column_stack((own, partners[found[own, place]]))


def _fingerprints(keyframes: Keyframes, site: Site, rng: np.random.Generator) -> Floats:
    heard, levels = keyframes.heard.tocoo(), keyframes.rsrp_dbm.tocoo()
    columns: list[Floats] = []
    if site.reporting == "strongest":
        # Levels count from the report's own average, which takes the handset's offset out.
        average_dbm = np.bincount(heard.row, heard.data * levels.data) / np.bincount(heard.row, heard.data)
        levels.data = heard.data * np.maximum(levels.data - average_dbm[heard.row] + UNHEARD_BELOW_DB, 0)
        columns.append(average_dbm - average_dbm.mean())
    else:
        usual_dbm = np.bincount(heard.col, heard.data * levels.data) / np.maximum(
            np.bincount(heard.col, heard.data), 1e-9
        )
        levels.data = levels.data - usual_dbm[heard.col]
        numbers = (np.arange(cell.beams) for cell in site.cells)
        lend = sparse.block_diag([np.exp(-np.abs(each - each[:, None])) for each in numbers], format="csr")
        support = (heard > 0) @ lend
        support.data = 1 / (support.data + 0.1)
        levels = (levels @ lend) * support
    if site.beam_count <= MOST_BEAMS:
        return np.column_stack((levels.astype(np.float32).toarray(), *columns)).astype(np.float32)
    projection = rng.normal(0, PROJECTED**-0.5, (site.beam_count, PROJECTED)).astype(np.float32)
    return np.column_stack((levels.astype(np.float32) @ projection, *columns)).astype(np.float32)


@kernel
def _closest(products: Floats, halves: Floats, own_drive: Ints, their_drive: Ints, count: int) -> Ints:
    found = np.full((len(products), count), -1)
    for row in range(len(products)):
        scores, worst, bar = np.full(count, -np.inf), 0, -np.inf
        for other in range(products.shape[1]):
            score = products[row, other] - halves[other]
            if score <= bar or their_drive[other] == own_drive[row]:
                continue
            place = worst
            for held in range(count):
                if found[row, held] >= 0 and their_drive[found[row, held]] == their_drive[other]:
                    place = held
            if score > scores[place]:
                scores[place], found[row, place] = score, other
                worst = int(scores.argmin())
                bar = scores[worst]
    return found
