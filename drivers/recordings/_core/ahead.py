"""Reading on one core while another counts."""

import os
from collections.abc import Generator, Iterator
from contextvars import copy_context
from itertools import islice
from queue import SimpleQueue
from threading import Thread
from typing import TypeVar

T = TypeVar("T")

AHEAD = 2  # items that may wait; more would gain little, and make the peak of memory a matter of chance
FIRST = 2  # items that come without a thread, so that a short file needs none


def read_ahead(items: Iterator[T]) -> Generator[T, None, None]:
    """The same items and the same error, in the same order, but made by another thread while the caller works.

    Closing it waits for the item being made, so it is not for a pipe, which may never give one.
    """
    yield from islice(items, FIRST if _cores() > 1 else None)
    wanted, made = SimpleQueue[bool](), SimpleQueue[tuple[T] | BaseException]()

    def make() -> None:
        try:
            while wanted.get():
                made.put((next(items),))
        except BaseException as error:  # StopIteration too
            made.put(error)

    for _ in range(AHEAD):
        wanted.put(True)
    thread = Thread(target=copy_context().run, args=[make], name="read-ahead", daemon=True)
    thread.start()
    try:
        while isinstance(result := made.get(), tuple):
            wanted.put(True)
            yield result[0]
    finally:
        wanted.put(False)
        thread.join()
    if not isinstance(result, StopIteration):
        raise result


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
