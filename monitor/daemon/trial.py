"""Trying a configuration on what has been saved, to learn what `run` would refuse. Nothing is written or sent."""

import asyncio
import logging
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from drivers.block import Block
from drivers.source import Source, SourceError
from monitor.daemon.opening import SystemClock, connect
from monitor.engine.engine import Engine
from monitor.errors import MonitorError, UsageError
from monitor.history.records import Saved
from monitor.outputs import Undelivered
from monitor.outputs.notify import NotifyOptions, sending
from monitor.settings.load import Settings
from monitor.storage import files
from monitor.storage.database import open_database
from monitor.storage.integrity import FAULTS

log = logging.getLogger("monitor")

FIRST_BLOCK = 5.0  # seconds; a long recording takes longer to find its place, and is not waited for


@dataclass
class _FirstBlock:
    """A sink that stops its source at once."""

    source: Source
    engine: Engine

    def deliver(self, block: Block) -> None:
        self.source.stop()
        self.engine.deliver(self.source.name, block)

    def request_commit(self) -> None:
        pass


def saved_in(folder: Path) -> Saved:
    """Nothing, for a folder that `run` has yet to make, or that only the service's user can read."""
    nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    if not nearest.is_dir():
        raise UsageError(f"{nearest} is not a folder; choose another", "monitor.state_dir")
    if not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        log.warning("this user cannot write in %s, so `run` would refuse, and the store was not checked", nearest)
    elif files.had_store(folder):
        try:
            with open_database(folder, latest=False) as database:
                return database.load()
        except MonitorError as error:
            if not (isinstance(error.__context__, FAULTS) and (folder / files.BACKUP).exists()):
                raise
            log.warning("%s", error)
    return Saved()


def trial_engine(settings: Settings, saved: Saved) -> Engine:
    """To be thrown away."""
    return Engine(settings, saved, SystemClock())


async def try_sources_and_outputs(engine: Engine) -> None:
    """Raises UsageError. Only the sources whose samples can wait are read; no port or server is touched."""
    settings = engine.settings
    for name, options in settings.outputs.items():
        options.open(settings.monitor.name)
        if isinstance(options, NotifyOptions):
            try:
                await sending.send(options, None)  # only Apprise can judge the URL
            except Undelivered as error:
                raise UsageError(str(error), f"outputs.{name}") from None
    positions = engine.positions
    for name, options in settings.sources.items():
        try:
            source = options.open(name, settings.monitor.name, positions.get(name, {}))
            if not source.live:
                if engine.changed_settings():  # it counts nothing before the decision, but one without a past does
                    engine = trial_engine(settings, Saved())
                connect(engine, source)
                with suppress(TimeoutError):
                    await asyncio.wait_for(source.run(_FirstBlock(source, engine)), FIRST_BLOCK)
                await source.close()
        except SourceError as error:
            raise UsageError(f"source {name!r}: {error}") from None
