"""The span of time that a report is about, and the earlier ones that it is compared with."""

import math
import re
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

from monitor.errors import UsageError

EARLIER = 5  # as many as a table has room for
LATEST = 253_370_764_800.0  # the start of the year 9999


class Span(NamedTuple):
    """From `start` up to, but without, `end`, in seconds since 1970."""

    start: float = -math.inf
    end: float = math.inf

    def holds(self, time: float) -> bool:
        return self.start <= time < self.end

    @property
    def has_start(self) -> bool:
        return self.start > -math.inf


WHOLE_LIFE = Span()


def month(text: str, zone: tzinfo) -> Span:
    if found := re.fullmatch(r"([0-9]{4})-([0-9]{2})", text):
        with suppress(ValueError, OverflowError):
            first = datetime(int(found[1]), int(found[2]), 1, tzinfo=zone)
            if first.year >= 1970:
                return Span(first.timestamp(), _months_on(first, 1).timestamp())
    raise UsageError(f"{text!r} is not a month; write it like 2026-03", "--month")


def with_earlier(span: Span, now: float, zone: tzinfo) -> list[Span]:
    """Oldest first, and adjoining. The last is `span`, or its last calendar month if it has no start."""
    if not span.has_start:
        first = _first_of_month(min(span.end - 1e-3, now), zone)
        span = Span(first.timestamp(), min(span.end, _months_on(first, 1).timestamp()))
        starts = [_months_on(first, -back).timestamp() for back in range(EARLIER, 0, -1)]
    else:
        starts = []
        for back in range(EARLIER, 0, -1):
            with suppress(ValueError, OverflowError):  # before the calendar begins
                starts.append(_start_before(span, back, now, zone))
    return [Span(*ends) for ends in pairwise([*(start for start in starts if start >= 0), *span])]


def _start_before(span: Span, back: int, now: float, zone: tzinfo) -> float:
    """Whole months and whole days stay so, although their lengths vary."""
    start, end = (datetime.fromtimestamp(each, zone) for each in (span.start, _end_of(span, now)))
    if months := _whole_months(span, zone):
        return _months_on(start, -back * months).timestamp()
    if start.time() == end.time() and end.date() > start.date():
        return (start - back * timedelta((end.date() - start.date()).days)).timestamp()
    return span.start - back * (_end_of(span, now) - span.start)


def _end_of(span: Span, now: float) -> float:
    return span.end if span.end < math.inf else max(now, span.start + 1)


def label(span: Span, zone: tzinfo) -> str:
    """For the head of a column."""
    start = datetime.fromtimestamp(span.start, zone)
    if _whole_months(span, zone) == 1:
        return f"{start:%Y-%m}"
    digits = 10 if f"{start:%T}" == "00:00:00" else 19 if start.second else 16
    return f"from {start.isoformat(' ')[:digits]}"


def _whole_months(span: Span, zone: tzinfo) -> int:
    """0 unless it is made of calendar months."""
    if span.end == math.inf:
        return 0
    start, end = (_first_of_month(each, zone) for each in span)
    is_whole = (start.timestamp(), end.timestamp()) == span
    return is_whole * (12 * (end.year - start.year) + end.month - start.month)


def _first_of_month(time: float, zone: tzinfo) -> datetime:
    date = datetime.fromtimestamp(time, zone)
    return datetime(date.year, date.month, 1, tzinfo=zone)


def _months_on(first: datetime, months: int) -> datetime:
    year, index = divmod(12 * first.year + first.month - 1 + months, 12)
    return first.replace(year=year, month=index + 1)
