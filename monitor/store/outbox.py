"""One output's queue: it hears a message only once the commit that holds it is on disk."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from monitor.message import Kind, Message
from monitor.store.database import Letter


class Outbox:
    def __init__(
        self,
        kinds: frozenset[Kind],
        queued: int,
        fetch: Callable[[int], Awaitable[list[Letter]]],
        forget: Callable[[], Awaitable[None]],
    ) -> None:
        self.kinds = kinds
        self.queued = queued
        self.delivered = 0  # the id of the last letter that is done
        self.empty = asyncio.Event()
        self._fetch, self._forget = fetch, forget
        self._taken: list[Letter] = []
        self._finished: set[int] = set()  # of those taken, done out of turn
        self._error: str | None = None
        self._news = asyncio.Event()

    def ring(self, new: int) -> None:
        self.queued += new
        self.empty.clear()
        self._news.set()

    async def take(self) -> list[Message]:
        while True:
            self._news.clear()
            self._taken = await self._fetch(self.delivered)
            if self._taken:
                self._advance()
                if waiting := [letter.message for letter in self._taken if letter.id not in self._finished]:
                    return waiting
                continue
            if not self._news.is_set():
                self.queued = 0
                self.empty.set()
            await self._news.wait()

    async def done(self, messages: list[Message]) -> None:
        stamps = {message.time_ns for message in messages}
        self._finished |= {letter.id for letter in self._taken if letter.message.time_ns in stamps}
        self.queued = max(0, self.queued - len(messages))
        self._advance()
        # Figures sent twice do no harm and can wait for the next commit. An alarm sent twice wakes someone twice.
        if any(message.kind == "alarm" for message in messages):
            await self._forget()

    def _advance(self) -> None:
        while self._taken and self._taken[0].id in self._finished:
            self.delivered = self._taken.pop(0).id
            self._finished.remove(self.delivered)

    def report(self, error: str | None) -> None:
        self._error = error

    def health(self) -> dict[str, Any]:
        return {"queued": self.queued, "error": self._error}
