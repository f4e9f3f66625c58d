"""The store as the daemon sees it: every call runs on one thread, so that a slow card never stalls counting."""

import asyncio
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from typing import TypeVar

from monitor.message import Kind, Message
from monitor.records import Changes
from monitor.store.database import Database, Letter
from monitor.store.outbox import Outbox

Result = TypeVar("Result")


class Store:
    def __init__(self, database: Database, outputs: Mapping[str, frozenset[Kind]]) -> None:
        self._database = database
        self._thread = ThreadPoolExecutor(1, "store")
        self._letter_ids = count(database.last_letter() + 1)
        queued = database.queued()
        self.outboxes = {
            name: Outbox(kinds, queued.get(name, 0), partial(self._fetch, name), self.forget_delivered)
            for name, kinds in outputs.items()
        }

    async def call(self, job: Callable[[Database], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, job, self._database)

    async def commit(self, changes: Changes, messages: list[Message]) -> None:
        letters = [
            Letter(next(self._letter_ids), name, message)
            for message in messages
            for name, outbox in self.outboxes.items()
            if message.kind in outbox.kinds
        ]
        delivered = self._delivered()
        await self.call(lambda database: database.commit(changes, letters, delivered))
        for name, new in Counter(letter.output for letter in letters).items():
            self.outboxes[name].ring(new)

    async def forget_delivered(self) -> None:
        delivered = self._delivered()
        await self.call(lambda database: database.forget(delivered))

    def close(self) -> None:
        self._thread.shutdown()
        self._database.close()

    def _delivered(self) -> dict[str, int]:
        return {name: outbox.delivered for name, outbox in self.outboxes.items()}

    async def _fetch(self, output: str, after: int) -> list[Letter]:
        return await self.call(lambda database: database.letters(output, after))
