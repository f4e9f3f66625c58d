"""A channel under watch: its signal, its alarms and its open period, saved and restored together."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from drivers.block import Samples
from monitor.alarms import Alarm, Change
from monitor.channel import Channel, Stress, Totals, finite
from monitor.counting import Figures, Tally
from monitor.fatigue.life import DamageRate
from monitor.history.cycle_table import CycleTable
from monitor.history.periods import Opening, OpenPeriod
from monitor.history.recount import Recount
from monitor.records import Recent
from monitor.routing import Pace, Tap
from monitor.settings.alarm import AlarmSettings
from monitor.settings.channel import WatchSettings

LONGEST_LOOK = 1.0  # seconds of signal between two looks at a figure that can come and go
RATE_SETTLES = 10.0  # seconds; over fewer, one rise would pass for a ruinous rate


class Envelope:
    """The lowest and highest stress of the latest `window` seconds of signal, to a tenth of the window."""

    def __init__(self, window: float) -> None:
        self._step = window / 10
        self.window = window
        self.steps: deque[list[float]] = deque()  # [ends, low, high]

    def add(self, stress: Stress, until: float) -> None:
        if self.steps and until <= self.steps[-1][0]:
            last = self.steps[-1]
            last[1:] = min(last[1], stress.low), max(last[2], stress.high)
            return
        self.steps.append([math.ceil(until / self._step) * self._step, stress.low, stress.high])
        while self.steps[0][0] <= until - self.window:
            self.steps.popleft()

    def bounds(self) -> tuple[float, float]:
        if not self.steps:
            return math.nan, math.nan
        return min(step[1] for step in self.steps), max(step[2] for step in self.steps)


class Watch:
    def __init__(self, name: str, settings: WatchSettings, alarms: dict[str, Alarm], wiring: str) -> None:
        """`wiring` changes whenever the configuration points the channel at something else."""
        self.name, self.alarms, self._wiring = name, alarms, wiring
        self.channel = Channel(settings)
        self.period = OpenPeriod(self.channel)
        self.tap = Tap(name, settings.signal, settings.known_unit)
        self.pace = Pace()
        self.envelope = Envelope(settings.range_window)
        self.changed = True
        self._looks_often = any(
            alarm.rule.metric != "stress" and (alarm.rule.metric != "damage" or alarm.rule.delay)
            for alarm in alarms.values()
        )

    def gap(self) -> None:
        self.channel.totals.gaps += 1
        self.changed = True

    def feed(self, readings: Samples, seconds: float, now: float) -> Iterator[tuple[str, Change]]:
        """Count a block, and yield the alarms that change."""
        self.changed = True
        if self._looks_often and seconds > LONGEST_LOOK and len(readings) > 1:
            for part in np.array_split(readings, min(len(readings), math.ceil(seconds / LONGEST_LOOK))):
                yield from self._count(part, seconds * len(part) / len(readings), now)
        else:
            yield from self._count(readings, seconds, now)

    def _count(self, readings: Samples, seconds: float, now: float) -> Iterator[tuple[str, Change]]:
        damage_before = self.channel.damage
        if (stress := self.channel.feed(readings, seconds)) is None:
            return
        seconds *= len(stress.values) / len(readings)
        self.period.note(stress, seconds, damage_before, now)
        self.envelope.add(stress, self.channel.totals.measured_seconds)
        for name, alarm in self.alarms.items():
            if alarm.rule.metric == "stress":
                yield from ((name, change) for change in alarm.observe_samples(stress, seconds))
        yield from self.look(seconds)

    def look(self, seconds: float = 0.0) -> Iterator[tuple[str, Change]]:
        """Hold the figures against their thresholds."""
        for name, alarm in self.alarms.items():
            if alarm.rule.metric != "stress" and (change := alarm.observe(self._metric(alarm.rule), seconds)):
                yield name, change

    def _metric(self, rule: AlarmSettings) -> float:
        """NaN while it is too early to tell."""
        channel, metric = self.channel, rule.metric
        if metric == "damage":
            return channel.damage
        if metric == "stress_range":
            low, high = self.envelope.bounds()
            filling = channel.totals.measured_seconds < self.envelope.window
            return math.nan if filling and high - low < (rule.below or 0) else high - low
        if channel.totals.measured_seconds < RATE_SETTLES:
            return math.nan
        return channel.rate.per_second if metric == "damage_rate" else channel.life_seconds

    def figures(self) -> dict[str, Any]:
        low, high = self.envelope.bounds()
        return self.channel.figures() | {
            "stress": self.channel.totals.stress,
            "stress_min": finite(low),
            "stress_max": finite(high),
            "stress_range": finite(high - low),
        }

    def adopt(self, recount: Recount, settings: WatchSettings, initial_damage: float, *, anew: bool) -> None:
        """Replace the past by a recount of it. What has come since, in the open period, stays."""
        channel, opening = self.channel, self.period.opening
        channel.settings, channel.initial_damage = settings, initial_damage
        channel.past, channel.carried, channel.rate = recount.past, recount.carried, recount.rate
        if anew:
            channel.totals = Totals(stress=channel.totals.stress)
        channel.totals.measured_seconds = recount.measured_seconds + (opening.measured_seconds if opening else 0.0)
        self.envelope.steps.clear()
        if not opening:
            self.period.restart()
        channel.add_up()
        if opening:
            opening.damage_before = recount.damage + initial_damage
            channel.rate.add(channel.damage - opening.damage_before, opening.measured_seconds, settings.rate_window)
        self.changed = True

    def set_initial_damage(self, damage: float) -> None:
        if self.period.opening:
            self.period.opening.damage_before += damage - self.channel.initial_damage
        self.channel.initial_damage = damage
        self.channel.add_up()

    def state(self) -> dict[str, Any]:
        steps = self.envelope.steps
        return {
            "totals": asdict(self.channel.totals),
            "carried": [*self.channel.carried, self.channel.initial_damage],
            "rate": asdict(self.channel.rate),
            "opening": self.period.opening and asdict(self.period.opening),
            "tap": [self._wiring, self.tap.origin, self.tap.name],
            "envelope": [[steps[-1][0], *self.envelope.bounds()]] if steps else [],
        }

    def restore(self, state: dict[str, Any], past: bytes | None, recent: Recent) -> None:
        channel = self.channel
        if past:
            channel.past.absorb(Tally.from_bytes(past))
        self.period.restart()
        channel.recent.absorb(Tally.from_bytes(recent.tally))
        *carried, channel.initial_damage = state["carried"]
        channel.carried = Figures(*carried)
        channel.add_up()
        channel.totals, channel.rate = Totals(**state["totals"]), DamageRate(**state["rate"])
        self.period.opening = state["opening"] and Opening(**state["opening"])
        self.period.cycles = CycleTable.from_bytes(recent.cycles)
        self.envelope.steps.extend(state["envelope"])
        if state["tap"][0] == self._wiring:
            _, self.tap.origin, self.tap.name = state["tap"]
