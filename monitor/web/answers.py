"""Makes answers one at a time, off the event loop and for a bounded share of the processor, and keeps them briefly."""

import asyncio
import gzip
import json
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

REST = 4.0  # seconds for each second of work

Work = Callable[[], dict[str, Any] | str]
"""Runs in another thread, so it may touch nothing that counting changes."""


class Answer(NamedTuple):
    content_type: str
    body: bytes
    zipped: bytes | None = None


def answer_of(content: dict[str, Any] | str) -> Answer:
    if isinstance(content, str):
        return Answer("text/plain; version=0.0.4; charset=utf-8", content.encode())
    return Answer("application/json", json.dumps(content, separators=(",", ":"), allow_nan=False).encode())


def zipped(answer: Answer) -> Answer:
    return answer._replace(zipped=gzip.compress(answer.body, 1)) if len(answer.body) > 1000 else answer


class AnswerCache:
    def __init__(self, name: str) -> None:
        self._thread = ThreadPoolExecutor(1, name)
        self._kept: dict[Hashable, tuple[float, Answer]] = {}  # each with the time at which it goes stale
        self._turn = asyncio.Lock()
        self._job: asyncio.Task[Answer] | None = None
        self._rested = 0.0

    async def get(self, key: Hashable, keep: float, prepare: Callable[[], Work]) -> Answer:
        """`prepare` runs on the event loop, to take what the work needs. The answer is reused for `keep` seconds."""
        asked = time.monotonic()
        if answer := self._fresh(key, asked):
            return answer
        async with self._turn:
            if self._job and not self._job.done():  # its client has left
                await asyncio.wait([self._job])
            if answer := self._fresh(key, asked):
                return answer
            await asyncio.sleep(self._rested - time.monotonic())
            self._job = asyncio.create_task(self._make(key, keep, prepare))
            return await asyncio.shield(self._job)

    async def forget(self) -> None:
        """Whatever is asked for from now on is made anew."""
        if self._job and not self._job.done():
            await asyncio.wait([self._job])
        self._kept.clear()

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _fresh(self, key: Hashable, asked: float) -> Answer | None:
        stale, answer = self._kept.get(key, (0.0, None))
        return answer if asked < stale else None

    async def _make(self, key: Hashable, keep: float, prepare: Callable[[], Work]) -> Answer:
        began = time.thread_time()
        work = prepare()
        spent = time.thread_time() - began

        def finish() -> Answer:
            nonlocal spent
            began = time.thread_time()
            try:
                return zipped(answer_of(work()))
            finally:
                spent += time.thread_time() - began

        try:
            answer = await asyncio.get_running_loop().run_in_executor(self._thread, finish)
        finally:
            now = time.monotonic()
            self._rested = now + REST * spent
        self._kept = {key: kept for key, kept in self._kept.items() if kept[0] > now}
        self._kept[key] = now + keep, answer
        return answer
