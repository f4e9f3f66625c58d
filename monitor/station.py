"""A whole monitor in memory: blocks go in, and changes to save and messages to send come out. No I/O."""

from collections.abc import Iterable
from typing import Any

from drivers.block import Block
from drivers.source import Position
from monitor.alarms import Change
from monitor.board import Board
from monitor.clock import Clock
from monitor.errors import Mistake
from monitor.history.basis import basis_of, differences
from monitor.message import Kind, Message
from monitor.records import Changes, Era, Event, Saved
from monitor.routing import Router
from monitor.settings.load import Settings
from monitor.spectrum import range_mean_cells
from monitor.watch import Watch


class Station:
    def __init__(self, settings: Settings, saved: Saved, clock: Clock) -> None:
        self.settings, self.clock = settings, clock
        self.board = Board(saved.state.get("alarms", []))
        self.positions: dict[str, Position] = saved.state.get("positions", {})
        self.eras = {era.channel: era for era in saved.eras}  # the latest of each
        self.changes = Changes()
        self.messages: list[Message] = []
        self._states = saved.state.get("channels", {})  # also of channels that have left the configuration
        self._routers: dict[str, Router] = {}
        self.watches = {name: self._watch(name, saved) for name in settings.channels}
        for announcement in self.board.retire():
            self._announce(announcement)
        for watch in self.watches.values():
            self._alarms_changed(watch, watch.look())

    def _watch(self, name: str, saved: Saved) -> Watch:
        settings = self.settings.channels[name]
        alarms = {
            alarm: self.board.add(alarm, name, rule)
            for alarm, rule in self.settings.alarms.items()
            if rule.channels is None or name in rule.channels
        }
        topic = getattr(self.settings.sources[settings.source], "topic", None)
        watch = Watch(name, settings, alarms, repr((settings.source, topic, settings.signal)))
        basis = basis_of(settings)
        if name not in self.eras:
            self.eras[name] = Era(name, 1, self.clock.now(), "new", basis, basis)
            self.changes.eras.append(self.eras[name])
            self.record(name, "start", "counting began")
            return watch
        if changed := differences(self.eras[name].counted, basis):
            raise Mistake(
                f"{' and '.join(changed)} changed since its damage was counted; put it back", f"channels.{name}"
            )
        watch.restore(self._states[name], saved.past.get(name), saved.recent[name])
        return watch

    def connect(self, source: str, *, live: bool) -> None:
        taps = [watch.tap for name, watch in self.watches.items() if self.settings.channels[name].source == source]
        self._routers[source] = Router(source, taps, live=live)

    def deliver(self, source: str, block: Block) -> None:
        router = self._routers[source]
        if block.gap:
            for tap in router.taps_on(block.origin):
                self.watches[tap.channel].gap()
        now, arrived = self.clock.now(), self.clock.steady() if router.live else None
        for tap, signal in router.route(block):
            if len(readings := block.signals[signal]):
                watch = self.watches[tap.channel]
                seconds = watch.pace.seconds(block, len(readings), arrived)
                self._alarms_changed(watch, watch.feed(readings, seconds, now))

    def acknowledge(self, alarm: str | None, channel: str | None) -> list[str]:
        announcements = self.board.acknowledge(alarm, channel)
        for announcement in announcements:
            self._announce(announcement)
        return [announcement["text"] for announcement in announcements]

    def record(self, channel: str, kind: str, text: str) -> None:
        """Add to the event log."""
        self.changes.events.append(Event(self.clock.now(), channel, kind, text))
        self.send("event", {"channel": channel, "kind": kind, "text": text})

    def send(self, kind: Kind, body: dict[str, Any]) -> None:
        self.messages.append(Message(kind, self.clock.stamp(), {"monitor": self.settings.monitor.name} | body))

    def send_matrix(self, channel: str) -> None:
        if cells := range_mean_cells(self.watches[channel].channel.lifetime()):
            self.send("matrix", {"channel": channel, "cells": cells})

    def close_period(self, watch: Watch) -> None:
        if period := watch.period.close(watch.name, self.eras[watch.name].number):
            self.changes.periods.append(period)
            self.changes.past[watch.name] = watch.channel.past.tally().to_bytes()
            watch.changed = True

    def close_periods(self) -> None:
        now = self.clock.now()
        for watch in self.watches.values():
            if watch.period.is_over(now):
                self.close_period(watch)

    @property
    def changed(self) -> bool:
        return bool(self.messages or self.changes.replies) or any(watch.changed for watch in self.watches.values())

    def status(self) -> dict[str, Any]:
        return {
            "monitor": self.settings.monitor.name,
            "time": self.clock.now(),
            "channels": {name: watch.figures() for name, watch in self.watches.items()},
            "alarms": self.board.showing(),
        }

    def collect(self, status: dict[str, Any]) -> tuple[Changes, list[Message]]:
        """Hand over all that is new. None of it is touched again, so another thread can write it."""
        changes, messages, self.changes, self.messages = self.changes, self.messages, Changes(), []
        for name, watch in self.watches.items():
            if watch.changed:
                changes.recent[name] = watch.period.count()
                self._states[name], watch.changed = watch.state(), False
        changes.state = {
            "status": status,
            "channels": dict(self._states),
            "positions": dict(self.positions),
            "alarms": self.board.state(),
        }
        return changes, messages

    def _alarms_changed(self, watch: Watch, changes: Iterable[tuple[str, Change]]) -> None:
        for alarm, change in changes:
            self._announce(self.board.announcement(alarm, watch.name, change))

    def _announce(self, announcement: dict[str, Any]) -> None:
        self.changes.events.append(Event(self.clock.now(), announcement["channel"], "alarm", announcement["text"]))
        self.send("alarm", announcement)
