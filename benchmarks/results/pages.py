"""Tables as Markdown, and their places in the manual."""

import math
import re
import string
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from benchmarks.scoring import Rows

ROOT = Path(__file__).parents[2]
# A table stands between two comments, of which the first gives its name.
PLACE = re.compile(r"<!-- table: (?P<name>[\w-]+) -->\n.*?<!-- end -->", re.DOTALL)


class _Formatter(string.Formatter):
    def format_field(self, value: Any, spec: str) -> str:
        """A number with no format of its own gets three significant digits."""
        if spec or not isinstance(value, float):
            return format(value, spec or ("," if isinstance(value, int) else ""))
        return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value) or 100)))}f}"


def table(corner: str, rows: Rows, columns: Mapping[str, str]) -> str:
    """`columns` has a template for each heading, such as "{mean_m} m". A row that lacks the figure stays empty."""

    def cell(template: str, figures: Mapping[str, Any]) -> str:
        try:
            return _Formatter().vformat(template, (), figures)
        except KeyError:
            return ""

    lines = [
        [corner, *columns],
        *([name, *(cell(each, row) for each in columns.values())] for name, row in rows.items()),
    ]
    head, *body = (f"| {' | '.join(line)} |" for line in lines)
    return "\n".join([head, "|---" + "|---:" * len(columns) + "|", *body])


def listing(corner: str, heading: str, figures: Mapping[str, Any], lines: Mapping[str, str]) -> str:
    """A table of one column. `lines` has a template for each row."""
    rows = {name: {"text": _Formatter().vformat(template, (), figures)} for name, template in lines.items()}
    return table(corner, rows, {heading: "{text}"})


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def put(name: str, text: str) -> None:
    def replaced(place: re.Match[str]) -> str:
        return f"<!-- table: {name} -->\n{text}\n<!-- end -->" if place["name"] == name else place[0]

    for page in pages():
        page.write_text(PLACE.sub(replaced, page.read_text()))
