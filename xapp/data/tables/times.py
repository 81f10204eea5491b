"""Time columns: seconds, dates with times, or a date and a time apart."""

import re
from collections.abc import Callable
from datetime import date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xapp.data.arrays import Floats, Ints
from xapp.data.tables.columns import Table, mask

DAY_S = 86_400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = "(?:" + "|".join(_MONTHS) + ")[a-z]*"
_DATE = (
    r"\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./](?:\d{4}|\d\d)|\d{8}"
    rf"|\d\d?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
_CLOCK = (
    r"(?P<hour>\d\d?)[:.](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d|60)(?:[.,:](?P<part>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?P<zone>[+-]\d\d(?::?\d\d)?)?"
)
_STAMP = rf"^(?:(?P<date>{_DATE})(?:,? +|[t_]))?{_CLOCK}$"
_LOOKS_LIKE_STAMP = re.compile(rf"({_DATE})[ tT_,]+\d|\d\d?:\d\d|\d{{4}}-\d\d-\d\d", re.IGNORECASE)
_EXPECTED = "a time such as 2026-03-25 10:26:30.296"
_STEP_BACK_S = 60  # A logger writes its rows less out of order than this.
_SPREADSHEET_1970 = 25_569  # A spreadsheet counts days from the end of 1899.


def is_calendar_time(table: Table, name: str) -> bool:
    """Whether a column holds dates or times of day, and not a count of seconds."""
    column = table.column(name)
    if not pa.types.is_string(column.type):
        return bool(pa.types.is_temporal(column.type))
    return any(_LOOKS_LIKE_STAMP.match(str(value).strip()) for value in column[:: 1 + len(column) // 200].to_pylist())


def read_seconds(table: Table, name: str, date_name: str | None = None) -> Floats:
    """Seconds, since 1970 for calendar times. Those are UTC unless they name a zone.

    A time of day takes its date from the column `date_name`.
    """
    column = table.column(name)
    if pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type):
        per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
        table.require(name, mask(column.is_valid()), "a time")
        whole, part = np.divmod(column.cast(pa.int64()).to_numpy(), per_second)
        return np.asarray(whole + part / per_second)
    is_calendar = is_calendar_time(table, name)
    if not (is_calendar or _holds_day_numbers(table, name)):
        seconds = _counted_seconds(table, name)
        # 102700 could be a time of day in two ways.
        table.require(
            name, ~(seconds < 1e8) | (date_name is None), "a time such as 10:27:00, since there is a date column"
        )
        return seconds
    text, index = table.distinct(name)
    if table.source.is_export:
        text = _with_day_numbers_spelled(table, name, text, every=not is_calendar)
    parts = pc.extract_regex(pc.utf8_lower(text), _STAMP)
    table.require(name, mask(parts.is_valid())[index], _EXPECTED)

    def each(group: str, convert: Callable[[str], float]) -> Floats:
        coded = parts.field(group).dictionary_encode()
        return np.take(np.array(list(map(convert, coded.dictionary.to_pylist())), float), np.asarray(coded.indices))

    hour, half = each("hour", int), each("half", ("", "am", "pm").index)
    table.require(name, (hour <= np.where(half > 0, 12, 23))[index], _EXPECTED)
    hour = np.where(half > 0, hour % 12 + 12 * (half - 1), hour)
    whole_s = 3600 * hour + 60 * each("minute", int) + each("second", lambda text: int(text or 0))
    whole_s = (whole_s - each("zone", _zone_s))[index]
    dates = parts.field("date").dictionary_encode()
    if dates.dictionary.to_pylist() != [""]:
        whole_s += DAY_S * _days(table, name, dates.dictionary.to_pylist(), dates.indices.to_numpy()[index])
    elif date_name:
        whole_s += DAY_S * _date_column(table, date_name)
    else:
        # 26:30 could be minutes, and so could 10:30.25.
        full = mask(pc.match_substring_regex(text, r"^\d\d?(:\d\d:|\.\d\d\.)\d\d"))[index]
        table.require(name, full & table.source.is_export, f"{_EXPECTED}, or a date column beside it")
        whole_s[:] = _past_midnights(table, whole_s)
    fraction = pc.binary_join_element_wise("0.", parts.field("part"), "0", "").cast(pa.float64()).to_numpy()
    return np.asarray(whole_s + fraction[index])


def _date_column(table: Table, name: str) -> Floats:
    text, index = table.distinct(name)
    if len(text) and mask(pc.match_substring_regex(text, r"^[3-6]\d{4}$")).all():
        return table.numbers(name) - _SPREADSHEET_1970
    # A spreadsheet may have added midnight to each date.
    dates = pc.replace_substring_regex(text, r"[ T]\d\d?:.*", "")
    return _days(table, name, pc.utf8_lower(dates).to_pylist(), index)


def _past_midnights(table: Table, clock_s: Floats) -> Floats:
    """Times of day on one running clock: each is on the day that puts it nearest to the row before."""
    source = table.source
    source.remark("its times have no date, so they count from the midnight before its first row")
    before_s = clock_s[0] if source.last_clock_s is None else source.last_clock_s
    running_s = clock_s - DAY_S * np.cumsum(np.round(np.diff(clock_s, prepend=before_s) / DAY_S))
    step_s = np.diff(running_s, prepend=before_s)
    if step_s.min() < -_STEP_BACK_S and step_s.max() > 0:
        source.remark("its times also run backwards; if it holds several days, they are mixed: add a date column")
    source.last_clock_s = float(running_s[-1])
    return np.asarray(running_s)


def _holds_day_numbers(table: Table, name: str) -> bool:
    """A spreadsheet's days would pass for seconds, were they not whole milliseconds once multiplied out."""
    count = table.numbers(name)
    if len(count) < 3 or not ((np.abs(count - 50_000) < 15_000).all() or (np.abs(count - 0.5) <= 0.5).all()):
        return False
    as_ms, as_us = 1000 * DAY_S * count, 1e6 * count
    if (np.abs(as_ms - as_ms.round()) < 0.02).all() and (np.abs(as_us - as_us.round()) >= 0.01).any():
        expected = "seconds or a date, not a spreadsheet's day number"
        table.require(name, np.full(len(count), table.source.is_export), expected)
        return True
    # With fewer digits they have lost their seconds, but still give themselves away: a whole drive within a second.
    rounded = table.source.is_export and count[0] > 1 and 0 < np.ptp(count) < 1 and len(np.unique(count)) > 3
    table.require(name, np.full(len(count), not rounded), "seconds or a date, not a spreadsheet's rounded day number")
    return False


def _with_day_numbers_spelled(table: Table, name: str, text: pa.Array, every: bool) -> pa.Array:
    """A workbook holds a time as a count of days, and one column may have some such and some as text."""
    counts = mask(pc.match_substring_regex(text, r"^(0|[3-6]\d{4})[.,]\d+$")) | every
    if not counts.any():
        return text
    table.source.remark(f"numbers in {table.source.title(name)} are read as a spreadsheet's count of days")
    values = text.to_pylist()
    for place in np.flatnonzero(counts):
        days = float(values[place].replace(",", "."))
        moment = datetime(1970, 1, 1) + timedelta(milliseconds=round(1000 * DAY_S * (days - _SPREADSHEET_1970)))
        values[place] = (moment if days > 1 else moment.time()).isoformat(timespec="milliseconds")
    return pa.array(values, pa.string())


def _counted_seconds(table: Table, name: str) -> Floats:
    count = table.numbers(name)
    if pa.types.is_string(table.column(name).type):
        table.refuse_rounded(name, *table.distinct(name))
    # Unix times of this century differ a thousandfold from one unit to the next.
    for per_second in (1e3, 1e6, 1e9):
        if (np.abs(count / per_second - 2.5e9) < 1.6e9).all():
            return count / per_second
    return count / 1000 if name.endswith("ms") or table.source.unit(name) == "ms" else count


def _zone_s(text: str) -> float:
    digits = text[1:].replace(":", "")
    return (-1 if text[:1] == "-" else 1) * (3600 * int(digits[:2] or 0) + 60 * int(digits[2:] or 0))


def _days(table: Table, name: str, dates: list[str], index: Ints) -> Floats:
    """Days since 1970. Dates with points have the day first. With slashes or dashes, the file must show which."""
    table.require(name, np.array([bool(re.fullmatch(_DATE, each, re.ASCII)) for each in dates])[index], "a date")
    dates = list(map(_in_figures, dates))
    fields = [re.split(r"[-./]", each) for each in dates]
    open_to_doubt = [len(parts[0]) < 4 and "." not in each for each, parts in zip(dates, fields, strict=True)]
    source = table.source
    if spelled := re.search(r"dd\W?mm|mm\W?dd(?=\W?yy)", f"{name} {source.unit(name)}"):
        source.date_order = source.date_order or ("dmy" if spelled[0][0] == "d" else "mdy")
    for first, second, _ in (parts for parts, doubt in zip(fields, open_to_doubt, strict=True) if doubt):
        if source.date_order is None and max(int(first), int(second)) > 12:
            source.date_order = "dmy" if int(first) > 12 else "mdy"
    if source.date_order is None:
        clear = [
            not doubt or int(parts[0]) == int(parts[1]) for parts, doubt in zip(fields, open_to_doubt, strict=True)
        ]
        expected = "a date that cannot be read two ways: write 2026-03-01, or give beammap import --date-order"
        table.require(name, np.array(clear)[index], expected)
    month_first = [doubt and source.date_order == "mdy" for doubt in open_to_doubt]
    days = np.array(list(map(_day, fields, month_first)))[index]
    table.require(name, np.isfinite(days), "a date that exists")
    return days


def _in_figures(text: str) -> str:
    """20260325, 25 mar 2026 and march 25, 2026 as three numbers."""
    if text.isdigit():
        return f"{text[:4]}-{text[4:6]}-{text[6:]}"
    text = re.sub(r"^([a-z]+) (\d+),?", r"\2 \1", text)
    return re.sub(r"[- ]([a-z]{3})[a-z]*[- ]", lambda month: f".{_MONTHS.index(month[1]) + 1}.", text)


def _day(parts: list[str], month_first: bool) -> float:
    if len(parts[0]) == 4:
        year, month, day = map(int, parts)
    else:
        day, month, year = map(int, parts)
        day, month, year = (*((month, day) if month_first else (day, month)), year + 2000 * (len(parts[2]) == 2))
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        return np.nan
