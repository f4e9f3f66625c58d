"""What is to be saved and sent with the next commit."""

from dataclasses import dataclass
from typing import Any

from monitor.engine.clock import Clock
from monitor.engine.sample_queue import SampleQueue
from monitor.history.captures import Allowance
from monitor.history.records import Changes, Event, LateBlock
from monitor.message import Kind, Message

BURST = 10
SECONDS_PER_EVENT = 600.0


class PendingCommit:
    """Collects changes and messages between two commits."""

    def __init__(self, monitor: str, clock: Clock) -> None:
        self._monitor, self._clock = monitor, clock
        self.changes = Changes()
        self.messages: list[Message] = []
        self.state_changed = True
        """Whether the state of some part differs from the saved one."""
        self.late_bytes = 0
        """Of the late readings that have not been counted, here or in the store."""
        self.late_at = 0.0  # when the last came, by the steady clock
        self.recounted: set[str] = set()
        """The planes whose recount has not been saved."""
        self.samples = SampleQueue()
        self.allowance: Allowance | None = None
        """The store's for waveforms, as far as it is known. What it would refuse is not cut, and does not wait."""
        self.outdated: set[str] = set()
        """The channels that need a recount, because suspects of theirs have been withdrawn."""
        self.inspected: set[str] = set()
        """The channels whose inspections have changed since the last status."""
        self.stopping = False
        self.descriptions: dict[str, str | None] = {}
        """By channel, for alarms and events."""
        self._alarm_stamps: dict[tuple[str, str], int] = {}

    @property
    def is_empty(self) -> bool:
        return not (self.state_changed or self.messages or self.changes.replies)

    @property
    def has_alarm(self) -> bool:
        return any(message.kind == "alarm" for message in self.messages)

    def now(self) -> float:
        return self._clock.now()

    def send(self, kind: Kind, body: dict[str, Any], stamp: int | None = None) -> None:
        self.messages.append(Message(kind, stamp or self._clock.stamp(), {"monitor": self._monitor} | body))

    def log_event(self, channel: str, kind: str, text: str, date: float | None = None) -> None:
        """`channel` is empty for an event of the monitor itself. `date` is a sender's, where it is not now."""
        self.changes.events.append(Event(date or self._clock.now(), channel, kind, text))
        stamp = self._clock.stamp_at(date) if date else None
        description = self.descriptions.get(channel)
        self.send("event", {"channel": channel, "description": description, "kind": kind, "text": text}, stamp)

    def log_alarm(self, change: dict[str, Any], date: float | None = None) -> None:
        self.changes.events.append(
            Event(date or self._clock.now(), change["channel"], "alarm", change["text"], change["capture"])
        )
        key, stamp = (change["name"], change["channel"]), self._clock.stamp_at(date) if date else self._clock.stamp()
        if date and stamp <= self._alarm_stamps.get(key, 0):  # a dashboard takes the last point for the present state
            stamp = self._alarm_stamps[key] + 1
        self._alarm_stamps[key] = stamp
        text = f"{change['text']} (monitor {self._monitor})"  # in a chat it is read alone
        self.send("alarm", change | {"description": self.descriptions.get(change["channel"]), "text": text}, stamp)

    def add_late(self, late: LateBlock) -> None:
        self.changes.late.append(late)
        self.late_bytes, self.late_at = self.late_bytes + late.size, self._clock.steady()

    def on_late_counted(self, last: int, counted: Changes, *, more: bool) -> None:
        """The stored late blocks, up to the one with that id, have become these periods."""
        self.changes.late_counted = last
        self.changes.periods += counted.periods
        self.changes.fragments += counted.fragments
        self.changes.captures += counted.captures
        self.changes.samples += counted.samples
        self.changes.suspects |= counted.suspects
        self.changes.decisions |= counted.decisions
        self.late_bytes, self.state_changed = sum(late.size for late in self.changes.late) + more, True

    def take(self) -> tuple[Changes, list[Message]]:
        taken, self.changes, self.messages, self.state_changed = (self.changes, self.messages), Changes(), [], False
        self.samples.size = 0
        return taken


@dataclass(slots=True)
class RateLimiter:
    """Allows a burst of events and then one now and again, so that a flapping sensor cannot fill the event log."""

    used_until: float = 0.0

    def allows(self, uptime: float) -> bool:
        if self.used_until - uptime > (BURST - 1) * SECONDS_PER_EVENT:
            return False
        self.used_until = max(self.used_until, uptime) + SECONDS_PER_EVENT
        return True
