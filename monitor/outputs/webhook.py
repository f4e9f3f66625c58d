"""Each change of an alarm, as JSON in a POST request."""

import re
import time
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from typing import ClassVar, Self
from urllib.parse import urlsplit

from pydantic import SecretStr, field_validator, model_validator

from drivers.options import LocalPath, OptionError, Secret
from monitor.message import Kind, Message
from monitor.outputs._base import Output, OutputOptions, Undelivered, as_json
from monitor.outputs._http import Poster, Reply, split_url

USE_NOTIFY = "use [outputs.notify] for a chat service"
# These are no fault of the message. The next would fare no better, so all are kept until the cause is fixed.
HINTS = {
    **dict.fromkeys((401, 403, 407), "access is denied; check url and headers"),
    **dict.fromkeys((404, 405, 410), f"there is no hook at this address; check url, or {USE_NOTIFY}"),
    **dict.fromkeys((408, 425, 429), "the server is busy"),
}
BUSY = 408, 425, 429
CHATS = {
    "Discord": r"(.+\.)?discord(app)?\.com/api/(v\d+/)?webhooks/[^/]+/[^/]+/?",
    "Google Chat": r"chat\.googleapis\.com/.*",
    "Microsoft Teams": r".+\.(logic\.azure|api\.powerplatform)\.com/.*",
    "Mattermost": r"[^/]+(/.*)?/hooks/[a-z0-9]{26}",
}
TRY_LATER_AFTER = 60.0  # seconds for which the server may fail an alarm before later ones are tried
LONG_QUEUE, LONGEST_BLOCK = 200, 86400.0  # alarms, and seconds


class WebhookOptions(OutputOptions):
    """Where to post alarms, and with which headers."""

    kinds: ClassVar[frozenset[Kind]] = frozenset({"alarm"})

    url: Secret
    headers: dict[str, Secret] = {}  # noqa: RUF012 (pydantic copies it)
    ca_file: LocalPath | None = None

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            split_url(url.get_secret_value())
        return url

    @model_validator(mode="after")
    def _check_headers(self) -> Self:
        for name, value in self.headers.items():
            if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII):
                raise OptionError("headers", 'a name is one word without a colon, as in { X-Api-Key = "..." }')
            if value and not value.get_secret_value().isprintable():
                raise OptionError("headers", f"the value of {name} must be one line of text")
            if name.lower() == "authorization" and self.url and "@" in urlsplit(self.url.get_secret_value()).netloc:
                raise OptionError("headers", "the url holds credentials too; remove those, or Authorization")
        return self

    @property
    def advice(self) -> str | None:
        """For the address of a service that is known to want another body."""
        parts = urlsplit(self.url.get_secret_value() if self.url else "")
        chat = next((name for name, form in CHATS.items() if re.fullmatch(form, f"{parts.hostname}{parts.path}")), None)
        return chat and f"this looks like {chat}, which does not take the webhook's JSON; {USE_NOTIFY}"

    def open(self, monitor: str) -> Output:
        return Webhook(self, monitor)


class Webhook(Output):
    """Posts one alarm a request."""

    def __init__(self, options: WebhookOptions, monitor: str) -> None:
        super().__init__("webhook")
        self._monitor, self._advice = monitor, options.advice
        self._failing_since: float | None = None  # when the server first failed the oldest alarm
        self._turn = 0  # the place in the batch of the later alarm that was last tried
        headers = {name.title(): value.get_secret_value() for name, value in options.headers.items() if value}
        url = options.url.get_secret_value() if options.url else ""
        self._poster = Poster(url, {"Content-Type": "application/json"} | headers, options.ca_file)

    def connect(self) -> AbstractAsyncContextManager[None]:
        return self._poster.connect()

    async def send(self, batch: list[Message]) -> AsyncIterator[list[Message]]:
        if others := [message for message in batch if message.kind != "alarm"]:  # its name was another output's
            yield others
            return
        oldest, *later = batch  # one at a time, so that a crash makes people read at most one again
        reply = await self._post(oldest)
        if _is_kept(reply):
            if self._failing_since is None:
                self._failing_since, self._turn = time.monotonic(), 0
            failing_for = time.monotonic() - self._failing_since
            if reply.status in BUSY or failing_for < TRY_LATER_AFTER or not later:
                raise self._undelivered(reply)
            # If the server takes a later alarm and still fails this one, the fault is this alarm's.
            self._turn = self._turn + 1 if self._turn < len(later) else 1
            if _is_taken(await self._post(other := batch[self._turn])):
                yield [other]
                async for settled in self._settle(batch[: self._turn]):
                    yield settled
                return
            # No alarm behind a full batch can be tried, so after long enough the oldest makes room.
            if len(batch) >= LONG_QUEUE and failing_for > LONGEST_BLOCK:
                self._refuse(oldest, reply)
                yield [oldest]
            raise self._undelivered(reply)
        self._failing_since = None
        if not _is_taken(reply):
            self._refuse(oldest, reply)
        yield [oldest]

    async def send_test(self) -> None:
        text = f"This is a test (monitor {self._monitor})"
        body = {"monitor": self._monitor, "name": "test", "channel": "", "severity": "info", "change": "cleared"}
        body |= {"metric": "monitor", "text": text}
        rest = {"active": False, "acknowledged": True} | dict.fromkeys(["value", "threshold", "capture"])
        async with self.connect():
            reply = await self._post(Message("alarm", time.time_ns(), body | rest))
        if not _is_taken(reply):
            raise self._undelivered(reply)

    async def _settle(self, overtaken: list[Message]) -> AsyncIterator[list[Message]]:
        """Their last try, now that the server has shown that it works."""
        self._failing_since = None
        for alarm in overtaken:
            if (reply := await self._post(alarm)).status in BUSY:
                raise self._undelivered(reply)
            if not _is_taken(reply):
                self._refuse(alarm, reply)
            yield [alarm]

    async def _post(self, alarm: Message) -> Reply:
        """The reply's text is never shown: servers often quote the URL in it."""
        text = re.sub(r"<(?=\S)", "‹", alarm.body.get("text", ""))  # a chat takes <!here> or <url|name> for markup
        body = {key: value for key, value in alarm.body.items() if key != "description"}  # as released
        return await self._poster.post(as_json(self._monitor, replace(alarm, body=body), text=text))

    def _refuse(self, alarm: Message, reply: Reply) -> None:
        text = alarm.body.get("text", "")
        self.refused(f"an alarm that was refused with HTTP {reply.status}: {text}; {self._advice or USE_NOTIFY}")

    def _undelivered(self, reply: Reply) -> Undelivered:
        hint = HINTS.get(reply.status, "the server failed" if _is_kept(reply) else f"it refuses the JSON; {USE_NOTIFY}")
        return reply.undelivered(self._advice if self._advice and reply.status not in BUSY else hint)


def _is_taken(reply: Reply) -> bool:
    return 200 <= reply.status < 300


def _is_kept(reply: Reply) -> bool:
    """Whether the failure may be no fault of the alarm."""
    return not _is_taken(reply) and (reply.status in HINTS or not 400 <= reply.status < 500)
