"""Putting late samples into the lives that they belong to. Each step is saved by the commit after it, so a kill
loses nothing and doubles nothing.

    set aside in the store ─ counted into periods of their own ─ the life recounted with them
"""

import time
from collections import defaultdict

from monitor.daemon.committer import Committer
from monitor.daemon.recounting import Plan, apply_plan, recount_between_commits
from monitor.engine.backfill import Backfill, Backfilled, count_late
from monitor.engine.channel import Channel
from monitor.engine.engine import Engine
from monitor.engine.pending import PendingCommit
from monitor.engine.recorders.captures import LateSignal, add_neighbours
from monitor.history.records import LateBlock
from monitor.storage.database import Database
from monitor.storage.store import Store

LARGE = 8_000_000  # bytes of late samples that are counted without waiting for more
LONGEST_WAIT = 30.0  # seconds
QUIET = 0.5
RECOUNT_SECONDS = 0.25  # in one pass, but at least one channel
REST = 5.0  # seconds for each second of recounting


class Backfiller:
    """It waits for a pause in the late samples, so that a backlog is conditioned as one signal."""

    def __init__(self, engine: Engine, store: Store, committer: Committer) -> None:
        self._committer = committer
        self._engine, self._store, self._pending = engine, store, engine.pending
        self._waiting_since: float | None = None
        self._rested = 0.0

    @property
    def has_work(self) -> bool:
        return bool(self._pending.late_bytes or self._engine.stale or self._pending.outdated)

    async def step(self, *, at_once: bool = False) -> bool:
        """Only after a commit that succeeded. Says whether there is something to commit. Raises StoreError."""
        now, pending = self._engine.clock.steady(), self._pending
        if pending.changes.amendments or pending.changes.late_counted:
            return True
        if pending.late_bytes:
            self._waiting_since = self._waiting_since or now
            overdue = pending.late_bytes >= LARGE or now - self._waiting_since >= LONGEST_WAIT
            if at_once or overdue or now - pending.late_at >= QUIET:
                self._waiting_since = None
                await self._count_late()
                return True
        if not self._engine.stale or not (at_once or now >= self._rested):
            return False
        began = time.monotonic()
        for name in list(self._engine.stale):
            await self.recount(self._engine.channels[name])
            if time.monotonic() - began > RECOUNT_SECONDS:
                break
        self._rested = self._engine.clock.steady() + REST * (time.monotonic() - began)
        return True

    async def recount(self, channel: Channel) -> None:
        plan = Plan(channel, {plane: self._engine.audit.life(plane) for plane in channel.planes})
        await recount_between_commits([plan], self._engine, self._store, self._committer)
        apply_plan(plan, self._engine, corrected=False)

    async def _count_late(self) -> None:
        engine = self._engine
        counted = PendingCommit(engine.settings.monitor.name, engine.clock)
        counted.samples.log = engine.pending.samples.log
        later = {name: engine.unsaved_periods(name) for name in engine.channels}

        def count(database: Database) -> tuple[int, bool, dict[str, Backfilled | int]]:
            last, blocks, more = database.late_blocks()
            by_channel: defaultdict[str, list[LateBlock]] = defaultdict(list)
            for late in blocks:
                for name in late.readings:
                    by_channel[name].append(late)
            results: dict[str, Backfilled | int] = {}
            signals: dict[str, LateSignal] = {}
            for name, own in by_channel.items():
                if name not in engine.channels:
                    results[name] = sum(late.readings[name].shape[1] for late in own)
                    continue
                periods = [*database.periods(name, counts=False), *later[name]]
                backfill = Backfill(engine.channels[name].planes, engine.audit, periods, engine.ranking, counted)
                count_late(name, backfill, own)
                results[name], signals[name] = backfill.result, backfill.signal
            for intake in engine.intakes.values():
                add_neighbours([signals[name] for name in intake.live.names if name in signals], counted)
            return last, more, results

        last, more, results = await self._store.call(count)
        self._pending.on_late_counted(last, counted.changes, more=more)
        for name, result in results.items():
            if isinstance(result, Backfilled):
                engine.on_backfilled(name, result, late=True)
            else:
                engine.pending.log_event(
                    name, "late", f"{result:,} late samples were left out: it is no longer configured"
                )
