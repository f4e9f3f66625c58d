"""Keeps the probability of failure and the crack in the status fresh, and holds them against the alarms."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from monitor.engine.engine import Engine
from monitor.storage.database import Database
from monitor.storage.outlook import PENDING, Outlook, outlooks, unknown
from monitor.storage.store import Store

TURN = 0.1  # seconds of work after a commit
LAST_TURN = 20.0  # and at a stop
GROWTH = 0.01  # of the damage or of the measured time; either calls for new figures
REST = 20.0  # seconds for each second of work
SHORTEST_PAUSE, PAUSE, LONGEST_PAUSE = 1.0, 60.0, 3600.0  # after such growth, after less, and after none


class _Made(NamedTuple):
    """When a channel's figures were worked out, and from what."""

    time: float
    measured_seconds: float
    damage: float
    outlook: Outlook


class Outlooks:
    """For the channels with `inspection` or `crack`. After a start the saved figures show, but no alarm sees them."""

    def __init__(self, engine: Engine, store: Store, commit_requested: asyncio.Event, saved: Mapping[str, Any]) -> None:
        self._engine, self._store, self._commit_requested = engine, store, commit_requested
        self._channels = {name: each for name, each in engine.channels.items() if each.settings.has_outlook}
        self._figures: dict[str, dict[str, Any]] = {}
        self._made: dict[str, _Made] = {}
        self._rested, self._observed = 0.0, engine.clock.steady()
        self.forget(self._channels)
        for name, figures in self._figures.items():
            figures |= {key: value for key, value in saved.get(name, {}).items() if key in figures}

    def __bool__(self) -> bool:
        return bool(self._channels)

    @property
    def is_pending(self) -> bool:
        return len(self._made) < len(self._channels)

    def forget(self, planes: Iterable[str]) -> None:
        """Their past has been changed. A rosette's own name is always among them."""
        for name in self._channels.keys() & planes:
            self._figures[name] = unknown(self._channels[name].settings, PENDING).figures
            self._made.pop(name, None)

    def figures(self, name: str) -> dict[str, Any]:
        return self._figures.get(name, {})

    async def refresh(self, *, last: bool = False) -> None:
        """From the last commit. Raises StoreError."""
        now = self._engine.clock.steady()
        names = [name for name in self._channels if name not in self._made]
        if last or (not names and now >= self._rested):
            names += [name for name in self._made if last or self._is_due(name, now)]
        if names:
            await self._work_out(names, LAST_TURN if last else TURN, now)
        seconds, self._observed = now - self._observed, now
        for name, made in self._made.items():
            self._channels[name].evaluate_outlook(made.outlook.values, seconds)
        if self.is_pending or self._engine.pending.has_alarm:
            self._engine.pending.state_changed = True
            self._commit_requested.set()

    async def _work_out(self, names: list[str], seconds: float, now: float) -> None:
        channels = {name: self._channels[name] for name in names}
        before = {name: (each.measured_seconds, each.damage) for name, each in channels.items()}

        def work(database: Database) -> tuple[dict[str, Outlook], float]:
            began, settings = time.thread_time(), {name: each.settings for name, each in channels.items()}
            return outlooks(database, settings, time.monotonic() + seconds), time.thread_time() - began

        found, spent = await self._store.call(work)
        self._rested = now + spent * REST
        for name, outlook in found.items():
            if not self._made.pop(name, None):  # so that the oldest comes first
                self._commit_requested.set()
            self._made[name] = _Made(now, *before[name], outlook._replace(history=[]))
            self._engine.pending.state_changed |= outlook.figures != self._figures[name]
            self._figures[name] = outlook.figures

    def _is_due(self, name: str, now: float) -> bool:
        channel, made = self._channels[name], self._made[name]
        pairs = (channel.measured_seconds, made.measured_seconds), (channel.damage, made.damage)
        if any(present > then * (1 + GROWTH) for present, then in pairs):
            return now - made.time >= SHORTEST_PAUSE
        return now - made.time >= (PAUSE if any(present != then for present, then in pairs) else LONGEST_PAUSE)
