"""What a gNB's log has said so far about each UE, by the gNB's index for it."""

from dataclasses import dataclass
from datetime import UTC, datetime

# An index is used again. After this long without a report, it is no longer taken for the UE that was handed over.
HANDOVER_LASTS_S = 30.0
MOST_UES = 2**16  # OCUDU counts indexes up and up, so the oldest are forgotten.
NO_ADJUSTMENT = 31  # Of a timing advance command (TS 38.213, 4.2).


@dataclass
class _Context:
    ue: str  # Empty from a handover to the first report.
    previous_ue: str
    last_report_s: float


class UeContexts:
    def __init__(self) -> None:
        self._by_index, self._steps_by_rnti = dict[str, _Context](), dict[int, int]()

    def identify(self, index: str, rnti: int | None, time_s: float) -> tuple[str, str]:
        """The id of a report's UE, and the id that it carries on.

        An index alone is soon another UE's, so the C-RNTI goes with it or, in logs without one, the time of day
        of the first report.
        """
        context = self._by_index.pop(index, None) or _Context("", "", time_s)
        if rnti is not None:
            ue = f"{index}-{rnti:#x}"
        else:
            ue = context.ue or f"{index}-{datetime.fromtimestamp(time_s, UTC):%H%M%S}"
        carries_on = context.ue in ("", ue) and 0 <= time_s - context.last_report_s <= HANDOVER_LASTS_S
        self._keep(index, _Context(ue, context.previous_ue if carries_on else "", time_s))
        return ue, self._by_index[index].previous_ue

    def delivered(self, ue: str) -> None:
        """A whole report of this UE was read, so the next need not name the previous id again."""
        if context := self._by_index.get(ue.partition("-")[0]):
            context.previous_ue = ""

    def hand_over(self, source: str, target: str) -> None:
        if source == target:
            return
        if context := self._by_index.get(source):
            self._keep(target, _Context("", context.previous_ue or context.ue, context.last_report_s))
        else:
            self.forget(target)

    def forget(self, index: str) -> None:
        self._by_index.pop(index, None)

    def timing_advance(self, rnti: int | None) -> int | None:
        """Known only if the log has the UE's random access."""
        steps = None if rnti is None else self._steps_by_rnti.get(rnti)
        return steps and max(steps, 0)

    def set_timing_advance(self, rnti: int, steps: int) -> None:
        self._steps_by_rnti[rnti] = steps

    def adjust_timing_advance(self, rnti: int, command: int) -> None:
        if rnti in self._steps_by_rnti:
            self._steps_by_rnti[rnti] += command - NO_ADJUSTMENT

    def _keep(self, index: str, context: _Context) -> None:
        self._by_index[index] = context
        if len(self._by_index) > MOST_UES:
            del self._by_index[next(iter(self._by_index))]
