"""The tasks of a running monitor that follow its configuration: one for each source and output, and the page."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, NamedTuple

from drivers.block import Block
from drivers.source import Source, SourceError
from monitor.daemon.monitor import Monitor

log = logging.getLogger(__name__)

Service = Callable[[Monitor], Coroutine[Any, Any, None]]
"""Runs beside the daemon, and is cancelled with it."""


class BoundPage(NamedTuple):
    """A page that has its port. Either serve it or close it."""

    serve: Service
    close: Callable[[], None]


@dataclass
class _Sink:
    """Takes the blocks of one source."""

    source: str
    monitor: Monitor

    def deliver(self, block: Block) -> None:
        self.monitor.deliver(self.source, block)

    def request_commit(self) -> None:
        self.monitor.committer.stalling.add(self.source)
        self.monitor.commit_requested.set()


class Tasks:
    """Starts and ends them one by one."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.group = asyncio.TaskGroup()
        self.reading: dict[str, asyncio.Task[None]] = {}
        """The sources that have not ended."""
        self.faults: dict[str, str] = {}
        """Why sources gave up."""
        self.stopping = False
        self._stopped: set[str] = set()
        self._background: dict[object, asyncio.Task[None]] = {}

    def start_source(self, source: Source) -> None:
        self._stopped.discard(source.name)
        self.faults.pop(source.name, None)
        self.reading[source.name] = self.group.create_task(self._read(source), name=f"source {source.name}")
        if self.stopping:
            source.stop()

    async def stop_source(self, source: Source) -> None:
        """Returns once it has delivered all that it had read."""
        self._stopped.add(source.name)
        source.stop()
        if task := self.reading.get(source.name):
            await asyncio.wait([task])

    def start_output(self, name: str) -> None:
        settings, outbox = self._monitor.settings, self._monitor.store.outboxes[name]
        self.start(("output", name), lambda _: settings.outputs[name].open(settings.monitor.name).run(outbox))

    def start(self, key: object, service: Service) -> None:
        self._background[key] = self.group.create_task(service(self._monitor))

    async def cancel(self, key: object) -> None:
        if task := self._background.pop(key, None):
            task.cancel()
            await asyncio.wait([task])

    def cancel_all(self) -> None:
        for task in self._background.values():
            task.cancel()

    async def _read(self, source: Source) -> None:
        try:
            await source.run(_Sink(source.name, self._monitor))
            if not (self.stopping or source.name in self._stopped):
                self._monitor.deliver(source.name, None)
        except SourceError as error:  # the other sources go on
            source.health.error = str(error)
            self.faults[source.name] = f"source {source.name!r}: {error}"
            if len(self.reading) > 1:
                log.error("%s", self.faults[source.name])
        del self.reading[source.name]
        self._monitor.commit_requested.set()
