"""The whole monitor in memory."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from drivers.block import Block
from drivers.source import Position, SourceHealth
from monitor import words
from monitor.engine.alarms.connections import ConnectionAlarms
from monitor.engine.alarms.registry import AlarmRegistry
from monitor.engine.backfill import ALREADY_THERE, Backfilled
from monitor.engine.channel import Channel, NewHistory
from monitor.engine.clock import Clock, Moment, Timeline
from monitor.engine.intake import Intake
from monitor.engine.pending import PendingCommit, RateLimiter
from monitor.engine.recorders.captures import Ranking
from monitor.engine.routing import Router
from monitor.engine.sequencing.checksums import ChecksumLog, Stored
from monitor.engine.sequencing.sequencer import Numbering, Sequencer
from monitor.engine.sequencing.spans import Run
from monitor.engine.sequencing.stream import DATES
from monitor.engine.startup import restore_group
from monitor.engine.wiring import Wiring
from monitor.errors import UsageError
from monitor.history.audit import AuditTrail
from monitor.history.merging import Holes
from monitor.history.records import Amendment, Changes, Period, Saved
from monitor.history.samples import Checkpoint
from monitor.message import Message, OutputHealth
from monitor.settings.load import Settings
from monitor.signals import SavedParts
from monitor.signals.stamps import END

OVERRUN_SHOWS = 60.0  # seconds after the latest input was dropped, or could not be placed


class Engine:
    """Gives each source's blocks to its channel group. All that results waits in `pending` for the next commit."""

    def __init__(self, settings: Settings, saved: Saved, clock: Clock, checksums: Stored = lambda *_: ()) -> None:
        """`checksums` looks up those that have been saved."""
        self.clock = clock
        self.pending = PendingCommit(settings.monitor.name, clock)
        self.pending.descriptions = {name: each.description for name, each in settings.channels.items()}
        self.alarms = AlarmRegistry(saved.state.get("alarms", []), self.pending)
        self.connections = ConnectionAlarms(saved.state.get("connections", {}), self.alarms, self.pending)
        self.audit = AuditTrail(saved.revisions, saved.state.get("audit", {}))
        self.ranking = Ranking(saved.worst_events)
        self.positions: dict[str, Position] = saved.state.get("positions", {})
        self._timeline, self._jumps = Timeline(clock, saved.state.get("timeline", {})), RateLimiter()
        self._dropped: dict[str, int] = {}  # by source, in this run
        self._overrun_ends = OVERRUN_SHOWS
        self._routers: dict[str, Router] = {}
        self.checksums, self._numbering = ChecksumLog(checksums), Numbering(saved.state.get("segments", 0))
        self.pending.late_bytes = int(saved.has_late)
        self.stale = dict.fromkeys(name for name in saved.state.get("stale", []) if name in settings.channels)
        """The channels whose total lacks periods that have been added to their past."""
        self._stale_and_gone = [name for name in saved.state.get("stale", []) if name not in settings.channels]

        self._unused = SavedParts(saved.state.get("parts", []))
        """The state of channels that have left the configuration, or whose gauges it no longer fits."""
        self._wiring = Wiring(settings, saved, self.audit)
        self._unused.move_into({"wiring": self._wiring})
        self.settings = settings = self._wiring.marked(settings)
        self._groups = {
            source: restore_group(
                source, settings, saved, self._unused, self.audit, self.alarms, self.ranking, self.pending
            )
            for source in dict.fromkeys(channel.source for channel in settings.channels.values())
        }
        self.intakes: dict[str, Intake] = {}
        for source, live in self._groups.items():
            arrivals = np.where(live.group.dated_by_sender(live.group.all), np.nan, live.group.stamps[:, END])
            sequencer = Sequencer(live.names, saved.streams, self.checksums, self._numbering, arrivals)
            self._unused.move_into({"streams": sequencer})
            sequencer.on_restored()
            self.intakes[source] = Intake(live, sequencer, self.pending)
        self._places = {name: (live, at) for live in self._groups.values() for at, name in enumerate(live.names)}
        self.channels = {
            name: Channel(*self._places[name], each, self.audit) for name, each in settings.channels.items()
        }
        self.alarms.clear_unconfigured()
        for live in self._groups.values():
            live.alarms.evaluate_figures(live.group.all, np.zeros(len(live.names)))

    def changed_settings(self) -> dict[str, str]:
        """The channels that wait for `carry-on` or `reassess`, each with its change in words."""
        return {name: change for name, channel in self.channels.items() if (change := channel.changed_settings)}

    def require_unchanged(self, names: Iterable[str]) -> None:
        """Refuses to count these channels until the user has decided about their changed settings."""
        if changed := {name: change for name in names if (change := self.channels[name].changed_settings)}:
            lines = [f"channels.{name} changed: {change}" for name, change in changed.items()]
            raise UsageError("\n".join([*lines, *self._wiring.advice(list(changed))]))

    def connect(self, source: str, *, live: bool, usual_silence: float = 0.0, from_files: bool = False) -> None:
        if not self._routers:
            self.require_unchanged(self.channels)
        self._routers[source] = self._wiring.router(source, live=live)
        if group := self._groups.get(source):
            group.silence.begin(self._moment(), live=live, usual_silence=usual_silence)
            self.intakes[source].from_files = from_files
        for channel in self.periods_due():  # or the first block would extend a period across the downtime
            channel.close_period(at_once=False)

    def take_over(self, old: "Engine", channels: Iterable[str], sources: Collection[str]) -> None:
        """What lives in memory only, of the channels and sources that a reload leaves alone."""
        self._dropped = {name: old._dropped.get(name, 0) for name in sources}
        self.connections.take_over(old.connections, sources)
        for name in channels:
            (live, number), (before, old_number) = self._places[name], old._places[name]
            for row, old_row in zip(live.group.planes.of(number), before.group.planes.of(old_number), strict=True):
                for key in live.group.recorders.keys() & before.group.recorders.keys():
                    live.group.recorders[key].take_over(row, before.group.recorders[key], old_row)

    def deliver(self, source: str, block: Block) -> bool:
        """Count a block. A small one may wait for others: then this returns False, and the caller should call
        `count_due` every `batch.SHORT_WAIT.seconds`."""
        router, moment = self._routers[source], self._moment()
        self.pending.state_changed = True  # even a block without readings may have bound a signal
        if block.gap and len(channels := router.channels_on(block.origin)):
            self.intakes[source].on_gap(channels, moment)
        routed, thermometers = router.route(block)
        for name, degrees in thermometers:
            self.intakes[self.settings.channels[name].source].count_waiting(moment)
            live, number = self._places[name]
            live.on_temperature(number, degrees)
        for readings in routed:
            self.intakes[source].on_readings(readings, block, moment)
        return not (routed and self.intakes[source].batch)

    def count_waiting(self) -> None:
        moment = self._moment()
        for intake in self.intakes.values():
            intake.count_waiting(moment)

    def count_due(self) -> bool:
        """The blocks that have waited long enough. Says whether none is left."""
        moment = self._moment()
        for intake in self.intakes.values():
            if intake.batch.is_due(moment.uptime):
                intake.count_waiting(moment)
        return not any(intake.batch for intake in self.intakes.values())

    def end(self, source: str) -> None:
        """A source has come to the end of its samples. Not for one that was stopped, and will go on later."""
        self.count_waiting()
        if live := self._groups.get(source):
            live.on_end(live.group.all, moment := self._moment())
            live.update_health(live.group.all, moment)

    def update_health(
        self, sources: Mapping[str, SourceHealth], outputs: Mapping[str, OutputHealth] | None = None
    ) -> None:
        """Before each commit. Every block that was delivered has then been counted."""
        self.count_waiting()
        moment = self._moment()
        for source, health in sources.items():
            if (count := health.dropped - self._dropped.get(source, 0)) > 0:
                self._dropped[source], self._overrun_ends = health.dropped, moment.uptime + OVERRUN_SHOWS
                if source in self._groups:
                    self._groups[source].on_dropped(count)
                self.alarms.set("overrun", f"input from source {source!r} is thrown away, because counting fell behind")
        if sources and moment.uptime >= self._overrun_ends:
            self.alarms.set("overrun", None)
        if sources:
            unrouted = {name: router.take_unmatched() for name, router in self._routers.items()}
            progress = {name: each.progress() for name, each in self.intakes.items() if each.live.silence.live}
            self.connections.update(sources, unrouted, progress, outputs or {}, moment.uptime)
            if all(moment.uptime >= live.unplaced_at + OVERRUN_SHOWS for live in self._groups.values()):
                self.alarms.set("unplaced", None)
        for live in self._groups.values():
            live.update_health(live.group.all, moment)
        self.stale |= dict.fromkeys(self.pending.outdated)
        self.pending.outdated.clear()

    def set_positions(self, positions: Mapping[str, Position]) -> None:
        """Where the sources would resume, to be saved with the count."""
        self.pending.state_changed |= any(self.positions.get(name) != each for name, each in positions.items())
        self.positions |= positions

    def periods_due(self) -> list[Channel]:
        """The channels whose open period is over."""
        date = self._moment().date
        return [
            self.channels[live.names[number]]
            for live in self._groups.values()
            for number in live.periods.are_over(live.group.planes.first, date).nonzero()[0].tolist()
        ]

    def unsaved_periods(self, channel: str) -> list[Period]:
        """Those of its first plane that follow the stored ones, with the open one."""
        closed = [period for period in self.pending.changes.periods if period.channel == channel]
        return closed + list(filter(None, [self.channels[channel].open_period()]))

    def dates_counted(self, channel: str) -> Run:
        """The sender's dates that it has samples of."""
        stream = self.intakes[self.settings.channels[channel].source].sequencer.stream_of(self._places[channel][1])
        return stream.runs.get(DATES, Run()) if stream else Run()

    def add_imported(self, channels: Sequence[str], intervals: Sequence[Sequence[float]]) -> None:
        """These channels, of one source, now have the samples of those times."""
        intake = self.intakes[self.settings.channels[channels[0]].source]
        numbers = np.array(sorted(self._places[name][1] for name in channels))
        for stream, own in intake.sequencer.streams_of(numbers):
            gaps, members = intake.live.group.gaps, numbers if own is None else numbers[own]
            gaps[members] = np.maximum(0, gaps[members] + sum(stream.add_imported(*each) for each in intervals))

    def holes(self) -> dict[str, Holes]:
        """By plane. An inspection counts as one, so that no merge mixes the cycles before it with those after it."""
        found = {
            plane: holes
            for intake in self.intakes.values()
            for number, holes in intake.sequencer.holes()
            for plane in self.channels[intake.live.names[number]].planes
        }
        for record in (each for each in self.audit.inspections if each.channel in self.channels):
            for plane in self.channels[record.channel].planes:
                own = found.get(plane, Holes())
                found[plane] = own._replace(times=sorted([*own.times, record.time]))
        return found

    def on_backfilled(self, channel: str, result: Backfilled, *, late: bool) -> None:
        """Periods have been added to the channel's past: of late samples, or of imported ones."""
        self.channels[channel].on_backfilled(result)
        if result.samples:
            self.stale[channel] = None
        if not late:
            return
        (live, number), moment = self._places[channel], self._moment()
        live.group.late[number] += result.samples
        live.group.repeated[number] += result.left_out.pop(ALREADY_THERE, 0)
        for reason, count in result.left_out.items():
            live.on_unplaced(number, count, reason, moment)
        if result.samples > result.rejected:
            dates = f"from {words.date(result.first)} to {words.date(result.last)}"
            stresses = f"between {result.low:.4g} and {result.high:.4g} MPa"
            live.log(number, "late", f"{result.samples:,} late samples were counted, {dates}, {stresses}", moment)

    def replace_history(
        self,
        channel: str,
        histories: Mapping[str, NewHistory],
        amendments: Iterable[Amendment] = (),
        *,
        corrected: bool = True,
    ) -> None:
        """By plane. Without `corrected`, the past has only gained periods."""
        moment = self._timeline.moment()
        if self.channels[channel].replace_history(histories, moment, corrected=corrected):
            for plane in histories:
                self._unused.discard(plane)
        self.pending.changes.amendments += amendments
        self.pending.changes.revisions += [each for history in histories.values() for each in history.revisions]
        self._close_at_jump(moment)  # only now, since the new past would lack the period that this closes

    def resume(self, channel: str, checkpoint: Checkpoint) -> None:
        """After `replace_history`, where the readings were conditioned anew."""
        self.channels[channel].resume(checkpoint)
        for plane in self.channels[channel].planes:
            self._unused.discard(plane)

    def status(self) -> dict[str, Any]:
        figures = {name: each for live in self._groups.values() for name, each in live.figures().items()}
        return {
            "monitor": self.settings.monitor.name,
            "time": self.clock.now(),
            "channels": {name: figures[name] for name in self.channels},
            "alarms": self.alarms.showing(),
        }

    def snapshot(self, status: dict[str, Any]) -> tuple[Changes, list[Message]]:
        """Hand over all that is new. None of it is touched again, so another thread can write it."""
        tables = SavedParts.snapshot({"wiring": self._wiring})
        for source, live in self._groups.items():
            for recorder in live.group.recorders.values():
                recorder.before_commit()
            sequencer = self.intakes[source].sequencer
            tables += SavedParts.snapshot(live.parts | {"streams": sequencer})
            self.pending.changes.streams |= sequencer.take_shapes()
        self.pending.changes.checksums += self.checksums.take()
        changes, messages = self.pending.take()
        changes.state = {
            "status": status,
            "parts": tables + self._unused.tables(),
            "positions": dict(self.positions),
            "alarms": self.alarms.snapshot(),
            "connections": self.connections.snapshot(),
            "timeline": self._timeline.snapshot(),
            "audit": self.audit.snapshot(),
            "segments": self._numbering.last,
            "stale": [*self.stale, *self._stale_and_gone],
        }
        return changes, messages

    def _moment(self) -> Moment:
        self._close_at_jump(moment := self._timeline.moment())
        return moment

    def _close_at_jump(self, moment: Moment) -> None:
        if moment.jump:
            for intake in self.intakes.values():  # what waits has dates from before it
                intake.count_waiting(moment)
            for channel in self.channels.values():  # or one period would reach across the jump
                channel.close_period()
            if self._jumps.allows(moment.uptime):
                way = "ahead" if moment.jump > 0 else "back"
                self.pending.log_event("", "clock", f"the clock jumped {way} by {words.duration(abs(moment.jump))}")
