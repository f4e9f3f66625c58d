"""A monitor with its store open: the engine, the commit, and the queue of commands."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any, Protocol

from drivers.block import Block
from drivers.source import Source
from monitor import words
from monitor.daemon import commands
from monitor.daemon.backfiller import LARGE, Backfiller
from monitor.daemon.commands import Acknowledge, Command, Confirm, Correction, Import, UndoVoid, Void, VoidCaptures
from monitor.daemon.committer import Committer
from monitor.daemon.configuration import ConfigurationFile
from monitor.daemon.digests import Digests
from monitor.daemon.forecaster import Forecaster
from monitor.daemon.held import HeldBlocks
from monitor.daemon.housekeeper import Housekeeper
from monitor.daemon.outlooks import Outlooks
from monitor.daemon.queue import CommandQueue, PendingCommand, Reply
from monitor.daemon.sending_tests import TestSender
from monitor.daemon.stall import StallDetector
from monitor.daemon.status import StatusPublisher
from monitor.engine.channel import Channel
from monitor.engine.clock import Clock
from monitor.engine.engine import Engine
from monitor.engine.sample_queue import AHEAD_A_CHANNEL, LEAST_AHEAD, MOST_AHEAD, URGENT
from monitor.errors import MonitorError, UsageError
from monitor.history.records import Saved
from monitor.settings.difference import altered
from monitor.settings.load import Settings
from monitor.storage import requests
from monitor.storage.store import Store, StoreError

LAST_BACKFILL = 10.0  # seconds, at a stop; what is left is done after the next start
PAUSE_FOR_OUTPUTS = 0.005  # seconds
UNSAVED = "the store cannot be written, so this is not saved; repair the disk, and try again"


class MonitorView(Protocol):
    """All that a front end gets of a running monitor."""

    settings: Settings
    clock: Clock

    def status(self) -> dict[str, Any]: ...
    def channel(self, name: str) -> Channel: ...
    def stall_reason(self) -> str | None: ...
    def submit(self, command: Command) -> Awaitable[list[str]]: ...


class Monitor:
    """Joins the parts. It runs nothing by itself: the daemon, or a command on a stopped monitor, calls it."""

    def __init__(
        self,
        engine: Engine,
        store: Store,
        saved: Saved,
        sources: Mapping[str, Source],
        configuration: ConfigurationFile | None = None,
    ) -> None:
        self.store, self.sources, self.configuration = store, dict(sources), configuration
        self.clock, self.stall_detector = engine.clock, StallDetector(engine.clock)
        self.commit_requested, self.blocks_waiting = asyncio.Event(), asyncio.Event()
        self.reloader: Callable[[Command], Awaitable[list[str] | None]] | None = None
        """Carries out the commands that need the configuration file, and gives None for the others."""
        self._commands, self._test_sender = CommandQueue(self.commit_requested), TestSender()
        self._held: HeldBlocks | None = None
        self.settings = engine.settings
        self.use(engine, saved)

    def use(self, engine: Engine, saved: Saved) -> None:
        """An engine that has been restored from the last commit."""
        store, sources, status = self.store, self.sources, saved.state.get("status", {})
        reloaded = altered(self.settings.channels, engine.settings.channels)
        self.engine, self.settings = engine, engine.settings
        engine.pending.samples.log = store.samples.state
        forecaster = Forecaster(engine, store, self.commit_requested, status.get("channels", {}))
        self._outlooks = Outlooks(engine, store, self.commit_requested, status.get("channels", {}))
        self._outlooks.forget(reloaded)
        self._publisher = StatusPublisher(
            engine, forecaster, self._outlooks, sources, store.outboxes, status.get("sources", {})
        )
        self._publisher.configuration = self.configuration
        self.committer = Committer(
            engine, store, sources, self._publisher, Digests(engine, saved.state.get("digests", {}))
        )
        self.housekeeper = Housekeeper(engine, store, forecaster, self._outlooks)
        self.backfiller = Backfiller(engine, store, self.committer)

    def deliver(self, source: str, block: Block | None) -> None:
        """None is the end of the source's samples."""
        (self._held.add if self._held else self.count)(source, block)

    def count(self, source: str, block: Block | None) -> None:
        if block is None:
            self.engine.end(source)
        elif not self.engine.deliver(source, block):
            self.blocks_waiting.set()
        self.committer.journal.add(source, block)
        self.commit_if_urgent()

    def hold_blocks(self) -> HeldBlocks:
        """Keep them from the engine, until `release_blocks`."""
        self._held = HeldBlocks(self.clock, self.store.folder)
        self.committer.fixed_checkpoints = self.committer.checkpoints()
        return self._held

    def release_blocks(self) -> None:
        """Once all have been counted."""
        self._held = self.committer.fixed_checkpoints = None

    def status(self) -> dict[str, Any]:
        return self._publisher.status()

    def channel(self, name: str) -> Channel:
        return self.engine.channels[name]

    def stall_reason(self) -> str | None:
        """Why counting and saving make no progress; None while they do. Cheap, for a health check or a watchdog."""
        if seconds := self.stall_detector.stuck_seconds():
            return f"the monitor has been stuck for {words.duration(seconds)}"
        if self.store.damage:
            return "the store is damaged"
        if self.committer.unsaved:
            seconds = self.committer.unsaved_seconds()  # deploy/install.sh looks for the last words
            return f"every commit has failed for {words.duration(seconds)}; the count is in memory only"
        return None

    def submit(self, command: Command) -> Awaitable[list[str]]:
        """The lines of the reply, once the command's effect is on disk. Raises UsageError or MonitorError."""
        future: asyncio.Future[list[str]] = asyncio.get_running_loop().create_future()
        self._commands.put(command, future)
        return future

    async def poll_requests(self) -> None:
        """Queue the commands that other processes have left in the store, and look at the configuration file."""
        if self.configuration and self.configuration.compare():
            self.engine.pending.state_changed = True
            self.commit_requested.set()
        # A request whose reply is unsaved still looks new, and must not be carried out twice.
        for number, request in [] if self.committer.unsaved else await self.store.requests():
            try:
                if number in self.store.inherited_requests:
                    self.engine.pending.changes.replies[number] = requests.ASK_AGAIN
                else:
                    self._commands.put(commands.from_json(request), number)
            except UsageError as error:
                self.engine.pending.changes.replies[number] = requests.encode_reply(error)
            self.commit_requested.set()

    def commit_if_urgent(self) -> None:
        """An alarm, an event or a mass of samples does not wait for the next regular commit."""
        pending = self.engine.pending
        enough = min(max(AHEAD_A_CHANNEL * len(self.engine.channels), LEAST_AHEAD), MOST_AHEAD)
        if pending.samples.size > enough and not pending.messages:
            self.committer.write_samples()
        if pending.messages or pending.samples.size > URGENT or (pending.late_bytes > LARGE and pending.changes.late):
            self.commit_requested.set()

    async def take_turn(self) -> None:
        """The daemon's commit, to the journal if that will do, and the work that follows it."""
        self.commit_requested.clear()
        is_routine = not (self._commands or self.backfiller.has_work or self.housekeeper.needs_full_commit)
        if is_routine and await self.committer.commit_to_journal():
            await self.housekeeper.tidy(forecast=False)
        else:
            saved = await self.commit()
            if self.engine.pending.messages:  # the next commit follows at once, and would hold up this one's alarms
                await asyncio.sleep(PAUSE_FOR_OUTPUTS)
            if saved:
                await self.housekeeper.tidy()
                await self.place_late()
        await self.housekeeper.close_periods()

    async def commit(self, *, last: bool = False) -> bool:
        """Carry out the waiting commands, commit, and reply. Says whether everything is on disk."""
        replies = [(each, await self._carry_out(each)) for each in self._commands.take()]
        if not self.sources and replies and all(isinstance(reply, Exception) for _, reply in replies):
            return self._reply(replies, saved=False)  # a refused command leaves a stopped monitor as it was
        if last or not self.engine.pending.has_alarm:
            await self.housekeeper.close_periods()
        if not self._commands:
            self.commit_requested.clear()
        if last:
            await self.place_all_late(LAST_BACKFILL)
        if last and not self.committer.unsaved:  # the last status stays on show, so its forecasts must be of it all
            changes = self.engine.pending.changes
            if not (changes.periods or changes.revisions or self._outlooks) or await self.committer.commit():
                await self.housekeeper.forecast(last=True)
        if self._reply(replies, saved := await self.committer.commit(last=last)):
            await self.housekeeper.tidy_statistics()
            await self.housekeeper.trim_captures()
        return saved

    async def place_late(self) -> None:
        """One step of it. Only after a commit that succeeded."""
        with suppress(StoreError), self.stall_detector.long_command():  # the next commit tells of a failing disk
            if self.backfiller.has_work and await self.backfiller.step():
                self.commit_requested.set()

    async def place_all_late(self, seconds: float) -> None:
        """As much as that time allows. Late samples that keep coming could otherwise hold up a command for ever."""
        deadline = time.monotonic() + seconds
        with suppress(StoreError):
            while self.backfiller.has_work and time.monotonic() < deadline and await self.committer.commit():
                await self.backfiller.step(at_once=True)

    def _reply(self, replies: list[tuple[PendingCommand, Reply]], saved: bool) -> bool:
        for each, reply in replies:
            each.answer(reply if saved or isinstance(reply, Exception) else MonitorError(UNSAVED))
        return saved

    async def _carry_out(self, pending: PendingCommand) -> Reply:
        command = pending.command
        reply: Reply
        try:
            if self.committer.unsaved:
                raise MonitorError(UNSAVED)
            with self.stall_detector.long_command():
                reply = (self.reloader and await self.reloader(command)) or await self._in_engine(command)
        except StoreError as error:
            reply = MonitorError(f"{error}; nothing was changed, so repair the disk and try again")
        except (UsageError, MonitorError) as error:
            reply = error
        if isinstance(pending.reply_to, int):
            self.engine.pending.changes.replies[pending.reply_to] = requests.encode_reply(reply)
        return reply

    async def _in_engine(self, command: Command) -> list[str]:
        if isinstance(command, Acknowledge):
            acknowledged = self.engine.alarms.acknowledge(command.alarm, command.channel)
            return acknowledged or ["Nothing was waiting to be acknowledged."]
        if isinstance(command, commands.SendTest):
            return self._test_sender.ask(command, self.settings)
        if not isinstance(command, Import | Correction):
            raise UsageError("the monitor is not running from a file; `fatigue-monitor run` reads it as it starts")
        # Only now, since they take memory, and a monitor may run for years without one of these commands.
        from monitor.daemon.importer import take_import
        from monitor.daemon.inspecting import Inspector
        from monitor.daemon.revising import Reviser
        from monitor.daemon.voiding import Voider

        await self.place_all_late(LAST_BACKFILL)
        if isinstance(command, Import):
            return await take_import(command, self.engine, self.store, self.committer, self.backfiller)
        if isinstance(command, commands.Inspected | commands.UndoInspection):
            return await Inspector(self.engine, self.store, self.committer, command).run(bool(self.sources))
        kind = Voider if isinstance(command, Void | UndoVoid | VoidCaptures | Confirm) else Reviser
        return await kind(self.engine, self.store, self.committer, command).run(bool(self.sources))
