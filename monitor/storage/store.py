"""The store as the daemon sees it: every call runs on one thread, so that a slow card never stalls counting."""

import asyncio
import math
import sqlite3
import time
import zlib
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from itertools import count
from typing import Any, TypeVar

from monitor.errors import MonitorError
from monitor.history.merging import Holes
from monitor.history.records import Changes, Saved
from monitor.history.samples import Entry
from monitor.message import Drops, Kind, Message
from monitor.storage import files
from monitor.storage.backups import Backups
from monitor.storage.captures import keep_budget
from monitor.storage.database import Database, OutboxEntry
from monitor.storage.imports import CountedImport
from monitor.storage.integrity import is_damage, is_full
from monitor.storage.journal import JournalFile
from monitor.storage.outbox import Outbox
from monitor.storage.retention import downsample_outbox, merge_old_periods
from monitor.storage.sample_log import UNLIMITED, Budget, SampleLog

Result = TypeVar("Result")

OUTBOX_BYTES = 64_000_000
STATISTICS_MESSAGES = 8  # after each commit, at most
SHORT_QUEUE = 24  # entries
MERGING_SECONDS = 0.3  # after each commit, at most; channels share pages, which each transaction writes again
BUSY_LOG = 60.0  # seconds


class StoreError(MonitorError):
    """A read or write failed, or the disk gave back nonsense."""


class Store:
    """The database, its outboxes and its backups."""

    def __init__(
        self,
        database: Database,
        outputs: Mapping[str, frozenset[Kind]],
        outbox_bytes: int = OUTBOX_BYTES,
        samples: Budget = UNLIMITED,
    ) -> None:
        self._database, self.folder = database, database.path.parent
        self._thread = ThreadPoolExecutor(1, "store")
        self._entry_ids = count(database.last_outbox_id() + 1)
        self._cap = outbox_bytes
        self._room = 0  # bytes of entries that may be added before the outbox is measured again
        self._grown: list[str] = []  # channels whose history may need merging
        self._captured: float = math.inf  # bytes of waveforms, at most
        self._failing, self._failure_sign = False, files.FailureSign(self.folder)
        self._writing_ahead: Future[None] | None = None
        self._log_emptied: tuple[float, int] | None = None  # when, and at what size
        self._reader: Database | None = None
        self.has_unsent_statistics = False
        self.waveform_bytes = 0.0
        """Of their daily allowance, that were spent at the last commit."""
        self.damage: str | None = None
        """What was found wrong with the file. Only a restart repairs it."""
        self.inherited_requests = {number for number, _ in database.requests()}
        """Those that an earlier run left unanswered. Whoever asked may be long gone."""
        self.backups, self.journal = Backups(self.folder), JournalFile(self.folder)
        self.samples = SampleLog(self.folder, database.sql, samples)
        self.outboxes: dict[str, Outbox] = {}
        self._keep_outboxes(outputs, database.queued(), database.drops())

    async def reconfigure(self, outputs: Mapping[str, frozenset[Kind]], outbox_bytes: int, samples: Budget) -> None:
        """Only when nothing is unsaved. What waits for an output that has gone stays, in case it comes back."""
        self._cap, self._room, self._captured = outbox_bytes, 0, math.inf
        await self.forget_delivered()
        await self.call(lambda _: self.samples.set_budget(samples))
        self._keep_outboxes(outputs, await self.call(Database.queued), await self.call(Database.drops))

    def _keep_outboxes(
        self, outputs: Mapping[str, frozenset[Kind]], queued: Mapping[str, int], drops: Mapping[str, Drops]
    ) -> None:
        for name in self.outboxes.keys() - outputs.keys():
            del self.outboxes[name]
        for name, kinds in outputs.items():
            new = Outbox(kinds, queued.get(name, 0), partial(self._fetch, name), self.forget_delivered, drops.get(name))
            self.outboxes.setdefault(name, new).kinds = kinds

    def load(self) -> Saved:
        """It blocks, so only before counting begins. Raises StoreError."""
        try:
            return self._database.load()
        except (sqlite3.Error, OSError, zlib.error) as error:
            raise self.error_for(error) from None

    async def call(self, job: Callable[[Database], Result]) -> Result:
        """Raises StoreError for whatever the disk provokes."""
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, job, self._database)
        except (sqlite3.Error, OSError, zlib.error) as error:
            raise self.error_for(error) from None

    async def read(self, job: Callable[[Database], Result]) -> Result:
        """As `call`, for long work that commits must not wait for. It sees the store as it was when it began."""

        def run() -> Result:
            with closing(Database(self._database.path, write=False)) as database, database.snapshot():
                return job(database)

        try:
            return await asyncio.to_thread(run)
        except (sqlite3.Error, OSError, zlib.error) as error:
            raise self.error_for(error) from None

    def error_for(self, error: Exception) -> StoreError:
        if is_damage(error) and not self.damage:
            self.damage = str(error).partition("; ")[0]
            with suppress(OSError):
                (self.folder / files.SUSPECT).touch()
        return StoreError(f"cannot use {self._database.path}: {error}")

    def write_ahead(self, samples: list[Entry]) -> bool:
        """Begin to write samples whose count the next commit will bring, so that it has less to do. No reader sees
        them before. False if they have to wait."""
        if self._failing or (self._writing_ahead and not self._writing_ahead.done()):
            return False
        if self._writing_ahead:
            self._writing_ahead.result()
        self._writing_ahead = self._thread.submit(self.samples.append, samples, time.time())
        return True

    async def commit(self, changes: Changes, messages: list[Message]) -> None:
        """After a StoreError the messages go out from memory, and the caller brings the changes again."""
        new = self._address(messages)
        entries = [entry for outbox in self.outboxes.values() for entry in outbox.held] + new
        delivered, drops, failing = self._delivered(), self._drops(), self._failing

        def write(database: Database) -> int:
            samples, changes.samples = changes.samples, []  # they are written once, even if the commit has to wait
            self.samples.append(samples, time.time())
            if isinstance(changes.imported, CountedImport):
                changes.imported.give_samples(self.samples)
            database.check_in_place()
            if failing:
                database.reopen()
            may_empty_log = True
            while True:
                try:
                    added = database.commit(changes, entries, delivered, self.samples, drops)
                    self.journal.clear()
                    with suppress(sqlite3.Error):  # the commit is made, and must not be brought again
                        self.waveform_bytes = database.captures.allowance().spent
                    return added
                except sqlite3.Error as error:
                    if is_full(error) and may_empty_log and files.log_bytes(database.path) > files.SHORT_LOG:
                        may_empty_log = False
                        with suppress(sqlite3.Error):  # its room is then used again
                            database.empty_log()
                    elif not (is_full(error) and self.samples.delete_oldest()):
                        raise

        try:
            self._room -= await self.call(write)
        except StoreError:
            self._failing = True
            self._failure_sign.show()
            self._hold(new)
            raise
        self._failing = False
        self._failure_sign.hide()
        self._grown = list(dict.fromkeys(self._grown + [period.channel for period in changes.periods]))
        self._captured += math.inf if changes.imported else sum(capture.size for capture in changes.captures)
        self._on_stored(entries, new)

    def _on_stored(self, entries: list[OutboxEntry], new: list[OutboxEntry]) -> None:
        added = Counter(entry.output for entry in new)
        # A database is woken last: its long lines would hold up the outputs that tell people of an alarm.
        for name, outbox in sorted(self.outboxes.items(), key=lambda each: "matrix" in each[1].kinds):
            if own := [entry for entry in entries if entry.output == name]:
                outbox.held = []
                outbox.on_stored(added[name], own)

    async def append_to_journal(self, key: int, body: Callable[[], bytes]) -> None:
        """Raises StoreError."""

        def write(database: Database) -> None:
            database.sql.execute("PRAGMA shrink_memory")  # until the next full commit, its cache is of little use
            database.check_in_place()
            self.journal.append(key, body())

        await self.call(write)

    async def send(self, messages: list[Message]) -> None:
        """Figures between full commits. They go from memory to an output that keeps up, and wait on disk for one that
        does not. After a StoreError they are all in memory."""
        addressed = self._address(messages)
        behind = {entry.output for entry in addressed if self.outboxes[entry.output].queued}
        self._hold([entry for entry in addressed if entry.output not in behind])
        if new := [entry for entry in addressed if entry.output in behind]:
            entries = [entry for name in behind for entry in self.outboxes[name].held] + new
            queue = partial(Database.queue, entries=entries, delivered=self._delivered(), drops=self._drops())
            try:
                self._room -= await self.call(queue)
            except StoreError:
                self._hold(new)
                raise
            self._on_stored(entries, new)

    def hold(self, messages: list[Message]) -> None:
        """Send these from memory. The next commit saves those that are still waiting."""
        self._hold(self._address(messages))

    @property
    def is_merged(self) -> bool:
        return not self._grown

    async def tidy(
        self, interrupted: Callable[[], bool] = bool, holes: Callable[[], Mapping[str, Holes]] | None = dict
    ) -> None:
        """Only when nothing is unsaved: merged periods lose the ids that amendments name. No merge closes one of
        the `holes`; while they are not known, nothing is merged."""
        try:
            if self._grown and holes:
                merge = partial(
                    merge_old_periods,
                    channels=self._grown,
                    seconds=MERGING_SECONDS,
                    holes=holes(),
                    interrupted=interrupted,
                )
                self._grown = await self.call(merge)
        except ValueError as error:  # a period that does not decode
            raise self.error_for(error) from None
        if self._room <= 0:
            size = await self.call(Database.outbox_bytes)
            if size > self._cap:
                lost = await self.call(partial(downsample_outbox, excess=size - self._cap * 3 // 4))
                for name, outbox in self.outboxes.items():
                    outbox.discount(lost[name])
                size = await self.call(Database.outbox_bytes)
            self._room = self._cap - size if size < self._cap else self._cap // 4

    async def empty_log(self, now: float) -> None:
        """A log that grows fast is kept short, so that this is quick. One that grows slowly is left longer, since a
        page that it has several times is copied only once. `now` is by the steady clock."""
        self._log_emptied = self._log_emptied or (now, 0)
        size, (emptied_at, emptied_size) = files.log_bytes(self._database.path), self._log_emptied
        is_busy = now - emptied_at < BUSY_LOG
        if size != emptied_size and size > (files.SHORT_LOG if is_busy else files.LONG_LOG):
            await self.call(Database.empty_log)
            self._log_emptied = now, size

    async def tidy_statistics(self, stamp: Callable[[], int]) -> None:
        """Only when nothing is unsaved. The table holds what is unsent until an output has room for it, so a long
        import or outage never fills the outbox."""
        outboxes = {name: outbox for name, outbox in self.outboxes.items() if "statistics" in outbox.kinds}
        has_room = any(outbox.queued < SHORT_QUEUE for outbox in outboxes.values())

        def trim(database: Database) -> bool:
            with database.sql:
                database.statistics.trim()
            return has_room and database.statistics.has_unsent()

        self.has_unsent_statistics = False
        if not (has_room or self._database.statistics.grown):
            return
        if await self.call(trim):
            stamps = [stamp() for _ in range(STATISTICS_MESSAGES)]
            if added := await self.call(
                lambda database: database.queue_statistics([*outboxes], self._entry_ids, stamps)
            ):
                self._room, self.has_unsent_statistics = 0, added == STATISTICS_MESSAGES
                for outbox in outboxes.values():
                    outbox.on_stored(added)

    async def trim_captures(self, budget: int) -> None:
        """Only when nothing is unsaved."""
        if self._captured > budget:
            self._captured = await self.call(partial(keep_budget, budget=budget))

    def checksums(self, stream: int, start: float, end: float) -> list[bytes]:
        """The one call that blocks: a sample with an old time is rare, and the next must not overtake it."""
        try:
            self._reader = self._reader or Database(self._database.path, write=False)
            return self._reader.checksums(stream, start, end)
        except (sqlite3.Error, OSError):  # as before the first commit to an older store
            return []

    async def requests(self) -> list[tuple[int, dict[str, Any]]]:
        """Those without a reply; none if the store cannot be read, which the next commit will tell."""
        try:
            return await self.call(Database.requests)
        except StoreError:
            return []

    async def forget_delivered(self) -> None:
        with suppress(StoreError):  # every commit does it too
            await self.call(partial(Database.forget, delivered=self._delivered(), drops=self._drops()))

    def close(self) -> None:
        self.backups.close()
        self._thread.shutdown()
        self.journal.close()
        self._failure_sign.hide()
        for database in filter(None, [self._reader, self._database]):
            database.close()

    def _address(self, messages: list[Message]) -> list[OutboxEntry]:
        return [
            OutboxEntry(next(self._entry_ids), name, message)
            for message in messages
            for name, outbox in self.outboxes.items()
            if message.kind in outbox.kinds
        ]

    def _hold(self, entries: list[OutboxEntry]) -> None:
        for name, outbox in self.outboxes.items():
            if own := [entry for entry in entries if entry.output == name]:
                outbox.hold(own)

    def _delivered(self) -> dict[str, int]:
        return {name: outbox.delivered for name, outbox in self.outboxes.items()}

    def _drops(self) -> dict[str, Drops]:
        return {name: outbox.drops for name, outbox in self.outboxes.items()}

    async def _fetch(self, output: str, after: int) -> list[OutboxEntry] | None:
        try:
            return await self.call(lambda database: database.entries(output, after))
        except StoreError:
            return None
