"""What the filter knows of a site, and how a track's recent reports are summed up."""

from typing import NamedTuple

from xapp.engine.encoder.geometry import Masts
from xapp.engine.memory.lookup import Lookup
from xapp.engine.runtime.kernels import inlined
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracks import SLOTS, Tracks

UNFAMILIAR_TRUST = 0.02  # In the anchor of a report that is unlike those of training.


class FilterModel(NamedTuple):
    lookup: Lookup  # The memory, which is the measurement model of beams.
    masts: Masts  # The measurement model of ranges.
    parameters: TrackerParameters  # The motion model, and the weight of each measurement.


@inlined
def familiarity(lookup: Lookup, tracks: Tracks, row: int) -> float:
    """How far the newest report's anchor counts, from 0 to 1.

    The memory relearns a changed cell and reads a cell level, but the encoder knows little of either.
    """
    slot, beams = (tracks.count[row] - 1) % SLOTS, len(lookup.cell_of_beam) - len(lookup.changed)
    for entry in range(tracks.size[row, slot]):
        beam = tracks.beam[row, slot, entry]
        if beam >= beams or lookup.changed[lookup.cell_of_beam[beam]]:
            return UNFAMILIAR_TRUST
    return 1.0


@inlined
def recent_fit(tracks: Tracks, row: int, end: int, span: int) -> tuple[float, int]:
    """The summed fit of the `span` reports before number `end`, in nats, and their number of beams."""
    fit, beams = 0.0, 0
    for number in range(end - span, end):
        fit, beams = fit + tracks.fit[row, number % SLOTS], beams + tracks.size[row, number % SLOTS]
    return fit, beams
