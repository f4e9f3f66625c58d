"""Response bodies: encoding, compression and a short-lived cache."""

import asyncio
import gzip
import json
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

IDLE_RATIO = 4.0  # seconds of idling after each second of work

Work = Callable[[], dict[str, Any] | str]
"""Runs in another thread, so it may touch nothing that counting changes."""


class Body(NamedTuple):
    """An encoded body. One that is kept is in its gzip form, if that is worth having."""

    content_type: str
    data: bytes
    is_compressed: bool = False

    def plain(self) -> bytes:
        return gzip.decompress(self.data) if self.is_compressed else self.data


def encode(content: dict[str, Any] | str) -> Body:
    if isinstance(content, str):
        return Body("text/plain; version=0.0.4; charset=utf-8", content.encode())
    return Body("application/json", json.dumps(content, separators=(",", ":"), allow_nan=False).encode())


def compressed(body: Body) -> Body:
    return Body(body.content_type, gzip.compress(body.data, 1), True) if len(body.data) > 1000 else body


class ResponseCache:
    """Builds responses one at a time, in a thread and within a bounded share of the processor, and reuses them."""

    def __init__(self, name: str) -> None:
        self._thread = ThreadPoolExecutor(1, name)
        self._cached: dict[Hashable, tuple[float, Body]] = {}  # each with its expiry time
        self._lock = asyncio.Lock()
        self._job: asyncio.Task[Body] | None = None
        self._idle_until = 0.0

    async def get(self, key: Hashable, ttl: float, prepare: Callable[[], Work]) -> Body:
        """`prepare` runs on the event loop, to copy what the work needs. The result is reused for `ttl` seconds."""
        requested = time.monotonic()
        if body := self._fresh(key, requested):
            return body
        async with self._lock:
            if self._job and not self._job.done():  # its client has left
                await asyncio.wait([self._job])
            if body := self._fresh(key, requested):
                return body
            await asyncio.sleep(self._idle_until - time.monotonic())
            self._job = asyncio.create_task(self._make(key, ttl, prepare))
            return await asyncio.shield(self._job)

    async def clear(self) -> None:
        """Waits for a running job, so that its result is dropped too."""
        if self._job and not self._job.done():
            await asyncio.wait([self._job])
        self._cached.clear()

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _fresh(self, key: Hashable, requested: float) -> Body | None:
        expiry, body = self._cached.get(key, (0.0, None))
        return body if requested < expiry else None

    async def _make(self, key: Hashable, ttl: float, prepare: Callable[[], Work]) -> Body:
        began = time.thread_time()
        work = prepare()
        spent = time.thread_time() - began

        def finish() -> Body:
            nonlocal spent
            began = time.thread_time()
            try:
                return compressed(encode(work()))
            finally:
                spent += time.thread_time() - began

        try:
            body = await asyncio.get_running_loop().run_in_executor(self._thread, finish)
        finally:
            now = time.monotonic()
            self._idle_until = now + IDLE_RATIO * spent
        self._cached = {key: entry for key, entry in self._cached.items() if entry[0] > now}
        self._cached[key] = now + ttl, body
        return body
