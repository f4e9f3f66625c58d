"""When a digest is due."""

import re
from datetime import datetime, time, timedelta, tzinfo
from typing import NamedTuple, Self

DAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"


class Schedule(NamedTuple):
    """A time of day, on every day or on one day of the week."""

    weekday: int | None
    at: time

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(rf"(daily|weekly|{'|'.join(DAYS)})(?: +([01]?[0-9]|2[0-3]):([0-5][0-9]))?", text.lower())
        if not match:
            raise ValueError('write "daily", "weekly", or a day and a time, such as "daily 18:30" or "friday 12:00"')
        weekday = None if match[1] == "daily" else 0 if match[1] == "weekly" else DAYS.index(match[1])
        return cls(weekday, time(int(match[2] or 7), int(match[3] or 0)))

    def __str__(self) -> str:
        return f"{'daily' if self.weekday is None else DAYS[self.weekday]} {self.at:%H:%M}"

    def next_after(self, moment: float, zone: tzinfo) -> float:
        today = datetime.fromtimestamp(moment, zone).date()
        days = (today + timedelta(ahead) for ahead in range(9))
        times = (
            datetime.combine(day, self.at, zone).timestamp() for day in days if self.weekday in (None, day.weekday())
        )
        return next(each for each in times if each > moment)
