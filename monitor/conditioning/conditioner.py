"""From the readings of a group's gauges to the stress on its planes.

readings ─ range check ─ codes ─ despike ─ steps ─ scale ─ stuck and shape checks ─ combine ─ tare ─ stress
└───────────────────────────── a row for each gauge ─────────────────────────────┘ └─ for each plane ─┘
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from drivers.arrays import Flags, Floats, Integers
from monitor.conditioning.calibration import ChannelSpec, Scaler
from monitor.conditioning.codes import CodeCheck
from monitor.conditioning.derived import ChannelParts, DerivedChannel
from monitor.conditioning.faults import Fault
from monitor.conditioning.health import MEMORY, HealthState, RangeCheck, ShapeCheck, StuckCheck
from monitor.conditioning.residuals import ResidualCheck
from monitor.conditioning.spikes import SpikeFilter
from monitor.conditioning.steps import StepDetector, jumps
from monitor.conditioning.tare import Tare
from monitor.signals import Part, RowMap, SignalBlock, State
from monitor.signals.stamps import END, START, date_of


class Readings(NamedTuple):
    """The same number of readings, at least one, of some channels of a group."""

    channels: Integers
    values: Floats  # a row for each of their gauges
    seconds: Floats  # that they cover, for each channel; 0 if that is unknown
    rate: float | None  # Hz
    temperatures: Mapping[int, Floats]  # by channel, where one came with each reading
    stamps: Floats  # for the recorders; see monitor.signals.stamps

    def of_channels(self, chosen: Flags, gauges: RowMap) -> "Readings":
        values = self.values[gauges.repeat(self.channels, chosen)]
        return self._replace(
            channels=self.channels[chosen], values=values, seconds=self.seconds[chosen], stamps=self.stamps[chosen]
        )

    def split(self, parts: int) -> Iterator["Readings"]:
        """Into consecutive blocks."""
        length = self.values.shape[1]
        for samples in np.array_split(np.arange(length), min(length, parts)):
            part = slice(samples[0], samples[-1] + 1)
            temperatures = {channel: each[part] for channel, each in self.temperatures.items()}
            seconds = self.seconds * (len(samples) / length)
            stamps = self.stamps.copy()
            stamps[:, START], stamps[:, END] = (date_of(self.stamps, at, length) for at in samples[[0, -1]])
            yield Readings(self.channels, self.values[:, part], seconds, self.rate, temperatures, stamps)


class Conditioned(NamedTuple):
    """What became of some readings."""

    stress: SignalBlock  # of the planes that have any to count
    accepted: Flags | None  # which readings of each channel; None if all
    steps: list[tuple[int, float]]  # the channel and the MPa of each step across a gap
    unfiltered: Mapping[int, Floats] = {}  # the same samples before the filter, of the rows that have one


class Conditioner(Part):
    """The conditioning of a group. Its own rows are the channels."""

    saved = "rejected", "spikes"

    def __init__(self, channels: Mapping[str, ChannelSpec]) -> None:
        super().__init__(list(channels))
        specs = list(channels.values())
        self.gauges, self.planes = RowMap([len(s.gauges) for s in specs]), RowMap([len(s.planes) for s in specs])
        self.rejected, self.spikes = np.zeros((2, len(specs)), np.int64)

        gauges = [gauge for spec in specs for gauge in spec.gauges]
        health = self._health = HealthState([name for name, spec in channels.items() for _ in spec.gauges])
        self._range_check = RangeCheck(health, gauges)
        self._code_check = CodeCheck(self._range_check, gauges)
        self._spike_filter = SpikeFilter(health.names, [gauge.least_spike for gauge in gauges])
        self._step_detector = StepDetector(health.names, gauges)
        self._scaler = Scaler(gauges)
        self._stuck_check, self._shape_check = StuckCheck(health, gauges), ShapeCheck(health, gauges)
        self._derived = {
            channel: DerivedChannel(spec.derived, spec.gauges[0], health, self.gauges.first.item(channel))
            for channel, spec in enumerate(specs)
            if spec.derived
        }
        self._residual_checks = {
            channel: ResidualCheck(spec.ring, spec.gauges[0], health, self.gauges.first.item(channel))
            for channel, spec in enumerate(specs)
            if spec.ring and spec.ring.has_residual
        }
        factors = [spec.gauges[0].mpa_per_unit for spec in specs for _ in spec.planes]
        self.tare = Tare([plane for spec in specs for plane in spec.planes], factors)

        self.gauge_parts: dict[str, Part] = {
            "health": health,
            "range_check": self._range_check,
            "code_check": self._code_check,
            "spike_filter": self._spike_filter,
            "step_detector": self._step_detector,
            "stuck_check": self._stuck_check,
            "shape_check": self._shape_check,
            "derived": ChannelParts({self.names[channel]: each for channel, each in self._derived.items()}),
            "residual_check": ChannelParts({self.names[at]: each for at, each in self._residual_checks.items()}),
        }
        """The parts whose state fits only the same arrangement of gauges."""

    def process(self, readings: Readings) -> Conditioned:
        channels = readings.channels
        block = SignalBlock(self.gauges.rows(channels), readings.values, self.gauges.repeat(channels, readings.seconds))
        self._health.advance(block)
        valid = self._code_check.process(block, self._range_check.process(block))
        if self._derived:
            valid = self._accept_derived(readings, np.ones(block.values.shape, bool) if valid is None else valid)
        accepted = None
        if valid is not None and not valid.all():
            block, accepted = block.where(valid), valid[self.gauges.starts(channels)]
            self.rejected[channels] += np.count_nonzero(~accepted, axis=1)
        return self._to_stress(*self._spike_filter.process(block), accepted)

    def flush(self, channels: Integers) -> Conditioned:
        """The readings that were held back, now that nothing follows them."""
        rows = self.gauges.rows(channels)
        conditioned = self._to_stress(*self._spike_filter.flush(rows), None)
        self._shape_check.flush(rows)
        return conditioned

    def readings_within(self, stress: Floats) -> Floats:
        """From the least and most stress of each channel to the least and most reading of each gauge. No single
        reading tells the stress of a derived channel, so none is within its bounds, if it has any."""
        stress = (stress + self.tare.offset[self.planes.first])[:, self.gauges.channel]
        bounds = self._scaler.readings_of(stress, self._step_detector.offset)
        derived = self.gauges.rows(np.array(list(self._derived), np.int64))
        bounds[:, derived[np.isfinite(stress[:, derived]).any(axis=0)]] = [[np.inf], [-np.inf]]
        return bounds

    def _accept_derived(self, readings: Readings, valid: Flags) -> Flags:
        starts = self.gauges.starts(readings.channels).tolist()
        for channel, start, seconds in zip(readings.channels.tolist(), starts, readings.seconds.tolist(), strict=True):
            if derived := self._derived.get(channel):
                own, temperatures = slice(start, start + len(self.gauges.of(channel))), readings.temperatures
                valid[own] = derived.accept(readings.values[own], valid[own], seconds, temperatures.get(channel))
        return valid

    def _to_stress(self, readings: SignalBlock, spikes: Mapping[int, int], accepted: Flags | None) -> Conditioned:
        for row, count in spikes.items():
            self.spikes[self.gauges.channel[row]] += count
        steps = [self._on_step(*step) for step in self._step_detector.process(readings, self._health.time).items()]
        stress = self._scaler.process(readings, self._step_detector.offset[readings.rows])
        self._stuck_check.process(stress)
        self._shape_check.process(stress)
        unfiltered: dict[int, Floats] = {}
        if self._derived:
            stress = self._combine(stress, unfiltered)
        return Conditioned(self.tare.process(stress), accepted, steps, unfiltered)

    def _on_step(self, row: int, step: float) -> tuple[int, float]:
        self._health.show("step", row, MEMORY)
        channel = self.gauges.channel.item(row)
        if derived := self._derived.get(channel):
            derived.on_step()
            step *= derived.spec.weights[0][row - self.gauges.first[channel]]
        return channel, step

    def _combine(self, stress: SignalBlock, unfiltered: dict[int, Floats]) -> SignalBlock:
        firsts = np.flatnonzero(np.diff(self.gauges.channel[stress.rows], prepend=-1))
        channels, signals = self.gauges.channel[stress.rows[firsts]], list[Floats]()
        for channel, start in zip(channels.tolist(), firsts.tolist(), strict=True):
            if derived := self._derived.get(channel):
                own = stress.signals[start : start + len(self.gauges.of(channel))]
                if check := self._residual_checks.get(channel):
                    check.process(own, stress.seconds.item(start))
                filtered, before = derived.combine(own)
                signals.extend(filtered)
                for row, values in zip(self.planes.of(channel), before, strict=False):
                    unfiltered[row] = values - self.tare.offset[row]
            else:
                signals.append(stress.signals[start])
        return SignalBlock.of(self.planes.rows(channels), signals, self.planes.repeat(channels, stress.seconds[firsts]))

    def on_temperature(self, channel: int, readings: Floats) -> None:
        self._derived[channel].on_temperature(readings)

    def on_gap(self, channels: Integers) -> None:
        """Readings were lost here. Call `flush` first."""
        for row in self.gauges.rows(channels).tolist():
            self._spike_filter.reset(row)
        self.interrupt(channels)

    def interrupt(self, channels: Integers) -> None:
        """The amplifier may have restarted before the next reading."""
        self._step_detector.interrupted[self.gauges.rows(channels)] = True
        for channel in self._derived.keys() & channels.tolist():
            self._derived[channel].compensation.after_gap = True

    def show(self, fault: Fault, channels: Integers) -> None:
        self._health.show(fault, self.gauges.first[channels])

    def faults(self, channels: Integers, *, ever: bool = False) -> Integers:
        return self.gauges.reduce(np.bitwise_or, channels, self._health.faults(self.gauges.rows(channels), ever=ever))

    def signs(self, channel: int) -> dict[Fault, str]:
        """For `explain`."""
        return {fault: sign for row in self.gauges.of(channel) for fault, sign in self._health.signs[row].items()}

    def held_seconds(self, channels: Integers | int) -> Floats:
        """Of the readings that wait in the despiker."""
        return self._spike_filter.held_seconds[self.gauges.first[channels]]

    def memory(self, channel: int) -> State | None:
        """What late readings need, to give the stress that they would have given in their turn."""
        rows, steps, derived = self.gauges.of(channel), self._step_detector, self._derived.get(channel)
        if not (derived or steps.offset[rows].any() or steps.joins(rows[0])):
            return None
        levels = {"offsets": steps.offset[rows].tolist(), "latest": steps.latest[rows].tolist()}
        return levels | {"reach": [*map(steps.reach, rows)], "derived": derived and derived.snapshot()}

    def jumps(self, channel: int, readings: Floats) -> bool:
        """Whether these readings cannot directly follow the latest. Call `flush` first."""
        rows, steps = self.gauges.of(channel), self._step_detector
        return jumps(readings, steps.latest[rows], [*map(steps.reach, rows)])

    def resume(self, channel: int, memory: State, *, continues: bool) -> None:
        """With `continues`, the next readings are the very ones that follow that `memory`."""
        if len(rows := self.gauges.of(channel)) == len(memory["offsets"]):
            self._step_detector.offset[rows] = memory["offsets"]
            if memory["derived"] and (derived := self._derived.get(channel)):
                derived.restore(memory["derived"] | {"corrections": []})
                if not continues:
                    derived.drop_held()
                    derived.compensation.after_gap = True

    def drop_held(self, channel: int) -> None:
        for row in self.gauges.of(channel):
            self._spike_filter.reset(row)
        if derived := self._derived.get(channel):
            derived.drop_held()

    def accept_levels(self, channel: int) -> None:
        """The gauges' drift is measured from here on."""
        if check := self._residual_checks.get(channel):
            check.reset()

    def forget_readings(self, channel: int, *, recalibrated: bool) -> None:
        """Those of another part or calibration, which would make a false range beside the next."""
        self.drop_held(channel)
        for row in self.gauges.of(channel):
            self._step_detector.reset(row)
            self._code_check.reset(row)
        if recalibrated:
            self.accept_levels(channel)
            for plane in self.planes.of(channel):
                self.tare.reset(plane)
            if derived := self._derived.get(channel):
                derived.reset()
