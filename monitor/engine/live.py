"""A channel group in a running monitor: with its recorders, its alarms, and the clock."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from drivers.arrays import Floats, Integers
from monitor.conditioning.conditioner import Readings
from monitor.conditioning.faults import BITS, describe, explain, faults_of
from monitor.engine.alarms.evaluation import SHORT_BLOCK, GroupAlarms
from monitor.engine.alarms.registry import AlarmRegistry
from monitor.engine.clock import Moment
from monitor.engine.group import ChannelGroup
from monitor.engine.pending import PendingCommit, RateLimiter
from monitor.engine.recorders import CountedBlock
from monitor.engine.recorders.captures import CaptureRecorder, Ranking
from monitor.engine.recorders.drift import DriftRecorder
from monitor.engine.recorders.envelope import EnvelopeRecorder
from monitor.engine.recorders.periods import PeriodRecorder
from monitor.engine.recorders.samples import SampleRecorder
from monitor.engine.recorders.spectrum import SpectrumRecorder
from monitor.engine.recorders.statistics import StatisticsRecorder
from monitor.engine.recorders.suspects import SuspectRecorder
from monitor.engine.recorders.trace import TraceRecorder
from monitor.engine.timing import SampleTimer, SilenceDetector
from monitor.history.audit import AuditTrail
from monitor.history.samples import Note
from monitor.settings.alarm import BUILT_IN
from monitor.settings.live_channel import LiveChannelSettings
from monitor.settings.load import Settings
from monitor.signals import Part, extremes_of, finite_column
from monitor.signals.stamps import END

HEALTH_SECONDS = 1.0  # of a recording's signal, between two updates of its health


class LiveGroup(Part):
    """The channels of one source."""

    saved = ("logged_faults",)

    def __init__(
        self,
        channels: Mapping[str, Mapping[int, LiveChannelSettings]],
        settings: Settings,
        audit: AuditTrail,
        registry: AlarmRegistry,
        ranking: Ranking,
        pending: PendingCommit,
    ) -> None:
        super().__init__(list(channels))
        self._registry = registry
        self._pending, self._settings = pending, [settings.channels[name] for name in channels]
        group = self.group = ChannelGroup(channels, keep_cycles=True)
        planes = [plane for each in channels.values() for plane in each.values()]
        self.periods = group.add_recorder(
            "periods", PeriodRecorder(group, lambda name: audit.revision(name).number, pending)
        )
        self.samples = group.add_recorder(
            "samples", SampleRecorder(group, lambda name: audit.revision(name).number, pending)
        )
        self.periods.judge_held = lambda rows: self._evaluate_alarms(group.judge_held(rows))
        group.add_recorder("suspect_log", SuspectRecorder(group, lambda name: audit.revision(name).number, pending))
        self.statistics = group.add_recorder("statistics", StatisticsRecorder(group, audit, pending))
        envelope = group.add_recorder("envelope", EnvelopeRecorder(group.counters, [p.range_window for p in planes]))
        self.spectra = group.add_recorder("spectrum", SpectrumRecorder(group, [plane.spectral for plane in planes]))
        self._drift = group.add_recorder("drift", DriftRecorder(group, self._log_drift))
        self.traces = group.add_recorder("trace", TraceRecorder(group)) if settings.web else None
        share = len(settings.channels) / len(channels)
        self.captures = group.add_recorder("captures", CaptureRecorder(group, audit, ranking, pending, one_in=share))
        self.alarms = GroupAlarms(BUILT_IN | settings.alarms, registry, group, envelope, self.spectra, self.captures)
        self.timer = SampleTimer(self.names)
        self.silence = SilenceDetector(self.names, [each.silent_after for each in self._settings])

        self._spectral = np.array([each.spectral is not None for each in self._settings])
        self._longest_block = np.where(self._spectral, SHORT_BLOCK, self.alarms.longest_block)
        self._limiters: defaultdict[tuple[int, str], RateLimiter] = defaultdict(RateLimiter)
        self._health_updated, self._signal_since = np.zeros((2, len(channels)))  # the uptime; the seconds counted since
        self._safe_readings = self._find_safe_readings()
        self.unplaced_at = 0.0
        self.logged_faults = np.zeros(len(channels), np.int64)

    @property
    def parts(self) -> dict[str, Part]:
        timing = {"sample_intervals": self.timer.intervals, "arrival_intervals": self.silence.intervals}
        return self.group.parts | self._drift.parts | timing | {"silence": self.silence, "health_log": self}

    def may_raise_alarm(self, readings: Readings) -> bool:
        """By their size. This only decides how soon they are counted."""
        if self._safe_readings is None:
            return False
        values, safe = readings.values, self._safe_readings
        if len(values) < safe.shape[1]:
            safe = safe[:, self.group.conditioner.gauges.rows(readings.channels)]
        (low, high), (least, most) = safe, extremes_of(values)
        if np.count_nonzero((least >= low) & (most <= high)) == len(values):
            return False
        # A missing reading hides the extremes of its row.
        return bool(np.count_nonzero((low > values.T) | (high < values.T)))

    def _find_safe_readings(self) -> Floats | None:
        if (stress := self.alarms.safe_stress()) is None:
            return None
        return self.group.conditioner.readings_within(stress - self.group.counters.shift[self.group.planes.first])

    def on_samples(self, readings: Readings, moment: Moment) -> None:
        group, silence, channels = self.group, self.silence, readings.channels
        was_silent, span, rejected = (
            silence.silent[channels],
            group.span_seconds[channels],
            group.conditioner.rejected[channels],
        )
        if np.count_nonzero(was_silent):
            group.interrupt(channels[was_silent])
        if not readings.rate:
            self._log_missing_rate(channels)
        self.periods.close_before(group.planes.rows(channels), readings.stamps.item(0, END))
        self.samples.add(readings)
        stepped = []
        for part in self._short_blocks(readings):
            stepped += self._evaluate(group.feed(part), moment)
        accepted = group.conditioner.rejected[channels] - rejected < readings.values.shape[1]
        silence.on_samples(channels, readings.seconds, accepted, moment)
        due = was_silent != silence.silent[channels]
        if silence.live:  # the span follows the clock, but the short wait for the very first block is no outage
            passed = silence.account(channels, moment)
            group.span_seconds[channels] = np.where(span, span + passed, readings.seconds)
        else:
            self._signal_since[channels] += readings.seconds
            due |= self._signal_since[channels] >= HEALTH_SECONDS
        if stepped:
            due |= np.isin(channels, stepped)
        if np.count_nonzero(due):
            self.update_health(channels[due], moment)

    def on_gap(self, channels: Integers, moment: Moment) -> None:
        self.samples.note(Note("gap", channels.tolist()))
        self._evaluate(self.group.gap(channels), moment)

    def on_end(self, channels: Integers, moment: Moment) -> None:
        """Count the readings that were held back."""
        self.samples.note(Note("end", channels.tolist()))
        self._evaluate(self.group.finish(channels), moment)

    def on_temperature(self, channel: int, degrees: Floats) -> None:
        """Of a thermometer that is not sampled with the gauges."""
        self.samples.note(Note("temperature", [channel], degrees.tolist()))
        self.group.conditioner.on_temperature(channel, degrees)

    def on_unplaced(self, channel: int, count: int, reason: str, moment: Moment) -> None:
        self.group.unplaced[channel] += count
        self.log(channel, "unplaced", f"{count:,} samples are not in the total: {reason}", moment)
        self._registry.set("unplaced", f"samples of {self.names[channel]!r} could not be placed: {reason}")
        self.unplaced_at = moment.uptime

    def on_dropped(self, count: int) -> None:
        self.group.dropped += count
        self.group.conditioner.show("dropped", self.group.all)
        self._pending.state_changed = True

    def update_health(self, channels: Integers, moment: Moment) -> None:
        """Bring health and coverage up to date, with their events and alarms. About once a second."""
        if len(overdue := self.silence.overdue(channels, moment)):
            self.group.span_seconds[overdue] += self.silence.account(overdue, moment)
            self._pending.state_changed = True
        seconds = moment.uptime - self._health_updated[channels] if self.silence.live else self._signal_since[channels]
        self._health_updated[channels], self._signal_since[channels] = moment.uptime, 0.0
        self.group.update_span(channels)
        faults = self._faults(channels)
        for at in (faults != self.logged_faults[channels]).nonzero()[0].tolist():
            channel, bits = channels.item(at), faults.item(at)
            date = None if bits & BITS["silent"] else self.group.sender_date(channel)
            health = explain(faults_of(bits), self.group.conditioner.signs(channel)) or describe(0)
            if self.log(channel, "health", f"health is now {health}", moment, date):
                self.logged_faults[channel] = bits
        self.alarms.evaluate_health(channels, faults, seconds)
        self._safe_readings = self._find_safe_readings()
        self.captures.on_silence(channels[self.silence.silent[channels]])

    def figures(self) -> dict[str, dict[str, Any]]:
        """By channel. Where there are planes, they are those of the most damaged."""
        group, rows = self.group, self.group.critical(self.group.all)
        kinds = np.where(group.dated_by_sender(group.all), "sender", "arrival").astype(object)
        kinds[~group.has_counted()] = None
        more = {key: getattr(group, key).tolist() for key in ("dropped", "late", "repeated", "unplaced")}
        more["stress"] = finite_column((group.conditioner.tare.stress + group.counters.shift)[rows])
        more |= {"sample_time": finite_column(group.stamps[:, END]), "dated_by": kinds.tolist()}
        for recorder in group.recorders.values():
            more |= recorder.figures(rows)
        more["description"] = [each.description for each in self._settings]
        found = group.figures(self._faults(group.all), more)
        for channel, own in self.spectra.figures_by_channel(rows):
            found[channel] |= own
        for channel, settings in enumerate(self._settings):
            if settings.has_planes:
                found[channel] |= {
                    "angle": group.angles[rows[channel]],
                    "damage_by_angle": group.damage_by_angle(channel),
                }
        return dict(zip(self.names, found, strict=True))

    def _evaluate(self, counted: CountedBlock, moment: Moment) -> list[int]:
        """The alarms and events of a block. Returns the channels whose signal stepped, or had a suspect."""
        self._evaluate_alarms(counted)
        for channel, step in counted.steps:
            settings = self._settings[channel]
            fate = "taken out" if settings.join_steps or settings.highpass else "counted as load"
            text = f"the stress stepped by {step:+.4g} MPa across a gap; this is {fate}"
            self.log(channel, "step", text, moment, self.group.sender_date(channel))
        return [channel for channel, _ in counted.steps] + [found.channel for found in counted.suspects]

    def _evaluate_alarms(self, counted: CountedBlock) -> None:
        self.alarms.evaluate_block(counted.stress, counted.stamps)
        self._pending.state_changed = True

    def _short_blocks(self, readings: Readings) -> Iterator[Readings]:
        parts = readings.seconds / self._longest_block[readings.channels]
        long = parts > 1
        if not np.count_nonzero(long):
            yield readings
            return
        gauges = self.group.conditioner.gauges
        if not long.all():
            yield readings.of_channels(~long, gauges)
        yield from readings.of_channels(long, gauges).split(math.ceil(parts.max()))

    def _faults(self, channels: Integers) -> Integers:
        faults = self.group.conditioner.faults(channels) | self.silence.silent[channels] * BITS["silent"]
        faults |= self._drift.faults(channels)
        faults |= self.group.suspect_faults(channels)
        return np.asarray(faults & ~self.group.ignored_faults[channels])

    def log(self, channel: int, kind: str, text: str, moment: Moment, date: float | None = None) -> bool:
        """Unless the channel has had too many events of that kind."""
        if allowed := self._limiters[channel, kind].allows(moment.uptime):
            self._pending.log_event(self.names[channel], kind, text, date)
        return allowed

    def _log_drift(self, channel: int, text: str) -> None:
        self._pending.log_event(self.names[channel], "drift", text, self.group.sender_date(channel))

    def _log_missing_rate(self, channels: Integers) -> None:
        for channel in channels[self._spectral[channels]].tolist():
            text = "there is no spectrum without a sample rate; give the source its `rate`"
            self._pending.log_event(self.names[channel], "spectral", text)
        self._spectral[channels] = False  # once is enough
