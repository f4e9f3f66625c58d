"""The single commit: the count, the sources' positions and the outbound messages are saved together, and only
then is anything acknowledged or announced."""

import asyncio
import logging
from collections import Counter
from collections.abc import Mapping

from drivers.source import Checkpoint, Source
from monitor import words
from monitor.daemon.digests import Digests
from monitor.daemon.journal import Journal
from monitor.daemon.status import StatusPublisher
from monitor.engine.backfill import Backfilled
from monitor.engine.engine import Engine
from monitor.history.captures import Allowance, fitted
from monitor.history.merging import merge_down_to
from monitor.history.records import Changes
from monitor.message import Message
from monitor.storage.store import Store, StoreError

log = logging.getLogger("monitor")

RETRY = 2.0  # seconds between attempts while writes fail
LONGEST_UNCONFIRMED = 60.0  # seconds; a broker may stall sooner than its source can tell
MOST_UNSAVED_PERIODS = 2000  # or four a channel, if that is more
MOST_UNSAVED_EVENTS = 10_000
MOST_UNSAVED_CHECKSUMS = 10_000
MOST_UNSAVED_FRAGMENTS = 50_000
MOST_UNSAVED_LATE = MOST_UNSAVED_SAMPLES = 32_000_000  # bytes
MOST_UNSAVED_CAPTURES = 16_000_000
_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "critical": logging.CRITICAL}


class Committer:
    """Takes a snapshot of the engine between two blocks, and has the store write it while counting goes on."""

    def __init__(
        self, engine: Engine, store: Store, sources: Mapping[str, Source], status: StatusPublisher, digests: Digests
    ) -> None:
        self._digests = digests
        self._engine, self._store, self._sources, self._status = engine, store, sources, status
        self.journal = Journal(engine, store, sources)
        self.unsaved: Changes | None = None
        """What could not be written so far. It is in memory only, and would not survive a kill."""
        self.stalling: set[str] = set()
        """Sources that will get no more samples until they are confirmed."""
        self.fixed_checkpoints: dict[str, Checkpoint] | None = None
        """While blocks are held back from the engine, these stand for the sources' own, which run ahead."""
        self._failed_at = self._tried_at = 0.0
        self._unlogged = 0  # events for which there was no room in memory

    async def commit(self, *, last: bool = False) -> bool:
        """Whether everything is now on disk. If not, it is kept, and goes with a later commit."""
        was_saved = self.unsaved is None
        await self._commit(last)
        if was_saved != (self.unsaved is None):  # the storage alarm has changed
            await self._commit(last)
        return self.unsaved is None

    async def commit_to_journal(self) -> bool:
        """False if a full commit is needed instead."""
        pending = self._engine.pending
        if not self.journal.will_do():
            return False
        checkpoints = self._update()
        self._status.publish(last=False, wanted=False, to_save=False)
        if not self.journal.will_do():
            return False
        messages, pending.messages, pending.state_changed = pending.messages, [], False
        if not await self.journal.commit():
            pending.messages[:0] = messages
            return False
        for checkpoint in checkpoints.values():
            checkpoint.confirm()
        self.stalling.clear()
        try:
            await self._store.send(messages)
        except StoreError:
            return False
        return True

    def write_samples(self) -> None:
        """Have the store begin with those that wait, ahead of the commit."""
        pending = self._engine.pending
        if pending.changes.samples and self._store.write_ahead(pending.changes.samples):
            pending.changes.samples, pending.samples.size, pending.samples.log = [], 0, self._store.samples.state

    def checkpoints(self) -> dict[str, Checkpoint]:
        return {name: source.checkpoint() for name, source in self._sources.items()}

    def unsaved_seconds(self) -> float:
        return self._engine.clock.steady() - self._failed_at if self.unsaved else 0.0

    def _update(self) -> dict[str, Checkpoint]:
        """Count what waits, and note where the sources are."""
        engine = self._engine
        outputs = {name: outbox.health() for name, outbox in self._store.outboxes.items()}
        engine.update_health({name: source.health for name, source in self._sources.items()}, outputs)
        checkpoints = self.checkpoints() if self.fixed_checkpoints is None else self.fixed_checkpoints
        engine.set_positions({name: checkpoint.position for name, checkpoint in checkpoints.items()})
        return checkpoints

    async def _commit(self, last: bool) -> None:
        engine = self._engine
        engine.pending.stopping = last
        checkpoints = self._update()
        if engine.pending.has_alarm:  # they are synced while the snapshot is taken
            self.write_samples()
        if status := self._status.publish(last=last, wanted=self.unsaved is not None or self.journal.is_used):
            if self._sources:  # a command on a stopped monitor must not give a sign of life
                self._digests.publish(status, last=last and self.fixed_checkpoints is None)  # a reload is no stop
            changes, messages = engine.snapshot(status)
            changes.state |= {"digests": self._digests.state, "journal": self.journal.begin()}
            await self._save(changes, messages, last)
            engine.pending.samples.log = self._store.samples.state
            _log(messages)
        # Without a disk, samples that are counted in memory are worth more than those that a broker throws away.
        overdue = not last and self.unsaved_seconds() > LONGEST_UNCONFIRMED
        for name, checkpoint in checkpoints.items():
            if not self.unsaved or overdue or (name in self.stalling and not (last or checkpoint.can_wait)):
                checkpoint.confirm()
        self.stalling.clear()

    async def _save(self, changes: Changes, messages: list[Message], last: bool) -> None:
        alarms, now = self._engine.alarms, self._engine.clock.steady()
        if self.unsaved:
            self.unsaved.add(changes)
            changes = self.unsaved
            await self._bound(changes)
            if now - self._tried_at < RETRY and not last:
                self._store.hold(messages)
                return
        self._tried_at = now
        try:
            await self._store.commit(changes, messages)
        except StoreError as error:
            if not self.unsaved:
                self.unsaved, self._failed_at = changes, now
                alarms.set("storage", f"{error}; the count is in memory only, so free or repair the disk")
            return
        self.unsaved = None
        self.journal.on_saved()
        self._engine.pending.allowance = Allowance(self._store.waveform_bytes, self._engine.clock.now())
        self._engine.checksums.on_saved()
        self._engine.pending.recounted -= changes.recounted.keys()
        if not self._store.damage:
            alarms.set("storage", None)
        if self._unlogged:
            text = f"{self._unlogged:,} events were not logged while writes failed"
            self._engine.pending.log_event("", "storage", text)
            self._unlogged = 0

    async def _bound(self, unsaved: Changes) -> None:
        most = max(MOST_UNSAVED_PERIODS, 4 * sum(len(channel.planes) for channel in self._engine.channels.values()))
        if len(unsaved.periods) > most:
            assessments = self._engine.audit.assessments()
            unsaved.periods = await asyncio.to_thread(
                merge_down_to, unsaved.periods, assessments, most // 2, self._engine.holes()
            )
        self._unlogged += len(unsaved.events[MOST_UNSAVED_EVENTS:])
        del unsaved.events[MOST_UNSAVED_EVENTS:], unsaved.checksums[:-MOST_UNSAVED_CHECKSUMS]
        del unsaved.fragments[:-MOST_UNSAVED_FRAGMENTS]
        unsaved.captures = fitted(unsaved.captures, MOST_UNSAVED_CAPTURES)
        if sum(entry.size for entry in unsaved.samples) > MOST_UNSAVED_SAMPLES:
            unsaved.samples.clear()
        excess = sum(late.size for late in unsaved.late) - MOST_UNSAVED_LATE
        while excess > 0:
            excess -= (late := unsaved.late.pop()).size
            for name, readings in late.readings.items():
                lost = Counter({"they came late while writes failed, and there was no more room": readings.shape[1]})
                self._engine.on_backfilled(name, Backfilled(left_out=lost), late=True)


def _log(messages: list[Message]) -> None:
    for message in messages:
        body = message.body
        if message.kind == "alarm":
            text = words.described(body["text"], body.get("description"))
            log.log(_LEVELS[body["severity"]] if body["change"] == "raised" else logging.INFO, "alarm %s", text)
        elif message.kind == "event":
            log.info(
                "%s: %s", words.described(body["channel"], body.get("description")) or body["monitor"], body["text"]
            )
