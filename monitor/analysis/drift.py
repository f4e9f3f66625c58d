"""Slow damage and loose gauges in a record. Both need its minutes in order, so they are judged as parts are added."""

from collections.abc import Sequence

import numpy as np

from drivers.arrays import Floats
from monitor.analysis.partial import PartialResult, Total
from monitor.engine.loose import LooseCheck
from monitor.engine.recorders.minutes import MINUTE, Minute, Minutes, minutes_of

AT_ONCE = 1440  # minutes; as objects they take far more memory


class Drift:
    """Gives what it finds to the totals. `separate` parts share no cycle, and are no evidence about each other."""

    def __init__(self, totals: Sequence[Total], separate: bool) -> None:
        self._totals, self._separate, jobs = totals, separate, [total.job for total in totals]
        channels = np.cumsum([not job.angle for job in jobs]).tolist()
        self._loose = LooseCheck([job.name for job in jobs], channels, [job.settings for job in jobs])
        self._open: dict[int, Minute] = {}  # a file may end within a minute

    def add(self, results: Sequence[PartialResult]) -> None:
        for start in range(0, max(len(result.minutes) for result in results), AT_ONCE):
            minutes: Minutes = {}
            for row, result in enumerate(results):
                if own := self._completed(row, result.minutes[start : start + AT_ONCE]):
                    self._totals[row].slow.add(own)
                    minutes[row] = own
            self._loose.on_minutes(minutes)
        for row, total in enumerate(self._totals):
            if self._loose.ever[row]:
                total.show("loose")
            if self._separate:
                total.slow.cut()
                self._loose.reset(row)
                self._open.pop(row, None)

    def _completed(self, row: int, table: Floats) -> list[Minute]:
        minutes = minutes_of(table)
        if minutes and row in self._open:
            minutes[0] = self._open.pop(row).joined(minutes[0])
        if minutes and minutes[-1].seconds < MINUTE:
            self._open[row] = minutes.pop()
        return minutes
