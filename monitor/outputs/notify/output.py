"""Choosing what to send, and when."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator

from monitor.message import Message, Queue
from monitor.outputs._base import Output, Undelivered
from monitor.outputs.notify import NotifyOptions, sending
from monitor.outputs.notify.pacing import Pacer
from monitor.outputs.notify.schedule import Schedule
from monitor.outputs.notify.wording import SEVERITIES, Notice, Wording

POLL = 0.5  # seconds between looks at the outbox while alarms wait in it
CHECK_AFTER = 3.0  # seconds
FULL_BATCH = 200  # the outbox shows no more at once, so waiting longer could hide a critical alarm
FIRST_RETRY, LONGEST_RETRY = 2.0, 120.0  # each try starts a process, and mail servers ban those who insist


class Notifier(Output):
    """Joins the waiting alarms into one notice. They stay in the outbox until it is delivered."""

    def __init__(self, options: NotifyOptions, monitor: str) -> None:
        super().__init__("notify")
        self._options = options
        self._wording = Wording(monitor, options.timezone, options.page)
        self._pacer = Pacer(options.longest_pause)
        self._retry = FIRST_RETRY
        self._url_is_checked = False

    async def run(self, queue: Queue) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(CHECK_AFTER):  # what is waiting tries the URL as well, and should not be delayed
                self._url_is_checked = any(map(self._wants, await queue.take()))
        await super().run(queue)

    @contextlib.asynccontextmanager
    async def connect(self) -> AsyncIterator[None]:
        if not self._url_is_checked:  # a wrong URL must show now, and not with the first alarm
            await self._try(None)
            self._url_is_checked = True
        yield

    async def send(self, batch: list[Message]) -> AsyncIterator[list[Message]]:
        alarms, digests, stops = (
            [message for message in batch if message.kind == kind and self._wants(message)]
            for kind in ("alarm", "digest", "stop")
        )
        wait = self._pacer.wait(alarms, time.monotonic()) if alarms else 0.0
        if wait and not (stops or digests or len(batch) >= FULL_BATCH):
            await asyncio.sleep(min(wait, POLL))
            return  # the unwanted wait too: they fill the batch even once they are done
        yield [message for message in batch if not self._wants(message)]
        if alarms:
            await self._deliver(self._wording.alarms(alarms))
            self._pacer.on_sent(alarms, time.monotonic())
            yield alarms
        elif digests:
            await self._deliver(self._wording.digest(digests[0].body))
            yield digests[:1]
        yield stops

    async def send_test(self) -> None:
        options, now = self._options, time.time()
        due = Schedule.parse(options.digest).next_after(now, options.timezone) if options.digest else None
        try:
            await sending.send(options, self._wording.test(options.severity, due, now))
        except sending.Refused as error:
            raise Undelivered(str(error)) from None

    def _wants(self, message: Message) -> bool:
        body = message.body
        if message.kind == "alarm":
            severe = SEVERITIES.index(body["severity"]) >= SEVERITIES.index(self._options.severity)
            return severe and body["change"] != "acknowledged"
        return message.kind == "stop" or (message.kind == "digest" and body["schedule"] == self._options.digest)

    async def _deliver(self, notice: Notice) -> None:
        try:
            await self._try(notice)
        except sending.Refused as error:
            self.refused(f"a message ({error}): {notice.title}")

    async def _try(self, notice: Notice | None) -> None:
        pause, self._retry = self._retry, FIRST_RETRY
        try:
            await sending.send(self._options, notice)
        except Undelivered as error:
            self._retry = min(2 * pause, LONGEST_RETRY)
            raise Undelivered(str(error), max(pause, error.retry_after)) from None
