"""A rosette under watch. It is the watch of its first plane, which feeds the others and speaks for them all."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from drivers.block import Samples
from monitor.channel import Channel
from monitor.clock import Moment
from monitor.gauges.gauge import Stress
from monitor.settings.alarm import AlarmSettings
from monitor.watch import Changes, Watch

_OF_THE_GAUGES = "rejected", "spikes", "gaps", "dropped", "coverage", "health", "healthy"


class Fan(Watch):
    others: dict[int, Watch]
    """By angle. They have no alarms, and only count."""
    _stresses: list[Stress]  # the latest of each

    @property
    def planes(self) -> dict[int, Watch]:
        return {0: self, **self.others}

    def gap(self, moment: Moment) -> Changes:
        self._count_others(lambda channel: channel.gap(), moment.date)
        return super().gap(moment)

    def finish(self, moment: Moment) -> Changes:
        self._count_others(lambda channel: channel.finish(), moment.date)
        return super().finish(moment)

    def feed(self, readings: Samples, seconds: float, moment: Moment) -> Changes:
        for other in self.others.values() if self.vigil.silent else ():
            other.channel.gauge.interrupt()
        return super().feed(readings, seconds, moment)

    def _count(self, readings: Samples, seconds: float, now: float) -> Changes:
        self._count_others(lambda channel: channel.feed(readings, seconds), now)
        return super()._count(readings, seconds, now)

    def _count_others(self, count: Callable[[Channel], Stress | None], now: float) -> None:
        self._stresses = []
        for other in self.others.values():
            before, stress = other.channel.damage, count(other.channel)
            list(other._counted(before, stress, now))
            other.channel.gauge.steps.clear()
            self._stresses += [stress] if stress else []

    def _held_against(self, rule: AlarmSettings, stress: Stress) -> Stress:
        """For each sample, the plane that is furthest towards a threshold."""
        planes = np.array([each.values for each in (stress, *self._stresses)])
        low, high = planes.min(axis=0), planes.max(axis=0)
        if rule.above is None or rule.below is None:
            worst = low if rule.above is None else high
        else:
            worst = np.where(high - rule.above >= rule.below - low, high, low)
        return Stress(worst, float(worst.min()), float(worst.max()), stress.seconds)

    def _metric(self, rule: AlarmSettings) -> float:
        figures = [each for plane in self.planes.values() if not math.isnan(each := Watch._metric(plane, rule))]
        return (min if rule.metric == "life_seconds" else max)(figures, default=math.nan)

    def figures(self) -> dict[str, Any]:
        own, angle = super().figures(), self.angle
        return Watch.figures(self.planes[angle]) | {key: own[key] for key in _OF_THE_GAUGES} | {"angle": angle}
