"""One request's reports, from JSON into submissions, with a note of the fields that could not be used."""

import logging
import re
from collections import Counter
from functools import cache
from typing import Any

from pydantic import BaseModel, ValidationError

from xapp.data.reports import MOST_RANGES
from xapp.service.core.ingest.submissions import Submission, with_cell_levels
from xapp.service.rest.report_schema import Beam, CellLevel, Cue, Range, Report, WrongFields

log = logging.getLogger(__name__)

MOST_NAMES, LONGEST_NAME = 16, 64
_PARTS: dict[str, type[BaseModel]] = {"beams": Beam, "cells": CellLevel, "ranges": Range, "cue": Cue}
_FIELDS = {part: frozenset(model.model_fields) for part, model in _PARTS.items()}
_REPORT_FIELDS = frozenset(Report.model_fields)
_LIKE_TIME = re.compile(r"t|ts|(.*_)?(date)?time(stamp)?(_?[mun]?s|_?sec.*)?", re.IGNORECASE)


class ReportReader:
    def __init__(self, max_beams: int) -> None:
        self._max_beams, self._other_times = max_beams, dict[str, list[Any]]()
        self.ignored, self.wrong = Counter[str](), WrongFields()

    def add(self, submission: Submission, given: Any) -> None:
        if not isinstance(given, dict):
            self.wrong["reports"] = "Each report should be an object"
            return submission.refuse("malformed")
        if max(_length(given.get("beams")), _length(given.get("cells"))) > self._max_beams:
            return submission.refuse("too_many_beams")
        surplus_ranges = max(0, _length(given.get("ranges")) - MOST_RANGES)
        if surplus_ranges:
            given["ranges"] = given["ranges"][:MOST_RANGES]
        self._note_ignored(given)
        try:
            report = Report.model_validate(given, context=self.wrong)
        except ValidationError as error:
            self.wrong.note(error)
            return submission.refuse("malformed")
        if report.time_s is None and self._would_merge(report.ue, given):
            return submission.refuse("malformed")
        submission.receipt.dropped_ranges += surplus_ranges
        return submission.add(report.ue, report.time_s, with_cell_levels(report.beams, report.cells), report.extras)

    def log_wrong_fields(self) -> None:
        for field, fault in self.wrong.items():
            _log_once(field, fault)

    def _note_ignored(self, given: dict[str, Any]) -> None:
        names = list(given.keys() - _REPORT_FIELDS)
        for part in given.keys() & _PARTS.keys():
            items, known = given[part] if isinstance(given[part], list) else [given[part]], _FIELDS[part]
            present = set[str]().union(*(item for item in items if isinstance(item, dict)))
            names += (f"{part}.{name}" for name in present - known)
        for name in sorted(names)[:MOST_NAMES]:
            name = name[:LONGEST_NAME].encode(errors="replace").decode()
            if name in self.ignored or len(self.ignored) < MOST_NAMES:
                self.ignored[name] += 1

    def _would_merge(self, ue: str, given: dict[str, Any]) -> bool:
        """A UE's reports with no time become one. That is wrong where a field of another name tells them apart."""
        times = [
            value for name, value in given.items() if name != "time_s" and _LIKE_TIME.fullmatch(name[:LONGEST_NAME])
        ]
        if not times or self._other_times.setdefault(ue, times) == times:
            return False
        self.wrong["time_s"] = "Field required where a UE's reports have different times under another name"
        return True


def _length(value: Any) -> int:
    return len(value) if isinstance(value, list) else 0


@cache
def _log_once(field: str, fault: str) -> None:
    """Both are the schema's own words, so they are few, and name no UE."""
    log.warning("A report over REST has a wrong field, %s: %s", field, fault)
