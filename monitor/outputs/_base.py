"""What every output shares, above all its loop: take, send, mark as done, and after any failure try again."""

import asyncio
import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, TypeVar

from drivers.options import Options
from drivers.retry import Backoff, ThrottledLog
from drivers.text import printable
from monitor.message import Kind, Message, Queue, json_of

log = logging.getLogger(__name__)

T = TypeVar("T")

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LONGEST_PAUSE = 5.0
LONGEST_REASON = 400


class Undelivered(Exception):
    """The destination takes nothing for now, so the messages are kept. The text is fit for a log."""

    def __init__(self, reason: str, retry_after: float = 0.0) -> None:
        super().__init__(reason)
        self.retry_after = retry_after


class Output(ABC):
    """Delivers at least once, oldest first. A destination supplies `connect` and `send`."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._warnings = ThrottledLog(log)
        self._backoff = Backoff(longest=LONGEST_PAUSE)
        self._finished: list[Message] = []
        self._refusal: str | None = None
        self._refused: list[Message] | None = None  # since `send` last yielded
        self._warning: str | None = None
        self._sending = False

    @abstractmethod
    def connect(self) -> AbstractAsyncContextManager[None]:
        """Hold what `send` needs. Entered afresh after each failure."""

    @abstractmethod
    def send(self, batch: list[Message]) -> AsyncIterator[list[Message]]:
        """Yield messages as they are delivered or refused for good. The others come again."""

    def refused(self, reason: str, messages: Sequence[Message] = ()) -> None:
        """Have it counted and alarmed that something is dropped, because the destination will never take it.

        It concerns the messages that `send` yields next: all of them, or those that are given.
        """
        self._refused = [*(self._refused or ()), *messages]
        self._refusal = _one_line(f"dropped {reason}")
        self._warnings.warn("%s: %s", self._label, self._refusal)

    def weakened(self, warning: str | None) -> None:
        """While connecting, say which guarantee the destination weakens, for the log and the status."""
        if warning and warning != self._warning:
            log.warning("%s: %s", self._label, warning)
        self._warning = warning

    async def run(self, queue: Queue) -> None:
        """Drain the queue until cancelled."""
        while True:
            try:
                async with self.connect():
                    queue.warning = self._warning
                    if not self._sending:  # only the connection had failed, and it is back
                        queue.report(None)
                    while True:
                        await self._deliver_batch(queue)
            except Exception as error:  # whatever a server provokes in a library, counting must go on
                honour_cancellation()
                await self._recover(queue, error)

    async def _deliver_batch(self, queue: Queue) -> None:
        honour_cancellation()
        await self._mark_done(queue)  # if the store failed to last time, do not send them again
        batch = await queue.take()
        self._sending, self._refusal, self._refused = True, None, None
        try:
            async for messages in self.send(batch):
                if self._refusal and self._refused is not None:  # not before, or a retry would count them again
                    stamps = {message.time_ns for message in self._refused or messages}
                    queue.drop([message for message in messages if message.time_ns in stamps], self._refusal)
                    self._refused = None
                self._finished += messages
        finally:
            await self._mark_done(queue)
        self._sending = False
        self._backoff.reset()
        queue.report(self._refusal)

    async def _mark_done(self, queue: Queue) -> None:
        if self._finished:
            await queue.done(self._finished)
            self._finished = []

    async def _recover(self, queue: Queue, error: Exception) -> None:
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        expected = error if isinstance(error, Undelivered) else Undelivered(f"{type(error).__name__}: {error}")
        reason = _one_line(str(expected))
        queue.report(reason)
        self._warnings.warn("%s: %s; trying again", self._label, reason)
        await asyncio.sleep(max(self._backoff.pause(), expected.retry_after))


class OutputOptions(Options):
    """The keys of an [outputs.NAME] table. A subclass also has `kinds`, the kinds of message that it wants."""

    if TYPE_CHECKING:  # a class variable will do

        @property
        def kinds(self) -> frozenset[Kind]: ...

    @abstractmethod
    def open(self, monitor: str) -> Output:
        """The output for the monitor of this name. It does not connect yet."""


def honour_cancellation() -> None:
    """Python 3.11's wait_for loses a cancellation that comes with the result, and a TaskGroup one with an error."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


def _one_line(text: str) -> str:
    """A server's words must not flood the log, or steer a terminal."""
    return printable(" ".join(text[:LONGEST_REASON].split()))[:LONGEST_REASON]


def as_json(monitor: str, message: Message, **overrides: str) -> bytes:
    """A message as MQTT and webhooks carry it."""
    time = EPOCH + timedelta(microseconds=message.time_ns // 1000)  # fromtimestamp ends in 2038 on 32-bit ARM
    stamp = {"id": f"{monitor}-{message.time_ns}", "time": time.isoformat(timespec="milliseconds")[:-6] + "Z"}
    return json_of(message.body | stamp | overrides)


async def in_thread(work: Callable[[], T]) -> T:
    """Unlike asyncio.to_thread, work that hangs cannot hold up the program's exit."""
    outcome: Future[T] = Future()

    def run() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(work())
            except Exception as error:
                outcome.set_exception(error)

    threading.Thread(target=run, name="output", daemon=True).start()
    return await asyncio.wrap_future(outcome)
