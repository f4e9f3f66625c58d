"""Waiting for something to happen, without a fixed sleep."""

import asyncio
import inspect
import time

POLL_SECONDS = 0.01


def until(predicate, timeout=10.0):
    """Poll until the predicate's result is true, and return that result."""
    deadline = time.monotonic() + timeout
    while not (result := predicate()):
        assert time.monotonic() < deadline, f"still {result!r} after {timeout} s"
        time.sleep(POLL_SECONDS)
    return result


async def eventually(predicate, timeout=10.0):
    """Like `until`, but the event loop runs meanwhile, and the predicate may be a coroutine function."""
    deadline = time.monotonic() + timeout
    while True:
        result = predicate()
        if result := await result if inspect.isawaitable(result) else result:
            return result
        assert time.monotonic() < deadline, f"still {result!r} after {timeout} s"
        await asyncio.sleep(POLL_SECONDS)
