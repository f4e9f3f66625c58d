"""Runs a monitor's sources, outputs and services until a signal or the end of the samples."""

import asyncio
import logging
import signal
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from monitor import words
from monitor.daemon.monitor import Monitor
from monitor.daemon.reloading import Page, Reloader, ReloadError
from monitor.daemon.tasks import Service, Tasks
from monitor.engine.batch import SHORT_WAIT
from monitor.errors import MonitorError, UsageError

log = logging.getLogger(__name__)

LAST_DELIVERY = 5.0  # seconds that outputs get at the end; what is left waits in the outbox
REQUEST_POLL = 1.0
READER_POLL = 0.1


class Daemon:
    """Has a task for each source, output and service, and one loop that commits."""

    def __init__(self, monitor: Monitor, services: Sequence[Service] = (), page: Page = lambda _: None) -> None:
        self._monitor, self._services, self._tasks = monitor, services, Tasks(monitor)
        self._page = page(monitor.settings)
        if monitor.configuration:
            monitor.reloader = Reloader(monitor, self._tasks, monitor.configuration, page)

    @property
    def faults(self) -> list[str]:
        """Why sources gave up."""
        return list(self._tasks.faults.values())

    def stop(self) -> None:
        self._tasks.stopping = True
        for source in self._monitor.sources.values():
            source.stop()

    async def run(self) -> dict[str, Any]:
        """The last status. After an unforeseen error nothing more is saved: the count may be half updated."""
        monitor, store, tasks = self._monitor, self._monitor.store, self._tasks
        for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
            if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:  # honour nohup
                asyncio.get_running_loop().add_signal_handler(number, self.stop)
        try:
            async with tasks.group:
                for source in monitor.sources.values():
                    tasks.start_source(source)
                for name in monitor.settings.outputs:
                    tasks.start_output(name)
                for service in _count_batches, _watch_for_readers, *self._services:
                    tasks.start(service, service)
                if self._page:
                    tasks.start("page", self._page.serve)
                await self._commit_while_reading()
                await self._finish()
                tasks.cancel_all()
        except* UsageError as errors:
            raise errors.exceptions[0] from None
        except* ReloadError as errors:
            raise MonitorError(f"the reload failed: {errors.exceptions[0]}; start the monitor again") from None
        await store.forget_delivered()
        if store.damage:
            raise MonitorError(f"the store is damaged ({store.damage}); start the monitor again to recover it")
        if monitor.committer.unsaved:
            since = words.date(monitor.clock.now() - monitor.committer.unsaved_seconds())
            raise MonitorError(
                f"what was counted since {since} could not be saved in {store.folder}; "
                "free or repair the disk, and the next start carries on from the last commit"
            )
        return monitor.status()

    async def _commit_while_reading(self) -> None:
        monitor, loop = self._monitor, asyncio.get_running_loop()
        due = polled = loop.time()
        while self._tasks.reading:
            monitor.stall_detector.begin_pass()
            with suppress(TimeoutError):
                async with asyncio.timeout_at(min(due, loop.time() + REQUEST_POLL)):
                    await monitor.commit_requested.wait()
            if not monitor.engine.pending.has_alarm or loop.time() - polled > REQUEST_POLL:
                polled = loop.time()
                await monitor.poll_requests()
            if monitor.commit_requested.is_set() or loop.time() >= due:
                due = loop.time() + monitor.settings.monitor.commit_interval
                await monitor.take_turn()
            if monitor.store.damage:  # each further commit would only add to what the recovery takes back
                monitor.engine.alarms.set(
                    "storage", f"the store is damaged ({monitor.store.damage}); the monitor stops"
                )
                self.stop()

    async def _finish(self) -> None:
        monitor, store = self._monitor, self._monitor.store
        saved = await monitor.commit(last=True)
        await asyncio.gather(*(source.close() for source in monitor.sources.values()))
        with suppress(TimeoutError):
            async with asyncio.timeout(LAST_DELIVERY):
                for outbox in store.outboxes.values():
                    await outbox.empty.wait()
        if not saved or store.damage:
            return
        await store.forget_delivered()
        await monitor.housekeeper.back_up_at_stop()
        if waiting := [name for name, outbox in store.outboxes.items() if not outbox.empty.is_set()]:
            log.warning("messages for %s wait in the store, and go out after the next start", ", ".join(waiting))


async def _watch_for_readers(monitor: Monitor) -> None:
    while True:
        await asyncio.sleep(READER_POLL if monitor.store.journal.size else REQUEST_POLL)
        if monitor.store.journal.has_reader():
            monitor.commit_requested.set()


async def _count_batches(monitor: Monitor) -> None:
    while await monitor.blocks_waiting.wait():
        await asyncio.sleep(SHORT_WAIT.seconds)
        if monitor.engine.count_due():
            monitor.blocks_waiting.clear()
        monitor.commit_if_urgent()
