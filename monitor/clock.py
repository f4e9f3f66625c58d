"""The two clocks of a computer that may not know the date."""

import time

EARLIEST = 1_735_689_600.0  # 2025: a clock before it was never set


class Clock:
    """`now` labels records, and never measures anything. `steady` measures, and never labels."""

    def __init__(self, last_seen: float = 0.0) -> None:
        self._anchor = last_seen - self.steady()
        self._last_stamp = 0

    def steady(self) -> float:
        return time.monotonic()

    def wall(self) -> float:
        return time.time()

    def now(self) -> float:
        """The date; while the clock is unset, time runs on from the last date that was seen."""
        wall, steady = self.wall(), self.steady()
        if wall >= EARLIEST:
            self._anchor = wall - steady
        return self._anchor + steady

    def stamp(self) -> int:
        """Nanoseconds, different at each call: InfluxDB overwrites a point that has the time of another."""
        stamp = round(self.now() * 1e6) * 1000
        if 0 <= self._last_stamp - stamp < 10**9:
            stamp = self._last_stamp + 1000
        self._last_stamp = stamp
        return stamp
