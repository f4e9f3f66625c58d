"""One output's queue: it gets a message once the commit that holds it is on disk, or has failed."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from monitor.message import Drops, Kind, Message, OutputHealth
from monitor.storage.database import OutboxEntry

MOST_HELD = 10_000  # entries in memory, while neither the disk nor the output takes them
HELD_BATCH = 200
MOST_STATUSES = 2  # that are kept in memory as well as on disk
NO_ROOM = "dropped messages that neither it nor the disk would take, because too many were waiting in memory"


class Outbox:
    """Reads its entries from the store, and keeps in memory those that could not be written."""

    def __init__(
        self,
        kinds: frozenset[Kind],
        queued: int,
        fetch: Callable[[int], Awaitable[list[OutboxEntry] | None]],
        forget: Callable[[], Awaitable[None]],
        drops: Drops | None = None,
    ) -> None:
        self.kinds = kinds
        self.queued = queued
        self.delivered = 0  # the id of the last entry that is done
        self.held: list[OutboxEntry] = []  # not on disk, and later than all that are
        self._stored: list[OutboxEntry] | None = None  # all that wait on disk, while those are few
        self.thinned = 0
        self.drops = drops or Drops()
        self._in_turn = True  # false while entries on disk cannot be read, and must not pass for delivered
        self.empty = asyncio.Event()
        self._fetch, self._forget = fetch, forget
        self._taken: list[OutboxEntry] = []
        self._finished: set[int] = set()  # of those taken, done out of turn
        self.warning: str | None = None
        self._error: str | None = None
        self._refusal: str | None = None
        self._failing: bool | None = None
        self._has_sent = False  # since the start, and since the last failure
        self._arrived = asyncio.Event()

    def on_stored(self, new: int, entries: list[OutboxEntry] | None = None) -> None:
        """So many more wait on disk. An output that keeps up gets `entries` without reading them back."""
        if entries is None or self._stored is None:
            self._stored = None
        else:
            stored = self._stored + entries
            statuses = sum(entry.message.kind == "status" for entry in stored)
            self._stored = stored if len(stored) <= HELD_BATCH and statuses <= MOST_STATUSES else None
        self._notify(new)

    def _notify(self, new: int) -> None:
        self.queued += new
        self.empty.clear()
        self._arrived.set()

    def hold(self, entries: list[OutboxEntry]) -> None:
        """Of each periodic series only the latest is kept. Beyond the limit the oldest are dropped, alarms last."""
        held = self.held + entries
        latest = {entry.series: entry.id for entry in held}
        kept = [entry for entry in held if entry.series is None or latest[entry.series] == entry.id]
        lost = sorted(kept, key=lambda entry: entry.message.kind == "alarm")[:-MOST_HELD]
        lost_ids = {entry.id for entry in lost}
        self.held = [entry for entry in kept if entry.id not in lost_ids]
        self.thinned += len(held) - len(kept)
        self.drops = self.drops.plus([entry.message for entry in lost], NO_ROOM)
        self._notify(len(entries) - len(held) + len(self.held))

    def discount(self, thinned: int) -> None:
        self.thinned, self._stored = self.thinned + thinned, None
        self.queued = max(0, self.queued - thinned)

    async def take(self) -> list[Message]:
        while True:
            self._arrived.clear()
            if self._stored is None:
                stored = await self._fetch(self.delivered)
                if stored == [] and not self._arrived.is_set():
                    self._stored = []
            else:
                self._stored = [entry for entry in self._stored if entry.id > self.delivered]
                stored = self._stored.copy()
            self._in_turn = stored is not None
            self.held = [entry for entry in self.held if entry.id > self.delivered]
            self._taken = stored or self.held[:HELD_BATCH]
            if self._taken:
                # An output that has changed its type may find messages that are no use to it.
                useless = {entry.id for entry in self._taken if entry.message.kind not in self.kinds} - self._finished
                self._finished, self.queued = self._finished | useless, max(0, self.queued - len(useless))
                self._advance()
                if waiting := [entry.message for entry in self._taken if entry.id not in self._finished]:
                    return waiting
                if self._in_turn:
                    continue
            if self._in_turn and not self._arrived.is_set():
                self.queued = 0
                self.empty.set()
            await self._arrived.wait()

    async def done(self, messages: list[Message]) -> None:
        stamps = {message.time_ns for message in messages}
        self.held = [entry for entry in self.held if entry.message.time_ns not in stamps]
        if self._in_turn:
            self._finished |= {entry.id for entry in self._taken if entry.message.time_ns in stamps}
        self.queued, self._has_sent = max(0, self.queued - len(messages)), True
        self._advance()
        # Figures sent twice do no harm and can wait for the next commit. An alarm sent twice wakes someone twice.
        if any(message.kind in ("alarm", "digest", "stop") for message in messages):
            await self._forget()

    def _advance(self) -> None:
        while self._in_turn and self._taken and self._taken[0].id in self._finished:
            self.delivered = self._taken.pop(0).id
            self._finished.remove(self.delivered)

    def drop(self, messages: list[Message], reason: str) -> None:
        self.drops, self._refusal = self.drops.plus(messages, reason), reason

    def report(self, error: str | None) -> None:
        is_refusal = error is not None and error == self._refusal
        self._error = (is_refusal and self.drops.reason) or error  # the alarm about a drop must not hide that drop
        if error is not None and not is_refusal:
            self._failing, self._has_sent = True, False
        elif self._has_sent or not self.queued:  # a connection alone does not prove that an earlier failure is over
            self._failing = False

    def health(self) -> OutputHealth:
        return OutputHealth(self._failing, self._error, self.drops)

    def figures(self) -> dict[str, Any]:
        """For the status."""
        drops = {"dropped": self.drops.messages, "dropped_alarms": self.drops.alarms}
        return {"queued": self.queued, "thinned": self.thinned, **drops, "error": self._error, "warning": self.warning}
