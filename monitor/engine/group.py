"""The pipeline from readings to damage, which `run`, `demo` and `analyze` share. It has no clock: its time is what
the samples cover."""

from collections.abc import Mapping
from itertools import repeat
from typing import Any, TypeVar

import numpy as np

from drivers.arrays import Flags, Floats, Integers
from monitor.conditioning.calibration import ChannelSpec
from monitor.conditioning.conditioner import Conditioned, Conditioner, Readings
from monitor.conditioning.faults import BITS, bits_of, describe
from monitor.conditioning.rosettes import plane_name
from monitor.engine import infinite_life
from monitor.engine.counters import Counters
from monitor.engine.recorders import CountedBlock, Recorder
from monitor.engine.screened import ScreenedCounting
from monitor.fatigue.life import remaining_lives
from monitor.settings.channel import ChannelSettings
from monitor.signals import Columns, Part, SignalBlock, finite_column
from monitor.signals.stamps import DATED, END, START, stamps
from monitor.words import finite

SomeRecorder = TypeVar("SomeRecorder", bound=Recorder)

SUSPECT_SHARE = 0.05  # of the damage or of its rate, from which suspects matter
SUSPECT_DAMAGE, SUSPECT_LIFE = 1e-6, 1000 * 365.25 * 86400  # less of the life, at a rate that leaves more, does not


class ChannelGroup(Part):
    """The channels of one source. A channel is known by its number in the group, and counts one row for each of its
    planes: only a rosette or a ring has more than one."""

    saved = "gaps", "dropped", "late", "repeated", "unplaced", "span_seconds", "first_date", "last_date", "stamps"

    def __init__(self, channels: Mapping[str, Mapping[int, ChannelSettings]], *, keep_cycles: bool = False) -> None:
        """`channels` has the settings of each channel's planes, by angle."""
        super().__init__(list(channels))
        self.all = np.arange(len(channels))
        self.specs = {name: spec_of(name, planes) for name, planes in channels.items()}
        self.conditioner = Conditioner(self.specs)
        self.planes = self.conditioner.planes
        self.angles = [angle for planes in channels.values() for angle in planes]
        settings = [plane for planes in channels.values() for plane in planes.values()]
        self.counters = Counters(self.conditioner.tare.names, settings, keep_cycles=keep_cycles)
        self.screened = ScreenedCounting(self.names, self.planes, self.counters)
        self.screen = self.screened.screen
        self.recorders: dict[str, Recorder] = {}
        self.gaps, self.dropped = np.zeros((2, len(channels)), np.int64)
        self.late, self.repeated, self.unplaced = np.zeros((3, len(channels)), np.int64)  # samples
        self.stamps = stamps(len(channels), np.nan, np.nan)
        """Those of each channel's latest readings."""
        self.first_date, self.last_date = np.full((2, len(channels)), np.nan)  # the first is always a sender's
        self.span_seconds = np.zeros(len(channels))
        """Since counting began, measured or not."""
        self.ignored_faults = np.array([bits_of(planes[0].ignore_faults) for planes in channels.values()])

    def add_recorder(self, name: str, recorder: SomeRecorder) -> SomeRecorder:
        self.recorders[name] = recorder
        return recorder

    @property
    def parts(self) -> dict[str, Part]:
        """All that is saved, by name."""
        own = {"totals": self, "conditioner": self.conditioner, "counters": self.counters}
        own |= {"screen": self.screen, "suspects": self.screened.register}
        return own | self.conditioner.gauge_parts | {"tare": self.conditioner.tare} | self.recorders

    def feed(self, readings: Readings) -> CountedBlock:
        self.span_seconds[readings.channels] += readings.seconds
        self.stamps[readings.channels] = readings.stamps
        return self._count(self.conditioner.process(readings), readings)

    def finish(self, channels: Integers) -> CountedBlock:
        """The record ends here. Counts the readings that were held back."""
        self.stamps[channels, START] = self.stamps[channels, END]
        return self._count(self.conditioner.flush(channels), None, self.planes.rows(channels))

    def judge_held(self, rows: Integers) -> CountedBlock:
        """Without waiting for the samples that would follow."""
        channels = self.planes.channel[rows]
        self.stamps[channels, START] = self.stamps[channels, END]
        return self._count(Conditioned(SignalBlock.of(rows[:0], [], np.empty(0)), None, []), None, rows)

    def gap(self, channels: Integers) -> CountedBlock:
        """Readings were lost here. Counts those that were held back."""
        counted = self.finish(channels)
        self.gaps[channels] += 1
        self.conditioner.on_gap(channels)
        self.interrupt(channels)
        return counted

    def interrupt(self, channels: Integers) -> None:
        """The next readings do not continue the signal."""
        self.conditioner.interrupt(channels)
        self.screen.on_gap(self.planes.rows(channels))
        for recorder in self.recorders.values():
            recorder.on_gap(self.planes.rows(channels))

    def _count(
        self, conditioned: Conditioned, readings: Readings | None, ended: Integers | None = None
    ) -> CountedBlock:
        before = self.counters.damage.copy()
        stress, found = self.screened.feed(conditioned, self.stamps[:, END], ended)
        added = self.counters.damage[stress.rows] - before[stress.rows]
        stamped = self.stamps[self.planes.channel[stress.rows]]
        counted = CountedBlock(stress, added, readings, *conditioned[1:3], stamped, **vars(found))
        for recorder in self.recorders.values():
            recorder.on_block(counted)
        return counted

    def start_new_part(self, channel: int) -> None:
        """The totals start from zero. The sensor's health is what it was."""
        for counts in self.gaps, self.dropped, self.late, self.repeated, self.unplaced:
            counts[channel] = 0
        self.first_date[channel] = np.nan
        self.conditioner.rejected[channel] = self.conditioner.spikes[channel] = 0
        self.span_seconds[channel] = self.counters.recent_seconds[self.planes.first[channel]]

    def extend_dates(self, channels: Integers, first: float, last: float, *, dated: bool) -> None:
        """The life reaches at least from `first` to `last`. Only a sender's date can move its beginning."""
        if dated:
            self.first_date[channels] = np.fmin(self.first_date[channels], first)
        self.last_date[channels] = np.fmax(self.last_date[channels], last)

    def update_span(self, channels: Integers) -> None:
        by_dates = self.last_date[channels] - self.first_date[channels]
        self.span_seconds[channels] = np.fmax(self.span_seconds[channels], by_dates)

    def has_counted(self) -> Flags:
        counted: Flags = ~np.isnan(self.stamps[:, END])
        return counted

    def dated_by_sender(self, channels: Integers) -> Flags:
        dated: Flags = self.stamps[channels, DATED] > 0
        return dated

    def sender_date(self, channel: int) -> float | None:
        """Of the latest sample, where its sender gave one."""
        return self.stamps.item(channel, END) if self.stamps[channel, DATED] else None

    def critical(self, channels: Integers) -> Integers:
        """The row of each channel's most damaged plane."""
        if self.planes.one_each:
            return channels
        planes = map(self.planes.of, channels.tolist())
        return np.array([max(rows, key=self.counters.damage.item) for rows in planes], dtype=np.int64)

    def damage_by_angle(self, channel: int) -> dict[str, float | None]:
        return {str(self.angles[row]): finite(self.counters.damage.item(row)) for row in self.planes.of(channel)}

    def coverage(self, channels: Integers) -> Floats:
        """NaN until some time has passed."""
        measured = self.counters.measured_seconds[self.planes.first[channels]] + self.conditioner.held_seconds(channels)
        span = self.span_seconds[channels]
        return np.minimum(1.0, (measured / np.where(span > 0, span, np.nan)).round(9))

    def without_suspects(self, channels: Integers) -> tuple[Floats, Floats]:
        """The damage and its rate if every undecided suspect were void, on the plane that would then be the worst."""
        damage, rate = self.counters.without_suspects(self.planes.rows(channels))
        if self.planes.one_each:
            return damage, rate
        starts = self.planes.starts(channels)
        worst = starts + np.array([each.argmax() for each in np.split(damage, starts[1:])], np.int64)
        return damage[worst], rate[worst]

    def suspect_faults(self, channels: Integers) -> Integers | int:
        """The bit of `suspect`, for each channel whose undecided suspects matter."""
        if not (self.counters.clean and len(channels)):
            return 0
        rows, (damage, rate) = self.critical(channels), self.without_suspects(channels)
        counted, counted_rate = self.counters.damage[rows], self.counters.damage_rate(rows)
        large = (damage < (1 - SUSPECT_SHARE) * counted) | (rate < (1 - SUSPECT_SHARE) * counted_rate)
        allowable = self.counters.allowable[rows]
        felt = (counted > damage + SUSPECT_DAMAGE * allowable) | (counted_rate * SUSPECT_LIFE > allowable)
        return np.asarray((large & felt) * BITS["suspect"])

    def figures(self, faults: Integers, more: Columns | None = None) -> list[dict[str, Any]]:
        """For each channel, as JSON: a figure that is unknown or infinite is None. `more` has further figures."""
        counters, rows = self.counters, self.critical(self.all)
        samples, cycles, _, astm, closed = zip(*map(counters.figures, rows.tolist()), strict=True)
        damage, initial, allowable = counters.damage[rows], counters.initial_damage[rows], counters.allowable[rows]
        rate, (clean, clean_rate) = counters.damage_rate(rows), self.without_suspects(self.all)
        with np.errstate(all="ignore"):
            columns: Columns = {
                "samples": list(samples),
                "rejected": self.conditioner.rejected.tolist(),
                "spikes": self.conditioner.spikes.tolist(),
                "gaps": self.gaps.tolist(),
                "cycles": list(cycles),
                "damage": finite_column(damage),
                "damage_astm": finite_column(initial + astm),
                "damage_closed": finite_column(initial + closed),
                "damage_suspect": finite_column(np.where(clean < damage, damage - clean, 0.0)),
                "life_used": finite_column(damage / allowable),
                "overloads": counters.overloads[rows].tolist(),
                "initial_damage": initial.tolist(),
                "damage_rate": finite_column(rate),
                "life_seconds": _lives(damage, rate, allowable),
                "life_seconds_without_suspects": _lives(clean, clean_rate, allowable),
                "measured_seconds": counters.measured_seconds[rows].tolist(),
                "coverage": finite_column(self.coverage(self.all)),
                "health": list(map(describe, faults.tolist())),
                "healthy": (faults == 0).tolist(),
            } | (more or {})
        found = list(map(dict, map(zip, repeat(columns), zip(*columns.values(), strict=True))))
        for channel, row in enumerate(rows.tolist()):
            if counters.settings[row].threshold:
                found[channel] |= infinite_life.figures(counters, self.planes.of(channel))
        return found


def _lives(damage: Floats, rate: Floats, allowable: Floats) -> list[float | None]:
    return finite_column(remaining_lives(damage, rate, allowable))


def spec_of(name: str, planes: Mapping[int, ChannelSettings]) -> ChannelSpec:
    names, weights = [plane_name(name, angle) for angle in planes], [plane.weights for plane in planes.values()]
    return ChannelSpec(names, planes[0].calibrations, planes[0].derived_spec(weights), planes[0].ring_gauges)
