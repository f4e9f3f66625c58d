"""Keeps the probability of failure and the crack in the status fresh, and holds them against the alarms."""

import asyncio
import logging
import threading
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from monitor import words
from monitor.engine.engine import Engine
from monitor.errors import MonitorError
from monitor.storage.database import Database, open_database
from monitor.storage.outlook import Outlook, outlooks, unknown
from monitor.storage.store import Store

log = logging.getLogger(__name__)

TURN = 0.1  # seconds of work after a commit
LAST_TURN = 20.0  # and at a stop
GROWTH = 0.01  # of the damage or of the measured time; either calls for new figures
REST = 20.0  # seconds for each second of work
SHORTEST_PAUSE, PAUSE, LONGEST_PAUSE = 1.0, 60.0, 3600.0  # after such growth, after less, and after none
OVERDUE = 30.0  # seconds of turns that have to begin again, before one commit is read in the background
OUTDATED = f"{words.OUTLOOK_PENDING}: these figures are from before the last change to the history; "


class _Made(NamedTuple):
    """When a channel's figures were worked out, and from what."""

    time: float
    measured_seconds: float
    damage: float
    outlook: Outlook


@dataclass
class _Rereading:
    """A channel whose history is being read again."""

    overdue_at: float
    has_begun_again: bool = False
    interim: dict[str, Any] = field(default_factory=dict)  # for the alarms, from the last reading in the background


class Outlooks:
    """For the channels with `inspection` or `crack`. After a start the saved figures show, but no alarm sees them."""

    def __init__(self, engine: Engine, store: Store, commit_requested: asyncio.Event, saved: Mapping[str, Any]) -> None:
        self._engine, self._store, self._commit_requested = engine, store, commit_requested
        self._channels = {name: each for name, each in engine.channels.items() if each.settings.has_outlook}
        self._figures = {
            name: unknown(each.settings, words.OUTLOOK_PENDING).figures for name, each in self._channels.items()
        }
        self._made: dict[str, _Made] = {}
        self._rested, self._observed = 0.0, engine.clock.steady()
        self._rereading = {name: _Rereading(self._observed + OVERDUE) for name in self._channels}
        self._reader: asyncio.Task[None] | None = None
        self._stopping = threading.Event()
        for name, figures in self._figures.items():
            figures |= {key: value for key, value in saved.get(name, {}).items() if key in figures}

    def __bool__(self) -> bool:
        return bool(self._channels)

    @property
    def is_pending(self) -> bool:
        return bool(self._rereading)

    @property
    def has_work(self) -> bool:
        now = self._engine.clock.steady()
        return self.is_pending or (now >= self._rested and any(self._is_due(name, now) for name in self._made))

    def forget(self, planes: Iterable[str]) -> None:
        """Their past has been changed. A rosette's own name is always among them."""
        for name in self._channels.keys() & planes:
            self._figures[name] = _outdated(self._figures[name])
            self._made.pop(name, None)
            if rereading := self._rereading.pop(name, None):  # it goes last, so that the others get their turns
                rereading.has_begun_again = True
            self._rereading[name] = rereading or _Rereading(self._engine.clock.steady() + OVERDUE)

    def figures(self, name: str) -> dict[str, Any]:
        return self._figures.get(name, {})

    async def refresh(self, *, last: bool = False) -> None:
        """From the last commit. Raises StoreError."""
        now = self._engine.clock.steady()
        if last:
            await self._stop_reader()
            await self._work_out([*self._rereading, *self._made], LAST_TURN, now)
        else:
            if now >= self._rested and (due := [name for name in self._made if self._is_due(name, now)]):
                self._rested = now + REST * await self._work_out(due, TURN, now)
            await self._work_out(list(self._rereading), TURN, now)
            self._start_reader(now)
        seconds, self._observed = now - self._observed, now
        for name, made in self._made.items():
            self._channels[name].evaluate_outlook(made.outlook.values, seconds)
        for name, rereading in self._rereading.items():
            self._channels[name].evaluate_outlook(rereading.interim, seconds)
        if self.is_pending or self._engine.pending.has_alarm:
            self._engine.pending.state_changed = True
            self._commit_requested.set()

    async def _work_out(self, names: list[str], seconds: float, now: float) -> float:
        """Returns the processor time that it took."""
        if not names:
            return 0.0
        channels = {name: self._channels[name] for name in names}
        before = {name: (each.measured_seconds, each.damage) for name, each in channels.items()}

        def work(database: Database) -> tuple[dict[str, Outlook], float]:
            began, settings = time.thread_time(), {name: each.settings for name, each in channels.items()}
            return outlooks(database, settings, time.monotonic() + seconds), time.thread_time() - began

        found, spent = await self._store.call(work)
        for name, outlook in found.items():
            if self._rereading.pop(name, None):
                self._commit_requested.set()
                self._rested = max(self._rested, now + spent * REST)
            self._made.pop(name, None)  # so that the oldest comes first
            self._made[name] = _Made(now, *before[name], outlook._replace(history=[]))
            self._engine.pending.state_changed |= outlook.figures != self._figures[name]
            self._figures[name] = outlook.figures
        return spent

    def _start_reader(self, now: float) -> None:
        """Steady late samples make the turns begin again for ever. A reader of one commit always finishes."""
        overdue = [name for name, each in self._rereading.items() if each.has_begun_again and now >= each.overdue_at]
        if overdue and (not self._reader or self._reader.done()):
            name = min(overdue, key=lambda each: self._rereading[each].overdue_at)
            self._reader = asyncio.create_task(self._read_in_background(name, self._rereading[name]))

    async def _stop_reader(self) -> None:
        if self._reader:
            self._stopping.set()
            await self._reader
            self._stopping.clear()

    async def _read_in_background(self, name: str, rereading: _Rereading) -> None:
        settings = self._channels[name].settings

        def read() -> Outlook | None:
            with open_database(self._store.folder, latest=False) as database, database.snapshot():
                database.sql.set_progress_handler(self._stopping.is_set, 1000)
                return outlooks(database, {name: settings}).get(name)

        rereading.has_begun_again, outlook = False, None
        try:
            outlook = await asyncio.to_thread(read)
        except MonitorError as error:
            if not self._stopping.is_set():
                log.warning("cannot work out the inspection and crack figures of %s: %s", name, error)
        rereading.overdue_at = self._engine.clock.steady() + PAUSE
        if outlook and self._rereading.get(name) is rereading:  # or else the turns have given newer figures
            rereading.interim, self._figures[name] = outlook.values, _outdated(outlook.figures)

    def _is_due(self, name: str, now: float) -> bool:
        channel, made = self._channels[name], self._made[name]
        pairs = (channel.measured_seconds, made.measured_seconds), (channel.damage, made.damage)
        if any(present > then * (1 + GROWTH) for present, then in pairs):
            return now - made.time >= SHORTEST_PAUSE
        return now - made.time >= (PAUSE if any(present != then for present, then in pairs) else LONGEST_PAUSE)


def _outdated(figures: Mapping[str, Any]) -> dict[str, Any]:
    notes = {key: figures[key] for key in words.OUTLOOK_NOTES if key in figures}
    return {**figures} | {
        key: OUTDATED + note for key, note in notes.items() if not note.startswith(words.OUTLOOK_PENDING)
    }
