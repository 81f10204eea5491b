"""What the memory stores of its links and tiles."""

from typing import NamedTuple

from xapp.data.arrays import Floats


class Layers(NamedTuple):
    """All float32. The last row of those with one for each tile stands for positions off the map."""

    mean_dbm: Floats  # [entry], when the beam is reported
    spread_db: Floats  # [entry]
    rate: Floats  # [entry], the share of reports that hold the beam
    weight: Floats  # [entry], the evidence behind the mean
    expected_dbm: Floats  # [entry], reported or not
    visits: Floats  # [link], the evidence behind the rate
    traffic: Floats  # [tile + 1, HEADINGS], 1 on a street as busy as most
    embedding: Floats  # [tile + 1, latent], the paper's e_k


OF_ENTRIES, OF_TILES = Layers._fields[:5], Layers._fields[6:]
