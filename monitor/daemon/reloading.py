"""Putting a changed configuration into force, while the live sources that it leaves alone go on reading.

    try it ─ stop the altered sources ─ hold the others' blocks ─ commit ─ restore a new engine ─ count the held blocks

So the engine changes just as at a restart, and a kill at any point leaves what a kill always leaves.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import replace

from drivers.source import Source, SourceError
from monitor.daemon.commands import CarryOn, Command, Reassess, Reload, Reset
from monitor.daemon.committer import RETRY
from monitor.daemon.configuration import ConfigurationFile
from monitor.daemon.held import HeldBlocks
from monitor.daemon.monitor import UNSAVED, Monitor
from monitor.daemon.opening import connect, store_limits
from monitor.daemon.queue import Reply
from monitor.daemon.tasks import BoundPage, Tasks
from monitor.daemon.trial import trial_engine, try_sources_and_outputs
from monitor.engine.engine import Engine
from monitor.errors import MonitorError, UsageError
from monitor.history.records import Saved
from monitor.settings.cautions import cautions
from monitor.settings.difference import altered, describe
from monitor.settings.load import Settings, load
from monitor.storage.database import Database

log = logging.getLogger("monitor")

SLICE = 0.02  # seconds of counting held blocks, between two turns of the other tasks

Decision = CarryOn | Reassess | Reset
Page = Callable[[Settings], BoundPage | None]
"""Takes the port of the page, or raises UsageError."""


class ReloadError(Exception):
    """Neither engine can go on, so the monitor must start again from its last commit."""


class Reloader:
    """Carries out `reload`, and the commands that decide about a channel whose settings have changed in the file."""

    def __init__(self, monitor: Monitor, tasks: Tasks, file: ConfigurationFile, page: Page) -> None:
        self._monitor, self._store, self._tasks, self._file, self._page = monitor, monitor.store, tasks, file, page

    async def __call__(self, command: Command) -> list[str] | None:
        """None for a command that the engine in force can carry out."""
        if not isinstance(command, Reload | CarryOn | Reassess) and not (
            isinstance(command, Reset) and self._file.differs
        ):
            return None
        if self._tasks.stopping or not self._tasks.reading:
            raise MonitorError("the monitor is stopping, so nothing was changed; try again in a moment")
        old, new = self._file.in_force, await asyncio.to_thread(load, self._file.path)
        for key in "name", "state_dir":
            if getattr(old.monitor, key) != getattr(new.monitor, key):
                raise UsageError("this changes only at a start; put it back, or restart the monitor", f"monitor.{key}")
        trial = await self._trial(new)
        if isinstance(command, Reload):
            trial.require_unchanged(trial.channels)
            if new == old and not self._tasks.faults:
                self._file.put_in_force(new)
                return ["The file is in force already; nothing was changed."]
            return await self._change(new, trial, None) + [f"Warning: {text}" for text in cautions(new)]
        changed = trial.changed_settings()
        if not (decided := [name for name in command.channels or changed if name in changed]):
            return await self._change(old, await self._trial(old), command) if isinstance(command, Reassess) else None
        if waiting := changed.keys() - decided:  # they count on as they are
            kept = {name: old.channels[name] for name in waiting & old.channels.keys()}
            if any(each.source not in new.sources for each in kept.values()):
                trial.require_unchanged(waiting)
            trial = await self._trial(new := replace(new, channels=new.channels | kept, document={}))
            trial.require_unchanged(waiting)
        return await self._change(new, trial, replace(command, channels=command.channels or decided))

    async def _trial(self, settings: Settings) -> Engine:
        if not await self._monitor.committer.commit():
            raise MonitorError(UNSAVED)
        return await self._store.call(lambda database: trial_engine(settings, database.load()))

    async def _change(self, new: Settings, trial: Engine, decision: Decision | None) -> list[str]:
        old = self._file.in_force
        await try_sources_and_outputs(trial)
        page_differs = (old.web, old.monitor.timezone) != (new.web, new.monitor.timezone)
        page = self._page(new) if page_differs else None
        try:
            return await self._switch(new, decision)
        finally:
            if page_differs and self._file.in_force is new:
                await self._tasks.cancel("page")
                if page:
                    self._tasks.start("page", page.serve)
            elif page:
                page.close()

    async def _switch(self, new: Settings, decision: Decision | None) -> list[str]:
        monitor, old = self._monitor, self._file.in_force
        is_trial = bool(decision and decision.dry_run)
        renewed = set() if is_trial else altered(old.sources, new.sources) | self._tasks.faults.keys()
        # Samples that can wait are not held: their source is opened again at its position.
        stopped = [each for name, each in monitor.sources.items() if name in renewed or not each.live]
        await asyncio.gather(*map(self._tasks.stop_source, stopped))

        held = monitor.hold_blocks()
        is_saved = await monitor.committer.commit(last=True)
        await asyncio.gather(*(source.close() for source in stopped))
        sources = {name: each for name, each in monitor.sources.items() if each not in stopped}
        if not is_saved:
            monitor.engine.take_over(monitor.engine, (), sources)
            await self._resume(monitor.engine, None, sources, held)
            raise MonitorError(UNSAVED)
        try:
            reply = await self._decide(decision, new, held) if decision else []
            engine, saved = await self._restored(new := old if is_trial else new, held)
            # The decision was refused, or a rewired channel has just had its first sample.
            if engine.changed_settings():
                reply = reply if isinstance(reply, Exception) else UsageError("nothing was reloaded; try again")
                engine, saved = await self._restored(new := old, held)
            for name in (outputs := altered(old.outputs, new.outputs)):
                await self._tasks.cancel(("output", name))
            await self._store.reconfigure(*store_limits(new))
            engine.take_over(monitor.engine, old.channels.keys() - altered(old.channels, new.channels), sources)
            await self._resume(engine, saved, sources, held)
        except (UsageError, MonitorError) as error:  # as a mere reply, it would leave the blocks held for ever
            raise ReloadError(str(error)) from None
        self._file.put_in_force(new)
        for name in outputs & new.outputs.keys():
            self._tasks.start_output(name)
        if changes := list(describe(old, new)):
            engine.pending.log_event("", "reload", f"the configuration was reloaded: {'; '.join(changes)}")
        if isinstance(reply, Exception):
            raise reply
        return reply + [f"Reloaded: {line}" for line in changes] or ["Reloaded: the sources that had failed"]

    async def _decide(self, decision: Decision, new: Settings, held: HeldBlocks) -> Reply:
        """As on a stopped monitor. Only the channels in question are new, so a refusal leaves all else untouched."""
        old = self._file.in_force
        channels = {name: new.channels[name] for name in decision.channels if name in new.channels}
        for name in channels.keys() & old.channels.keys():  # this would be in force at once
            initial = old.channels[name].model_dump(include={"initial_damage", "initial_damage_reason"})
            channels[name] = channels[name].model_copy(update=initial)
        settings = replace(old, sources=old.sources | new.sources, channels=old.channels | channels)
        engine, saved = await self._restored(settings, held)
        stopped = Monitor(engine, self._store, saved, {})
        reply = stopped.submit(decision)
        is_late = not await stopped.commit(last=True) and stopped.committer.unsaved
        while stopped.committer.unsaved:  # a commit in doubt must be made again, with the same changes
            if self._tasks.stopping or self._store.damage:
                raise MonitorError("the store cannot be written")
            await asyncio.sleep(RETRY)
            await stopped.committer.commit(last=True)
        try:
            return await reply
        except (UsageError, MonitorError) as error:
            return MonitorError("writes failed for a while; `events` tells whether this was done") if is_late else error

    async def _restored(self, settings: Settings, held: HeldBlocks) -> tuple[Engine, Saved]:
        def restore(database: Database) -> tuple[Engine, Saved]:
            return Engine(settings, saved := database.load(), held.clock, self._store.checksums), saved

        return await self._store.call(restore)

    async def _resume(self, engine: Engine, saved: Saved | None, sources: dict[str, Source], held: HeldBlocks) -> None:
        """Without `saved`, the engine is the one that was in force."""
        monitor, settings, opened = self._monitor, engine.settings, []
        for name in settings.sources.keys() - sources.keys():
            try:
                opened.append(settings.sources[name].open(name, settings.monitor.name, engine.positions.get(name, {})))
            except SourceError as error:  # since the trial
                self._tasks.faults[name] = f"source {name!r}: {error}"
                log.error("%s", self._tasks.faults[name])
        for name in self._tasks.faults.keys() - settings.sources.keys():
            del self._tasks.faults[name]
        every = sources | {source.name: source for source in opened}
        for source in every.values() if saved else opened:
            connect(engine, source)
        monitor.sources.clear()
        monitor.sources |= {name: every[name] for name in settings.sources if name in every}
        if saved:
            monitor.use(engine, saved)
        await self._count(held)
        for source in opened:
            self._tasks.start_source(source)

    async def _count(self, held: HeldBlocks) -> None:
        monitor, began = self._monitor, time.monotonic()
        for source, block in held.take():
            monitor.count(source, block)
            if time.monotonic() - began > SLICE:
                await monitor.housekeeper.close_periods()
                await asyncio.sleep(0)
                began = time.monotonic()
        monitor.release_blocks()
