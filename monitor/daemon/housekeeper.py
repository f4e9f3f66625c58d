"""The work between commits: closing periods, merging old ones, forecasts and backups. It gives way to alarms."""

import asyncio
import logging
import time

from drivers.retry import ThrottledLog
from monitor.daemon.forecaster import Forecaster
from monitor.daemon.outlooks import Outlooks
from monitor.engine.clock import Clock
from monitor.engine.engine import Engine
from monitor.storage.integrity import FAULTS
from monitor.storage.store import Store, StoreError

log = logging.getLogger("monitor")

SLICE = 0.004  # seconds of closing periods between two pauses
LONGEST_DELAY = 10.0  # seconds


class DeferrableTask:
    """Work that waits for alarms, but not for ever: alarms without end would let it grow without bound."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._deferred_at: float | None = None

    @property
    def can_wait(self) -> bool:
        return self._deferred_at is None or self._clock.steady() - self._deferred_at < LONGEST_DELAY

    def note(self, *, finished: bool) -> None:
        if finished:
            self._deferred_at = None
        elif self._deferred_at is None:
            self._deferred_at = self._clock.steady()


class Housekeeper:
    """None of its work may overlap a command, which names periods by their ids."""

    def __init__(self, engine: Engine, store: Store, forecaster: Forecaster, outlooks: Outlooks) -> None:
        self._engine, self._store, self._forecaster, self._outlooks = engine, store, forecaster, outlooks
        self._closing, self._merging = DeferrableTask(engine.clock), DeferrableTask(engine.clock)
        self._warnings = ThrottledLog(log)
        self._counted_before_commit = False  # or the first backup could be of a store without samples

    @property
    def needs_full_commit(self) -> bool:
        if self._counted_before_commit and self._store.backups.is_due:  # a backup does not hold the journal
            return True
        return self._forecaster.is_pending or self._outlooks.has_work or self._store.has_unsent_statistics

    async def close_periods(self) -> None:
        """Those that are over, with pauses in which blocks are counted. Those that would hold up a commit are left."""
        engine, began, share = self._engine, time.monotonic(), SLICE
        deadline = engine.clock.steady() + engine.settings.monitor.commit_interval
        self._counted_before_commit = self._counted_before_commit or self._has_counted()
        for channel in engine.periods_due():
            channel.close_period(at_once=False)
            if (paused := time.monotonic()) - began > share:
                await asyncio.sleep(SLICE / 2)
                if (engine.pending.has_alarm or engine.clock.steady() > deadline) and self._closing.can_wait:
                    self._closing.note(finished=False)
                    return
                began = time.monotonic()
                share = max(SLICE, began - paused)  # or slow blocks would leave it next to no time
        self._closing.note(finished=True)

    async def tidy(self, *, forecast: bool = True) -> None:
        """Merge, forecast and back up. Only after a commit that succeeded, and the last two after a full one."""
        pending, store = self._engine.pending, self._store
        if pending.changes.amendments:
            return

        def is_interrupted() -> bool:
            return bool(pending.messages) and self._merging.can_wait

        try:
            holes = None if pending.late_bytes or pending.changes.late_counted else self._engine.holes
            await store.tidy(is_interrupted, holes)
            if not is_interrupted():
                await store.empty_log(self._engine.clock.steady())
            self._merging.note(finished=store.is_merged)
        except StoreError as error:  # nothing is lost, and a disk that stays so fails the next commit
            self._warnings.warn("cannot merge old periods: %s", error)
        if forecast:
            await self.forecast()
        job = "the check of the store" if store.backups.check_is_due else "the automatic backup"
        try:
            if self._counted_before_commit and (forecast or not store.backups.is_due) and store.backups.poll():
                self._engine.alarms.set("backup", None)
        except FAULTS as error:
            store.error_for(error)
            self._engine.alarms.set("backup", f"{job} failed: {error}")

    async def tidy_statistics(self) -> None:
        """Only after a commit that succeeded."""
        try:
            await self._store.tidy_statistics(self._engine.clock.stamp)
        except StoreError as error:
            self._warnings.warn("cannot send the statistics: %s", error)

    async def trim_captures(self) -> None:
        """Only after a commit that succeeded."""
        try:
            await self._store.trim_captures(round(self._engine.settings.monitor.capture_megabytes * 1e6))
        except StoreError as error:
            self._warnings.warn("cannot delete old waveforms: %s", error)

    async def forecast(self, *, last: bool = False) -> None:
        try:
            if not self._engine.pending.changes.revisions:
                await self._forecaster.refresh(last=last)
                await self._outlooks.refresh(last=last)
        except StoreError as error:
            self._warnings.warn("cannot forecast: %s", error)

    async def back_up_at_stop(self) -> None:
        try:
            if self._has_counted():
                await asyncio.to_thread(self._store.backups.make_if_quick)
        except FAULTS as error:
            log.warning("the automatic backup failed: %s", self._store.error_for(error))

    def _has_counted(self) -> bool:
        return any(channel.has_counted for channel in self._engine.channels.values())
