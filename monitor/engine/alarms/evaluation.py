"""Holding a group's figures against the alarm rules, each as often as its figure can change."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.conditioning.faults import BITS, bits_of, explain, faults_of
from monitor.engine.alarms.alarm import Alarm, Change
from monitor.engine.alarms.registry import AlarmRegistry
from monitor.engine.group import ChannelGroup
from monitor.engine.infinite_life import threshold_ratio
from monitor.engine.recorders.captures import PROMINENT, CaptureRecorder
from monitor.engine.recorders.envelope import SLOTS, EnvelopeRecorder
from monitor.engine.recorders.spectrum import SpectrumRecorder
from monitor.fatigue.life import remaining_lives
from monitor.settings.alarm import OUTLOOK, SPECTRAL, AlarmSettings
from monitor.signals import SignalBlock
from monitor.signals.stamps import DATED, date_of

SHORT_BLOCK = 1.0  # seconds of signal
RATE_SETTLES = 10.0  # seconds; over fewer, one rise would pass for a very high rate
COVERAGE_SETTLES = 60.0
_OF_HEALTH = "health", "coverage"  # figures that also change while no sample comes
_LASTING = "damage", "life_used", "overloads", "threshold_ratio"  # figures that a long block cannot hide

Dater = Callable[[int], float | None]
"""Gives the date of a change on a channel; None for now."""


class _Rule:
    """One rule's alarms in a group. It picks out, in one step, the few whose figure could change them."""

    def __init__(self, name: str, settings: AlarmSettings, registry: AlarmRegistry, captures: CaptureRecorder) -> None:
        channels, self._captures = captures.names, captures
        self.name, self.settings, self._channels, self._registry = name, settings, channels, registry
        self.alarms = {
            number: registry.add(name, channel, settings)
            for number, channel in enumerate(channels)
            if settings.channels is None or channel in settings.channels
        }
        self.numbers = np.array(list(self.alarms), np.int64)
        self._idle_above, self._idle_below = np.full(len(channels), -np.inf), np.full(len(channels), np.inf)
        for number, alarm in self.alarms.items():
            self._idle_above[number], self._idle_below[number] = alarm.idle_range()

    def affected(self, channels: Integers, low: Floats, high: Floats) -> Iterator[tuple[int, Alarm]]:
        """The position in `channels` and the alarm of each that figures in this range could change."""
        idle = (self._idle_above[channels] <= low) & (high <= self._idle_below[channels])
        for at in (~idle).nonzero()[0].tolist():
            if alarm := self.alarms.get(channels.item(at)):
                yield at, alarm

    def note(
        self,
        channel: int,
        change: Change | None,
        date: float | None,
        sample: int | None = None,
        link: str | None = None,
    ) -> None:
        """After an alarm has observed a figure. `date` is the sender's, of the sample that made it so.
        `sample` is as for `CaptureRecorder.on_alarm`. With `link`, the alarm is about that capture from now on."""
        self._idle_above[channel], self._idle_below[channel] = self.alarms[channel].idle_range()
        if change:
            if change.change == "raised" and not link:
                link = self._captures.on_alarm(channel, self.name, sample)
            self._registry.announce(self.name, self._channels[channel], change, date, link)
        elif link:
            self.alarms[channel].raised = self.alarms[channel].raised._replace(capture=link)

    def observe(
        self, channels: Integers, values: Floats, seconds: Floats, date_for: Dater, sample: int | None = None
    ) -> None:
        for at, alarm in self.affected(channels, values, values):
            self.note(
                channel := channels.item(at),
                alarm.observe(values.item(at), seconds.item(at)),
                date_for(channel),
                sample,
            )


class GroupAlarms:
    """The alarms of a group's channels. A channel is judged by its worst plane."""

    def __init__(
        self,
        rules: Mapping[str, AlarmSettings],
        registry: AlarmRegistry,
        group: ChannelGroup,
        envelope: EnvelopeRecorder,
        spectra: SpectrumRecorder,
        captures: CaptureRecorder,
    ) -> None:
        self._group, self._envelope, self._spectra, self._captures = group, envelope, spectra, captures
        every = [rule for each in rules.items() if (rule := _Rule(*each, registry, captures)).alarms]
        self._of_stress = [rule for rule in every if rule.settings.metric == "stress"]
        self._of_health = [rule for rule in every if rule.settings.metric in _OF_HEALTH]
        self._of_figures = [rule for rule in every if rule.settings.metric not in ("stress", *_OF_HEALTH, *OUTLOOK)]
        self._of_outlook = [rule for rule in every if rule.settings.metric in OUTLOOK]
        self.longest_block = np.full(len(group.names), np.inf)
        """For each channel, in seconds of signal: within a longer one, a figure could come and go unseen."""
        for rule in self._of_figures:
            for channel in rule.alarms:
                self.longest_block[channel] = min(self.longest_block[channel], self._resolution(rule.settings, channel))

    def _resolution(self, rule: AlarmSettings, channel: int) -> float:
        row = self._group.planes.first[channel]
        if rule.metric in _LASTING:
            seconds = np.inf
        elif rule.metric in ("damage_rate", "life_seconds"):
            seconds = (self._group.counters.settings[row].rate_window or np.inf) / 1000
        else:
            seconds = self._envelope.window[row] / SLOTS if rule.metric == "stress_range" else 0.0
        return float(max(SHORT_BLOCK, min(seconds, rule.delay / 100 or np.inf)))

    def safe_stress(self) -> Floats | None:
        """For each channel, the least and the most that raise no alarm of the stress or its range. None without any."""
        of_range = [rule for rule in self._of_figures if rule.settings.metric == "stress_range" and rule.settings.above]
        if not (self._of_stress or of_range):
            return None
        low, high = safe = np.full((2, len(self._group.names)), [[-np.inf], [np.inf]])
        for rule in self._of_stress + of_range:
            own, (least, most) = rule.numbers, np.array([rule.settings.below, rule.settings.above], np.float64)
            if rule in of_range:
                lowest, highest = self._envelope.bounds(self._group.planes.first[own])
                least, most = highest - most, lowest + most
            low[own], high[own] = np.fmax(low[own], least), np.fmin(high[own], most)
        return safe

    def evaluate_block(self, stress: SignalBlock, stamps: Floats) -> None:
        planes, channels, seconds, low, high = self._group.planes, stress.rows, stress.seconds, stress.low, stress.high
        if not planes.one_each:  # the screen may hold samples back on some of a channel's planes only
            channels, starts = planes.present(stress.rows)
            seconds, low, high = seconds[starts], np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
        for rule in self._of_stress:
            for at, alarm in rule.affected(channels, low, high):
                channel = channels.item(at)
                own = [at] if planes.one_each else (planes.channel[stress.rows] == channel).nonzero()[0].tolist()
                start, worst = own[0], alarm.worst_of(list(stress.values[own, : stress.lengths[own].max()]))
                stamp, sample = stamps[start], 0
                for value, length in alarm.runs(worst):  # so a peak that comes and goes inside one block is seen
                    change = alarm.observe(value, seconds.item(at) * length / len(worst), throughout=True)
                    date = float(date_of(stamp, sample, len(worst))) if change and stamp[DATED] else None
                    rule.note(channel, change, date, sample)
                    sample += length
        self.evaluate_figures(channels, seconds, self._group.sender_date, PROMINENT)

    def evaluate_figures(
        self, channels: Integers, seconds: Floats, date_for: Dater = lambda _: None, sample: int | None = None
    ) -> None:
        """`seconds` of signal have passed since the last time."""
        for rule in self._of_figures:
            rule.observe(channels, self._figure(rule.settings, channels), seconds, date_for, sample)

    def evaluate_outlook(self, channel: int, figures: Mapping[str, Any], seconds: float) -> None:
        """These are worked out from the store. An alarm stays as it is while its figure is unknown."""
        for rule in self._of_outlook:
            if (value := figures.get(rule.settings.metric)) is not None:
                rule.observe(np.array([channel]), np.array([value]), np.array([seconds]), lambda _: None)

    def evaluate_health(self, channels: Integers, faults: Integers, seconds: Floats) -> None:
        for rule in self._of_health:
            if rule.settings.metric == "coverage":
                settled = self._group.span_seconds[channels] >= COVERAGE_SETTLES
                rule.observe(
                    channels[settled], self._group.coverage(channels[settled]), seconds[settled], lambda _: None
                )
                continue
            found = faults & bits_of(rule.settings.faults or BITS)
            for at, alarm in rule.affected(channels, np.zeros(len(found)), found.astype(np.float64)):
                change = alarm.observe(found.item(at).bit_count(), seconds.item(at))
                date = None if found[at] & BITS["silent"] else self._group.sender_date(channels.item(at))
                signs = self._group.conditioner.signs(channels.item(at))
                reason = explain(faults_of(found.item(at)), signs) or "the fault is gone"
                suspect = (
                    self._captures.largest_suspect.get(channels.item(at)) if found[at] == BITS["suspect"] else None
                )
                rule.note(
                    channels.item(at), change and change._replace(reason=reason), date, link=suspect and suspect[1]
                )

    def _figure(self, rule: AlarmSettings, channels: Integers) -> Floats:
        """NaN while it is too early to tell."""
        group, counters = self._group, self._group.counters
        if rule.metric in SPECTRAL:
            return self._spectra.settled_figure(rule.metric, group.critical(channels))
        rows = group.planes.rows(channels)
        by_plane: dict[str, Callable[[], Floats]] = {
            "damage": lambda: counters.damage[rows],
            "life_used": lambda: counters.damage[rows] / counters.allowable[rows],
            "overloads": lambda: counters.overloads[rows].astype(np.float64),
            "threshold_ratio": lambda: np.array([threshold_ratio(counters, row) for row in rows.tolist()]),
            "damage_rate": lambda: self._once_settled(rows, counters.damage_rate(rows)),
            "life_seconds": lambda: self._once_settled(rows, self._lives(rows)),
            "stress_range": lambda: self._stress_range(rows, rule),
        }
        worst = np.fmin if rule.metric == "life_seconds" else np.fmax
        return group.planes.reduce(worst, channels, by_plane[rule.metric]())

    def _once_settled(self, rows: Integers, figures: Floats) -> Floats:
        return np.where(self._group.counters.measured_seconds[rows] >= RATE_SETTLES, figures, np.nan)

    def _lives(self, rows: Integers) -> Floats:
        counters = self._group.counters
        return remaining_lives(counters.damage[rows], counters.damage_rate(rows), counters.allowable[rows])

    def _stress_range(self, rows: Integers, rule: AlarmSettings) -> Floats:
        low, high = self._envelope.bounds(rows)
        filling = self._group.counters.measured_seconds[rows] < self._envelope.window[rows]
        return np.where(filling & (high - low < (rule.below or 0)), np.nan, high - low)
